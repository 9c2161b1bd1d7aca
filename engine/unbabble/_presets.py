"""Move filters between the public form and the engine's."""

import math

import numpy as np

from unbabble._engine.engine import Engine
from unbabble._model.layout import LATENCIES_MS, Layout, plan_layout
from unbabble.errors import InputError
from unbabble.filters import Filters

_LARGEST_TAP = 1e6  # 120 dB of gain; far beyond it, the outputs would overflow


def export_filters(engine: Engine, layout: Layout) -> Filters:
    taps = np.zeros((layout.sources, layout.channels, layout.device_taps), np.float32)
    taps[:, layout.microphones] = engine.renderer.heard()[..., : layout.device_taps]
    return Filters(taps, layout.rate, layout.device_ahead)


def _shifted(taps: np.ndarray, shift: int, length: int) -> np.ndarray:
    return np.pad(taps, ((0, 0), (0, 0), (max(shift, 0), length)))[..., max(-shift, 0) :][
        ..., :length
    ]


def _check_fit(filters: Filters, layout: Layout) -> None:
    talkers, channels, _ = filters.taps.shape
    if (talkers, channels, filters.sample_rate) != (layout.sources, layout.channels, layout.rate):
        raise InputError(
            f"The filters are for {talkers} talkers and {channels} channels at "
            f"{filters.sample_rate} Hz, but this is {layout.sources} talkers and "
            f"{layout.channels} channels at {layout.rate} Hz. Match the set-up, or start afresh."
        )
    if not (abs(filters.taps) <= np.float32(_LARGEST_TAP)).all():  # also if changed since made
        raise InputError(f"The filters have taps above {_LARGEST_TAP:g} or NaN. Scale them down.")
    slowest = plan_layout(channels, layout.rate, talkers, LATENCIES_MS[1], layout.paper_frames)
    if filters.lookahead > slowest.device_ahead:
        raise InputError(
            f"The filters look {filters.lookahead} taps ahead, which no latency allows. "
            f"Keep at most {slowest.device_ahead} before the look-ahead."
        )
    if filters.lookahead > layout.device_ahead:
        needed = filters.latency_ms
        raise InputError(
            f"The filters look further ahead than this latency allows. Raise it to {needed} ms."
        )
    room = layout.device_taps - layout.device_ahead
    if filters.taps[..., filters.lookahead + room :].any():
        raise InputError(f"The filters are too long. Keep {room} taps after the look-ahead.")


def _at_learning_rate(taps: np.ndarray, layout: Layout) -> np.ndarray:
    if layout.rate == layout.learning_rate:
        return taps
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    common = math.gcd(layout.rate, layout.learning_rate)
    up, down = layout.learning_rate // common, layout.rate // common
    lead = -layout.device_ahead % down  # puts "now" on a sample of both rates
    slow = resample_poly(_shifted(taps, lead, lead + taps.shape[2]), up, down, axis=2) * down / up
    return _shifted(slow, layout.ahead - (layout.device_ahead + lead) * up // down, layout.taps)


def load_filters(engine: Engine, layout: Layout, filters: Filters) -> None:
    """Set the filters that the engine starts with."""
    _check_fit(filters, layout)
    shift = layout.device_ahead - filters.lookahead
    taps = filters.taps[:, layout.microphones]
    taps = taps.astype(np.float32 if taps.itemsize <= 4 else np.float64)  # as SciPy needs
    taps = _shifted(taps, shift, layout.device_taps)
    engine.learning.start_from(_at_learning_rate(taps, layout), taps)
