"""A compiled loop that stands in for a sound card, so that a busy interpreter cannot disturb it."""

import math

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

_AHEAD_SECONDS = 8
_PERIOD_SECONDS = 0.012
_ROOM_SECONDS, _ROOM_FADE_SECONDS = 0.6, 0.05
_MOST_LAG_NS = 500_000_000  # after a longer stall, carry on from now instead of catching up
_STOP, _ENDED, _NEW_ROOM = range(3)


class Pacer(Record):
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

    def __init__(self, voices: int, channels: int, rate: int, in_room: bool, noise: float) -> None:
        block = 1 << int(math.log2(_PERIOD_SECONDS * rate))
        self.signal, self.rate = AudioRing(_AHEAD_SECONDS * rate, voices), rate
        self.dry, self.block = zeros(voices, block), zeros(block, channels)
        self.flags, self.noise, self.in_room = Counters(3), noise * 3**0.5, in_room
        taps = round(_ROOM_SECONDS * rate) if in_room else 1
        self.room = Renderer((channels, voices), taps, block, round(_ROOM_FADE_SECONDS * rate))

    def offer_room(self, room: np.ndarray) -> bool:
        """Begin the fade to these responses, unless the last fade is still under way."""
        if load_counter(self.flags, _NEW_ROOM):
            return False
        self.room.stage(room[..., : self.room.taps.shape[-1]])
        run_whole([(transform_spare_bank, self.room)])
        store_counter(self.flags, _NEW_ROOM, 1)
        return True

    def end(self) -> None:
        """Stop once the signal has run out."""
        store_counter(self.flags, _ENDED, 1)

    def stop(self) -> None:
        store_counter(self.flags, _STOP, 1)


@kernel
def _fill_block(pacer: Pacer) -> None:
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
def pace(pacer: Pacer) -> None:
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
