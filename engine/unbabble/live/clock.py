"""Notice audio that an input never delivered, which its driver does not always admit."""

import math

_WINDOW_SECONDS = 1.0  # holds at least one punctual callback, even on a busy machine
_MOST_DRIFT = 0.002  # of a sound clock against the computer's
_JITTER_SECONDS = 0.005  # left in the most punctual callback of a window


class ClockCheck:
    """A late callback is made up for by the next ones. A lasting lag means that audio is gone."""

    def __init__(self) -> None:
        self.missing_seconds = 0.0
        self.gaps = 0  # windows in which some went missing
        self.share = 0.0  # missing from the last window
        self._window_start: float | None = None
        self._least_lag = math.inf  # in this window
        self._usual_lag: float | None = None

    def hear(self, now: float, delivered: float) -> None:
        """One callback: when it came, and the audio up to its end, both in seconds."""
        if self._window_start is None:
            self._window_start = now
        self._least_lag = min(self._least_lag, now - delivered)
        if (span := now - self._window_start) < _WINDOW_SECONDS:
            return
        usual = self._least_lag if self._usual_lag is None else self._usual_lag
        rise, drift = self._least_lag - usual, _MOST_DRIFT * span
        missing = rise if rise > drift + _JITTER_SECONDS else 0.0
        self._usual_lag = usual + (missing or min(max(rise, -drift), drift))
        self.missing_seconds, self.gaps = self.missing_seconds + missing, self.gaps + bool(missing)
        self.share, self._window_start, self._least_lag = missing / span, now, math.inf
