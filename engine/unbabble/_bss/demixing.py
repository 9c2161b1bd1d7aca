"""A demixing matrix per bin, y = W x.

With more microphones than talkers, what the outputs leave over is taken as steady noise that is
uncorrelated with them: OverIVA, from Scheibler and Ono, "Independent vector analysis with more
microphones than sources" (2019). The mixing matrix is then A = C Wᴴ (W C Wᴴ)⁻¹ and log |det W|
becomes ½ log det W C Wᴴ, where C is the microphones' covariance. For a square W, A is W⁻¹.
"""

import numpy as np

from unbabble._dsp.fft import Fft, forward
from unbabble._dsp.matrices import TINY, factorise, inner, log_determinant, row_times, solve
from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.microphones import holds, nth_of, size_of
from unbabble._model.records import Applied, Estimate, Guide, Observations
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Ints1,
    Packs2,
    Packs3,
    to_packs,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, Pack, conj, if_above, pack, power, sqrt
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import all_finite, clear, copy, finite

_FIRST_ROUNDS, _LATER_ROUNDS = 8, 2  # of subspace iteration: from nothing, and to keep up with C
_NUDGE = 1e-4  # added to each principal row, so that none can stay at zero
_BROKEN = 1e18  # a squared norm, or its reciprocal, whose square float32 can barely hold
_LEAST_NORM = 1e-36  # squared: just above float32's denormals


class Mixing(Record):
    """Room to work out A for one run of bins."""

    columns: ComplexPacks2  # (output, microphone)
    gram: ComplexPacks2
    vector: ComplexPacks1
    loading: float  # of the outputs' powers: it keeps A finite where two of them are nearly one

    def __init__(self, outputs: int, microphones: int, loading: float = 0.0) -> None:
        self.loading = loading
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
        gram[q, q] *= 1 + mixing.loading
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
    guide: Guide
    applied: Applied
    estimate: Estimate
    count: int  # sources in this update: the outputs in use, in every learner's arrays
    identities: Ints1  # of those, as in the guide
    packs: int  # from the lowest, that this update learns
    costs: Floats1  # of each pack, when it was last learnt
    accompanied: int  # whether the sources that are only sought seem to hold talkers
    sound: int
    stale: int  # the rows do not belong to the filters being heard
    restarts: int  # updates that have begun so
    fresh: Ints1  # 1 for each source that this update starts from nothing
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
        guide: Guide,
        applied: Applied,
        estimate: Estimate,
    ) -> None:
        self.observations, self.guide = observations, guide
        self.applied, self.estimate, self.mixing = applied, estimate, Mixing(*layout.shape)
        self.rows, self.columns, self.principal = (
            zero_complex_packs(layout.packs, *layout.shape) for _ in range(3)
        )
        self.powers = zero_packs(layout.packs, layout.capacity, len(observations.frame_weights))
        self.levels, self.stale = zero_packs(layout.packs, layout.capacity), 1
        self.costs = zeros(layout.packs)
        self.identities, self.fresh = zeros(2, layout.capacity, dtype="int64")
        self.fft, self.spectrum = Fft(layout.taps), zero_complex_packs(layout.packs)
        bins = np.arange(layout.taps // 2) + 0.5
        self.delay = to_packs(np.exp(-2j * np.pi * bins * layout.ahead / layout.taps))

    def opening_steps(self) -> list[Step]:
        return [(begin_update, self), (adopt_applied, self), (prepare_bins, self)]


@kernel
def reset_learner(demixing: Demixing) -> None:
    """Have the next update start from the filters being heard; from nothing if they are neutral."""
    demixing.stale = 1


@kernel
def _is_heard(demixing: Demixing, q: int) -> bool:
    """Whether the filters on a source's output are theirs, or may be."""
    applied, output, identity = demixing.applied, demixing.guide.outputs[q], demixing.identities[q]
    if output == NOWHERE or not applied.learnt or applied.references[output] == NOWHERE:
        return False
    if demixing.accompanied and not demixing.guide.trust:
        return True  # the learner knows more than the tracker so far
    if applied.identities[output] <= 0:
        return applied.identities[output] == 0 or identity < 0 or demixing.accompanied == 1
    for other in applied.identities:  # two may have exchanged outputs, to match the filters
        if other == identity:
            return True
    return identity < 0


@Entry
def begin_update(demixing: Demixing, index: int) -> int:
    """Every learner's first step: take up the guide's sources."""
    guide = demixing.guide
    restart = demixing.count != guide.count or demixing.sound != guide.sound
    for q in range(guide.count):
        changed = demixing.identities[q] != guide.identities[q]
        demixing.identities[q] = guide.identities[q]
        restart |= changed and not _is_heard(demixing, q)
    if restart:
        reset_learner(demixing)
    for q in range(guide.count):
        demixing.fresh[q] = demixing.stale and not _is_heard(demixing, q)
    demixing.restarts += demixing.stale
    demixing.count, demixing.sound = guide.count, guide.sound
    demixing.packs = len(demixing.rows) if demixing.stale else demixing.observations.packs
    return DONE


@Entry
def end_update(demixing: Demixing, index: int) -> int:
    """Every learner's last step. After a failure, nothing of this update is built on."""
    if not finite(demixing.estimate.cost):
        reset_learner(demixing)
    demixing.estimate.generation += 1
    return DONE


@kernel
def take_filter(demixing: Demixing, taps: Floats1, rows: ComplexPacks3, q: int, m: int) -> None:
    """Set one element of a (pack, output, microphone) matrix from its taps."""
    spectrum = demixing.spectrum
    forward(demixing.fft, taps, spectrum)
    if not holds(demixing.sound, m):
        clear(spectrum)
    for k in range(len(spectrum)):
        rows[k, q, m] = spectrum[k] * conj(demixing.delay[k])


@Entry
def adopt_applied(demixing: Demixing, index: int) -> int:
    """Start from the filters being heard, which keeps each talker on their output."""
    taps = demixing.applied.taps
    q, m = divmod(index, taps.shape[1])
    if not demixing.stale or q == demixing.count:
        return DONE
    if not demixing.fresh[q]:
        take_filter(demixing, taps[demixing.guide.outputs[q], m], demixing.rows, q, m)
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


@kernel
def finish_cost(demixing: Demixing) -> None:
    cost = 0.0
    for k in range(len(demixing.costs)):
        cost += demixing.costs[k]
    demixing.estimate.cost = cost / (LANES * len(demixing.costs))


@Entry
def prepare_bins(demixing: Demixing, k: int) -> int:
    """Follow C's principal subspace, which is also where W starts when nothing is known."""
    if k == demixing.packs:
        demixing.stale = 0
        return DONE
    principal, rows = demixing.principal[k][: demixing.count], demixing.rows[k][: demixing.count]
    covariance = demixing.observations.covariance[k]
    row, rounds = demixing.mixing.columns[0], _FIRST_ROUNDS if demixing.stale else _LATER_ROUNDS
    if demixing.stale or not all_finite(principal):
        clear(principal)
    for q in range(len(principal)):
        principal[q, nth_of(demixing.sound, q * size_of(demixing.sound) // len(rows))] += _NUDGE
    for _ in range(rounds):
        _iterate_subspace(principal, covariance, row)
    if demixing.stale:
        for q in range(len(rows)):
            if demixing.fresh[q]:
                copy(principal[q], rows[q])
        scale_to_unit_power(rows, covariance, row)
    settle_bins(demixing, k)
    return (rounds + 1) * inversion_work(demixing.mixing, len(rows))


@Entry
def measure_outputs(demixing: Demixing, k: int) -> int:
    if k == demixing.packs:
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
