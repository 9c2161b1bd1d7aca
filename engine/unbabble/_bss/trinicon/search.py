"""TRINICON: descend the exact-convolution cost by L-BFGS, from AuxIVA's circular solution.

AuxIVA's weighted covariances V are close to that cost's Hessian, and serve as the preconditioner.
"""

import math

import numpy as np

from unbabble._bss.lbfgs import Lbfgs, next_trial, start_at
from unbabble._bss.projection_back import TRUSTED_TAPS, reference_gain
from unbabble._bss.source_models import SourceModel
from unbabble._bss.trinicon.cost import TriniconCost, output_taps
from unbabble._dsp.fft import forward, inverse
from unbabble._dsp.matrices import factorise, inner, load_diagonal, row_times, solve
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks1,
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
from unbabble._native.vectors import add_scaled, all_finite, clear, copy, multiply

# Descent cannot undo a swapped band, so each search starts from AuxIVA and not from the last taps.
# This share of the last search's progress is added, which is worth about four more evaluations.
_CARRY = 0.7
_SPREAD = 0.12  # of a bin's curvature to each neighbour
_LOADING = 3e-5  # of the trace: limits the step in directions that the blocks say little about
_WHITENING_REACH = 8  # bins to each side: follows the spectrum's slope, but not its harmonics
# Up to here AuxIVA's solution stands. A monotone voice's lowest harmonics are so strong and narrow
# that no tether keeps the search from moving them. It costs real speech 0.4 dB.
_LOWEST_HZ = 310
_LEAST_LEVEL = 1e-12  # keeps the whitening of an empty output finite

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
    levels: Packs2  # (output, pack): long-term power at its reference microphone's scale
    first: int  # pack that may change
    offset: float  # makes the cost independent of the whitening
    origin: Floats3  # AuxIVA's taps
    carried: Floats3  # how far the last search moved from them
    generation: int  # of the estimate that it gave,
    guided_by: int  # and of the guide
    product: ComplexPacks1

    def __init__(self, layout: Layout, model: SourceModel, band: int) -> None:
        shape = (layout.capacity - 1, len(layout.microphones), layout.taps)
        self.model, self.search = model, Lbfgs(math.prod(shape))
        trial, gradient = (
            self.search.trial.reshape(shape),
            self.search.trial_gradient.reshape(shape),
        )
        self.cost = TriniconCost(layout, model.demixing.observations, band, trial, gradient)
        self.best = self.search.point.reshape(shape)
        self.scaled = self.search.trial_scaled.reshape(shape)
        packs, size = band, shape[0] * shape[1]
        self.hessians = zero_complex_packs(packs, size, size)
        self.spectra = zero_complex_packs(packs, size)
        corners = (0, layout.taps * TRUSTED_TAPS, layout.taps)
        self.envelope = copy_of(np.interp(np.arange(layout.taps), corners, (1, 1, 0)))
        self.levels = zero_packs(layout.capacity, packs)
        self.carried, self.origin = zeros(2, *shape)
        lowest = 0 if layout.paper_frames else _LOWEST_HZ
        self.first = round(lowest / layout.learning_rate * 2 * layout.packs)
        self.product = zero_complex_packs(shape[1])

    def steps(self, evaluations: int) -> list[Step]:
        """Refine the estimate's taps in place."""
        scale = [(entry, self) for entry in (transform_gradient, precondition, restore_gradient)]
        evaluation = [*self.cost.steps(), *scale, (next_trial, self.search)]
        opening = [
            (entry, self)
            for entry in (set_whitening, factorise_hessians, drop_anchors, begin_search)
        ]
        return [*opening, *evaluation * evaluations, (propose_best, self)]


