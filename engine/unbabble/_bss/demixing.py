"""A demixing matrix per bin, y = W x, and its way to and from FIR taps.

With more microphones than talkers, what the outputs leave over is taken as steady noise that is
uncorrelated with them (OverIVA). The mixing matrix is then A = C Wᴴ (W C Wᴴ)⁻¹ and log |det W|
becomes ½ log det W C Wᴴ, where C is the microphones' covariance. For a square W, A is W⁻¹.
"""

import numpy as np

from unbabble._dsp.fft import forward, inverse
from unbabble._dsp.matrices import TINY, factorise, inner, log_determinant, row_times, solve
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Floats3,
    Packs2,
    Packs3,
    copy_of,
    to_packs,
    zero_complex_packs,
    zero_packs,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import Pack, conj, if_above, pack, power, sqrt
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import clear, copy, multiply
from unbabble._observe.stft import Frames
from unbabble._render.handover import Publisher


class Mixing(Record):
    """Room to work out A for one run of bins."""

    columns: ComplexPacks2  # (output, microphone)
    gram: ComplexPacks2
    vector: ComplexPacks1
    work: int

    def __init__(self, outputs: int, microphones: int) -> None:
        self.columns = zero_complex_packs(outputs, microphones)
        self.gram, self.vector = zero_complex_packs(outputs, outputs), zero_complex_packs(outputs)
        self.work = 2 * outputs * microphones * (microphones + 3 * outputs) + 40


@kernel
def invert(mixing: Mixing, rows: ComplexPacks2, covariance: ComplexPacks2) -> Pack:
    """Set `columns` to A for these rows of W, and return ½ log det W C Wᴴ."""
    columns, vector = mixing.columns, mixing.vector
    for q in range(len(rows)):
        row_times(rows[q], covariance, columns[q])
        for r in range(q + 1):
            mixing.gram[q, r] = inner(columns[q], rows[r])
    factorise(mixing.gram)
    for m in range(rows.shape[1]):
        for q in range(len(rows)):
            vector[q] = columns[q, m]
        solve(mixing.gram, vector)
        for q in range(len(rows)):
            columns[q, m] = conj(vector[q])
    return 0.5 * log_determinant(mixing.gram)


