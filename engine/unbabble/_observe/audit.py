"""After a failed update, clear the stored blocks of whatever is not finite.

The gate lets nothing of the kind in. But one such value would fail every update until its block is
replaced, which a silent talker's never is.
"""

from unbabble._model.records import Estimate, Observations
from unbabble._native.compiler import Entry
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import finite, scrub


class Audit(Record):
    observations: Observations
    estimate: Estimate

    def __init__(self, observations: Observations, estimate: Estimate) -> None:
        self.observations, self.estimate = observations, estimate


@Entry
def audit_blocks(audit: Audit, index: int) -> int:
    observations, packs = audit.observations, len(audit.observations.frames)
    if finite(audit.estimate.cost) or index == packs + observations.count:
        return DONE
    if index < packs:
        scrub(observations.frames[index])
        return 4 * observations.frames[index].size
    if not finite(observations.gains[index - packs]):
        observations.gains[index - packs] = 0
    scrub(observations.samples[index - packs])
    scrub(observations.spectra[index - packs])
    return observations.samples[0].size // 2
