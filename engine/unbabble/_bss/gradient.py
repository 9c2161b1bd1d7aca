"""The natural gradient per bin, W ← W + μ (I − E[φ(y) yᴴ]) W: FD-ICA and gradient IVA.

Row q of E[φ(y) yᴴ] is w_q V_q Wᴴ, so both use AuxIVA's weighted covariances. The rule is from
Amari, Cichocki and Yang, "A new learning algorithm for blind signal separation" (1996); its use per
bin from Smaragdis, "Blind separation of convolved mixtures in the frequency domain" (1998).
"""

from unbabble._bss.demixing import finish_cost, inversion_work, settle_bins
from unbabble._bss.source_models import SourceModel
from unbabble._dsp.matrices import inner, row_times
from unbabble._native.arrays import ComplexPacks1, ComplexPacks2, zero_complex_packs
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import at_least, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import copy

_STEP_SIZE = 0.2  # μ: well inside the stable range, as E[φ(y) yᴴ] is near I
_LARGEST_CHANGE = 0.5  # relative, so that a sudden new sound cannot make a step diverge


class NaturalGradient(Record):
    model: SourceModel
    errors: ComplexPacks2  # (output, output): E[φ(y) yᴴ] − I
    old: ComplexPacks2
    row: ComplexPacks1

    def __init__(self, model: SourceModel) -> None:
        outputs, microphones = model.covariances.shape[1:3]
        self.model = model
        self.errors = zero_complex_packs(outputs, outputs)
        self.old, self.row = (
            zero_complex_packs(outputs, microphones),
            zero_complex_packs(microphones),
        )


@kernel
def _keep_in_subspace(row: ComplexPacks1, basis: ComplexPacks2, result: ComplexPacks1) -> None:
    """The update only mixes rows, so with spare microphones their span must follow the talkers."""
    for m in range(len(row)):
        result[m] = pack(0j)
    for r in range(len(basis)):
        overlap = inner(row, basis[r])
        for m in range(len(row)):
            result[m] += overlap * basis[r, m]


@Entry
def descend(learner: NaturalGradient, k: int) -> int:
    demixing, errors, old = learner.model.demixing, learner.errors, learner.old
    if k == demixing.packs:
        finish_cost(demixing)
        return DONE
    demixing.costs[k] -= total(settle_bins(demixing, k))
    rows, size = demixing.rows[k][: demixing.count], pack(0.0)
    for q in range(len(rows)):
        _keep_in_subspace(rows[q], demixing.principal[k][: len(rows)], old[q])
    for q in range(len(rows)):
        row_times(old[q], learner.model.covariances[k, q], learner.row)
        for r in range(len(rows)):
            errors[q, r] = inner(learner.row, old[r]) - (1.0 if q == r else 0.0)
            size += power(errors[q, r])
    step = 1 / at_least(sqrt(size) / _LARGEST_CHANGE, 1 / _STEP_SIZE)
    copy(old, rows)
    for q in range(len(rows)):
        for r in range(len(rows)):
            for m in range(rows.shape[1]):
                rows[q, m] -= errors[q, r] * old[r, m] * step
    settle_bins(demixing, k)
    return 4 * inversion_work(demixing.mixing, len(rows))
