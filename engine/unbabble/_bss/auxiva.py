"""AuxIVA's update: minimise Σ_q w_q V_q w_qᴴ − log |det W|², two rows at a time, in closed form.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique" (2011), in its pairwise form, IP2: Ono, "Fast stereo independent vector analysis and its
implementation on mobile phone" (2012). A single source gets the original update, IP1.
"""

from unbabble._bss.demixing import finish_cost, inversion_work, settle_bins
from unbabble._bss.source_models import SourceModel
from unbabble._dsp.matrices import LEAST_PIVOT, TINY, factorise, inner, solve
from unbabble._native.arrays import ComplexPacks1, ComplexPacks2, ComplexPacks3, zero_complex_packs
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import Pack, at_least, conj, if_above, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import clear, copy

_LEAST_GAP = 1e-9  # between the two eigenvalues, so that equal ones still give two directions


class AuxIva(Record):
    model: SourceModel
    factors: ComplexPacks3  # (output, microphone, microphone): each V, factorised
    pair: ComplexPacks2  # (2, microphone): two columns of A
    solved: ComplexPacks3  # (2, 2, microphone): each of the two V⁻¹ times each column

    def __init__(self, model: SourceModel) -> None:
        outputs, microphones = model.covariances.shape[1:3]
        self.model = model
        self.factors = zero_complex_packs(outputs, microphones, microphones)
        self.pair = zero_complex_packs(2, microphones)
        self.solved = zero_complex_packs(2, 2, microphones)


@kernel
def _take_column(learner: AuxIva, k: int, q: int, result: ComplexPacks1) -> None:
    """A column of A, kept among the strongest directions.

    With spare microphones, an output would otherwise settle on another talker's reverberation. A
    lone talker whom the tracker has found needs no such help, and a fan may be the strongest.
    """
    demixing = learner.model.demixing
    column, principal = demixing.columns[k, q], demixing.principal[k][: demixing.count]
    if learner.model.guided and demixing.identities[q] > 0 and demixing.count == 1:
        copy(column, result)
        return
    clear(result)
    for r in range(len(principal)):
        overlap = pack(0j)
        for m in range(len(column)):
            overlap += principal[r, m] * column[m]
        for m in range(len(column)):
            result[m] += conj(principal[r, m]) * overlap


@kernel
def _reduce(factor: ComplexPacks2, pair: ComplexPacks2, solved: ComplexPacks2) -> tuple[Pack, ...]:
    """Aᴴ V⁻¹ A for the pair of columns: its two diagonal elements, then the lower one."""
    copy(pair, solved)
    solve(factor, solved[0])
    solve(factor, solved[1])
    first, second = inner(solved[0], pair[0]).real, inner(solved[1], pair[1]).real
    return first + TINY, second + TINY, inner(solved[0], pair[1])


@kernel
def _set_row(
    solved: ComplexPacks2, pair: ComplexPacks2, a: Pack, b: Pack, row: ComplexPacks1
) -> None:
    size = pack(0.0)
    for m in range(len(row)):
        row[m] = conj(a * solved[0, m] + b * solved[1, m])
        size += (row[m] * (a * pair[0, m] + b * pair[1, m])).real
    scale = 1 / sqrt(size)
    for m in range(len(row)):
        row[m] *= scale


@kernel
def _update_pair(learner: AuxIva, k: int, q: int, r: int) -> None:
    """The new rows are V⁻¹ A h, for the two generalised eigenvectors h of the reduced matrices."""
    demixing, pair, solved = learner.model.demixing, learner.pair, learner.solved
    _take_column(learner, k, q, pair[0])
    _take_column(learner, k, r, pair[1])
    a00, a11, a10 = _reduce(learner.factors[q], pair, solved[0])
    b00, b11, b10 = _reduce(learner.factors[r], pair, solved[1])

    # Whiten the second matrix with the lower triangle t; the first then becomes c.
    t00 = 1 / sqrt(b00)
    t11 = 1 / sqrt(at_least(b11 - power(b10) / b00, LEAST_PIVOT * b11))
    t10 = b10 * (-1 * t11 / b00)
    c00, c10 = a00 * t00 * t00, (t10 * a00 + a10 * t11) * t00
    c11 = power(t10) * a00 + 2 * t11 * (t10 * conj(a10)).real + t11 * t11 * a11

    half = 0.5 * (c00 - c11) / (c00 + c11)
    c10 = c10 / (c00 + c11)
    radius = sqrt(half * half + power(c10)) + _LEAST_GAP
    u0 = if_above(half, 0.0, pack(0j) + radius + half, conj(c10))
    u1 = if_above(half, 0.0, c10, pack(0j) + radius - half)
    _set_row(solved[0], pair, u0 * t00 + conj(t10) * u1, u1 * t11, demixing.rows[k, q])
    v0, v1 = conj(u1) * -1, conj(u0)
    _set_row(solved[1], pair, v0 * t00 + conj(t10) * v1, v1 * t11, demixing.rows[k, r])


@kernel
def _update_only_row(learner: AuxIva, k: int) -> None:
    """The new row is V⁻¹ a: a distortionless beamformer."""
    demixing, pair, solved = learner.model.demixing, learner.pair, learner.solved[0]
    _take_column(learner, k, 0, pair[0])
    clear(pair[1])
    _reduce(learner.factors[0], pair, solved)
    _set_row(solved, pair, pack(1 + 0j), pack(0j), demixing.rows[k, 0])


@Entry
def update_pairs(learner: AuxIva, k: int) -> int:
    demixing, outputs = learner.model.demixing, learner.model.demixing.count
    if k == demixing.packs:
        finish_cost(demixing)
        return DONE
    demixing.costs[k] -= total(settle_bins(demixing, k))
    copy(learner.model.covariances[k], learner.factors[:outputs])
    for q in range(outputs):
        factorise(learner.factors[q])
    for q in range(outputs):
        for r in range(q + 1, outputs):
            _update_pair(learner, k, q, r)
            settle_bins(demixing, k)
    if outputs == 1:
        _update_only_row(learner, k)
        settle_bins(demixing, k)
    return (outputs * (outputs - 1) + 2) * 2 * inversion_work(demixing.mixing, outputs)
