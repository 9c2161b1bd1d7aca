"""Input on its way to the learners: at the learning rate, free of DC and pre-emphasised.

Every microphone gets the same filter, which changes nothing about how to demix them.
"""

from unbabble._dsp.sinc import Sinc, locate
from unbabble._model.layout import SINC_REACH, Layout
from unbabble._native.arrays import Doubles2, Floats1, Floats2, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.vectors import copy, dot, finite

_EMPHASIS = 0.95  # flattens speech, so that its lows do not leak into its highs
_DC_POLE = 0.99  # a corner at 25 Hz, below any voice
_LENGTH_IN_FRAMES = 32  # 8 s: longer than the slowest update, during which nothing is taken out


class Decimator(Record):
    sinc: Sinc
    recent: Floats2  # (microphone, sample) at the device's rate
    received: int
    filter_state: Doubles2  # (microphone, last input and last high-passed value)
    samples: Floats2  # (microphone, sample): a ring whose length is a power of two
    written: int

    def __init__(self, layout: Layout) -> None:
        microphones = len(layout.microphones)
        self.sinc = Sinc(layout.rate, layout.learning_rate, SINC_REACH)
        self.recent = zeros(microphones, self.sinc.width + layout.quantum)
        self.filter_state = zeros(microphones, 2, dtype=float)
        self.samples = zeros(microphones, _LENGTH_IN_FRAMES * layout.taps)


@kernel
def receive(decimator: Decimator, inputs: Floats2) -> None:
    """Take one quantum of (microphone, sample)."""
    width, quantum = decimator.sinc.width, inputs.shape[1]
    for m in range(len(inputs)):
        if (
            decimator.received == 0
        ):  # as if an offset had always been there, so that it makes no step
            decimator.filter_state[m, 0] = inputs[m, 0]
            for t in range(width + quantum):
                decimator.recent[m, t] = inputs[m, 0]
        if not finite(decimator.filter_state[m, 0] + decimator.filter_state[m, 1]):
            decimator.filter_state[m, 0] = decimator.filter_state[m, 1] = 0.0
        copy(decimator.recent[m][quantum:], decimator.recent[m][:width])
        copy(inputs[m], decimator.recent[m][width:])
    decimator.received += quantum
    while True:
        first, weights = locate(decimator.sinc, decimator.written)
        if first + width > decimator.received:
            return
        start = first - decimator.received + decimator.recent.shape[1]
        position = decimator.written & (decimator.samples.shape[1] - 1)
        for m in range(len(inputs)):
            state, value = decimator.filter_state[m], dot(weights, decimator.recent[m][start:])
            passed = value - state[0] + _DC_POLE * state[1]
            decimator.samples[m, position] = passed - _EMPHASIS * state[1]
            state[0], state[1] = value, passed
        decimator.written += 1


@kernel
def still_holds(decimator: Decimator, start: int) -> bool:
    return decimator.written - start <= decimator.samples.shape[1]


@kernel
def read_back(decimator: Decimator, m: int, end: int, samples: Floats1) -> None:
    """Fill `samples` with one microphone's, up to `end`: both are whole numbers of packs."""
    ring = decimator.samples[m]
    start = (end - len(samples)) % len(ring)
    before_wrap = min(len(samples), len(ring) - start)
    copy(ring[start:], samples[:before_wrap])
    copy(ring, samples[before_wrap:])
