"""The audio callback: devices, the pacer and the profiler all call this one entry."""

from collections.abc import Sequence
from dataclasses import dataclass

from unbabble._engine.engine import Engine, process
from unbabble._native.arrays import Floats2, Ints1, address_of, copy_of, frames_at, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import CUnsignedLong, Record
from unbabble._native.ring import MessageRing, post
from unbabble._native.system import (
    call_entry,
    flush_denormals,
    restore_denormals,
    thread_cpu_ns,
    wall_ns,
)
from unbabble.live.feeds import FanOut, Slot, enter, fan_out, leave
from unbabble.live.mixer import EARS, Limiter, Mixer, limit, mix

TIMING_FIELDS = ("position", "frames", "start", "wall", "cpu", "render", "learn")
_CHUNK = 4096  # frames; a longer block is handled in parts
_XRUN_FLAGS = 0b1111  # PortAudio's under- and overflows; the next bit only means "priming"
_TIMINGS_HELD = 1 << 15  # 20 s of the shortest callbacks


@dataclass(frozen=True)
class Columns:
    """Where each signal stands in the rows that the callback offers to its feeds."""

    channels: tuple[int, ...]  # all of the input's
    chosen: tuple[int, ...]  # those of them that the engine hears
    talkers: tuple[int, ...]
    ears: tuple[int, ...]


class Live(Record):
    engine: Engine
    process: int  # the addresses of `process` and of the engine
    handle: int
    width: int  # of the input's frames
    picks: Ints1  # the chosen channels
    chosen: Floats2  # (frame, chosen channel)
    talkers: Floats2
    rows: Floats2  # (frame, column)
    feeds: Slot  # a `FanOut`. Without one, the callback leaves the engine alone
    fan_out: int
    timings: MessageRing  # TIMING_FIELDS, times in ns
    mixer: Mixer
    limiter: Limiter
    output_channels: int  # of a duplex stream
    duplex_on: int
    frames: int
    dropouts: int

    def __init__(
        self, engine: Engine, rate: int, width: int, picks: Sequence[int], talkers: int
    ) -> None:
        self.engine, self.process, self.handle = engine, process.address, engine.address
        self.width, self.picks = width, copy_of(picks, "int64")
        self.chosen, self.talkers = zeros(_CHUNK, len(picks)), zeros(_CHUNK, talkers)
        self.rows = zeros(_CHUNK, width + talkers + EARS)
        every = tuple(range(width + talkers + EARS))
        self._columns = Columns(every[:width], tuple(picks), every[width:-EARS], every[-EARS:])
        self.feeds, self.fan_out = Slot(), fan_out.address
        self.feeds.point_to(FanOut([]))
        self.timings = MessageRing(_TIMINGS_HELD, len(TIMING_FIELDS))
        self.mixer, self.limiter = Mixer(talkers, rate), Limiter(rate)

    @property
    def columns(self) -> Columns:
        return self._columns


@kernel
def _run_chunk(live: Live, block: Floats2, feeds: int, now_ns: int) -> None:
    for frame in range(len(block)):
        for c in range(len(live.picks)):
            live.chosen[frame, c] = block[frame, live.picks[c]]
    call_entry(
        live.process, (live.handle, address_of(live.chosen), address_of(live.talkers), len(block))
    )
    rows, width = live.rows, live.rows.shape[1]
    for frame in range(len(block)):
        for channel in range(live.width):
            rows[frame, channel] = block[frame, channel]
        for q in range(live.talkers.shape[1]):
            rows[frame, live.width + q] = live.talkers[frame, q]
        mix(live.mixer, live.talkers[frame], live.chosen[frame, 0], rows[frame][width - EARS :])
    call_entry(live.fan_out, (feeds, address_of(rows), len(block), width, live.frames, now_ns))
    live.frames += len(block)


@kernel
def _run_block(live: Live, block: Floats2, out: Floats2, feeds: int, now_ns: int) -> None:
    for first in range(0, len(block), _CHUNK):
        chunk = block[first : first + _CHUNK]
        _run_chunk(live, chunk, feeds, now_ns)
        for frame in range(len(chunk) if len(out) and live.duplex_on else 0):
            limit(live.limiter, live.rows[frame][live.rows.shape[1] - EARS :], out[first + frame])


@Entry
def input_callback(
    source: int, output: int, frames: CUnsignedLong, _time: int, flags: CUnsignedLong, live: Live
) -> int:
    """A stream callback, with PortAudio's signature. `output` is 0 unless the stream is duplex."""
    start, cpu, mode = wall_ns(), thread_cpu_ns(), flush_denormals()
    block = frames_at(source, frames, live.width)
    out = frames_at(output, len(block) if output else 0, live.output_channels)
    for frame in range(len(out)):
        for channel in range(live.output_channels):
            out[frame, channel] = 0
    feeds = enter(live.feeds)
    if feeds:
        rendering, learning = live.engine.render_ns, live.engine.learn_ns
        _run_block(live, block, out, feeds, start)
        live.dropouts += (flags & _XRUN_FLAGS) != 0
        render, learn = live.engine.render_ns - rendering, live.engine.learn_ns - learning
        times = float(wall_ns() - start), float(thread_cpu_ns() - cpu), float(render), float(learn)
        post(live.timings, (float(live.frames), float(frames), float(start)) + times)  # noqa: RUF005
    leave(live.feeds)
    restore_denormals(mode)
    return 0
