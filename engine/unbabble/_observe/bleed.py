"""Whether a microphone also hears the talker of a louder one, as in a room and unlike in a call.

Its phase against that one then stays the same, in each bin, from frame to frame. Levels cannot
tell: a recorder that starts late is as silent as the far side of a call.
"""

from unbabble._native.arrays import ComplexPacks3, zero_complex_packs
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, conj, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.vectors import clear, finite
from unbabble._observe.short_frames import ShortFrames

_PACKS = 8  # from the second: 250 to 2250 Hz
_RATE = 0.12  # per block
_STEADY = 0.018  # chance reaches half of this; hosts at one table give 0.02 to 0.17


class Bleed(Record):
    frames: ShortFrames
    phases: ComplexPacks3  # (microphone, louder one, pack): running means of unit vectors

    def __init__(self, frames: ShortFrames) -> None:
        microphones = len(frames.spectra)
        self.frames, self.phases = frames, zero_complex_packs(microphones, microphones, _PACKS)


@kernel
def hears_other(bleed: Bleed, m: int, louder: int) -> bool:
    """Take in a block in which that microphone's talker speaks."""
    spectra, phases, steadiness = bleed.frames.spectra, bleed.phases[m, louder], 0.0
    for k in range(_PACKS):
        mean = pack(0j)
        for t in range(spectra.shape[1]):
            one, other = spectra[m, t, k + 1], spectra[louder, t, k + 1]
            sizes = sqrt(power(one) + 1e-30) * sqrt(power(other) + 1e-30)
            mean += one * conj(other) * (1 / (sizes * spectra.shape[1]))
        phases[k] += (mean - phases[k]) * _RATE
        steadiness += total(power(phases[k])) / (LANES * _PACKS)
    if not finite(steadiness):
        clear(phases)
        return False
    return steadiness > _STEADY
