"""The audio callback: PortAudio, the pacer and the profiler all call this one entry."""

from unbabble._engine.engine import Engine, process
from unbabble._native.arrays import Floats2, Ints1, address_of, copy_of, frames_at, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import CUnsignedLong, Record
from unbabble._native.ring import (
    AudioRing,
    Counters,
    MessageRing,
    post,
    publish,
    room,
    row_to_write,
)
from unbabble._native.system import (
    call_entry,
    flush_denormals,
    load_acquire,
    restore_denormals,
    thread_cpu_ns,
    wall_ns,
)
from unbabble.live.drift import Bridge, push
from unbabble.live.mixer import Limiter, Mixer, limit, mix

TIMING_FIELDS = ("start", "frames", "wall", "cpu", "render", "learn")
_CHUNK = 4096
_XRUN_FLAGS = 0b1111  # PortAudio's under- and overflows; the next bit only means "priming"
_TAP_SECONDS, _TAP_BYTES = 30, 64 << 20


class Live(Record):
    engine: Engine
    process: int  # the addresses of `process` and of the engine
    handle: int
    width: int  # of the device's frames
    picks: Ints1  # the chosen channels
    chosen: Floats2  # (frame, chosen channel)
    talkers: Floats2
    ears: Floats2
    tap: AudioRing  # (frame, the device's channels then the talkers), for Python
    timings: MessageRing  # TIMING_FIELDS, times in ns
    mixer: Mixer
    limiter: Limiter
    output_channels: int  # of a duplex stream
    duplex_on: int
    bridge: Counters  # the address of a `Bridge` to a separate output, or 0
    push: int
    frames: int
    most_frames: int
    dropouts: int

    def __init__(self, engine: Engine, width: int, picks: list[int], most_frames: int) -> None:
        talkers = len(engine.output_meters.peak)
        self.engine, self.process, self.handle = engine, process.address, engine.address
        self.width, self.picks, self.most_frames = width, copy_of(picks, "int64"), most_frames
        self.chosen, self.talkers = zeros(_CHUNK, len(picks)), zeros(_CHUNK, talkers)
        self.ears = zeros(_CHUNK, 2)
        frames = min(_TAP_SECONDS * engine.rate, _TAP_BYTES // (4 * (width + talkers)))
        self.tap = AudioRing(frames, width + talkers)
        self.timings = MessageRing(1 << 15, len(TIMING_FIELDS))
        self.mixer, self.limiter = Mixer(talkers, engine.rate), Limiter(engine.rate)
        self.bridge, self.push = Counters(1), push_to_bridge.address


@Entry
def push_to_bridge(bridge: Bridge, ears: int, frames: int, now_ns: int) -> int:
    push(bridge, frames_at(ears, frames, 2), now_ns)
    return 0


@kernel
def _tap(live: Live, block: Floats2) -> None:
    count = min(len(block), room(live.tap))
    for frame in range(count):
        row = row_to_write(live.tap, frame)
        for channel in range(live.width):
            row[channel] = block[frame, channel]
        for q in range(live.talkers.shape[1]):
            row[live.width + q] = live.talkers[frame, q]
    live.tap.lost += len(block) - count
    publish(live.tap, count)


@kernel
def _run_chunk(live: Live, block: Floats2, now_ns: int) -> None:
    for frame in range(len(block)):
        for c in range(len(live.picks)):
            live.chosen[frame, c] = block[frame, live.picks[c]]
    call_entry(
        live.process, (live.handle, address_of(live.chosen), address_of(live.talkers), len(block))
    )
    _tap(live, block[: max(live.most_frames - live.frames, 0)])
    live.frames += len(block)
    for frame in range(len(block)):
        mix(live.mixer, live.talkers[frame], live.chosen[frame, 0], live.ears[frame])
    bridge = load_acquire(live.bridge.values, 0)
    if bridge:
        call_entry(live.push, (bridge, address_of(live.ears), len(block), now_ns))


@Entry
def input_callback(
    source: int, output: int, frames: CUnsignedLong, _time: int, flags: CUnsignedLong, live: Live
) -> int:
    """PortAudio's stream callback. `output` is 0 unless the stream is duplex."""
    start, cpu, mode = wall_ns(), thread_cpu_ns(), flush_denormals()
    rendering, learning = live.engine.render_ns, live.engine.learn_ns
    block, out = (
        frames_at(source, frames, live.width),
        frames_at(output, frames, live.output_channels),
    )
    for first in range(0, len(block), _CHUNK):
        chunk = block[first : first + _CHUNK]
        _run_chunk(live, chunk, start)
        for frame in range(len(chunk) if output else 0):
            left, right = live.ears[frame, 0] * live.duplex_on, live.ears[frame, 1] * live.duplex_on
            limit(live.limiter, left, right, out, first + frame)
    live.dropouts += (flags & _XRUN_FLAGS) != 0
    rendering, learning = live.engine.render_ns - rendering, live.engine.learn_ns - learning
    cpu, wall = float(thread_cpu_ns() - cpu), float(wall_ns() - start)
    post(live.timings, (float(start), float(frames), wall, cpu, float(rendering), float(learning)))
    restore_denormals(mode)
    return 0
