"""The first stage of the signal path: gather frames of any block size into whole quanta."""

from unbabble._model.layout import Layout
from unbabble._native.arrays import Floats1, Floats2, Ints1, copy_of, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record

_LARGEST_SAMPLE = 1e10  # above any integer format's full scale; beyond it lies corrupt data


class Buffer(Record):
    microphones: Ints1  # the channel of each
    samples: Floats2  # (microphone, sample): the quantum being filled
    filled: int
    latency: int

    def __init__(self, layout: Layout) -> None:
        self.microphones = copy_of(layout.microphones, "int64")
        self.samples, self.latency = zeros(len(layout.microphones), layout.quantum), layout.quantum


@kernel
def add_frame(buffer: Buffer, frame: Floats1) -> bool:
    """True if that completes a quantum. What is not a plausible number counts as silence."""
    for m in range(len(buffer.microphones)):
        sample = frame[buffer.microphones[m]]
        buffer.samples[m, buffer.filled] = sample if abs(sample) < _LARGEST_SAMPLE else 0
    buffer.filled += 1
    if buffer.filled < buffer.samples.shape[1]:
        return False
    buffer.filled = 0
    return True
