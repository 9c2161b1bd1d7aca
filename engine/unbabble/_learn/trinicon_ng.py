"""TRINICON in its classical form: a nonholonomic natural gradient on time-domain filters.

    w_q ← w_q − μ Σ_{r ≠ q} R_qr ∗ w_r,    R_qr = Σ_n β(n) (score of output q) ⋆ (output r)

Keeping the first L taps of that convolution is the Sylvester constraint. The score is R_qq⁻¹ y_q,
with the inverse taken per bin; the higher-order (multivariate Laplacian) model also divides it by
the output's short-term norm.
"""

import math

from unbabble._core.fft import forward, inverse
from unbabble._core.filtered import Filtered, convolve, transform_taps
from unbabble._core.layout import Layout
from unbabble._core.scheduler import DONE, Step
from unbabble._learn.demixing import Demixing, settle_bins, take_filter
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Floats3,
    Packs2,
    Packs3,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, pack, power, total
from unbabble._native.record import Record
from unbabble._native.vectors import add_scaled, clear, copy, copy_scaled, dot

_SPAN = 256  # samples that the Laplacian model takes the norm over


class TriniconNg(Record):
    demixing: Demixing
    filtered: Filtered
    taps: Floats3  # (output, microphone, tap)
    ahead: int
    laplacian: int
    online: int  # use each block once, as it arrives, instead of all stored blocks each time
    newest: int  # the serial of the last block that online weighting used
    step_size: float
    outputs: ComplexPacks2  # (output, pack) of one block
    scores: ComplexPacks2
    variances: Packs2  # (output, pack): their smoothed spectra
    padded: Floats1
    correlations: ComplexPacks3  # (output, output, pack)
    curvatures: Packs3  # likewise: the mean ratio of the variances, which bounds a stable step
    cost: float
    weight: float  # of the blocks in `correlations`
    k_broad: float
    k_floor: float

    def __init__(self, layout: Layout, demixing: Demixing, laplacian: bool, online: bool) -> None:
        outputs, packs = layout.sources, layout.taps // LANES
        self.demixing, self.filtered = demixing, Filtered(layout, outputs)
        self.taps, self.ahead = zeros(*layout.shape, layout.taps), layout.ahead
        self.laplacian, self.online, self.step_size = laplacian, online, 0.3
        self.outputs, self.scores = zero_complex_packs(2, outputs, packs)
        self.variances, self.padded = zero_packs(outputs, packs), zeros(2 * layout.taps)
        self.correlations = zero_complex_packs(outputs, outputs, packs)
        self.curvatures = zero_packs(outputs, outputs, packs)
        self.k_broad, self.k_floor = 0.3, 1e-4

    def steps(self, iterations: int) -> list[Step]:
        """Leaves the result in `demixing`, for minimum-distortion scaling."""
        iteration = [(entry, self) for entry in (transform_own_taps, correlate_outputs, move_taps)]
        count = 1 if self.online else iterations
        return [(take_over, self), *iteration * count, (hand_over, self)]


