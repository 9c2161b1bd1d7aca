"""The voices and the room of the demo."""
