"""Carry audio from the input's clock to an output with a clock, and perhaps a rate, of its own.

The input callback fills a ring. The output callback reads it through a resampler whose speed a PI
controller steers, so that the ring's fill stays at the least that never runs dry.
"""

from unbabble._dsp.sinc import Sinc
from unbabble._model.layout import SINC_REACH
from unbabble._native.arrays import Floats2, Ints1, frames_at, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import CUnsignedLong, Record
from unbabble._native.ring import (
    AudioRing,
    consume,
    publish,
    room,
    row_to_read,
    row_to_write,
    waiting,
)
from unbabble._native.system import flush_denormals, load_acquire, store_release, wall_ns
from unbabble._native.vectors import dot
from unbabble.live.mixer import Limiter, limit

_PROPORTIONAL, _INTEGRAL = 0.2, 0.01  # critically damped, settling in about 30 s
_ERROR_SECONDS = 1.0  # smooths away the callbacks' jitter
_MOST_CORRECTION = 0.002
_MARGIN_SECONDS, _MARGIN_STEP, _MOST_MARGIN = 0.004, 0.004, 0.06
_MOST_EXCESS_SECONDS = 0.1


class Bridge(Record):
    ring: AudioRing  # (frame, ear)
    arrival: Ints1  # when the last block came, in ns, and the largest block lately
    sinc: Sinc
    recent: Floats2  # (ear, sample): the last samples, stored twice so that they never wrap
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

    def __init__(self, rate_in: int, rate_out: int, channels: int) -> None:
        self.ring, self.arrival = AudioRing(rate_in, 2), zeros(2, dtype="int64")
        self.sinc = Sinc(rate_in, rate_out, SINC_REACH, drifting=True)
        self.recent = zeros(2, 2 * self.sinc.width)
        self.limiter, self.channels, self.margin = Limiter(rate_out), channels, _MARGIN_SECONDS


@kernel
def push(bridge: Bridge, ears: Floats2, now_ns: int) -> None:
    count = min(len(ears), room(bridge.ring))
    for frame in range(count):
        row = row_to_write(bridge.ring, frame)
        row[0], row[1] = ears[frame, 0], ears[frame, 1]
    bridge.ring.lost += len(ears) - count
    store_release(bridge.arrival, 1, max(len(ears), bridge.arrival[1]))
    store_release(bridge.arrival, 0, now_ns)
    publish(bridge.ring, count)


@kernel
def _steer(bridge: Bridge, frames: int, now_ns: int) -> float:
    """Input samples per output sample for this block, or 0 while the ring fills."""
    rate, seconds = bridge.sinc.rate_in, frames / bridge.sinc.rate_out
    held, block = waiting(bridge.ring), load_acquire(bridge.arrival, 1) / rate
    # Counting what the input has captured since its last block takes the saw-tooth out of the fill.
    fill = held / rate + min(max((now_ns - load_acquire(bridge.arrival, 0)) * 1e-9, 0.0), block)
    bridge.largest_need = max(bridge.largest_need, seconds)
    excess = fill - (block + bridge.largest_need + bridge.margin)
    if not bridge.primed or excess > _MOST_EXCESS_SECONDS:
        if held == 0 or excess < 0:
            return 0.0
        surplus = min(int(excess * rate), held)
        consume(bridge.ring, surplus)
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
    step, recent, width, used = (
        _steer(bridge, len(out), now_ns),
        bridge.recent,
        bridge.sinc.width,
        0,
    )
    for frame in range(len(out)):
        if step == 0:
            limit(bridge.limiter, 0.0, 0.0, out, frame)
            continue
        bridge.phase += step
        while bridge.phase >= 1:
            row = row_to_read(bridge.ring, used)
            for ear in range(2):
                recent[ear, bridge.newest] = recent[ear, bridge.newest + width] = row[ear]
            bridge.phase, bridge.newest = bridge.phase - 1, (bridge.newest + 1) % width
            used += 1
        weights = bridge.sinc.table[int(bridge.phase * (len(bridge.sinc.table) - 1) + 0.5)]
        left, right = (
            dot(weights, recent[0][bridge.newest :]),
            dot(weights, recent[1][bridge.newest :]),
        )
        limit(bridge.limiter, left, right, out, frame)
    consume(bridge.ring, used)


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
