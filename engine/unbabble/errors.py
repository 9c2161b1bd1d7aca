"""Errors whose message is meant for the user: the cause, then the way out."""


class UnbabbleError(Exception):
    """Something failed on the way. The command line exits with 1."""


class InputError(UnbabbleError, ValueError):
    """A wrong call or unusable input. The command line exits with 2."""
