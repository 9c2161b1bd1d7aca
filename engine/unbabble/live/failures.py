"""Put whatever ended a thread into words."""

import logging

from unbabble.errors import UnbabbleError


class DeviceLostError(UnbabbleError):
    """It may come back."""


def explain(error: BaseException, work: str) -> str:
    """The traceback of an unforeseen error goes to the log, at the level DEBUG."""
    if isinstance(error, UnbabbleError):
        return str(error)
    logging.getLogger("unbabble").debug("%s failed", work, exc_info=error)
    return f"{work} failed with {type(error).__name__}: {error}".rstrip(":. ") + "."
