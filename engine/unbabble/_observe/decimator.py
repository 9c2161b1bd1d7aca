"""Input on its way to the learners: at the learning rate, free of DC and pre-emphasised.

Every microphone gets the same filter, which changes nothing about how to demix them.
"""

from unbabble._dsp.sinc import Sinc, locate
from unbabble._model.layout import SINC_REACH, Layout
from unbabble._native.arrays import Doubles2, Floats2, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.vectors import copy, dot

_EMPHASIS = 0.95
_DC_POLE = 0.99
_LENGTH_IN_FRAMES = 32  # 8 s: longer than the slowest update, during which nothing is taken out


class Inbox(Record):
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
def receive(inbox: Inbox, inputs: Floats2) -> None:
    """Take one quantum of (microphone, sample)."""
    width, quantum = inbox.sinc.width, inputs.shape[1]
    for m in range(len(inputs)):
        if inbox.received == 0:  # as if an offset had always been there, so that it makes no step
            inbox.filter_state[m, 0] = inputs[m, 0]
            for t in range(width + quantum):
                inbox.recent[m, t] = inputs[m, 0]
        copy(inbox.recent[m][quantum:], inbox.recent[m][:width])
        copy(inputs[m], inbox.recent[m][width:])
    inbox.received += quantum
    while True:
        first, weights = locate(inbox.sinc, inbox.written)
        if first + width > inbox.received:
            return
        start = first - inbox.received + inbox.recent.shape[1]
        position = inbox.written & (inbox.samples.shape[1] - 1)
        for m in range(len(inputs)):
            state, value = inbox.filter_state[m], dot(weights, inbox.recent[m][start:])
            passed = value - state[0] + _DC_POLE * state[1]
            inbox.samples[m, position] = passed - _EMPHASIS * state[1]
            state[0], state[1] = value, passed
        inbox.written += 1
