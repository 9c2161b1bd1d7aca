"""The stored blocks that every learner minimises its cost over, and their weights β.

β = exp(−age / memory), but a block ages only when another of its kind arrives: one that the same
output dominates. So silence ages nothing, and a monologue leaves the other talkers' blocks alone.
"""

import math

from unbabble._model.layout import Layout
from unbabble._model.records import Observations
from unbabble._native.arrays import ComplexPacks2, Doubles1, Floats2, Ints1, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.vectors import copy, finite

FAINT = -1  # the kind of blocks far below the talkers' level: tails, breaths, rustles
_FAINT_AGEING = 8  # so that they take up little room
_NEGLIGIBLE_AGE = 5  # time constants: a weight under 1 %
_FORGOTTEN_AGE = 4.5  # weak against new blocks, yet enough to keep a silent talker's place
_FORGOTTEN_SQUEEZE = 4  # forgotten blocks keep their order, at ages this much closer together
_GOLDEN_RATIO = 0.6180339887498949


class History(Record):
    observations: Observations
    kinds: Ints1  # of each slot
    ages: Doubles1  # seconds
    memory: float  # seconds; infinity asks for uniform weights and an even sample of all blocks
    hop_seconds: float

    def __init__(self, layout: Layout, observations: Observations, memory: float) -> None:
        slots, self.observations = len(observations.weights), observations
        self.kinds, self.ages = zeros(slots, dtype="int64"), zeros(slots, dtype=float)
        self.memory, self.hop_seconds = memory, layout.hop_seconds


@kernel
def reset_history(history: History) -> None:
    history.observations.count = 0


@kernel
def set_memory(history: History, seconds: float) -> None:
    history.memory = seconds


@kernel
def _free_slot(history: History) -> int:
    observations, slots = history.observations, len(history.ages)
    if observations.count < slots:
        observations.count += 1
        return observations.count - 1
    if history.memory == math.inf:  # reservoir sampling, by the golden ratio for an even spread
        return int((observations.stored * _GOLDEN_RATIO) % 1.0 * observations.stored)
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
def store(
    history: History, samples: Floats2, spectra: ComplexPacks2, kind: int, sources: int
) -> None:
    """Each of the `sources` gets its share of the blocks, so its own age that much faster."""
    observations = history.observations
    ageing = history.hop_seconds * (_FAINT_AGEING if kind == FAINT else sources)
    for slot in range(observations.count):
        if history.kinds[slot] == kind:
            history.ages[slot] += ageing
    observations.stored += 1
    slot = _free_slot(history)
    if slot < len(history.ages):
        copy(samples, observations.samples[slot])
        copy(spectra, observations.spectra[slot])
        observations.serials[slot] = observations.stored
        history.kinds[slot], history.ages[slot] = kind, 0


@kernel
def forget(history: History, spared: int) -> None:
    """Age all but the newest `spared` blocks: what they show is no longer true."""
    observations = history.observations
    observations.forgot_at = observations.stored
    span = _FORGOTTEN_AGE * history.memory
    for slot in range(observations.count):
        if observations.serials[slot] <= observations.stored - spared and span < math.inf:
            history.ages[slot] = max(
                history.ages[slot], span + history.ages[slot] / _FORGOTTEN_SQUEEZE
            )


@kernel
def reweigh(history: History) -> None:
    observations, youngest, whole = history.observations, math.inf, 0.0
    for slot in range(observations.count):
        if not finite(history.ages[slot]):
            history.ages[slot] = 0.0
        youngest = min(youngest, history.ages[slot])
    for slot in range(observations.count):
        age = (history.ages[slot] - youngest) / history.memory
        observations.weights[slot] = math.exp(-age) if age < _NEGLIGIBLE_AGE else 0.0
        whole += observations.weights[slot]
    for slot in range(observations.count):
        observations.weights[slot] /= whole


@Entry
def settle_weights(history: History) -> None:
    reweigh(history)
