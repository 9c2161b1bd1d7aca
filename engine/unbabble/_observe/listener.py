"""The step that opens the quick loop: check each new block, and store what the tracker needs."""

import math

from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.records import PLACES, SEATED, Blocks
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, WAIT
from unbabble._observe.background import Background, follow_background
from unbabble._observe.channels import Channels, check_channels
from unbabble._observe.decimator import Decimator, still_holds
from unbabble._observe.gate import Gate, block_gain, reset_gate
from unbabble._observe.history import History, free_slot
from unbabble._observe.onsets import Onsets, find_onsets, restart_onsets, store_onsets
from unbabble._observe.short_frames import ShortFrames, cut_frames
from unbabble._observe.whitener import Whitener, restart_whitener, update_whitener

_PASSES = 2  # of the tracker after each block, if there is time before the next
_SETTLED_BLOCKS = 25  # 5 s without a change
_STAGES = 4


class Listener(Record):
    blocks: Blocks
    history: History
    frames: ShortFrames
    channels: Channels
    onsets: Onsets
    background: Background
    whitener: Whitener
    gate: Gate
    hop: int
    faults: int  # of the block in hand
    slot: int  # of the last one stored
    passes: int  # left on the blocks there are

    def __init__(self, layout: Layout, decimator: Decimator, history: History) -> None:
        blocks, frames = history.blocks, ShortFrames(layout, decimator)
        self.blocks, self.history, self.frames, self.hop = blocks, history, frames, layout.hop
        self.channels, self.onsets = (
            Channels(layout, blocks, frames),
            Onsets(layout, blocks, frames),
        )
        self.background = Background(self.onsets)
        self.whitener, self.gate = Whitener(blocks, frames), Gate(frames)


@kernel
def reset_listener(listener: Listener) -> None:
    """Forget the blocks. What is known of the microphones stays."""
    listener.blocks.count = listener.passes = 0
    reset_gate(listener.gate)
    restart_whitener(listener.whitener)


@kernel
def _needed(history: History) -> int:
    """One set of filters for a whole file cannot do without a talker's own microphone."""
    talkers, needed = history.talkers, 0
    for place in range(PLACES if history.memory == math.inf else 0):
        if talkers.states[place] == SEATED and talkers.own[place] != NOWHERE:
            needed |= 1 << talkers.own[place]
    return needed


@kernel
def _check(listener: Listener) -> int:
    blocks, before = listener.blocks, listener.blocks.sound
    listener.faults = check_channels(listener.channels, _needed(listener.history))
    if blocks.sound != before:
        restart_onsets(listener.onsets)
        restart_whitener(listener.whitener)
        listener.passes = _PASSES
    work = find_onsets(listener.onsets) + 100 * len(blocks.conditions) ** 2
    follow_background(listener.background)
    return work


@kernel
def _store(listener: Listener) -> int:
    blocks = listener.blocks
    gain = block_gain(listener.gate, blocks.sound, listener.onsets.block_loudness)
    blocks.silent_blocks = 0 if gain else blocks.silent_blocks + 1
    if not gain:
        return 100
    slot = listener.slot = free_slot(listener.history)
    blocks.noisiness = listener.gate.floor / listener.gate.level
    blocks.count, blocks.stored = max(blocks.count, slot + 1), blocks.stored + 1
    blocks.serials[slot], blocks.ends[slot] = blocks.stored, blocks.now
    blocks.gains[slot], blocks.faults[slot] = gain, listener.faults
    store_onsets(listener.onsets, slot)
    listener.passes = _PASSES
    return 60 * listener.onsets.weights.size


@kernel
def _is_explained(listener: Listener) -> bool:
    """Whether one pass has found the newest block to be a known talker's, in a settled room."""
    talkers, blocks = listener.history.talkers, listener.blocks
    settled = blocks.stored - talkers.changed_at > _SETTLED_BLOCKS
    return settled and listener.passes < _PASSES and talkers.kinds[listener.slot] < PLACES


@Entry
def take_blocks(listener: Listener, index: int) -> int:
    """Take in every new block; then wait until there is something for the tracker to do."""
    blocks, decimator, stage = listener.blocks, listener.frames.decimator, index % _STAGES
    if stage == 1:
        return _check(listener)
    if stage == 2:
        return 1 if listener.faults & blocks.sound else update_whitener(listener.whitener)
    if stage == 3:
        return _store(listener)
    if decimator.written >= blocks.now + listener.hop:
        blocks.now += listener.hop
        while not still_holds(decimator, blocks.now - 2 * listener.hop):
            blocks.now += listener.hop
        return cut_frames(listener.frames, blocks.now)
    if not listener.passes or _is_explained(listener):
        return WAIT
    listener.passes -= 1
    return DONE
