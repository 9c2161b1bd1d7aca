"""The stored blocks that every learner minimises its cost over, and their weights β.

β = exp(−age / memory), but a block ages only when another of its kind arrives: one that the same
output dominates. So silence ages nothing, and a monologue leaves the other talkers' blocks alone.
"""

import math

from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks2,
    ComplexPacks3,
    Doubles1,
    Floats2,
    Floats3,
    Ints1,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.vectors import copy

FAINT = -1  # the kind of blocks far below the talkers' level: tails, breaths, rustles
_FAINT_AGEING = 8  # so that they take up little room
_NEGLIGIBLE_AGE = 5  # time constants
_FORGOTTEN_AGE = 4.5  # weak against new blocks, yet enough to keep a silent talker's place


class History(Record):
    samples: Floats3  # (slot, microphone, sample), at a power of at most 1
    spectra: ComplexPacks3  # (slot, microphone, pack)
    serials: Ints1  # which block each slot holds, counted from 1 and never reused
    kinds: Ints1
    ages: Doubles1  # seconds
    weights: Doubles1  # β, summing to 1
    count: int  # slots in use
    stored: int  # blocks ever stored
    forgot_at: int  # `stored` at the last change of scene, or 0
    memory: float  # seconds; infinity asks for uniform weights and an even sample of all blocks
    hop_seconds: float
    sources: int

    def __init__(self, layout: Layout, slots: int, memory: float) -> None:
        self.sources, microphones = layout.shape
        self.samples = zeros(slots, microphones, 2 * layout.taps)
        self.spectra = zero_complex_packs(slots, microphones, layout.taps // LANES)
        self.serials, self.kinds = zeros(slots, dtype="int64"), zeros(slots, dtype="int64")
        self.ages, self.weights = zeros(slots, dtype=float), zeros(slots, dtype=float)
        self.memory, self.hop_seconds = memory, layout.hop / layout.learning_rate


@kernel
def _free_slot(history: History) -> int:
    slots = len(history.ages)
    if history.count < slots:
        history.count += 1
        return history.count - 1
    if history.memory == math.inf:  # reservoir sampling, by the golden ratio for an even spread
        return int((history.stored * 0.6180339887498949) % 1.0 * history.stored)
    choice, most = 0, -1.0
    for slot in range(slots):  # one that no longer counts, else the oldest of the commonest kind
        crowd = 0
        for other in range(slots):
            crowd += history.kinds[other] == history.kinds[slot]
        crowd *= _FAINT_AGEING if history.kinds[slot] == FAINT else 1
        if history.ages[slot] > _NEGLIGIBLE_AGE * history.memory:
            crowd = _FAINT_AGEING * slots + 1
        rank = crowd + 1 - 1 / (1 + history.ages[slot])
        if rank > most:
            choice, most = slot, rank
    return choice


@kernel
def store(history: History, samples: Floats2, spectra: ComplexPacks2, kind: int) -> None:
    ageing = history.hop_seconds * (_FAINT_AGEING if kind == FAINT else history.sources)
    for slot in range(history.count):
        if history.kinds[slot] == kind:
            history.ages[slot] += ageing
    history.stored += 1
    slot = _free_slot(history)
    if slot < len(history.ages):
        copy(samples, history.samples[slot])
        copy(spectra, history.spectra[slot])
        history.serials[slot], history.kinds[slot], history.ages[slot] = history.stored, kind, 0


@kernel
def forget(history: History, spared: int) -> None:
    """Age all but the newest `spared` blocks: what they show is no longer true."""
    history.forgot_at = history.stored
    span = _FORGOTTEN_AGE * history.memory
    for slot in range(history.count):
        if history.serials[slot] <= history.stored - spared and span < math.inf:
            history.ages[slot] = max(history.ages[slot], span + history.ages[slot] / 4)


@kernel
def reweigh(history: History) -> None:
    youngest, whole = math.inf, 0.0
    for slot in range(history.count):
        youngest = min(youngest, history.ages[slot])
    for slot in range(history.count):
        age = (history.ages[slot] - youngest) / history.memory
        history.weights[slot] = math.exp(-age) if age < _NEGLIGIBLE_AGE else 0.0
        whole += history.weights[slot]
    for slot in range(history.count):
        history.weights[slot] /= whole


@Entry
def settle_weights(history: History) -> None:
    reweigh(history)
