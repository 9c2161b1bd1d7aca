"""The room's spatial covariance: of all cells alike, be they noise, reverberation or speech.

Whitening by it is what lets a small array tell seats apart, and it turns down the direction of a
fan. It is a running form of Tyler's estimator, "A distribution-free M-estimator of multivariate
scatter" (1987), in which loud cells count no more than soft ones.
"""

from unbabble._dsp.matrices import factorise, inner, load_diagonal, solve
from unbabble._model.microphones import nth_of, size_of
from unbabble._model.records import Blocks
from unbabble._native.arrays import ComplexPacks1, ComplexPacks2, ComplexPacks3, zero_complex_packs
from unbabble._native.compiler import kernel
from unbabble._native.packs import conj, if_above, pack, power, sqrt
from unbabble._native.record import Record
from unbabble._native.vectors import clear, copy
from unbabble._observe.short_frames import ShortFrames

_RATE = 0.01  # per block: about 20 s
_LOADING = 1e-3  # of the trace: directions weaker than this hold only the microphones' mismatch


class Whitener(Record):
    blocks: Blocks
    frames: ShortFrames
    scatter: ComplexPacks3  # (pack, sound microphone, likewise), at unit trace
    new: ComplexPacks2
    cell: ComplexPacks1
    solved: ComplexPacks1

    def __init__(self, blocks: Blocks, frames: ShortFrames) -> None:
        packs, microphones = blocks.whitener.shape[:2]
        self.blocks, self.frames = blocks, frames
        self.scatter = zero_complex_packs(packs, microphones, microphones)
        self.new = zero_complex_packs(microphones, microphones)
        self.cell, self.solved = zero_complex_packs(2, microphones)


@kernel
def restart_whitener(whitener: Whitener) -> None:
    whitener.blocks.whitened = 0


@kernel
def _add_cell(whitener: Whitener, k: int, t: int, count: int) -> None:
    cell, size = whitener.cell[:count], pack(1e-36)
    for i in range(count):
        cell[i] = whitener.frames.spectra[nth_of(whitener.blocks.sound, i), t, k]
        size += power(cell[i])
    for i in range(count):
        cell[i] = whitener.solved[i] = cell[i] / sqrt(size)
    solve(whitener.blocks.whitener[k][:count], whitener.solved)
    weight = count / (whitener.frames.spectra.shape[1] * (inner(cell, whitener.solved).real + 1e-6))
    for i in range(count):
        for j in range(i + 1):
            whitener.new[i, j] += cell[i] * conj(cell[j]) * weight


@kernel
def update_whitener(whitener: Whitener) -> int:
    """Take in the newest block. Returns the work."""
    blocks, count = whitener.blocks, size_of(whitener.blocks.sound)
    rate = max(1 / (blocks.whitened + 2), _RATE)
    for k in range(len(whitener.scatter)):
        scatter, factor, trace = whitener.scatter[k], blocks.whitener[k], pack(0.0)
        if not blocks.whitened:
            clear(scatter)
            for i in range(count):
                scatter[i, i] += 1 / count
            copy(scatter, factor)
            factorise(factor[:count])
        clear(whitener.new)
        for t in range(whitener.frames.spectra.shape[1]):
            _add_cell(whitener, k, t, count)
        for i in range(count):
            trace += scatter[i, i].real * (1 - rate) + whitener.new[i, i].real * rate
        for i in range(count):
            for j in range(i + 1):
                value = (scatter[i, j] * (1 - rate) + whitener.new[i, j] * rate) / trace
                scatter[i, j] = if_above(2.0, power(value), value, pack(0j) + (i == j) / count)
        copy(scatter, factor)
        load_diagonal(factor[:count], _LOADING)
        factorise(factor[:count])
    blocks.whitened += 1
    return whitener.frames.spectra.size * (4 * count + 10)
