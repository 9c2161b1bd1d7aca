"""The signal path that runs in the audio callback, whichever algorithm is learning."""
