"""TRINICON: descend the exact-convolution cost by L-BFGS, from AuxIVA's circular solution.

AuxIVA's weighted covariances V are close to that cost's Hessian, and serve as the preconditioner.
"""

import math

import numpy as np

from unbabble._bss.lbfgs import Lbfgs, next_trial, start_at
from unbabble._bss.source_models import SourceModel
from unbabble._bss.trinicon.cost import TriniconCost, output_taps
from unbabble._dsp.fft import forward, inverse
from unbabble._dsp.matrices import factorise, inner, load_diagonal, row_times, solve
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Floats3,
    Packs2,
    as_floats,
    copy_of,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import Pack, conj, power, shuffler
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import add_scaled, clear, copy, multiply

# Descent cannot undo a swapped band, so each search starts from AuxIVA and not from the last taps.
# This share of the last search's progress is added, which is worth about four more evaluations.
_CARRY = 0.7
_SPREAD = 0.12  # of a bin's curvature to each neighbour
_LOADING = 3e-5

_from_below, _from_above = shuffler(*range(7, 15)), shuffler(*range(1, 9))


class Trinicon(Record):
    model: SourceModel
    cost: TriniconCost
    search: Lbfgs
    best: Floats3  # views of the search's vectors, as (free output, microphone, tap)
    scaled: Floats3
    hessians: ComplexPacks3  # (pack, free output × microphone, likewise), factorised
    spectra: ComplexPacks2  # (pack, free output × microphone)
    envelope: Floats1  # how freely each tap may move
    levels: Packs2  # (output, pack): long-term power at the reference microphone's scale
    offset: float  # makes the cost independent of the whitening
    origin: Floats3  # AuxIVA's taps
    carried: Floats3  # how far the last search moved from them
    flips: int  # the renderer's count when it ended

    def __init__(self, layout: Layout, model: SourceModel) -> None:
        shape = (layout.sources - 1, len(layout.microphones), layout.taps)
        packs, size = len(model.covariances), shape[0] * shape[1]
        self.model, self.search = model, Lbfgs(math.prod(shape))
        trial, gradient = (
            self.search.trial.reshape(shape),
            self.search.trial_gradient.reshape(shape),
        )
        self.cost = TriniconCost(layout, model.demixing.frames, trial, gradient)
        self.best = self.search.point.reshape(shape)
        self.scaled = self.search.trial_scaled.reshape(shape)
        self.hessians = zero_complex_packs(packs, size, size)
        self.spectra = zero_complex_packs(packs, size)
        corners = (0, layout.taps * 0.6, layout.taps)
        self.envelope = copy_of(np.interp(np.arange(layout.taps), corners, (1, 1, 0)))
        self.levels = zero_packs(layout.sources, packs)
        self.carried, self.origin = zeros(2, *shape)

    def steps(self, evaluations: int) -> list[Step]:
        """Refine the publisher's proposed taps in place."""
        scale = [(entry, self) for entry in (transform_gradient, precondition, restore_gradient)]
        evaluation = [*self.cost.steps(), *scale, (next_trial, self.search)]
        opening = [
            (entry, self)
            for entry in (set_whitening, factorise_hessians, drop_anchors, begin_search)
        ]
        return [*opening, *evaluation * evaluations, (propose_best, self)]


@kernel
def _curvature(learner: Trinicon, k: int, q: int, i: int, j: int) -> Pack:
    """An element of V for output q at the reference microphone's scale."""
    return learner.model.covariances[k, q, i, j] / learner.levels[q, k]


@kernel
def _smooth_curvature(learner: Trinicon, k: int, q: int, i: int, j: int) -> Pack:
    """Cutting taps off spreads each bin over its neighbours; V's window does so less."""
    low = _curvature(learner, max(k - 1, 0), q, i, j)
    high = _curvature(learner, min(k + 1, len(learner.hessians) - 1), q, i, j)
    middle = _curvature(learner, k, q, i, j)
    neighbours = _from_below(low, middle) + _from_above(middle, high)
    return middle * (1 - 2 * _SPREAD) + neighbours * _SPREAD