@Entry
def take_over(learner: TriniconNg, index: int) -> int:
    """After a switch start from the filters being heard; at first, from one microphone each."""
    publisher, (outputs, microphones, _) = learner.demixing.publisher, learner.taps.shape
    if index or not learner.demixing.stale:
        return DONE
    copy(publisher.applied, learner.taps)
    if not publisher.learnt:
        clear(learner.taps)
        for q in range(outputs):
            learner.taps[q, q * microphones // outputs, learner.ahead] = 1
    learner.demixing.stale = 0
    return learner.taps.size // 4


@Entry
def transform_own_taps(learner: TriniconNg, index: int) -> int:
    q, m = divmod(index, learner.taps.shape[1])
    if q == len(learner.taps):
        clear(learner.correlations)
        clear(learner.curvatures)
        learner.cost = learner.weight = 0.0
        return DONE
    transform_taps(learner.filtered, learner.taps[q, m], learner.filtered.responses[q, m])
    return learner.filtered.long.work


@kernel
def _normalise(learner: TriniconNg, score: ComplexPacks1, q: int) -> None:
    """Divide by the output's smoothed spectrum, which stands for R_qq."""
    output, whole = learner.outputs[q], pack(0.0)
    for k in range(len(output)):
        whole += power(output[k])
    base = learner.k_broad * total(whole) / (LANES * len(output)) + learner.k_floor * LANES * len(
        output
    )
    for k in range(len(output)):
        learner.variances[q, k] = pack(total(power(output[k])) / LANES + base)
        score[k] /= learner.variances[q, k]


@kernel
def _analyse_output(learner: TriniconNg, slot: int, q: int) -> None:
    filtered, samples = learner.filtered, learner.padded[: learner.taps.shape[2]]
    copy(convolve(filtered, learner.demixing.frames.history.spectra[slot], q), samples)
    forward(filtered.long, learner.padded, learner.outputs[q])
    if learner.laplacian:
        usual = dot(samples, samples) / len(samples) + 1e-12
        for start in range(0, len(samples), _SPAN):
            span = samples[start : start + _SPAN]
            copy_scaled(span, 1 / math.sqrt(dot(span, span) / (_SPAN * usual) + 0.01), span)
        forward(filtered.long, learner.padded, learner.scores[q])
    else:
        copy(learner.outputs[q], learner.scores[q])
    _normalise(learner, learner.scores[q], q)


@kernel
def _dependence(learner: TriniconNg, q: int, r: int) -> float:
    """−½ log(1 − coherence), meaned over bands: log det bdiag R − log det R for this pair."""
    first, second, result = learner.outputs[q], learner.outputs[r], 0.0
    for start in range(0, len(first), LANES):
        cross, one, two = pack(0j), pack(1e-12), pack(1e-12)
        for k in range(start, start + LANES):
            cross += first[k] * conj(second[k])
            one, two = one + power(first[k]), two + power(second[k])
        coherence = (total(cross.real) ** 2 + total(cross.imag) ** 2) / (total(one) * total(two))
        result -= 0.5 * math.log(max(1 - coherence, 1e-6))
    return result * LANES / len(first)


@Entry
def correlate_outputs(learner: TriniconNg, slot: int) -> int:
    history, outputs = learner.demixing.frames.history, len(learner.taps)
    if slot == history.count:
        learner.newest = history.stored
        return DONE
    weight = history.weights[slot]
    if learner.online:
        weight = 1.0 if history.serials[slot] > learner.newest else 0.0
    if weight == 0:
        return 10
    learner.weight += weight
    for q in range(outputs):
        _analyse_output(learner, slot, q)
    for q in range(outputs):
        for r in range(outputs):
            if r < q:
                learner.cost += weight * _dependence(learner, q, r)
            if r != q:
                sums, score, output = (
                    learner.correlations[q, r],
                    learner.scores[q],
                    learner.outputs[r],
                )
                for k in range(len(sums)):
                    sums[k] += score[k] * conj(output[k]) * weight
                    ratio = learner.variances[r, k] / learner.variances[q, k]
                    learner.curvatures[q, r, k] += ratio * weight
    return outputs * (learner.filtered.work + (1 + learner.laplacian) * learner.filtered.long.work)


@Entry
def move_taps(learner: TriniconNg, index: int) -> int:
    filtered, (q, m) = learner.filtered, divmod(index, learner.taps.shape[1])
    if q == len(learner.taps) or learner.weight == 0:
        return DONE
    learner.demixing.publisher.cost = learner.cost / learner.weight
    clear(filtered.spectrum)
    for r in range(len(learner.taps)):  # correlations[q, q] is zero: the nonholonomic constraint
        for k in range(len(filtered.spectrum)):
            step = learner.step_size / (learner.curvatures[q, r, k] + learner.weight)
            filtered.spectrum[k] += (
                learner.correlations[q, r, k] * filtered.responses[r, m, k] * step
            )
    inverse(filtered.long, filtered.spectrum, filtered.samples)
    add_scaled(filtered.samples, -1.0, learner.taps[q, m])
    if not dot(learner.taps[q, m], learner.taps[q, m]) < 1e6:
        learner.demixing.stale = 1  # diverged: the next update starts from what is heard
    return 2 * filtered.long.work


@Entry
def hand_over(learner: TriniconNg, index: int) -> int:
    demixing, filters = learner.demixing, learner.taps.shape[0] * learner.taps.shape[1]
    if index < filters:
        take_filter(demixing, learner.taps, index)
        return 2 * demixing.frames.fft.work
    if index == filters + len(demixing.rows):
        return DONE
    settle_bins(demixing, index - filters)
    return demixing.mixing.work
