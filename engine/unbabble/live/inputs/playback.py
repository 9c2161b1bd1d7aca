"""A source without a device: a signal played into the callback in real time.

A compiled loop on its own thread stands in for the sound card, so a busy interpreter cannot disturb
it. Python only keeps a ring of the signal topped up, seconds ahead.
"""

import threading
from collections.abc import Iterable, Sequence

import numpy as np

from unbabble._native.arrays import Floats2, address_of, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import (
    AudioRing,
    Counters,
    consume,
    load_counter,
    row_to_read,
    store_counter,
    waiting,
)
from unbabble._native.scheduler import run_whole
from unbabble._native.system import (
    call_entry,
    flush_denormals,
    load_acquire,
    sleep_ms,
    store_release,
    wall_ns,
)
from unbabble._render.convolver import Renderer, flip, is_fading, render, transform_spare_bank
from unbabble.channels import check_channels, spread_channels
from unbabble.live.callback import Live, input_callback
from unbabble.separator import prepare

_AHEAD_SECONDS = 8
_PERIOD_SECONDS = 0.012
_ROOM_SECONDS, _ROOM_FADE_SECONDS = 0.6, 0.05
_MOST_LAG_NS = 500_000_000  # after a longer stall, carry on from now instead of catching up
_STOP, _ENDED, _NEW_ROOM = range(3)


class _Pacer(Record):
    signal: AudioRing
    rate: int
    dry: Floats2  # (voice, frame)
    room: Renderer
    in_room: int
    noise: float
    seed: int
    block: Floats2  # (frame, channel)
    flags: Counters
    callback: int
    live: int


@kernel
def _fill_block(pacer: _Pacer) -> None:
    block = pacer.block
    for frame in range(len(block)):
        row = row_to_read(pacer.signal, frame)
        for channel in range(len(row)):
            pacer.dry[channel, frame] = row[channel]
    consume(pacer.signal, len(block))
    if load_acquire(pacer.flags.values, _NEW_ROOM) == 1:
        flip(pacer.room)
        store_release(pacer.flags.values, _NEW_ROOM, 2)
    elif pacer.flags.values[_NEW_ROOM] == 2 and not is_fading(pacer.room):
        store_release(pacer.flags.values, _NEW_ROOM, 0)
    if pacer.in_room:
        render(pacer.room, pacer.dry)
    heard = pacer.room.outputs if pacer.in_room else pacer.dry
    for frame in range(len(block)):
        for channel in range(block.shape[1]):
            pacer.seed = (pacer.seed * 48271 + 1) % 2147483647
            block[frame, channel] = heard[channel, frame] + pacer.noise * (pacer.seed / 2**30 - 1)


@Entry
def _pace(pacer: _Pacer) -> None:
    flush_denormals()
    frames, due = len(pacer.block), wall_ns()
    while not load_acquire(pacer.flags.values, _STOP):
        ended = load_acquire(pacer.flags.values, _ENDED)
        starved = waiting(pacer.signal) < frames
        if starved and ended:
            return
        if starved or wall_ns() < due:
            sleep_ms(1)
            continue
        _fill_block(pacer)
        call_entry(pacer.callback, (address_of(pacer.block), 0, frames, 0, 0, pacer.live))
        due = max(due, wall_ns() - _MOST_LAG_NS) + frames * 1_000_000_000 // pacer.rate


class Playback:
    """Blocks of (frame, channel) as a live source. It ends when they do.

    width: the number of channels in the blocks.
    channels: the ones to use, counted from 1; by default all.
    room: impulse responses (microphone, voice, tap). The blocks are then dry voices, and the source
        is what the microphones hear of them, plus white noise of RMS `noise`.
    positions: of all the channels, (channel, x and y) in metres.
    """

    def __init__(
        self,
        blocks: Iterable[np.ndarray],
        width: int,
        sample_rate: int,
        channels: Sequence[int] | None = None,
        *,
        name: str = "playback",
        room: np.ndarray | None = None,
        noise: float = 0.0,
        positions: np.ndarray | None = None,
    ) -> None:
        self.name, self.sample_rate = name, sample_rate
        self.width = width if room is None else len(room)
        chosen = check_channels(channels or range(1, self.width + 1), self.width, name)

        def places(numbers: tuple[int, ...]) -> np.ndarray | None:
            return None if positions is None else positions[np.array(numbers) - 1]

        self.channels = spread_channels(chosen, places(chosen))
        self.positions = places(self.channels)
        self.block = 1 << int(np.log2(_PERIOD_SECONDS * sample_rate))
        self._blocks, self._held = iter(blocks), np.zeros((0, width), np.float32)
        self._next_room: np.ndarray | None = None
        self._thread: threading.Thread | None = None
        self._padded = False

        prepare()
        pacer = self._pacer = _Pacer()
        pacer.signal, pacer.rate = AudioRing(_AHEAD_SECONDS * sample_rate, width), sample_rate
        pacer.dry, pacer.block = zeros(width, self.block), zeros(self.block, self.width)
        pacer.flags, pacer.noise, pacer.in_room = Counters(3), noise * 3**0.5, room is not None
        taps = 1 if room is None else round(_ROOM_SECONDS * sample_rate)
        fade = round(_ROOM_FADE_SECONDS * sample_rate)
        pacer.room = Renderer((self.width, width), taps, self.block, fade)
        if room is not None:
            self.set_room(room)

    def set_room(self, room: np.ndarray) -> None:
        """Fade to other responses, of the same microphones and voices. They are cut at 0.6 s."""
        self._next_room = room

    def _start(self, live: Live) -> None:
        self._pacer.callback, self._pacer.live = input_callback.address, live.address
        self._top_up()
        # The arguments keep the callback's memory alive for as long as the thread runs.
        self._thread = threading.Thread(target=self._run, args=(live,), daemon=True)
        self._thread.start()

    def _run(self, _live: Live) -> None:
        _pace(self._pacer)

    @property
    def _active(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def _stop(self) -> None:
        store_counter(self._pacer.flags, _STOP, 1)
        if self._thread:
            self._thread.join()

    def _top_up(self) -> None:
        pacer, room = self._pacer, self._next_room
        if room is not None and not load_counter(pacer.flags, _NEW_ROOM):
            if self._next_room is room:
                self._next_room = None
            pacer.room.stage(room[..., : pacer.room.taps.shape[-1]])
            run_whole([(transform_spare_bank, pacer.room)])
            store_counter(pacer.flags, _NEW_ROOM, 1)
        while True:
            self._held = self._held[pacer.signal.put(self._held) :]
            if len(self._held):
                return
            block = next(self._blocks, None)
            if block is None and self._padded:
                store_counter(pacer.flags, _ENDED, 1)
                return
            if block is None:  # enough silence to bring the last of the signal out of the engine
                block = np.zeros((self.sample_rate // 10, self._held.shape[1]), np.float32)
                self._padded = True
            self._held = block