class Demixing(Record):
    frames: Frames
    publisher: Publisher
    mixing: Mixing
    rows: ComplexPacks3  # (pack, output, microphone): W, at whatever scale the learner keeps
    columns: ComplexPacks3  # A, likewise; A[q, 0] scales output q to the reference microphone
    principal: ComplexPacks3  # orthonormal rows that span C's strongest directions
    powers: Packs3  # (pack, output, frame): |y|²
    levels: Packs2  # (pack, output): their mean under β
    stale: int  # the rows do not belong to the filters being heard
    delay: ComplexPacks1  # the look-ahead, as a spectrum
    taper: Floats1

    def __init__(self, layout: Layout, frames: Frames, publisher: Publisher) -> None:
        packs, _, count = frames.spectra.shape[:3]
        self.frames, self.publisher, self.mixing = frames, publisher, Mixing(*layout.shape)
        self.rows, self.columns, self.principal = (
            zero_complex_packs(packs, *layout.shape) for _ in range(3)
        )
        self.powers = zero_packs(packs, layout.sources, count)
        self.levels, self.stale = zero_packs(packs, layout.sources), 1
        bins = np.arange(layout.taps // 2) + 0.5
        self.delay = to_packs(np.exp(-2j * np.pi * bins * layout.ahead / layout.taps))
        # Late taps hold more estimation noise than room, and the last ones wrapped-around time.
        corners = (0, layout.ahead / 4, layout.taps * 0.6, layout.taps)
        self.taper = copy_of(np.interp(np.arange(layout.taps), corners, (0, 1, 1, 0)))

    def opening_steps(self) -> list[Step]:
        return [*self.frames.steps(), (adopt_applied, self), (prepare_bins, self)]


@kernel
def take_filter(demixing: Demixing, taps: Floats3, index: int) -> None:
    """Set one element of W, counted row by row, from (output, microphone, tap)."""
    q, m = divmod(index, taps.shape[1])
    spectrum = demixing.frames.spectrum
    forward(demixing.frames.fft, taps[q, m], spectrum)
    for k in range(len(spectrum)):
        demixing.rows[k, q, m] = spectrum[k] * conj(demixing.delay[k])


@Entry
def adopt_applied(demixing: Demixing, index: int) -> int:
    """Start from the filters being heard, which keeps each talker on their output."""
    applied = demixing.publisher.applied
    filters = applied.shape[0] * applied.shape[1]
    if not (demixing.stale and demixing.publisher.learnt) or index == filters:
        return DONE
    take_filter(demixing, applied, index)
    return 2 * demixing.frames.fft.work


@kernel
def _iterate_subspace(rows: ComplexPacks2, covariance: ComplexPacks2, row: ComplexPacks1) -> None:
    for q in range(len(rows)):
        row_times(rows[q], covariance, row)
        for _ in range(2):  # once is not orthogonal enough in float32
            for r in range(q):
                overlap = inner(row, rows[r])
                for m in range(len(row)):
                    row[m] -= overlap * rows[r, m]
        scale = 1 / sqrt(inner(row, row).real + 1e-36)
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
    rows, size = demixing.rows[k], pack(0.0)
    for q in range(len(rows)):
        norm = inner(rows[q], rows[q]).real
        size += norm + 1 / norm
    for q in range(len(rows)):
        for m in range(rows.shape[1]):
            rows[q, m] = if_above(1e18, size, rows[q, m], demixing.principal[k, q, m])
    volume = invert(demixing.mixing, rows, demixing.frames.covariance[k])
    copy(demixing.mixing.columns, demixing.columns[k])
    return volume


@Entry
def prepare_bins(demixing: Demixing, k: int) -> int:
    """Follow C's principal subspace, which is also where W starts when nothing is known."""
    if k == len(demixing.rows):
        demixing.stale = 0
        return DONE
    principal, covariance = demixing.principal[k], demixing.frames.covariance[k]
    row, rounds = demixing.mixing.columns[0], 8 if demixing.stale else 2
    if demixing.stale:
        clear(principal)
    for q in range(len(principal)):  # a nudge, so that no row can stay at zero
        principal[q, q * principal.shape[1] // len(principal)] += 1e-4
    for _ in range(rounds):
        _iterate_subspace(principal, covariance, row)
    if demixing.stale:
        if not demixing.publisher.learnt:
            copy(principal, demixing.rows[k])
        scale_to_unit_power(demixing.rows[k], covariance, row)
    settle_bins(demixing, k)
    return (rounds + 1) * demixing.mixing.work


@Entry
def measure_outputs(demixing: Demixing, k: int) -> int:
    if k == len(demixing.rows):
        return DONE
    frames = demixing.frames
    spectra, outputs = frames.spectra[k], demixing.rows.shape[1]
    for q in range(outputs):
        row, powers, level = demixing.rows[k, q], demixing.powers[k, q], pack(TINY)
        for t in range(frames.count):
            output = row[0] * spectra[0, t] + row[1] * spectra[1, t]
            for m in range(2, len(row)):
                output += row[m] * spectra[m, t]
            powers[t] = power(output)
            level += powers[t] * frames.weights[t]
        demixing.levels[k, q] = level
    return frames.count * outputs * len(spectra) * 5 // 2 + 20


@Entry
def propose_taps(demixing: Demixing, index: int) -> int:
    """Scale by the minimum distortion principle, go to the time domain and taper."""
    proposed, spectrum = demixing.publisher.proposed, demixing.frames.spectrum
    q, m = divmod(index, proposed.shape[1])
    if q == len(proposed):
        return DONE
    for k in range(len(spectrum)):
        spectrum[k] = demixing.columns[k, q, 0] * demixing.rows[k, q, m] * demixing.delay[k]
    inverse(demixing.frames.fft, spectrum, proposed[q, m])
    multiply(proposed[q, m], demixing.taper, proposed[q, m])
    return 2 * demixing.frames.fft.work
