"""How audio leaves the callback: each output has a ring of its own, which only it empties."""

import time
from collections.abc import Sequence

from unbabble._native.arrays import Floats2, Ints1, copy_of, frames_at, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import (
    AudioRing,
    Counters,
    load_counter,
    publish,
    room,
    row_to_write,
    store_counter,
)
from unbabble._native.system import call_entry, fence, load_acquire, store_release

FOR_EVER = 1 << 62  # frames
# A block that was larger than the rest is forgotten by one frame in so many. The drift controller
# follows that with ease, so a desktop's passing change of quantum leaves no lasting delay.
RELAXATION = 2000
_ADDRESS, _CROSSINGS = range(2)
_NAP_SECONDS = 0.0005  # well under the shortest callback period


class Slot(Record):
    """A record that Python can exchange while one callback uses it between `enter` and `leave`."""

    counters: Counters  # its address or 0; and the callback's crossings, odd while it is inside

    def __init__(self) -> None:
        self.counters = Counters(2)
        self._held: list[Record | None] = []

    def point_to(self, record: Record | None) -> None:
        """Returns once the callback has let go of the former record. One thread at a time."""
        self._held.append(record)
        store_counter(self.counters, _ADDRESS, record.address if record else 0)
        seen = load_counter(self.counters, _CROSSINGS)
        while seen % 2 and load_counter(self.counters, _CROSSINGS) == seen:
            time.sleep(_NAP_SECONDS)
        self._held = [record]


@kernel
def enter(slot: Slot) -> int:
    """The record's address, or 0. Call `leave` in either case."""
    values = slot.counters.values
    store_release(values, _CROSSINGS, values[_CROSSINGS] + 1)
    fence()  # either Python sees this crossing, or this sees Python's new address
    return load_acquire(values, _ADDRESS)


@kernel
def leave(slot: Slot) -> None:
    values = slot.counters.values
    store_release(values, _CROSSINGS, values[_CROSSINGS] + 1)


class Feed(Record):
    """Some columns of the callback's rows, on their way to one output."""

    ring: AudioRing
    columns: Ints1
    until: int  # the frame of the session at which it ends
    arrival: (
        Ints1  # when the last block came, in ns, and the largest lately, in frames × RELAXATION
    )

    def __init__(self, columns: Sequence[int], capacity: int, until: int = FOR_EVER) -> None:
        self.ring, self.columns = AudioRing(capacity, len(columns)), copy_of(columns, "int64")
        self.until, self.arrival = until, zeros(2, dtype="int64")


@kernel
def fill(feed: Feed, rows: Floats2, now_ns: int) -> None:
    count = min(len(rows), room(feed.ring))
    for frame in range(count):
        row = row_to_write(feed.ring, frame)
        for index in range(len(feed.columns)):
            row[index] = rows[frame, feed.columns[index]]
    feed.ring.lost += len(rows) - count
    store_release(feed.arrival, 1, max(len(rows) * RELAXATION, feed.arrival[1] - len(rows)))
    store_release(feed.arrival, 0, now_ns)
    publish(feed.ring, count)


@Entry
def _fill_feed(feed: Feed, rows: int, frames: int, width: int, first: int, now_ns: int) -> int:
    fill(feed, frames_at(rows, min(frames, max(feed.until - first, 0)), width), now_ns)
    return 0


class FanOut(Record):
    """A fixed set of feeds. Those that join or leave together do so at the same frame."""

    addresses: Ints1
    fill: int

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds = list(feeds)  # keeps their memory alive
        self.addresses = copy_of([feed.address for feed in feeds], "int64")
        self.fill = _fill_feed.address


@Entry
def fan_out(feeds: FanOut, rows: int, frames: int, width: int, first: int, now_ns: int) -> int:
    """Give every feed its columns of the rows, of which `first` is the first one's frame."""
    for index in range(len(feeds.addresses)):
        call_entry(feeds.fill, (feeds.addresses[index], rows, frames, width, first, now_ns))
    return 0