@Entry
def factorise_hessians(learner: Trinicon, k: int) -> int:
    if k == len(learner.hessians):
        return DONE
    hessian, (free, microphones, _) = learner.hessians[k], learner.best.shape
    for i in range(microphones):
        for j in range(microphones):
            shared = _smooth_curvature(learner, k, free, i, j)  # the last output moves with all
            for q in range(free):
                for r in range(free):
                    hessian[q * microphones + i, r * microphones + j] = shared
                hessian[q * microphones + i, q * microphones + j] += _smooth_curvature(
                    learner, k, q, i, j
                )
    load_diagonal(hessian, _LOADING)
    factorise(hessian)
    return 10 * (free + 1) * microphones**2 + len(hessian) ** 3 // 2


@Entry
def set_whitening(learner: Trinicon, q: int) -> int:
    """Each output's long-term spectrum, from AuxIVA's bins, which are twice as fine."""
    demixing, whitening = learner.model.demixing, learner.cost.whitening
    if q == len(whitening):
        return DONE
    if q == 0:
        learner.offset = 0.0
    product = demixing.mixing.columns[0]
    for k in range(len(demixing.rows)):
        row, gain = demixing.rows[k, q], power(demixing.columns[k, q, 0])
        row_times(row, demixing.frames.covariance[k], product)
        learner.levels[q, k] = inner(product, row).real * gain + 1e-12
    levels, result = as_floats(learner.levels[q]), as_floats(whitening[q])
    for b in range(len(result)):
        first, end, level = max(2 * b - 8, 0), min(2 * b + 10, len(levels)), 0.0
        for k in range(first, end):
            level += levels[k]
        level = level / (end - first)
        result[b] = 1 / level
        learner.offset += 0.5 * math.log(level) / len(result)
    return 20 * len(result)


@Entry
def drop_anchors(learner: Trinicon, index: int) -> int:
    frames, proposed = learner.cost.frames, learner.model.demixing.publisher.proposed
    q, m = divmod(index, proposed.shape[1])
    if q == len(proposed):
        return DONE
    forward(frames.fft, proposed[q, m], frames.spectrum)
    for k in range(len(frames.spectrum)):
        learner.cost.anchors[k, q, m] = frames.spectrum[k]
    return 2 * frames.fft.work


@Entry
def begin_search(learner: Trinicon, index: int) -> int:
    if index:
        return DONE
    publisher = learner.model.demixing.publisher
    proposed = publisher.proposed
    clear(learner.cost.sum)
    for q in range(len(proposed)):
        add_scaled(proposed[q], 1.0, learner.cost.sum)
    copy(proposed, learner.origin)
    if publisher.renderer.flips.values[0] == learner.flips + 1:  # nothing else came between
        add_scaled(learner.carried, _CARRY, proposed[: len(learner.best)])
    start_at(learner.search, as_floats(proposed))
    return proposed.size


@Entry
def transform_gradient(learner: Trinicon, index: int) -> int:
    frames, (q, m) = learner.cost.frames, divmod(index, learner.best.shape[1])
    if q == len(learner.best):
        return DONE
    multiply(learner.cost.gradient[q, m], learner.envelope, frames.samples)
    forward(frames.fft, frames.samples, frames.spectrum)
    for k in range(len(learner.spectra)):
        learner.spectra[k, index] = conj(frames.spectrum[k])
    return frames.fft.work


@Entry
def precondition(learner: Trinicon, k: int) -> int:
    if k == len(learner.spectra):
        return DONE
    solve(learner.hessians[k], learner.spectra[k])
    return 2 * learner.hessians[k].size + 20


@Entry
def restore_gradient(learner: Trinicon, index: int) -> int:
    frames, (q, m) = learner.cost.frames, divmod(index, learner.best.shape[1])
    if q == len(learner.best):
        learner.search.trial_cost = learner.cost.value + learner.offset
        return DONE
    for k in range(len(learner.spectra)):
        frames.spectrum[k] = conj(learner.spectra[k, index])
    inverse(frames.fft, frames.spectrum, frames.samples)
    multiply(frames.samples, learner.envelope, learner.scaled[q, m])
    return frames.fft.work


@Entry
def propose_best(learner: Trinicon, index: int) -> int:
    publisher, (q, m) = learner.model.demixing.publisher, divmod(index, learner.best.shape[1])
    if q > len(learner.best):
        publisher.cost, learner.flips = learner.search.cost, publisher.renderer.flips.values[0]
        copy(learner.best, learner.carried)
        add_scaled(learner.origin, -1.0, learner.carried)
        return DONE
    output_taps(learner.cost, learner.best, q, m, publisher.proposed[q, m])
    return len(learner.envelope) // 2
