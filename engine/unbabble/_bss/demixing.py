"""A demixing matrix per bin, y = W x.

With more microphones than talkers, what the outputs leave over is taken as steady noise that is
uncorrelated with them: OverIVA, from Scheibler and Ono, "Independent vector analysis with more
microphones than sources" (2019). The mixing matrix is then A = C Wᴴ (W C Wᴴ)⁻¹ and log |det W|
becomes ½ log det W C Wᴴ, where C is the microphones' covariance. For a square W, A is W⁻¹.
"""

import numpy as np

from unbabble._dsp.fft import Fft, forward
from unbabble._dsp.matrices import TINY, factorise, inner, log_determinant, row_times, solve
from unbabble._model.layout import Layout
from unbabble._model.records import Applied, Estimate, Observations, Talkers
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats3,
    Packs2,
    Packs3,
    to_packs,
    zero_complex_packs,
    zero_packs,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import Pack, conj, if_above, pack, power, sqrt
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import clear, copy, finite

_FIRST_ROUNDS, _LATER_ROUNDS = 8, 2  # of subspace iteration: from nothing, and to keep up with C
_NUDGE = 1e-4  # added to each principal row, so that none can stay at zero
_BROKEN = 1e18  # a squared norm, or its reciprocal, whose square float32 can barely hold
_LEAST_NORM = 1e-36  # squared: just above float32's denormals


class Mixing(Record):
    """Room to work out A for one run of bins."""

    columns: ComplexPacks2  # (output, microphone)
    gram: ComplexPacks2
    vector: ComplexPacks1

    def __init__(self, outputs: int, microphones: int) -> None:
        self.columns = zero_complex_packs(outputs, microphones)
        self.gram, self.vector = zero_complex_packs(outputs, outputs), zero_complex_packs(outputs)


@kernel
def inversion_work(mixing: Mixing, outputs: int) -> int:
    microphones = mixing.columns.shape[1]
    return 2 * outputs * microphones * (microphones + 3 * outputs) + 40


@kernel
def invert(mixing: Mixing, rows: ComplexPacks2, covariance: ComplexPacks2) -> Pack:
    """Set `columns` to A for these rows of W, and return ½ log det W C Wᴴ."""
    columns, vector, gram = mixing.columns, mixing.vector, mixing.gram[: len(rows)]
    for q in range(len(rows)):
        row_times(rows[q], covariance, columns[q])
        for r in range(q + 1):
            gram[q, r] = inner(columns[q], rows[r])
    factorise(gram)
    for m in range(rows.shape[1]):
        for q in range(len(rows)):
            vector[q] = columns[q, m]
        solve(gram, vector)
        for q in range(len(rows)):
            columns[q, m] = conj(vector[q])
    return 0.5 * log_determinant(gram)


