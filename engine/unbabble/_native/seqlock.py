"""A sequence lock: the writer never waits, and a reader tries again if it was overtaken.

The sequence is odd while the writer is at work. The fences follow Boehm, "Can seqlocks get along
with programming language memory models?" (2012).
"""

import numpy as np

from unbabble._native.arrays import Ints2, frames_at
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import Counters
from unbabble._native.system import fence, load_acquire, store_release


class _Copy(Record):
    spans: Ints2  # (span; source address, target address and 32-bit words)


@kernel
def begin_writing(sequence: Counters) -> None:
    store_release(sequence.values, 0, sequence.values[0] + 1)
    fence()


@kernel
def end_writing(sequence: Counters) -> None:
    store_release(sequence.values, 0, sequence.values[0] + 1)


@Entry
def _try_copy(sequence: Counters, copy: _Copy) -> int:
    before = load_acquire(sequence.values, 0)
    for index in range(len(copy.spans)):
        span = copy.spans[index]
        source, target = frames_at(span[0], 1, span[2]), frames_at(span[1], 1, span[2])
        for word in range(span[2]):
            target[0, word] = source[0, word]
    fence()
    return 1 if before % 2 == 0 and load_acquire(sequence.values, 0) == before else 0


def copy_whole(sequence: Counters, source: Record, target: Record) -> None:
    """Copy a record's numbers and arrays into its like, all as of one moment.

    The copying is compiled, as Python would be overtaken for ever by a writer running flat out.
    """
    pairs = zip(source.buffers().values(), target.buffers().values(), strict=True)
    copy = _Copy()
    copy.spans = np.array([(a.ctypes.data, b.ctypes.data, b.nbytes // 4) for a, b in pairs], "i8")
    while not _try_copy(sequence, copy):
        pass
