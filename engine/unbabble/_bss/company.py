"""Whether the sources that were asked for, but that the tracker has not found, hold talkers.

Given too few voices, a learner splits off some of one's reverberation. A real talker has moments of
their own; reverberation seldom outweighs the voice that caused it.
"""

from unbabble._bss.cells import Cells, output_levels
from unbabble._model.layout import Layout
from unbabble._native.arrays import Floats1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, at_least, if_above, pack, total
from unbabble._native.record import Record

_BAND_HZ = (125, 3500)
_CLEAR_LEAD = 10.0
# The least share of an output's power that comes while it clearly leads. Measured: up to 0.03 for
# lone talkers, and 0.04 to 0.5 for two.
_ALONE, _ACCOMPANIED = 0.04, 0.08
_FIRST_BLOCKS = 16  # 3 s, in which the tracker may well have missed someone who speaks
_ABSENT = 0.02  # the gate of a talker whom the tracker does not hear: it may be wrong


class Company(Record):
    cells: Cells
    first: int  # pack
    end: int
    shares: Floats1  # of each pack, when it was last learnt

    def __init__(self, layout: Layout, cells: Cells) -> None:
        self.cells, self.shares = cells, zeros(layout.packs)
        self.first, self.end = (
            round(2 * layout.packs * f / layout.learning_rate) for f in _BAND_HZ
        )


@kernel
def measure_company(company: Company, k: int) -> None:
    """After `divide_outputs`, for every run of bins in order."""
    cells, demixing = company.cells, company.cells.demixing
    wanted = demixing.guide.trust < 1 or _found(company) < demixing.count
    if not (wanted and company.first <= k < company.end):
        company.shares[k] = 0
        return
    levels, weights, least = output_levels(cells, k), demixing.observations.frame_weights, pack(1.0)
    for q in range(demixing.count):
        own, noise = pack(0.0), cells.noises[q] * levels[q]
        for t in range(demixing.observations.frame_count):
            others, mine = noise * cells.noise.scales[t], cells.smoothed[q, t]
            for r in range(demixing.count):
                if r != q:
                    others = at_least(others, cells.smoothed[r, t] * levels[r])
            own += if_above(mine * levels[q], _CLEAR_LEAD * others, mine, pack(0.0)) * weights[t]
        least = if_above(least, own, own, least)
    company.shares[k] = total(least) / (LANES * (company.end - company.first))


@kernel
def _found(company: Company) -> int:
    guide, found = company.cells.demixing.guide, 0
    for q in range(guide.count):
        found += guide.identities[q] > 0
    return found


@kernel
def set_gates(company: Company) -> float:
    """Returns how far the guide knows better than the learner who is present, from 0 to 1."""
    demixing, found = company.cells.demixing, _found(company)
    guide, share = demixing.guide, 0.0
    for k in range(company.first, company.end):
        share += company.shares[k]
    belief = (share - _ALONE) / (_ACCOMPANIED - _ALONE)
    belief = min(belief, 1.0) if belief > 0 else 0.0
    young = demixing.observations.count < _FIRST_BLOCKS
    if guide.count > 1 and guide.trust < 1 and (young or found > 1):
        belief = 1.0
    demixing.accompanied, doubt = belief > 0.5, belief * (1 - guide.trust)
    for q in range(guide.count):
        sought, least = guide.identities[q] < 0, max(_ABSENT, doubt)
        if sought:
            least = belief if found else 1.0
        for t in range(demixing.observations.frame_count):
            presence = guide.presence[q, t]  # for one who is sought, that of anything unknown
            company.cells.gates[q, t] = min((presence**3 if sought else presence) + least, 1.0)
    return 1 - doubt
