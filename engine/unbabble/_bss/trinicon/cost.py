"""TRINICON's second-order cost on FIR taps, and its gradient.

    J(w) = Σ_n β(n) Σ_q mean_k ½ log v_q(n, k) − mean_k ½ log det W(k) C(k) W(k)ᴴ

The outputs are exact linear convolutions, v_q is output q's smoothed short-time spectrum and W is
the transform of the taps. The outputs' sum is held fixed, which keeps the minimum-distortion
scale: so the variables are the taps of all outputs but the last. The cost approximates that of
Buchner, Aichner and Kellermann, "A generalization of blind source separation algorithms for
convolutive mixtures based on second-order statistics" (2005); docs/algorithms.md says how.

The means may be taken over a low band alone, whose outputs are then worked out at a lower rate.

A long search learns to move a strong, steady harmonic to the wrong output, which the cost rewards
because v is smoother than the harmonic. A tether is therefore added: a penalty on changing an
output by much of its power.
"""

from unbabble._bss.demixing import Mixing, inversion_work, invert
from unbabble._dsp.fft import Fft, forward, inverse
from unbabble._dsp.filtered import SHORT_FRAMES, Filtered, analyse
from unbabble._dsp.matrices import inner, row_times
from unbabble._model.layout import Layout
from unbabble._model.records import Observations
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Floats2,
    Floats3,
    Packs1,
    Packs2,
    as_packs,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, Pack, at_least, conj, log, pack, power, shuffler, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import add_scaled, clear, copy, copy_scaled

# v is the mean whitened power of three bins, plus this share of the frame's, plus a floor.
BROADBAND, FLOOR = 0.01, 1e-4
_SLACK = 0.02  # the share of an output's power that may change before the tether pulls

_lower_doubled, _upper_doubled = shuffler(0, 0, 1, 1, 2, 2, 3, 3), shuffler(4, 4, 5, 5, 6, 6, 7, 7)


