"""Average the filters over the last updates, for as long as the room has stayed the same.

Each update's filters are true only to a few seconds of each voice. Their mean is truer, and does
not colour a voice differently from one moment to the next.
"""

import math

from unbabble._bss.demixing import Demixing
from unbabble._model.layout import NOWHERE, Layout
from unbabble._native.arrays import Floats3, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, all_finite, copy, copy_scaled, finite

_FIRST_BLOCKS = 10  # after a change, while the filters still improve faster than they waver
_SHARE, _MOST_BLOCKS = 0.25, 25  # of the blocks since then that the mean spans, up to 5 s
_REPEAT = 0.3  # the blocks that an update counts as if it had no new one


class Averaging(Record):
    demixing: Demixing
    means: Floats3  # like the estimate's taps
    rate: float
    settled: int  # these three as at the last update
    generation: int
    restarts: int

    def __init__(self, layout: Layout, demixing: Demixing) -> None:
        self.demixing, self.means = demixing, zeros(*layout.shape, layout.taps)
        self.generation = NOWHERE


@kernel
def _set_rate(averaging: Averaging) -> None:
    demixing, guide = averaging.demixing, averaging.demixing.guide
    span = min(_SHARE * (guide.settled - _FIRST_BLOCKS), _MOST_BLOCKS)
    same = guide.generation == averaging.generation and demixing.restarts == averaging.restarts
    new = max(guide.settled - averaging.settled, _REPEAT)
    averaging.rate = new / (span + new) if same and span > 0 else 1.0
    averaging.settled, averaging.restarts = guide.settled, demixing.restarts
    averaging.generation = guide.generation if guide.trust == 1 else NOWHERE


@Entry
def average_taps(averaging: Averaging, index: int) -> int:
    estimate = averaging.demixing.estimate
    q, m = divmod(index, estimate.taps.shape[1])
    if q == averaging.demixing.count or not finite(estimate.cost):
        return DONE
    if index == 0:
        _set_rate(averaging)
    taps, mean = estimate.taps[q, m], averaging.means[q, m]
    if averaging.rate < 1:
        copy_scaled(taps, averaging.rate, taps)
        add_scaled(mean, 1 - averaging.rate, taps)
    copy(taps, mean)
    if not all_finite(taps):
        estimate.cost = math.nan
    return len(taps) // 2
