"""What the listener hears: a stereo mix of the talkers and the raw microphone, then a limiter."""

import math

from unbabble._native.arrays import Doubles2, Floats1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record

EARS = 2
CEILING = 0.89  # −1 dBFS
_GLIDE_SECONDS = 0.01
_RELEASE_SECONDS = 0.15


class Mixer(Record):
    wanted: Doubles2  # (ear, the talkers then the raw microphone): Python writes these gains
    gains: Doubles2  # and these glide toward them
    glide: float

    def __init__(self, talkers: int, rate: int) -> None:
        self.wanted, self.gains = zeros(2, EARS, talkers + 1, dtype=float)
        self.glide = 1 - math.exp(-1 / (_GLIDE_SECONDS * rate))


@kernel
def mix(mixer: Mixer, talkers: Floats1, raw: float, ears: Floats1) -> None:
    """One frame."""
    for ear in range(EARS):
        gains, wanted, value = mixer.gains[ear], mixer.wanted[ear], 0.0
        for q in range(len(gains)):
            gains[q] += mixer.glide * (wanted[q] - gains[q])
            value += gains[q] * (talkers[q] if q < len(talkers) else raw)
        ears[ear] = value if abs(value) < 1e10 else 0.0


class Limiter(Record):
    envelope: float
    release: float

    def __init__(self, rate: int) -> None:
        self.release = math.exp(-1 / (_RELEASE_SECONDS * rate))


@kernel
def limit(limiter: Limiter, values: Floats1, out: Floats1) -> None:
    """One frame, into as many channels or more; one channel gets their mean.

    The attack is instant, so it adds no delay.
    """
    limiter.envelope *= limiter.release
    for channel in range(len(values)):
        limiter.envelope = max(abs(values[channel]), limiter.envelope)
    gain, total = CEILING / max(limiter.envelope, CEILING), 0.0
    for channel in range(len(values)):
        total += values[channel]
    for channel in range(len(out)):
        out[channel] = gain * values[channel] if channel < len(values) else 0.0
    if len(out) == 1:
        out[0] = gain * total / len(values)
