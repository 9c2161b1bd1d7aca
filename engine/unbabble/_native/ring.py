"""Lock-free queues of rows between one writer and one reader.

Counters only grow. The writer fills rows, then publishes its counter; the reader copies rows, then
publishes its own. A full ring refuses new rows: it never overwrites and never waits.
"""

import numpy as np

from unbabble._native.arrays import Doubles2, Floats2, Ints1, zeros
from unbabble._native.compiler import Entry, kernel, view_kernel
from unbabble._native.record import Record
from unbabble._native.system import fence, load_acquire, store_release

_WRITTEN, _READ = 0, 8  # a cache line apart


class Counters(Record):
    values: Ints1

    def __init__(self, count: int) -> None:
        self.values = zeros(count, dtype=np.int64)


@Entry
def load_counter(counters: Counters, index: int) -> int:
    """Read a counter from Python, ordered against everything before and after."""
    fence()
    return load_acquire(counters.values, index)


@Entry
def store_counter(counters: Counters, index: int, value: int) -> None:
    store_release(counters.values, index, value)


class Ring(Record):
    """The methods are Python's end of the queue; the kernels below are the callback's."""

    counters: Counters
    lost: int  # rows that the callback had no room for

    def __init__(self, capacity: int, width: int, dtype: type) -> None:
        self.counters = Counters(2 * _READ)
        self.rows = zeros(capacity, width, dtype=dtype)

    def __len__(self) -> int:
        return int(load_counter(self.counters, _WRITTEN) - load_counter(self.counters, _READ))

    def take(self, most: int | None = None) -> np.ndarray:
        """Remove and return the waiting rows, oldest first."""
        count = len(self) if most is None else min(most, len(self))
        first = load_counter(self.counters, _READ)
        rows = self.rows[np.arange(first, first + count) % len(self.rows)]
        store_counter(self.counters, _READ, first + count)
        return rows

    def put(self, rows: np.ndarray) -> int:
        """Append as many of the rows as fit, and return how many."""
        count = min(len(rows), len(self.rows) - len(self))
        first = load_counter(self.counters, _WRITTEN)
        self.rows[np.arange(first, first + count) % len(self.rows)] = rows[:count]
        store_counter(self.counters, _WRITTEN, first + count)
        return count


class AudioRing(Ring):
    rows: Floats2  # (frame, channel)

    def __init__(self, frames: int, channels: int) -> None:
        super().__init__(frames, channels, np.float32)


class MessageRing(Ring):
    rows: Doubles2  # (message, field)

    def __init__(self, messages: int, fields: int) -> None:
        super().__init__(messages, fields, np.float64)


@kernel
def waiting(ring: Ring) -> int:
    values = ring.counters.values
    return load_acquire(values, _WRITTEN) - load_acquire(values, _READ)


@kernel
def room(ring: Ring) -> int:
    return len(ring.rows) - waiting(ring)


@view_kernel
def row_to_write(ring: Ring, ahead: int) -> np.ndarray:
    return ring.rows[(ring.counters.values[_WRITTEN] + ahead) % len(ring.rows)]


@view_kernel
def row_to_read(ring: Ring, ahead: int) -> np.ndarray:
    return ring.rows[(ring.counters.values[_READ] + ahead) % len(ring.rows)]


@kernel
def publish(ring: Ring, count: int) -> None:
    store_release(ring.counters.values, _WRITTEN, ring.counters.values[_WRITTEN] + count)


@kernel
def consume(ring: Ring, count: int) -> None:
    store_release(ring.counters.values, _READ, ring.counters.values[_READ] + count)


@kernel
def post(ring: MessageRing, fields: tuple[float, ...]) -> None:
    """Append one message, or count it as lost."""
    if room(ring) == 0:
        ring.lost += 1
        return
    row = row_to_write(ring, 0)
    for index in range(len(fields)):
        row[index] = fields[index]
    publish(ring, 1)
