"""Band-limited interpolation: the value of a signal between its samples.

By a table of phases, as in Smith and Gossett, "A flexible sampling-rate conversion method" (1984).
"""

import math

import numpy as np

from unbabble._native.arrays import Floats1, Floats2, copy_of
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.vectors import dot

_MOST_PHASES = 1024  # the nearest is then within 1/2048 of a sample
_KAISER_BETA = 7  # about 70 dB in the stop band
_CUTOFF = 0.96  # of the lower Nyquist frequency


class Sinc(Record):
    """Kaiser-windowed sinc kernels for reading a signal at another rate."""

    rate_in: int
    rate_out: int
    table: Floats2  # (phase, tap); the extra last phase is one whole sample on
    width: int
    before: int  # taps that lie before the position read

    def __init__(self, rate_in: int, rate_out: int, reach: int, drifting: bool = False) -> None:
        """`reach` is in samples of the lower rate. A `drifting` reader lands on any phase."""
        self.rate_in, self.rate_out = rate_in, rate_out
        stretch, cutoff = max(1, rate_in / rate_out), _CUTOFF
        phases = _MOST_PHASES if drifting else rate_out // math.gcd(rate_in, rate_out)
        if rate_in == rate_out and not drifting:
            reach, cutoff = 1, 1
        self.width = LANES * math.ceil(2 * reach * stretch / LANES)
        self.before = self.width // 2 - 1
        phases = min(phases, _MOST_PHASES)
        offsets = np.arange(self.width) - self.before - np.linspace(0, 1, phases + 1)[:, None]
        offsets /= stretch
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (offsets / reach) ** 2, 0))) - 1
        table = np.sinc(cutoff * offsets) * window
        self.table = copy_of(table / table.sum(1, keepdims=True))


@kernel
def locate(sinc: Sinc, output: int) -> tuple[int, Floats1]:
    """The first input sample that an output sample depends on, and the weights from there on."""
    whole, rest = divmod(output * sinc.rate_in, sinc.rate_out)
    phase = (2 * rest * (len(sinc.table) - 1) + sinc.rate_out) // (2 * sinc.rate_out)
    return whole - sinc.before, sinc.table[phase]


@kernel
def interpolate(sinc: Sinc, signal: Floats1, origin: int, output: int) -> float:
    """One output sample, where input sample 0 is `signal[origin]`."""
    first, weights = locate(sinc, output)
    return dot(weights, signal[origin + first :])
