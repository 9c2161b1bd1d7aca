"""Level meters: a 300 ms RMS, and a peak that rises at once and falls slowly."""

import math

from unbabble._native.arrays import Doubles1, Floats2, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.vectors import dot, finite

_RMS_SECONDS = 0.3  # as a VU meter
_PEAK_FALL_DB_PER_SECOND = 20  # slow enough to read, and gone by the next sentence


class Meters(Record):
    power: Doubles1
    peak: Doubles1
    smoothing: float
    fall: float

    def __init__(self, count: int, quantum_seconds: float) -> None:
        self.power, self.peak = zeros(count, dtype=float), zeros(count, dtype=float)
        self.smoothing = 1 - math.exp(-quantum_seconds / _RMS_SECONDS)
        self.fall = 10 ** (-_PEAK_FALL_DB_PER_SECOND * quantum_seconds / 20)


@kernel
def meter(meters: Meters, signals: Floats2) -> None:
    for i in range(len(signals)):
        if not finite(meters.power[i] + meters.peak[i]):
            meters.power[i] = meters.peak[i] = 0.0
        signal, peak = signals[i], meters.peak[i] * meters.fall
        meters.power[i] += meters.smoothing * (dot(signal, signal) / len(signal) - meters.power[i])
        for t in range(len(signal)):
            peak = max(peak, abs(signal[t]))
        meters.peak[i] = peak
