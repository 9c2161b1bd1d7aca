"""Give the band above the learnt one to whoever is speaking.

There the filters leave each output an even share of its reference microphone. The post-filter
restores the full level, and shares it out as the talkers share the top of the learnt band.
"""

import math

import numpy as np

from unbabble._native.arrays import Doubles1, Floats1, Packs1, copy_of, to_packs, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._render.convolver import Renderer, spare_bank
from unbabble._render.leakage import TINY
from unbabble._render.voices import Voices

LEARNT_HZ = 7000.0  # up to here, filters that were interpolated to a higher rate still separate
_CROSSOVER_HZ = 6500.0, 8900.0  # over which the hand-over's interpolation turns them neutral
_PROBE_SECONDS = 0.002  # either side of "now": the taps that tell the filters' gain up there
_LEAST_SHARE = 0.25  # that four outputs have; filters with less have none on purpose


class Treble(Record):
    renderer: Renderer
    learnt: Packs1  # of each bin, from 1 to 0 over the crossover
    probe: Floats1  # gives a filter's gain at the Nyquist frequency
    flips: int  # of the renderer, when that was last taken
    neutral: Doubles1  # that gain, of each output

    def __init__(self, renderer: Renderer, hertz: np.ndarray, rate: int) -> None:
        low, high = _CROSSOVER_HZ
        self.renderer, self.neutral = renderer, zeros(len(renderer.outputs), dtype=float)
        self.learnt = to_packs(np.cos(np.clip((hertz - low) / (high - low), 0, 1) * np.pi / 2) ** 2)
        reach = min(round(_PROBE_SECONDS * rate), renderer.latency)
        self.probe = copy_of(np.hanning(2 * reach + 1) * (-1.0) ** np.arange(-reach, reach + 1))


@kernel
def measure_neutral(treble: Treble) -> None:
    renderer, probe = treble.renderer, treble.probe
    if treble.flips == renderer.flips.values[0]:
        return
    treble.flips, first = renderer.flips.values[0], renderer.latency - len(probe) // 2
    for q in range(len(treble.neutral)):
        gain = 0.0
        for taps in renderer.taps[1 - spare_bank(renderer), q]:
            for t in range(len(probe)):
                gain += probe[t] * taps[first + t]
        treble.neutral[q] = abs(gain)


@kernel
def neutral_share(treble: Treble, q: int) -> float:
    return min(treble.neutral[q], 1.0) if treble.neutral[q] > _LEAST_SHARE else _LEAST_SHARE


@kernel
def owned_share(voices: Voices, q: int) -> float:
    """The Wiener gain of a talker against the others. With no treble to go by, the gates decide."""
    everyones = 0.0
    for other in range(len(voices.trebles)):
        everyones += voices.trebles[other] + TINY * voices.gates[other]
    share = (voices.trebles[q] + TINY * voices.gates[q]) / everyones
    return share if share < math.inf else 0.0