class TriniconCost(Record):
    observations: Observations
    last: int  # the last output in use, and so the number of free ones
    fft: Fft  # of the taps,
    long: Fft  # and of a block,
    samples: Floats1  # with room for their arguments
    spectrum: ComplexPacks1  # and their results
    decimation: int  # the whole band over the one that counts
    filtered: Filtered  # at that band's own rate
    mixing: Mixing
    free: Floats3  # (output, microphone, tap) for all outputs but the last: the argument
    sum: Floats2  # (microphone, tap) over all outputs
    whitening: Packs2  # (output, pack): the reciprocal of each output's long-term spectrum
    anchors: ComplexPacks3  # (pack, output, microphone): W of the starting taps
    tether: float  # its stiffness; 0 for none
    change: ComplexPacks2  # one row of W less its anchor, and that times C
    piece: int  # how far `add_block_terms` has come
    value: float
    gradient: Floats3  # like `free`
    matrices: ComplexPacks3  # (pack, output, microphone): W, then the log-det term's gradient
    correlations: ComplexPacks3  # (free output, microphone, pack): the first term's gradient
    powers: Floats1  # of one frame, between a pack of zeros at each end
    precisions: Floats1  # 1 / v, likewise

    def __init__(
        self,
        layout: Layout,
        observations: Observations,
        band: int,
        free: Floats3,
        gradient: Floats3,
    ) -> None:
        """`band` is the packs that count, from the lowest: all, or a half, a quarter and so on."""
        self.decimation = layout.packs // band
        (outputs, microphones), packs = layout.shape, layout.taps // LANES // self.decimation
        self.observations, self.fft, self.long = (
            observations,
            Fft(layout.taps),
            Fft(2 * layout.taps),
        )
        self.samples, self.spectrum = zeros(2 * layout.taps), zero_complex_packs(2 * layout.packs)
        self.filtered = Filtered(*layout.shape, packs * LANES)
        self.mixing, self.free, self.gradient = Mixing(*layout.shape), free, gradient
        self.sum, self.whitening = zeros(microphones, layout.taps), zero_packs(outputs, packs // 4)
        self.matrices, self.anchors = zero_complex_packs(2, packs // 2, outputs, microphones)
        self.change = zero_complex_packs(2, microphones)
        self.correlations = zero_complex_packs(outputs - 1, microphones, packs)
        self.powers, self.precisions = zeros(2, (packs // 4 + 2) * LANES)

    def steps(self) -> list[Step]:
        entries = (transform_filters, add_block_terms, add_volume_terms, gather_gradient)
        return [(entry, self) for entry in entries]


@kernel
def output_taps(cost: TriniconCost, free: Floats3, q: int, m: int, taps: Floats1) -> None:
    if q < cost.last:
        copy(free[q, m], taps)
        return
    copy(cost.sum[m], taps)
    for other in range(cost.last):
        add_scaled(free[other, m], -1.0, taps)


@Entry
def transform_filters(cost: TriniconCost, index: int) -> int:
    q, m = divmod(index, len(cost.sum))
    if q > cost.last:
        cost.value = 0.0
        clear(cost.powers)
        clear(cost.precisions)
        return DONE
    clear(cost.samples)
    output_taps(cost, cost.free, q, m, cost.samples[: cost.fft.size])
    forward(cost.long, cost.samples, cost.spectrum)
    copy_scaled(cost.spectrum, cost.decimation**-0.5, cost.filtered.responses[q, m])
    forward(cost.fft, cost.samples, cost.spectrum)
    for k in range(len(cost.matrices)):
        cost.matrices[k, q, m] = cost.spectrum[k]
    if q < cost.last:
        clear(cost.correlations[q, m])
    return 4 * cost.fft.work


@kernel
def _turn_into_score(cost: TriniconCost, frame: ComplexPacks1, whitening: Packs1) -> float:
    """Replace a short-time spectrum by the derivative of its mean ½ log v, and return that mean."""
    packs, near = len(frame), pack((1 - BROADBAND) / 3)
    powers, precisions = as_packs(cost.powers[LANES:]), as_packs(cost.precisions[LANES:])
    whole = pack(0.0)
    for k in range(packs):
        powers[k] = power(frame[k]) * whitening[k]
        whole += powers[k]
    base = pack(BROADBAND * total(whole) / (LANES * packs) + FLOOR)
    below, above = as_packs(cost.powers[LANES - 1 :]), as_packs(cost.powers[LANES + 1 :])
    whole, logs = pack(0.0), pack(0.0)
    for k in range(packs):
        precisions[k] = 1 / ((below[k] + powers[k] + above[k]) * near + base)
        whole += precisions[k]
    for k in range(packs // 2):  # one logarithm serves two
        logs -= log(precisions[2 * k] * precisions[2 * k + 1])
    base = pack(BROADBAND * total(whole) / (LANES * packs))
    below, above = as_packs(cost.precisions[LANES - 1 :]), as_packs(cost.precisions[LANES + 1 :])
    for k in range(packs):
        frame[k] *= ((below[k] + precisions[k] + above[k]) * near + base) * whitening[k]
    return 0.5 * total(logs) / (LANES * packs)


@kernel
def _correlate_score(cost: TriniconCost, slot: int, q: int, weight: float) -> None:
    """Take output q's score, less the last output's, back through the analysis and the filters."""
    filtered, length = cost.filtered, len(cost.filtered.piece)
    piece, window = as_packs(filtered.piece), as_packs(filtered.window)
    clear(filtered.samples)
    for frame in range(SHORT_FRAMES):
        add_scaled(filtered.frames[cost.last, frame], -1.0, filtered.frames[q, frame])
        inverse(filtered.short, filtered.frames[q, frame], filtered.piece)
        score = as_packs(filtered.samples[2 * length + frame * length // 2 :])
        for i in range(len(piece)):
            score[i] += piece[i] * window[i] * weight
    forward(filtered.long, filtered.samples, filtered.spectrum)
    for m in range(len(cost.sum)):
        sums, spectrum = cost.correlations[q, m], cost.observations.spectra[slot, m]
        for k in range(len(sums)):
            sums[k] += filtered.spectrum[k] * conj(spectrum[k])


@Entry
def add_block_terms(cost: TriniconCost, index: int) -> int:
    """For each block: every output's score, and then every free output's correlations."""
    observations, filtered, outputs = cost.observations, cost.filtered, cost.last + 1
    if index == 0:
        cost.piece = 0
    slot, q = divmod(cost.piece, outputs + cost.last)
    if slot == observations.count:
        return DONE
    weight = observations.weights[slot] / SHORT_FRAMES
    if weight == 0:
        cost.piece += outputs + cost.last
        return 10
    cost.piece += 1
    if q < outputs:
        analyse(filtered, observations.spectra[slot], q)
        for frame in range(SHORT_FRAMES):
            mean = _turn_into_score(cost, filtered.frames[q, frame], cost.whitening[q])
            cost.value += weight * mean
    else:
        _correlate_score(cost, slot, q - outputs, weight)
    return filtered.work * 5 // 4


@kernel
def _pull_tether(cost: TriniconCost, k: int, q: int) -> Pack:
    """Returns output q's term, and takes its gradient off the log-det term's in `columns`."""
    change, product, coarse = cost.change[0], cost.change[1], cost.whitening[q, k // 2]
    fine = _upper_doubled(coarse, coarse) if k % 2 else _lower_doubled(coarse, coarse)
    for m in range(len(change)):
        change[m] = cost.matrices[k, q, m] - cost.anchors[k, q, m]
    row_times(change, cost.observations.covariance[k], product)
    excess = at_least(fine * inner(product, change).real - _SLACK, 0.0)
    for m in range(len(change)):
        cost.mixing.columns[q, m] -= conj(product[m]) * (2 * cost.tether * excess * fine)
    return 0.5 * cost.tether * excess * excess


@Entry
def add_volume_terms(cost: TriniconCost, k: int) -> int:
    if k == len(cost.matrices):
        return DONE
    matrix, columns, last = cost.matrices[k], cost.mixing.columns, cost.last
    terms = 0 - invert(cost.mixing, matrix[: last + 1], cost.observations.covariance[k])
    for q in range(last + 1 if cost.tether else 0):
        terms += _pull_tether(cost, k, q)
    cost.value += total(terms) / (LANES * len(cost.matrices))
    for q in range(last):
        for m in range(len(cost.sum)):
            matrix[q, m] = conj(columns[q, m] - columns[last, m])
    return (3 if cost.tether else 2) * inversion_work(cost.mixing, last + 1)


@Entry
def gather_gradient(cost: TriniconCost, index: int) -> int:
    q, m = divmod(index, len(cost.sum))
    if q == cost.last:
        return DONE
    clear(cost.spectrum)
    copy(cost.correlations[q, m], cost.spectrum[: cost.correlations.shape[2]])
    inverse(cost.long, cost.spectrum, cost.samples)
    copy_scaled(cost.samples, cost.decimation**0.5, cost.gradient[q, m])
    clear(cost.spectrum)
    for k in range(len(cost.matrices)):
        cost.spectrum[k] = cost.matrices[k, q, m]
    inverse(cost.fft, cost.spectrum, cost.samples)
    add_scaled(cost.samples, -cost.decimation, cost.gradient[q, m])
    return 4 * cost.fft.work
