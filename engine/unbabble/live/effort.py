"""Choose how much the callback may spend on learning, and lower it while callbacks overrun."""

import time

import numpy as np

from unbabble._dsp.fft import Fft, transform
from unbabble._model.layout import EFFORTS
from unbabble.separator import Separator

_PROBE_SIZE, _PROBE_CALLS, _PROBES = 16_384, 100, 5  # about 10 ms in all
# Of the probe's transform, per sample: a processor this slow spends half of each period at most.
_FULL_EFFORT_NS = 1.4
_WINDOW_SECONDS, _TROUBLED_WINDOWS = 1.0, 2  # in a row: one stall of the system is not the engine's
_OVERRUN_SHARE = 0.03  # of a window's callbacks
_STEP = 0.6
_CALM_WINDOWS = 60  # before a step back up, as after another program's burst of work


def measure_effort() -> float:
    """The effort that suits this processor. It takes about 10 ms."""
    fft, least = Fft(_PROBE_SIZE), np.inf
    for _ in range(_PROBES):
        start = time.perf_counter_ns()
        for _ in range(_PROBE_CALLS):
            transform(fft)
        least = min(least, (time.perf_counter_ns() - start) / (_PROBE_CALLS * _PROBE_SIZE))
    return float(np.clip(round(_FULL_EFFORT_NS / least, 2), *EFFORTS))


class Governor:
    """Starts a separator at an effort, which is also the most that it will be given."""

    def __init__(self, separator: Separator, most: float) -> None:
        self._separator, self._most = separator, most
        self._seconds, self._callbacks, self._overruns = 0.0, 0, 0
        self._troubled = self._calm = 0  # windows in a row
        separator.effort = most

    @property
    def notes(self) -> list[str]:
        effort = self._separator.effort
        note = (
            f"Callbacks kept overrunning, so the effort is down to {effort:g} and learning is "
            "slower. Close other programs, or try a larger --block or --algorithm auxiva."
        )
        return [note] * (effort < self._most)

    def hear(self, periods: np.ndarray, durations: np.ndarray) -> None:
        """Of each new callback, in seconds."""
        self._seconds += periods.sum()
        self._callbacks += len(periods)
        self._overruns += int(np.count_nonzero(durations > periods))
        if self._seconds < _WINDOW_SECONDS:
            return
        troubled = self._overruns > _OVERRUN_SHARE * self._callbacks
        self._troubled = self._troubled + 1 if troubled else 0
        self._calm = 0 if self._overruns else self._calm + 1
        self._seconds, self._callbacks, self._overruns = 0.0, 0, 0
        if self._troubled >= _TROUBLED_WINDOWS:
            self._scale(_STEP)
        elif self._calm >= _CALM_WINDOWS:
            self._scale(1 / _STEP)

    def _scale(self, factor: float) -> None:
        self._troubled = self._calm = 0
        effort = round(self._separator.effort * factor, 2)
        self._separator.effort = min(max(effort, EFFORTS[0]), self._most)
