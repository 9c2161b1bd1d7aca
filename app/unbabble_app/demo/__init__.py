"""The demo: recorded voices in a simulated room that the user can rearrange."""
