"""The stages, put together and scheduled."""
