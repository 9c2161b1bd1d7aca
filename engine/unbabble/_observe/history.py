"""Which blocks to keep, and their weights β.

β = exp(−age / memory), but a block ages only when another of its kind arrives: one that belongs to
the same talker. So silence ages nothing, and a monologue leaves the other talkers' blocks alone.
"""

import math

from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.records import (
    ABSENT,
    DISPLACED,
    PLACES,
    Blocks,
    Observations,
    Talkers,
)
from unbabble._native.arrays import Doubles1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record

_LIFETIME_SECONDS = 1800  # after that, a block shows a room that has most likely changed
_SPARED_BLOCKS = 16  # the newest 3 s are kept whatever they hold: it may be a newcomer
_NOBODYS_AGEING = 3  # noises, tails and talkers who have moved take up little room
_OUTDATED_AGEING = 3  # of a block from before a noise began, by each from since
_NEGLIGIBLE_AGE = 5  # time constants: a weight under 1 %
_DISPLACED_WEIGHT = 0.003  # weak against a second or two from the new place
_GOLDEN_RATIO = 0.6180339887498949


class History(Record):
    blocks: Blocks
    talkers: Talkers
    memory: float  # seconds; infinity asks for uniform weights and an even sample of all blocks
    hop_seconds: float
    crowds: Doubles1  # blocks of each kind

    def __init__(self, layout: Layout, blocks: Blocks, talkers: Talkers, memory: float) -> None:
        self.blocks, self.talkers = blocks, talkers
        self.memory, self.hop_seconds = memory, layout.hop_seconds
        self.crowds = zeros(LANES, dtype=float)
        blocks.lifetime = (
            1 << 62 if memory == math.inf else _LIFETIME_SECONDS * layout.learning_rate
        )


@kernel
def set_memory(history: History, seconds: float) -> None:
    history.memory = seconds


@kernel
def is_usable(blocks: Blocks, slot: int) -> bool:
    fresh = blocks.now - blocks.ends[slot] < blocks.lifetime
    return fresh and blocks.faults[slot] & blocks.sound == 0


@kernel
def _is_a_talkers(talkers: Talkers, kind: int) -> bool:
    return kind < PLACES and talkers.states[kind] not in (ABSENT, DISPLACED)


@kernel
def free_slot(history: History) -> int:
    """An unused one, else a useless one, else the oldest of the commonest kind."""
    blocks, talkers, crowds = history.blocks, history.talkers, history.crowds
    if blocks.count < len(blocks.serials):
        return blocks.count
    for kind in range(len(crowds)):
        crowds[kind] = 0
    for slot in range(blocks.count):
        kind = talkers.kinds[slot]
        if blocks.serials[slot] <= blocks.stored - _SPARED_BLOCKS:
            crowds[kind] += 1 if _is_a_talkers(talkers, kind) else _NOBODYS_AGEING
    choice, most = NOWHERE, -1.0
    for slot in range(blocks.count):
        serial = blocks.serials[slot]
        rank = 1 - serial / blocks.stored
        if history.memory == math.inf:  # a reservoir, spread evenly by the golden ratio
            rank = serial * _GOLDEN_RATIO % 1.0
        if not is_usable(blocks, slot):
            rank += _NOBODYS_AGEING * blocks.count
        elif serial <= blocks.stored - _SPARED_BLOCKS:
            rank += crowds[talkers.kinds[slot]]
        if rank > most:
            choice, most = slot, rank
    return choice


@kernel
def _weight(history: History, slot: int, present: int) -> float:
    blocks, talkers, kind, newer = history.blocks, history.talkers, history.talkers.kinds[slot], 0
    haste = _OUTDATED_AGEING if blocks.ends[slot] <= blocks.noise_began else 1
    for other in range(blocks.count):
        if talkers.kinds[other] == kind and blocks.serials[other] > blocks.serials[slot]:
            newer += haste if blocks.ends[other] > blocks.noise_began else 1
    # Each talker gets only their share of the blocks, so their own age that much faster.
    pace = present if _is_a_talkers(talkers, kind) else max(_NOBODYS_AGEING * present, 1)
    age = newer * pace * history.hop_seconds / history.memory
    displaced = kind < PLACES and talkers.states[kind] == DISPLACED
    return (
        0.0 if age > _NEGLIGIBLE_AGE else math.exp(-age) * (_DISPLACED_WEIGHT if displaced else 1)
    )


@kernel
def reweigh(history: History, observations: Observations) -> int:
    """Set β. Returns how many blocks have any."""
    blocks, present, counted, whole = history.blocks, 0, 0, 1e-100
    for place in range(PLACES):
        present += _is_a_talkers(history.talkers, place)
    observations.count = blocks.count
    for slot in range(blocks.count):
        loaded = observations.serials[slot] == blocks.serials[slot] and observations.gains[slot] > 0
        weight = _weight(history, slot, present) if loaded and is_usable(blocks, slot) else 0.0
        observations.weights[slot], whole, counted = weight, whole + weight, counted + (weight > 0)
    for slot in range(blocks.count):
        observations.weights[slot] /= whole
    return counted
