"""Start a new talker's row of W from the guide, which leaves no permutation to be found.

The row is the one whose output is weakest while the talker is absent, for its power overall: the
maximum-SNR beamformer of Warsitz and Haeb-Umbach, "Blind acoustic beamforming based on generalized
eigenvalue decomposition" (2007).
"""

from unbabble._bss.demixing import inversion_work, scale_to_unit_power, settle_bins
from unbabble._bss.source_models import SourceModel
from unbabble._dsp.matrices import factorise, row_times, solve
from unbabble._native.compiler import Entry
from unbabble._native.packs import conj, pack
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import copy
from unbabble._observe.stft import covariance_work, weighted_covariances

_ROUNDS = 5  # of power iteration; AuxIVA's own iterations carry on from there
_LEAST_PRESENCE = 0.02


@Entry
def seed_rows(model: SourceModel, index: int) -> int:
    demixing, observations = model.demixing, model.demixing.observations
    q, k = divmod(index, len(demixing.rows))
    fresh = 0
    for later in range(q, demixing.count):
        fresh += demixing.fresh[later] and demixing.identities[later] > 0
    if not fresh:
        return DONE
    if not (demixing.fresh[q] and demixing.identities[q] > 0):
        return 5
    for t in range(observations.frame_count):
        presence = demixing.guide.presence[q, t]
        model.weights[0, t] = pack(observations.frame_weights[t] / (presence + _LEAST_PRESENCE))
    absent, covariance = model.covariances[k, 0], observations.covariance[k]
    weighted_covariances(observations, k, model.weights[:1], model.covariances[k])
    factorise(absent)
    row, product = demixing.rows[k, q], demixing.mixing.columns[0]
    copy(demixing.principal[k, 0], row)
    for _ in range(_ROUNDS):
        row_times(row, covariance, product)
        for m in range(len(row)):
            product[m] = conj(product[m])
        solve(absent, product)
        for m in range(len(row)):
            row[m] = conj(product[m])
        scale_to_unit_power(demixing.rows[k][q : q + 1], covariance, product)
    settle_bins(demixing, k)
    return covariance_work(observations, 1) + (_ROUNDS + 1) * inversion_work(demixing.mixing, 2)
