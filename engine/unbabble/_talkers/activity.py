"""Notice that there is only one talker.

Given one voice in a live room, a learner splits off some of its reverberation as a second. A real
second talker has moments of their own; reverberation seldom outweighs the voice that caused it.
"""

from unbabble._bss.demixing import Demixing
from unbabble._dsp.matrices import TINY
from unbabble._native.arrays import Doubles1, Packs1, zero_packs, zeros
from unbabble._native.compiler import Entry
from unbabble._native.packs import LANES, if_above, pack, power, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE

_BAND_HZ = (125, 3500)
_CLEAR_LEAD = 10
# The share of the weaker outputs' power that comes while they clearly lead. Measured: 0.05 to 0.14
# for most lone talkers, 0.2 to 0.7 for two talkers.
_ALONE, _ACCOMPANIED = 0.14, 0.19


class Solitude(Record):
    demixing: Demixing
    first: int  # pack
    count: int
    gains: Packs1  # of each output, to the reference microphone's scale
    leading_gains: Packs1  # the same in the bins that it leads, else 0
    leads: Doubles1  # each output's sum of shares
    company: float

    def __init__(self, demixing: Demixing, learning_rate: int) -> None:
        packs, outputs = demixing.levels.shape[:2]
        first, end = (round(2 * packs * hertz / learning_rate) for hertz in _BAND_HZ)
        self.demixing, self.first, self.count = demixing, first, end - first
        self.gains, self.leading_gains = zero_packs(2, outputs)
        self.leads = zeros(outputs, dtype=float)


@Entry
def look_for_company(solitude: Solitude, index: int) -> int:
    """Sets the publisher's `solitude` and `leader`. Needs freshly measured outputs."""
    demixing, gains, leading = solitude.demixing, solitude.gains, solitude.leading_gains
    if index == solitude.count:
        company, publisher = solitude.company / (LANES * index), demixing.publisher
        publisher.solitude = min(max((_ACCOMPANIED - company) / (_ACCOMPANIED - _ALONE), 0.0), 1.0)
        publisher.leader = 0
        for q in range(len(gains)):
            if solitude.leads[q] > solitude.leads[publisher.leader]:
                publisher.leader = q
        return DONE
    k, frames, most, whole = solitude.first + index, demixing.frames, pack(0.0), pack(TINY)
    if index == 0:
        solitude.company = 0.0
    for q in range(len(gains)):
        gains[q] = power(demixing.columns[k, q, 0])
        level = gains[q] * demixing.levels[k, q]
        most, whole = if_above(level, most, level, most), whole + level
    for q in range(len(gains)):
        level = gains[q] * demixing.levels[k, q]
        leading[q] = if_above(most * 0.9999, level, pack(0.0), gains[q])
        solitude.leads[q] = total(level / whole) + (solitude.leads[q] if index else 0.0)
    own, weak = pack(0.0), pack(TINY)
    for t in range(frames.count):
        strong, rest = pack(0.0), pack(0.0)
        for q in range(len(gains)):
            strong += leading[q] * demixing.powers[k, q, t]
            rest += (gains[q] - leading[q]) * demixing.powers[k, q, t]
        own += if_above(rest, _CLEAR_LEAD * strong, rest, pack(0.0)) * frames.weights[t]
        weak += rest * frames.weights[t]
    solitude.company += total(own / weak)
    return 2 * frames.count * len(gains) + 30
