"""How long the callback takes, and where the delay from microphone to ear comes from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbabble.live.callback import TIMING_FIELDS, Live, input_callback
from unbabble.separator import Separator, as_frames


@dataclass(frozen=True)
class Delay:
    """One part of the latency budget."""

    stage: str
    ms: float | None  # None if the stage is not in use or not known
    basis: str  # "measured", "reported" (by the driver), or why there is no figure


@dataclass(frozen=True, eq=False)
class Timing:
    """The latest callbacks. Each array has one value per callback, in milliseconds."""

    period_ms: np.ndarray  # the audio that it handled, and so its deadline
    wall_ms: np.ndarray
    cpu_ms: np.ndarray  # of its thread alone
    render_ms: np.ndarray
    learn_ms: np.ndarray
    start_ms: np.ndarray
    dropouts: int  # under- and overruns since the start

    @property
    def load(self) -> float:
        """The mean share of the period in use."""
        return float(self.cpu_ms.sum() / self.period_ms.sum()) if len(self.cpu_ms) else 0.0

    @property
    def jitter_ms(self) -> float:
        """The standard deviation of the callbacks' spacing from their period."""
        errors = np.diff(self.start_ms) - self.period_ms[1:]
        return float(errors.std()) if len(errors) else 0.0


def timing_from(rows: np.ndarray, rate: int, dropouts: int) -> Timing:
    column = dict(zip(TIMING_FIELDS, rows.T, strict=True))
    times = {f"{name}_ms": column[name] / 1e6 for name in TIMING_FIELDS if name != "frames"}
    return Timing(period_ms=column["frames"] * 1000 / rate, dropouts=dropouts, **times)


def time_callback(separator: Separator, signal: np.ndarray, blocks: Sequence[int]) -> list[Timing]:
    """Time the live callback on a (frame, channel) signal, flat out, once per block size."""
    samples = as_frames(signal, separator.channels)
    live = Live(separator._engine, separator.channels, list(range(separator.channels)), 1 << 62)
    timings = []
    for block in blocks:
        rows = [np.zeros((0, len(TIMING_FIELDS)))]
        for count, start in enumerate(range(0, len(samples) - block + 1, block), 1):
            input_callback(samples[start:].ctypes.data, 0, block, 0, 0, live)
            if count % 64 == 0:
                rows.append(live.timings.take())
                live.tap.take()
        rows.append(live.timings.take())
        timings.append(timing_from(np.vstack(rows), separator.sample_rate, 0))
    return timings
