"""How much each loop may do in a quantum, in the scheduler's units of about a nanosecond."""

import numpy as np

from unbabble._model.layout import Layout
from unbabble._native.arrays import Ints1, Ints2, copy_of
from unbabble._native.record import Record
from unbabble.variant import ALGORITHMS

# All in work per second. AuxIVA converges on far less than the others.
_PER_FILTER, _AUXIVA_PER_FILTER = 12e6, 4e6
_LEAST_FILTERS = 4  # the hand-over and the indicator cost as much for one source as for two
_MOST_LEARNING = 100e6  # so that a big set-up learns more slowly instead of dropping audio
_DRYING = 12e6
_EAGER = 1.5  # times the most that any algorithm usually gets
_TRACKING, _TRACKING_PER_PAIR = 12e6, 0.6e6  # of microphones: a pass and a half for each block
_MOST_IN_ALL = 190e6  # what is heard comes first, then tracking, and learning gets what is left
LEAST_TRACKING = 0.5  # of the effort: with less, the tracker would fall behind the sound


class Allowances(Record):
    effort: float  # scales all of these
    tracking: int
    learning: Ints2  # by the number of sources and the algorithm
    eager: Ints1  # by the number of sources, just after a change
    drying: int  # more for each source, to dereverberate
    most: int

    def __init__(self, layout: Layout) -> None:
        microphones, seconds = len(layout.microphones), layout.quantum / layout.rate
        rates = [_AUXIVA_PER_FILTER if name == "auxiva" else _PER_FILTER for name in ALGORITHMS]
        filters = np.maximum(np.arange(layout.capacity + 1) * microphones, _LEAST_FILTERS)
        work = np.minimum(np.outer(filters, rates), _MOST_LEARNING)
        self.learning, self.most = copy_of(work * seconds, "int64"), int(_MOST_IN_ALL * seconds)
        self.eager = copy_of(_EAGER * self.learning.max(1), "int64")
        self.effort = 1.0
        self.drying = int(_DRYING * seconds)
        self.tracking = int((_TRACKING + _TRACKING_PER_PAIR * microphones**2) * seconds)
