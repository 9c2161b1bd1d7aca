"""Turn down blocks that are far louder than usual in some band: clicks, knocks, a cable's pop.

Left as it is, one such block sets the scale of every bin in which speech is weak, and the learner
spends an output on it.
"""

import math

import numpy as np

from unbabble._model.microphones import holds, nth_of
from unbabble._native.arrays import ComplexPacks2, Doubles2, Ints1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import pack, power, total
from unbabble._native.record import Record
from unbabble._native.vectors import finite

_BANDS = 20  # under half an octave each
_TOLERATED = 4  # times the usual power, meaned over the bands
_LEARNING_RATE = 0.03  # per block: "usual" is the last 6 s of sound
_FIRST_BLOCKS = 3  # pass untouched, as nothing is usual yet
_LASTING_BLOCKS = 7  # turned down in a row: over a second is no accident, but the room as it now is
_LEAST_POWER = 1e-12


class Outliers(Record):
    edges: Ints1  # in packs
    powers: Doubles2  # (the microphones, then their differences from the first; band)
    usual: Doubles2
    blocks: int
    sound: int  # the microphones that `usual` is of
    tamed: int  # blocks in a row

    def __init__(self, packs: int) -> None:
        self.edges = np.unique(np.geomspace(2, packs, _BANDS).round().astype(np.int64))
        self.powers, self.usual = zeros(2, 2, len(self.edges) - 1, dtype=float)


@kernel
def reset_outliers(outliers: Outliers) -> None:
    outliers.blocks = 0


@kernel
def taming_gain(outliers: Outliers, block: ComplexPacks2, sound: int) -> float:
    """The gain, at most 1, that makes a block's (microphone, pack) spectra unremarkable."""
    powers, usual, excess = outliers.powers, outliers.usual, 0.0
    first = block[nth_of(sound, 0)]
    if sound != outliers.sound or outliers.tamed >= _LASTING_BLOCKS:
        outliers.sound, outliers.blocks = sound, 0
    for band in range(powers.shape[1]):
        common, different = pack(_LEAST_POWER), pack(_LEAST_POWER)
        for m in range(len(block)):
            if not holds(sound, m):
                continue
            for k in range(outliers.edges[band], outliers.edges[band + 1]):
                common += power(block[m, k])
                different += power(block[m, k] - first[k])
        powers[0, band], powers[1, band] = total(common), total(different)
        for kind in range(2):
            if not finite(usual[kind, band]):
                usual[kind, band] = powers[kind, band]
        if outliers.blocks >= _FIRST_BLOCKS:
            excess += powers[0, band] / usual[0, band] + powers[1, band] / usual[1, band]
    share = _TOLERATED / max(excess / powers.size, _TOLERATED)
    outliers.blocks, outliers.tamed = outliers.blocks + 1, outliers.tamed + 1 if share < 1 else 0
    rate = max(1 / outliers.blocks, _LEARNING_RATE)
    for kind in range(2):
        for band in range(powers.shape[1]):
            usual[kind, band] += rate * (share * powers[kind, band] - usual[kind, band])
    return math.sqrt(share)
