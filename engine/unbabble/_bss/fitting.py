"""Find the tapered taps whose outputs are nearest to those of a wanted response.

A response from single bins needs more look-ahead than there is. Tapering it alone would spoil the
directions that the sound fills as much as those that it does not. Here the error is weighted by the
microphones' covariance, by a few rounds of the alternating direction method of multipliers: Boyd
and others, "Distributed optimization and statistical learning via the alternating direction method
of multipliers" (2011). The first round is the plain taper.
"""

import math

from unbabble._bss.projection_back import ProjectionBack, reference_gain
from unbabble._dsp.fft import forward, inverse
from unbabble._dsp.matrices import factorise, solve
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Ints1,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, log, pack, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import add_scaled, all_finite, clear, copy, multiply

_ROUNDS = 3  # four more would add 0.1 dB
_PENALTY = 0.1  # of a microphone's usual power: weaker directions are free to change
_REACH = 4  # packs to each side over which that power is taken, so that a hum stands out from it


class Fitting(Record):
    projection: ProjectionBack
    # The task, set by the step before `fit_taps`.
    wanted: ComplexPacks3  # (source, pack, microphone)
    shares: Floats1  # of each source's fit, to be added to its taps; 0 to leave them alone
    adding: Ints1  # 0 for each whose taps are to be replaced instead

    levels: Floats1  # of each pack: the logarithm of a microphone's power
    penalties: Floats1
    factors: ComplexPacks3  # (pack, microphone, microphone): C plus the penalty, factorised
    free: ComplexPacks2  # (pack, microphone): the unconstrained response, plus the multiplier
    tapered: ComplexPacks2
    vector: ComplexPacks1
    samples: Floats1

    def __init__(self, layout: Layout, projection: ProjectionBack) -> None:
        sources, microphones = layout.shape
        self.projection, self.samples = projection, zeros(layout.taps)
        self.wanted = zero_complex_packs(sources, layout.packs, microphones)
        self.shares, self.adding = zeros(sources), zeros(sources, dtype="int64")
        self.levels, self.penalties = zeros(2, layout.packs)
        self.factors = zero_complex_packs(layout.packs, microphones, microphones)
        self.free, self.tapered = zero_complex_packs(2, layout.packs, microphones)
        self.vector = zero_complex_packs(microphones)

    def steps(self) -> list[Step]:
        """From W to the estimate's taps. Later tasks of this update need only `fit_taps`."""
        return [(entry, self) for entry in (prepare_fit, want_projection, fit_taps)]


@Entry
def prepare_fit(fitting: Fitting, index: int) -> int:
    covariance, levels = fitting.projection.demixing.observations.covariance, fitting.levels
    k, microphones = index - 1, len(fitting.vector)
    if k == fitting.projection.demixing.packs:
        return DONE
    if index == 0:
        for each in range(len(covariance)):
            trace = pack(0.0)
            for m in range(microphones):
                trace += covariance[each, m, m].real
            levels[each] = total(log(trace * (1 / microphones))) / LANES
        return len(covariance) * (10 + microphones)
    first, end, level = max(k - _REACH, 0), min(k + _REACH + 1, len(levels)), 0.0
    for each in range(first, end):
        level += levels[each] / (end - first)
    fitting.penalties[k], factor = _PENALTY * math.exp(level), fitting.factors[k]
    copy(covariance[k], factor)
    for m in range(microphones):
        factor[m, m] += fitting.penalties[k]
    factorise(factor)
    return 40 + microphones**2 * (microphones + 4) // 2


@Entry
def want_projection(fitting: Fitting, q: int) -> int:
    demixing = fitting.projection.demixing
    if q == demixing.count:
        return DONE
    fitting.shares[q], fitting.adding[q] = 1, 0
    for k in range(len(demixing.rows)):
        gain = reference_gain(demixing, k, q)
        for m in range(len(fitting.vector)):
            fitting.wanted[q, k, m] = gain * demixing.rows[k, q, m]
    return 3 * len(demixing.rows) * len(fitting.vector)


@kernel
def _taper(fitting: Fitting, m: int) -> None:
    demixing = fitting.projection.demixing
    for k in range(len(demixing.spectrum)):
        demixing.spectrum[k] = fitting.free[k, m] * demixing.delay[k]
    inverse(demixing.fft, demixing.spectrum, fitting.samples)
    multiply(fitting.samples, fitting.projection.taper, fitting.samples)


@kernel
def _relax(fitting: Fitting, wanted: ComplexPacks2) -> None:
    free, tapered, vector = fitting.free, fitting.tapered, fitting.vector
    for k in range(len(free)):
        for m in range(len(vector)):
            free[k, m] -= tapered[k, m]  # the multiplier
            vector[m] = conj(tapered[k, m] - free[k, m] - wanted[k, m]) * fitting.penalties[k]
        solve(fitting.factors[k], vector)
        for m in range(len(vector)):
            free[k, m] += wanted[k, m] + conj(vector[m])


@Entry
def fit_taps(fitting: Fitting, index: int) -> int:
    demixing, microphones = fitting.projection.demixing, len(fitting.vector)
    q, step = divmod(index, _ROUNDS * (microphones + 1))
    if q == demixing.count:
        return DONE
    turn, m = step // (microphones + 1), step % (microphones + 1) - 1
    if not fitting.shares[q] > 0:
        return 1
    if step == 0:
        copy(fitting.wanted[q], fitting.free)
        return len(fitting.free) * microphones
    if m < 0:
        _relax(fitting, fitting.wanted[q])
        return len(fitting.free) * microphones * (2 * microphones + 8)
    _taper(fitting, m)
    if turn < _ROUNDS - 1:
        forward(demixing.fft, fitting.samples, demixing.spectrum)
        for k in range(len(demixing.spectrum)):
            fitting.tapered[k, m] = demixing.spectrum[k] * conj(demixing.delay[k])
        return 3 * demixing.fft.work
    taps = demixing.estimate.taps[q, m]
    if not fitting.adding[q]:
        clear(taps)
    add_scaled(fitting.samples, fitting.shares[q], taps)
    if not all_finite(taps):
        demixing.estimate.cost = math.nan
    return 2 * demixing.fft.work
