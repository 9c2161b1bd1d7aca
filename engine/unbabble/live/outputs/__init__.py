"""Where a session's talkers go."""
