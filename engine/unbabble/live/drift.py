"""Carry audio from the input's clock to an output with a clock, and perhaps a rate, of its own.

The input callback fills a ring. The output callback reads it through a resampler whose speed a PI
controller steers, so that the ring's fill stays at the least that never runs dry.
"""

from collections.abc import Sequence

from unbabble._dsp.sinc import Sinc
from unbabble._model.layout import SINC_REACH
from unbabble._native.arrays import Floats1, Floats2, frames_at, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import CUnsignedLong, Record
from unbabble._native.ring import consume, row_to_read, waiting
from unbabble._native.system import flush_denormals, load_acquire, wall_ns
from unbabble._native.vectors import dot
from unbabble.live.feeds import RELAXATION, Feed
from unbabble.live.mixer import Limiter, limit

_PROPORTIONAL, _INTEGRAL = 0.2, 0.01  # critically damped, settling in about 30 s
_ERROR_SECONDS = 1.0  # smooths away the callbacks' jitter
_MOST_CORRECTION = 0.002
_MARGIN_SECONDS, _MARGIN_STEP, _MOST_MARGIN = 0.004, 0.004, 0.06
_MOST_EXCESS_SECONDS = 0.1


class Bridge(Record):
    feed: Feed  # of one second
    sinc: Sinc
    recent: Floats2  # (column, sample): the last samples, stored twice so that they never wrap
    values: Floats1  # one frame
    newest: int
    phase: float  # between input samples
    limiter: Limiter
    channels: int  # of the output
    primed: int
    largest_need: float
    margin: float  # seconds; grows with each underrun
    error: float  # seconds
    drift: float  # the controller's integral: the clocks' relative difference
    delay: float  # seconds, smoothed
    underruns: int
    skipped: int  # frames thrown away after the output stalled
    overflow: int  # the feed's lost frames, when last seen

    def __init__(self, columns: Sequence[int], rate_in: int, rate_out: int, channels: int) -> None:
        self.feed, self.values = Feed(columns, rate_in), zeros(len(columns))
        self.sinc = Sinc(rate_in, rate_out, SINC_REACH, drifting=True)
        self.recent = zeros(len(columns), 2 * self.sinc.width)
        self.limiter, self.channels, self.margin = Limiter(rate_out), channels, _MARGIN_SECONDS

    @property
    def delay_ms(self) -> float:
        """Without the input's block, which its own buffer accounts for."""
        block = int(self.feed.arrival[1]) / RELAXATION / self.sinc.rate_in
        return 1000 * (max(self.delay - block, 0) + self.sinc.width / 2 / self.sinc.rate_in)


@kernel
def _steer(bridge: Bridge, frames: int, now_ns: int) -> float:
    """Input samples per output sample for this block, or 0 while the ring fills."""
    rate, seconds = bridge.sinc.rate_in, frames / bridge.sinc.rate_out
    ring, arrival = bridge.feed.ring, bridge.feed.arrival
    if ring.lost != bridge.overflow:  # nobody pulled for a while, so what the ring holds is old
        consume(ring, waiting(ring))
        bridge.overflow, bridge.primed = ring.lost, 0
    held, block = waiting(ring), load_acquire(arrival, 1) / RELAXATION / rate
    # Counting what the input has captured since its last block takes the saw-tooth out of the fill.
    fill = held / rate + min(max((now_ns - load_acquire(arrival, 0)) * 1e-9, 0.0), block)
    bridge.largest_need = max(bridge.largest_need - seconds / RELAXATION, seconds)
    excess = fill - (block + bridge.largest_need + bridge.margin)
    if not bridge.primed or excess > _MOST_EXCESS_SECONDS:
        if held == 0 or excess < 0:
            return 0.0
        surplus = min(int(excess * rate), held)
        consume(ring, surplus)
        bridge.skipped += surplus * bridge.primed
        bridge.primed, bridge.error, bridge.delay = 1, 0.0, fill - excess
        held, fill, excess = held - surplus, fill - excess, 0.0
    smoothing = min(seconds / _ERROR_SECONDS, 1.0)
    bridge.error += smoothing * (excess - bridge.error)
    bridge.delay += smoothing * (fill - bridge.delay)
    drift = bridge.drift + _INTEGRAL * bridge.error * seconds
    bridge.drift = min(max(drift, -_MOST_CORRECTION), _MOST_CORRECTION)
    correction = min(max(_PROPORTIONAL * bridge.error, -_MOST_CORRECTION), _MOST_CORRECTION)
    step = rate / bridge.sinc.rate_out * (1 + bridge.drift + correction)
    if bridge.phase + step * frames + 1 > held:
        bridge.primed, bridge.underruns = 0, bridge.underruns + 1
        bridge.margin = min(bridge.margin + _MARGIN_STEP, _MOST_MARGIN)
        return 0.0
    return step


@kernel
def pull(bridge: Bridge, out: Floats2, now_ns: int) -> None:
    step = _steer(bridge, len(out), now_ns)
    recent, values, width, used = bridge.recent, bridge.values, bridge.sinc.width, 0
    for frame in range(len(out)):
        bridge.phase += step
        while bridge.phase >= 1:
            row = row_to_read(bridge.feed.ring, used)
            for c in range(len(row)):
                recent[c, bridge.newest] = recent[c, bridge.newest + width] = row[c]
            bridge.phase, bridge.newest = bridge.phase - 1, (bridge.newest + 1) % width
            used += 1
        weights = bridge.sinc.table[int(bridge.phase * (len(bridge.sinc.table) - 1) + 0.5)]
        for c in range(len(values)):
            values[c] = dot(weights, recent[c][bridge.newest :]) if step else 0.0
        limit(bridge.limiter, values, out[frame])
    consume(bridge.feed.ring, used)


@Entry
def output_callback(
    _input: int,
    output: int,
    frames: CUnsignedLong,
    _time: int,
    _flags: CUnsignedLong,
    bridge: Bridge,
) -> int:
    flush_denormals()
    pull(bridge, frames_at(output, frames, bridge.channels), wall_ns())
    return 0
