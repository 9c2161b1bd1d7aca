"""The window. It pulls telemetry on a timer and draws it; the library does the processing."""