class Demixing(Record):
    """The state that all learners share, and their only ties to the rest of the engine."""

    observations: Observations
    talkers: Talkers
    applied: Applied
    estimate: Estimate
    count: int  # sources in this update: the outputs in use, in every learner's arrays
    stale: int  # the rows do not belong to the filters being heard
    mixing: Mixing
    rows: ComplexPacks3  # (pack, output, microphone): W, at whatever scale the learner keeps
    columns: ComplexPacks3  # A, likewise; A[q, m] scales output q to microphone m
    principal: ComplexPacks3  # orthonormal rows that span C's strongest directions
    powers: Packs3  # (pack, output, frame): |y|²
    levels: Packs2  # (pack, output): their mean under β
    fft: Fft
    spectrum: ComplexPacks1
    delay: ComplexPacks1  # the look-ahead, as a spectrum

    def __init__(
        self,
        layout: Layout,
        observations: Observations,
        talkers: Talkers,
        applied: Applied,
        estimate: Estimate,
    ) -> None:
        self.observations, self.talkers = observations, talkers
        self.applied, self.estimate, self.mixing = applied, estimate, Mixing(*layout.shape)
        self.rows, self.columns, self.principal = (
            zero_complex_packs(layout.packs, *layout.shape) for _ in range(3)
        )
        self.powers = zero_packs(layout.packs, layout.sources, len(observations.frame_weights))
        self.levels, self.stale = zero_packs(layout.packs, layout.sources), 1
        self.fft, self.spectrum = Fft(layout.taps), zero_complex_packs(layout.packs)
        bins = np.arange(layout.taps // 2) + 0.5
        self.delay = to_packs(np.exp(-2j * np.pi * bins * layout.ahead / layout.taps))

    def opening_steps(self) -> list[Step]:
        return [(begin_update, self), (adopt_applied, self), (prepare_bins, self)]


@kernel
def reset_learner(demixing: Demixing) -> None:
    """Have the next update start from the filters being heard; from nothing if they are neutral."""
    demixing.stale = 1


@Entry
def begin_update(demixing: Demixing, index: int) -> int:
    """Every learner's first step: fix the number of sources until the next."""
    if demixing.count != demixing.talkers.count:
        reset_learner(demixing)
    demixing.count = demixing.estimate.count = demixing.talkers.count
    return DONE


@Entry
def end_update(demixing: Demixing, index: int) -> int:
    """Every learner's last step. After a failure, nothing of this update is built on."""
    if not finite(demixing.estimate.cost):
        reset_learner(demixing)
    demixing.estimate.generation += 1
    return DONE


@kernel
def known_outputs(demixing: Demixing) -> int:
    """How many of this update's outputs have filters being heard to start from."""
    return min(demixing.applied.count, demixing.count) if demixing.applied.learnt else 0


@kernel
def take_filter(demixing: Demixing, taps: Floats3, index: int) -> None:
    """Set one element of W, counted row by row, from (output, microphone, tap)."""
    q, m = divmod(index, taps.shape[1])
    spectrum = demixing.spectrum
    forward(demixing.fft, taps[q, m], spectrum)
    for k in range(len(spectrum)):
        demixing.rows[k, q, m] = spectrum[k] * conj(demixing.delay[k])


@Entry
def adopt_applied(demixing: Demixing, index: int) -> int:
    """Start from the filters being heard, which keeps each talker on their output."""
    taps = demixing.applied.taps
    if not demixing.stale or index == known_outputs(demixing) * taps.shape[1]:
        return DONE
    take_filter(demixing, taps, index)
    return 2 * demixing.fft.work


@kernel
def _iterate_subspace(rows: ComplexPacks2, covariance: ComplexPacks2, row: ComplexPacks1) -> None:
    for q in range(len(rows)):
        row_times(rows[q], covariance, row)
        for _ in range(2):  # once is not orthogonal enough in float32
            for r in range(q):
                overlap = inner(row, rows[r])
                for m in range(len(row)):
                    row[m] -= overlap * rows[r, m]
        scale = 1 / sqrt(inner(row, row).real + _LEAST_NORM)
        for m in range(len(row)):
            rows[q, m] = row[m] * scale


@kernel
def scale_to_unit_power(rows: ComplexPacks2, covariance: ComplexPacks2, row: ComplexPacks1) -> None:
    for q in range(len(rows)):
        row_times(rows[q], covariance, row)
        scale = 1 / sqrt(inner(row, rows[q]).real + TINY)
        for m in range(len(row)):
            rows[q, m] *= scale


@kernel
def settle_bins(demixing: Demixing, k: int) -> Pack:
    """After W changed: restart bins that broke down, and renew A. Returns ½ log det W C Wᴴ."""
    rows, size = demixing.rows[k][: demixing.count], pack(0.0)
    for q in range(len(rows)):
        norm = inner(rows[q], rows[q]).real
        size += norm + 1 / norm
    for q in range(len(rows)):
        for m in range(rows.shape[1]):
            rows[q, m] = if_above(_BROKEN, size, rows[q, m], demixing.principal[k, q, m])
    volume = invert(demixing.mixing, rows, demixing.observations.covariance[k])
    copy(demixing.mixing.columns, demixing.columns[k][: len(rows)])
    return volume


@Entry
def prepare_bins(demixing: Demixing, k: int) -> int:
    """Follow C's principal subspace, which is also where W starts when nothing is known."""
    if k == len(demixing.rows):
        demixing.stale = 0
        return DONE
    principal, rows = demixing.principal[k][: demixing.count], demixing.rows[k][: demixing.count]
    covariance = demixing.observations.covariance[k]
    row, rounds = demixing.mixing.columns[0], _FIRST_ROUNDS if demixing.stale else _LATER_ROUNDS
    if demixing.stale:
        clear(principal)
    for q in range(len(principal)):
        principal[q, q * principal.shape[1] // len(principal)] += _NUDGE
    for _ in range(rounds):
        _iterate_subspace(principal, covariance, row)
    if demixing.stale:
        for q in range(known_outputs(demixing), len(rows)):
            copy(principal[q], rows[q])
        scale_to_unit_power(rows, covariance, row)
    settle_bins(demixing, k)
    return (rounds + 1) * inversion_work(demixing.mixing, len(rows))


@Entry
def measure_outputs(demixing: Demixing, k: int) -> int:
    if k == len(demixing.rows):
        return DONE
    observations = demixing.observations
    spectra, outputs = observations.frames[k], demixing.count
    for q in range(outputs):
        row, powers, level = demixing.rows[k, q], demixing.powers[k, q], pack(TINY)
        for t in range(observations.frame_count):
            output = row[0] * spectra[0, t] + row[1] * spectra[1, t]
            for m in range(2, len(row)):
                output += row[m] * spectra[m, t]
            powers[t] = power(output)
            level += powers[t] * observations.frame_weights[t]
        demixing.levels[k, q] = level
    return observations.frame_count * outputs * len(spectra) * 5 // 2 + 20
