"""What the listener hears: a stereo mix of the talkers and the raw microphone, then a limiter."""

import math

from unbabble._native.arrays import Doubles2, Floats1, Floats2, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record

CEILING = 0.89  # −1 dBFS
_GLIDE_SECONDS = 0.01
_RELEASE_SECONDS = 0.15


class Mixer(Record):
    wanted: Doubles2  # (ear, the talkers then the raw microphone): Python writes these gains
    gains: Doubles2  # and these glide toward them
    glide: float

    def __init__(self, talkers: int, rate: int) -> None:
        self.wanted, self.gains = zeros(2, 2, talkers + 1, dtype=float)
        self.glide = 1 - math.exp(-1 / (_GLIDE_SECONDS * rate))


@kernel
def mix(mixer: Mixer, talkers: Floats1, raw: float, ears: Floats1) -> None:
    """One frame."""
    for ear in range(2):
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
def limit(limiter: Limiter, left: float, right: float, out: Floats2, frame: int) -> None:
    """Write one frame of one or two channels. The attack is instant, so it adds no delay."""
    limiter.envelope = max(abs(left), abs(right), limiter.envelope * limiter.release)
    gain = CEILING / max(limiter.envelope, CEILING)
    if out.shape[1] == 1:
        out[frame, 0] = gain * (left + right) / 2
    else:
        out[frame, 0], out[frame, 1] = gain * left, gain * right
