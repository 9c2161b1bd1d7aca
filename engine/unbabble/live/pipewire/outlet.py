"""The callback of a stream that outlives what it plays."""

from unbabble._native.arrays import frames_at
from unbabble._native.compiler import Entry
from unbabble._native.record import CUnsignedLong, Record
from unbabble._native.system import call_entry
from unbabble.live.drift import output_callback
from unbabble.live.feeds import Slot, enter, leave


class Outlet(Record):
    bridge: Slot  # a `Bridge` to one channel, or none for silence
    pull: int

    def __init__(self) -> None:
        self.bridge, self.pull = Slot(), output_callback.address


@Entry
def outlet_callback(
    _input: int,
    output: int,
    frames: CUnsignedLong,
    _time: int,
    _flags: CUnsignedLong,
    outlet: Outlet,
) -> int:
    bridge, out = enter(outlet.bridge), frames_at(output, frames, 1)
    if bridge:
        call_entry(outlet.pull, (0, output, len(out), 0, 0, bridge))
    else:
        for frame in range(len(out)):
            out[frame, 0] = 0
    leave(outlet.bridge)
    return 0
