"""How long the callback takes, and where the delay from microphone to ear comes from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from unbabble._model.layout import check_range
from unbabble.live.callback import TIMING_FIELDS, Live, input_callback
from unbabble.live.feeds import FanOut, Feed
from unbabble.separator import Separator, as_frames

_CALLBACKS_PER_TAKE = 64  # few enough for the rings, and enough to keep Python out of the caches


@dataclass(frozen=True)
class Delay:
    """One part of the latency budget."""

    stage: str
    ms: float | None  # None if the stage is not in use or not known
    basis: str  # "measured", "reported" (by the driver), or why there is no figure
    route: str = field(default="", compare=False)  # the output that it delays; "" for all of them


def total_delay_ms(budget: Sequence[Delay]) -> float:
    """The stages that all outputs share, and those of the slowest one."""
    routes: dict[str, float] = {}
    for delay in budget:
        routes[delay.route] = routes.get(delay.route, 0) + (delay.ms or 0)
    return routes.pop("", 0) + max(routes.values(), default=0)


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
    frames, _ = column.pop("frames"), column.pop("position")
    times = {f"{name}_ms": values / 1e6 for name, values in column.items()}
    return Timing(period_ms=frames * 1000 / rate, dropouts=dropouts, **times)


def time_callback(separator: Separator, signal: np.ndarray, blocks: Sequence[int]) -> list[Timing]:
    """Time the live callback on a (frame, channel) signal, flat out, once per block size."""
    channels, rate = separator.channels, separator.sample_rate
    samples = as_frames(signal, channels)
    sizes = [int(check_range("A block", block, (1, 1 << 20), " frames")) for block in blocks]
    with separator._lend() as engine:
        engine.learning.wait_for_code(separator.algorithm)
        live = Live(engine, rate, channels, range(channels), separator.sources)
        return [timing_from(_run_flat_out(live, samples, size), rate, 0) for size in sizes]


def _run_flat_out(live: Live, samples: np.ndarray, block: int) -> np.ndarray:
    """With one feed, as the least session has."""
    capacity = min(_CALLBACKS_PER_TAKE * block, len(samples) + 1)
    feed = Feed(live.columns.chosen + live.columns.talkers, capacity)
    live.feeds.point_to(FanOut([feed]))
    rows = []
    for count, start in enumerate(range(0, len(samples) - block + 1, block), 1):
        input_callback(samples[start:].ctypes.data, 0, block, 0, 0, live)
        if count % _CALLBACKS_PER_TAKE == 0:
            rows.append(live.timings.take())
            feed.ring.take()
    return np.vstack([*rows, live.timings.take()])
