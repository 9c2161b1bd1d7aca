"""TRINICON in its classical form: a nonholonomic natural gradient on time-domain filters.

    w_q ← w_q − μ Σ_{r ≠ q} R_qr ∗ w_r,    R_qr = Σ_n β(n) (score of output q) ⋆ (output r)

Keeping the first L taps of that convolution is the Sylvester constraint. The score is
R_qq(n)⁻¹ y_q, with R_qq(n) taken as the output's long-term spectrum times the block's power. The
higher-order (multivariate Laplacian) model also divides it by the output's short-term norm. μ is
normalised per band by the cost's curvature.

Buchner, Aichner and Kellermann, "TRINICON: a versatile framework for multichannel blind signal
processing" (2004).
"""

import math

from unbabble._bss.demixing import (
    Demixing,
    begin_update,
    inversion_work,
    reset_learner,
    settle_bins,
    take_filter,
)
from unbabble._bss.projection_back import ProjectionBack, project_back
from unbabble._dsp.fft import forward, inverse
from unbabble._dsp.filtered import Filtered, convolve, transform_taps
from unbabble._model.layout import Layout
from unbabble._model.microphones import nth_of, size_of
from unbabble._native.arrays import (
    ComplexPacks2,
    ComplexPacks3,
    Doubles1,
    Floats1,
    Floats2,
    Floats3,
    as_floats,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, pack, power, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import add_scaled, all_finite, clear, copy, copy_scaled, dot, scrub

_EMPTY = 1e-3  # the energy of the taps of an output that holds nobody
_STEP_SIZE = 0.35  # of Newton's step; all outputs move at once, so a whole one would overshoot
_RESCALE_EVERY = 6  # iterations; the constraint lets the scale drift, and in time that ruins it
_SPAN = 256  # samples that the Laplacian model takes the norm over
_LEAST_POWER = 1e-10  # keeps silence finite
_LEAST_LEVEL = 1e-3  # of an output's usual power: a block in which it pauses must not decide all
_LEAST_SPAN_POWER = 0.1  # of the block's, likewise
_LEAST_CURVATURE = 0.1  # of the mean, which limits the step in empty bands
_LEAST_INCOHERENCE = 1e-6  # keeps the cost of identical outputs finite
_DIVERGED = 1e5  # the energy of all taps: 50 dB of gain


class TriniconNg(Record):
    demixing: Demixing
    filtered: Filtered
    taps: Floats3  # (output, microphone, tap)
    ahead: int
    laplacian: int
    padded: Floats1
    outputs: ComplexPacks2  # (output, pack) of one block
    scores: ComplexPacks2
    powers: Floats2  # (output, pack) of one block, a pack's bins together
    levels: Doubles1  # of each output in one block, whitened
    spectra: Floats2  # (output, pack): long-term, from the iteration before
    new_spectra: Floats2
    correlations: ComplexPacks3  # (output, output, pack)
    curvatures: Floats3  # likewise
    weight: float  # of the blocks in these sums
    cost: float

    def __init__(self, layout: Layout, demixing: Demixing, laplacian: bool) -> None:
        outputs, packs = layout.capacity, layout.taps // LANES
        self.demixing, self.filtered = demixing, Filtered(*layout.shape, layout.taps)
        self.taps, self.ahead = zeros(*layout.shape, layout.taps), layout.ahead
        self.laplacian = laplacian
        self.padded, self.levels = zeros(2 * layout.taps), zeros(outputs, dtype=float)
        self.outputs, self.scores = zero_complex_packs(2, outputs, packs)
        self.powers, self.spectra, self.new_spectra = zeros(3, outputs, packs)
        self.correlations = zero_complex_packs(outputs, outputs, packs)
        self.curvatures = zeros(outputs, outputs, packs)

    def steps(self, iterations: int, projection: ProjectionBack) -> list[Step]:
        """Ends with the estimate's taps set, at the minimum-distortion scale."""
        steps: list[Step] = [(begin_update, self.demixing), (take_over, self)]
        for left in reversed(range(iterations)):
            steps += [(each, self) for each in (transform_own_taps, correlate_outputs, move_taps)]
            if left % _RESCALE_EVERY == 0:
                steps += [
                    (transform_to_bins, self),
                    (project_back, projection),
                    (take_rescaled, self),
                ]
        return steps


@Entry
def take_over(learner: TriniconNg, index: int) -> int:
    """After a switch start from the filters being heard; at first, from one microphone each."""
    demixing = learner.demixing
    if index or not demixing.stale:
        return DONE
    taps, microphones = learner.taps[: demixing.count], size_of(demixing.sound)
    for q in range(len(taps)):
        if not demixing.fresh[q]:
            copy(demixing.applied.taps[demixing.guide.outputs[q]], taps[q])
        if demixing.fresh[q] or not _EMPTY < dot(taps[q], taps[q]) < math.inf:
            clear(taps[q])
            taps[q, nth_of(demixing.sound, q * microphones // len(taps)), learner.ahead] = 1
    demixing.stale, learner.weight = 0, 0.0
    return taps.size // 4


@kernel
def _begin_iteration(learner: TriniconNg) -> None:
    spectra, sums = as_floats(learner.spectra), as_floats(learner.new_spectra)
    for k in range(len(spectra)):
        spectra[k] = sums[k] / learner.weight if learner.weight else 1.0
    clear(learner.padded)
    clear(learner.new_spectra)
    clear(learner.curvatures)
    clear(learner.correlations)
    learner.cost = learner.weight = 0.0


@Entry
def transform_own_taps(learner: TriniconNg, index: int) -> int:
    q, m = divmod(index, learner.taps.shape[1])
    if q == learner.demixing.count:
        _begin_iteration(learner)
        return DONE
    transform_taps(learner.filtered, learner.taps[q, m], learner.filtered.responses[q, m])
    return learner.filtered.long.work * 3 // 2


@kernel
def _analyse_output(learner: TriniconNg, slot: int, q: int) -> None:
    filtered, samples = learner.filtered, learner.padded[: learner.taps.shape[2]]
    output, powers, level = learner.outputs[q], learner.powers[q], 0.0
    copy(convolve(filtered, learner.demixing.observations.spectra[slot], q), samples)
    forward(filtered.long, learner.padded, output)
    for k in range(len(output)):
        powers[k] = total(power(output[k])) + _LEAST_POWER
        level += powers[k] / learner.spectra[q, k]
    learner.levels[q] = level / len(output) + _LEAST_LEVEL
    if not learner.laplacian:
        copy(output, learner.scores[q])
        return
    usual = dot(samples, samples) / len(samples) + _LEAST_POWER
    for start in range(0, len(samples), _SPAN):
        span = samples[start : start + _SPAN]
        copy_scaled(
            span, 1 / math.sqrt(dot(span, span) / (_SPAN * usual) + _LEAST_SPAN_POWER), span
        )
    forward(filtered.long, learner.padded, learner.scores[q])


@kernel
def _dependence(learner: TriniconNg, q: int, r: int) -> float:
    """−½ log(1 − coherence), meaned over bands: log det bdiag R − log det R for this pair."""
    first, second, result = learner.outputs[q], learner.outputs[r], 0.0
    for start in range(0, len(first), LANES):
        cross, one, two = pack(0j), 0.0, 0.0
        for k in range(start, start + LANES):
            cross += first[k] * conj(second[k])
            one, two = one + learner.powers[q, k], two + learner.powers[r, k]
        coherence = (float(total(cross.real)) ** 2 + float(total(cross.imag)) ** 2) / (one * two)
        result -= 0.5 * math.log(max(1 - coherence, _LEAST_INCOHERENCE))
    return result * LANES / len(first)


@Entry
def correlate_outputs(learner: TriniconNg, slot: int) -> int:
    """The long-term spectrum would divide correlations and curvatures alike, so it is left out."""
    observations, outputs = learner.demixing.observations, learner.demixing.count
    if slot == observations.count:
        return DONE
    weight = observations.weights[slot]
    if weight == 0:
        return 10
    learner.weight += weight
    for q in range(outputs):
        _analyse_output(learner, slot, q)
    add_scaled(learner.powers, weight, learner.new_spectra[:outputs])
    for q in range(outputs):
        score, share = learner.scores[q], weight / learner.levels[q]
        for r in range(outputs):
            if r < q:
                learner.cost += weight * _dependence(learner, q, r)
            if r != q:  # leaving R_qq out is the nonholonomic constraint
                sums, output = learner.correlations[q, r], learner.outputs[r]
                for k in range(len(sums)):
                    sums[k] += score[k] * conj(output[k]) * share
                add_scaled(learner.powers[r], share, learner.curvatures[q, r])
    transforms = (1 + learner.laplacian) * learner.filtered.long.work
    return outputs * (learner.filtered.work + transforms) * 5 // 4


@Entry
def move_taps(learner: TriniconNg, index: int) -> int:
    filtered, (q, m) = learner.filtered, divmod(index, learner.taps.shape[1])
    if q == learner.demixing.count or learner.weight == 0:
        return DONE
    learner.demixing.estimate.cost = learner.cost / learner.weight
    result, spectrum = filtered.spectrum, learner.new_spectra[q]
    clear(result)
    for r in range(learner.demixing.count):
        if r == q:
            continue
        curvatures, floor = learner.curvatures[q, r], 0.0
        for k in range(len(result)):
            floor += _LEAST_CURVATURE * curvatures[k] / (spectrum[k] * len(result))
        for k in range(len(result)):
            step = _STEP_SIZE * LANES / (curvatures[k] + floor * spectrum[k])
            result[k] += learner.correlations[q, r, k] * filtered.responses[r, m, k] * step
    inverse(filtered.long, result, filtered.samples)
    add_scaled(filtered.samples, -1.0, learner.taps[q, m])
    return 2 * filtered.long.work


@Entry
def transform_to_bins(learner: TriniconNg, index: int) -> int:
    demixing, filters = learner.demixing, learner.demixing.count * learner.taps.shape[1]
    if index < filters:
        q, m = divmod(index, learner.taps.shape[1])
        if not all_finite(learner.taps[q, m]):
            scrub(learner.taps[q, m])
            demixing.estimate.cost, learner.weight = math.nan, 0.0
        take_filter(demixing, learner.taps[q, m], demixing.rows, q, m)
        return 2 * demixing.fft.work
    if index == filters + len(demixing.rows):
        return DONE
    settle_bins(demixing, index - filters)
    return 2 * inversion_work(demixing.mixing, demixing.count)


@Entry
def take_rescaled(learner: TriniconNg, index: int) -> int:
    taps = learner.taps[: learner.demixing.count]
    copy(learner.demixing.estimate.taps, taps)
    if not dot(taps, taps) < _DIVERGED:
        reset_learner(learner.demixing)
    return DONE
