"""Notice that there is only one talker.

Given one voice in a live room, a learner splits off some of its reverberation as a second. A real
second talker has moments of their own; reverberation seldom outweighs the voice that caused it.
"""

import numpy as np

from unbabble._dsp.matrices import TINY
from unbabble._model.layout import Layout
from unbabble._model.records import Estimate, Observations, Talkers
from unbabble._native.arrays import (
    ComplexPacks3,
    Doubles1,
    Packs1,
    Packs2,
    Packs3,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, if_above, pack, power, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE

_BAND_HZ = (125, 3500)  # where every voice is strong
_CLEAR_LEAD = 10  # in power: more than reverberation has over the voice that caused it
_TIE = 0.9999  # lets the strongest output match itself despite rounding
# The share of the weaker outputs' power that comes while they clearly lead. Measured: 0.05 to 0.14
# for most lone talkers, 0.2 to 0.7 for two talkers.
_ALONE, _ACCOMPANIED = 0.14, 0.19


class Activity(Record):
    observations: Observations
    talkers: Talkers
    estimate: Estimate
    columns: ComplexPacks3  # the learner's, only read: (pack, output, microphone) of A,
    powers: Packs3  # (pack, output, frame) of |y|²,
    levels: Packs2  # and their means
    first: int  # pack
    packs: int
    gains: Packs1  # of each output, to its reference microphone's scale
    leading_gains: Packs1  # the same in the bins that it leads, else 0
    leads: Doubles1  # each output's sum of shares
    company: float

    def __init__(
        self,
        layout: Layout,
        observations: Observations,
        talkers: Talkers,
        estimate: Estimate,
        outputs: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> None:
        self.observations, self.talkers, self.estimate = observations, talkers, estimate
        self.columns, self.powers, self.levels = outputs
        first, end = (round(2 * layout.packs * hertz / layout.learning_rate) for hertz in _BAND_HZ)
        self.first, self.packs = first, end - first
        self.gains, self.leading_gains = zero_packs(2, layout.sources)
        self.leads = zeros(layout.sources, dtype=float)


@kernel
def reset_activity(talkers: Talkers) -> None:
    talkers.lone, talkers.leader = 0.0, 0


@Entry
def assume_company(talkers: Talkers, index: int) -> int:
    """For a learner whose outputs cannot be tested."""
    talkers.lone = 0.0
    return DONE


@Entry
def detect_lone_talker(activity: Activity, index: int) -> int:
    """Sets `lone` and `leader`. Needs freshly measured outputs."""
    talkers, observations, count = activity.talkers, activity.observations, activity.estimate.count
    gains, leading = activity.gains, activity.leading_gains
    if count == 1:  # there is no second output to take back
        reset_activity(talkers)
        return DONE
    if index == activity.packs:
        company = activity.company / (LANES * index)
        lone = (_ACCOMPANIED - company) / (_ACCOMPANIED - _ALONE)
        talkers.lone = min(lone, 1.0) if lone > 0 else 0.0  # NaN gives 0
        talkers.leader = 0
        for q in range(count):
            if activity.leads[q] > activity.leads[talkers.leader]:
                talkers.leader = q
        return DONE
    k, most, whole = activity.first + index, pack(0.0), pack(TINY)
    if index == 0:
        activity.company = 0.0
    for q in range(count):
        gains[q] = power(activity.columns[k, q, talkers.references[q]])
        level = gains[q] * activity.levels[k, q]
        most, whole = if_above(level, most, level, most), whole + level
    for q in range(count):
        level = gains[q] * activity.levels[k, q]
        leading[q] = if_above(most * _TIE, level, pack(0.0), gains[q])
        activity.leads[q] = total(level / whole) + (activity.leads[q] if index else 0.0)
    own, weak, weights = pack(0.0), pack(TINY), observations.frame_weights
    for t in range(observations.frame_count):
        strong, rest = pack(0.0), pack(0.0)
        for q in range(count):
            strong += leading[q] * activity.powers[k, q, t]
            rest += (gains[q] - leading[q]) * activity.powers[k, q, t]
        own += if_above(rest, _CLEAR_LEAD * strong, rest, pack(0.0)) * weights[t]
        weak += rest * weights[t]
    activity.company += total(own / weak)
    return 2 * observations.frame_count * count + 30