@kernel
def _curvature(learner: Trinicon, k: int, q: int, i: int, j: int) -> Pack:
    """An element of V for output q at its reference microphone's scale."""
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
    free, microphones = learner.cost.last, learner.best.shape[1]
    hessian = learner.hessians[k][: free * microphones]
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
    if q == demixing.count:
        return DONE
    if q == 0:
        learner.offset, learner.cost.last = 0.0, demixing.count - 1
    product = learner.product
    for k in range(len(learner.hessians)):
        row, gain = demixing.rows[k, q], power(reference_gain(demixing, k, q))
        row_times(row, demixing.observations.covariance[k], product)
        learner.levels[q, k] = inner(product, row).real * gain + _LEAST_LEVEL
    levels, result = as_floats(learner.levels[q]), as_floats(whitening[q])
    for b in range(len(result)):
        first, end = (
            max(2 * b - _WHITENING_REACH, 0),
            min(2 * b + 2 + _WHITENING_REACH, len(levels)),
        )
        level = 0.0
        for k in range(first, end):
            level += levels[k]
        level = level / (end - first)
        result[b] = 1 / level
        learner.offset += 0.5 * math.log(level) / len(result)
    return 20 * len(result)


@Entry
def drop_anchors(learner: Trinicon, index: int) -> int:
    cost, taps = learner.cost, learner.model.demixing.estimate.taps
    q, m = divmod(index, taps.shape[1])
    if q > cost.last:
        return DONE
    forward(cost.fft, taps[q, m], cost.spectrum)
    for k in range(len(cost.anchors)):
        cost.anchors[k, q, m] = cost.spectrum[k]
    return 2 * cost.fft.work


@Entry
def begin_search(learner: Trinicon, index: int) -> int:
    if index:
        return DONE
    demixing, last = learner.model.demixing, learner.cost.last
    taps, applied = demixing.estimate.taps[: last + 1], demixing.applied
    heard = applied.generation == learner.generation
    clear(learner.cost.sum)
    for q in range(len(taps)):
        add_scaled(taps[q], 1.0, learner.cost.sum)
    copy(taps, learner.origin[:last])
    if heard and (learner.guided_by == demixing.guide.generation or not demixing.guide.trust):
        add_scaled(learner.carried, _CARRY, taps[:last])
    start_at(learner.search, as_floats(taps[:last]))
    return taps.size


@Entry
def transform_gradient(learner: Trinicon, index: int) -> int:
    cost, (q, m) = learner.cost, divmod(index, learner.best.shape[1])
    if q == cost.last:
        return DONE
    multiply(cost.gradient[q, m], learner.envelope, cost.samples[: cost.fft.size])
    forward(cost.fft, cost.samples, cost.spectrum)
    for k in range(len(learner.spectra)):
        learner.spectra[k, index] = conj(cost.spectrum[k])
    return cost.fft.work


@Entry
def precondition(learner: Trinicon, k: int) -> int:
    if k == len(learner.spectra):
        return DONE
    size = learner.cost.last * learner.best.shape[1]
    if k < learner.first:
        clear(learner.spectra[k])
    solve(learner.hessians[k][:size], learner.spectra[k])
    return 2 * size * size + 20


@Entry
def restore_gradient(learner: Trinicon, index: int) -> int:
    cost, (q, m) = learner.cost, divmod(index, learner.best.shape[1])
    if q == cost.last:
        learner.search.trial_cost = cost.value + learner.offset
        return DONE
    clear(cost.spectrum)
    for k in range(len(learner.spectra)):
        cost.spectrum[k] = conj(learner.spectra[k, index]) * (1 / cost.decimation)
    inverse(cost.fft, cost.spectrum, cost.samples)
    multiply(cost.samples, learner.envelope, learner.scaled[q, m])
    if not all_finite(learner.scaled[q, m]):  # the packs' logarithm hides NaN from the value
        cost.value = math.nan
    return cost.fft.work


@Entry
def propose_best(learner: Trinicon, index: int) -> int:
    estimate, last = learner.model.demixing.estimate, learner.cost.last
    q, m = divmod(index, learner.best.shape[1])
    if q > last:
        estimate.cost, learner.generation = learner.search.cost, estimate.generation + 1
        learner.guided_by = learner.model.demixing.guide.generation
        copy(learner.best, learner.carried[:last])
        add_scaled(learner.origin, -1.0, learner.carried[:last])
        return DONE
    output_taps(learner.cost, learner.best, q, m, estimate.taps[q, m])
    return len(learner.envelope) // 2
