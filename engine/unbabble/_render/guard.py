"""Keep the outputs' peaks near the input's: young filters can be far louder than what they hear.

It adds no delay, and leaves every sample as it is until one would pass the ceiling.
"""

import math

from unbabble._native.arrays import Doubles1, Floats2, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record

_HEADROOM = 1.38  # just under 3 dB
_MOST_EXCESS = 100.0  # so that the gain is soon back after digital silence
_HOLD_SECONDS = 0.3  # a little longer than the filters, whose output rings for so long
_RELEASE_SECONDS = 0.05  # longer than a voice's period, so that the gain does not follow the wave


class Guard(Record):
    latency: int
    peak: float  # of the input, in the stretch that is running,
    last_peak: float  # and in the one before
    age: int  # of the running one, in samples
    hold: int
    release: float
    excess: Doubles1  # of each output over the ceiling, lately

    def __init__(self, outputs: int, rate: int) -> None:
        self.hold, self.excess = round(_HOLD_SECONDS * rate), zeros(outputs, dtype=float)
        self.release = math.exp(-1 / (_RELEASE_SECONDS * rate))


@kernel
def guard_peaks(guard: Guard, inputs: Floats2, outputs: Floats2, active: bool) -> None:
    """One quantum of (microphone, sample), and of (output, sample), which is changed in place."""
    if guard.age >= guard.hold:
        guard.last_peak, guard.peak, guard.age = guard.peak, 0.0, 0
    peak = float(guard.peak) if guard.peak >= 0 else 0.0
    guard.age += inputs.shape[1]
    for samples in inputs:
        for t in range(len(samples)):
            peak = max(peak, abs(samples[t]))
    guard.peak = peak
    scale = 1 / (_HEADROOM * (guard.last_peak if guard.last_peak > peak else peak) + 1e-30)
    for q in range(len(outputs)):
        output, excess = outputs[q], guard.excess[q] if guard.excess[q] > 1 else 1.0
        for t in range(len(output)):
            excess = min(max(excess * guard.release, abs(output[t]) * scale * active), _MOST_EXCESS)
            if excess > 1:
                output[t] /= excess
        guard.excess[q] = excess
