"""Short-time spectra of the stored blocks, and their weighted covariances."""

import numpy as np

from unbabble._dsp.fft import Fft, forward
from unbabble._dsp.filtered import sine_window
from unbabble._dsp.matrices import load_diagonal
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Ints1,
    Packs1,
    Packs2,
    copy_of,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, pack
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import multiply
from unbabble._observe.history import History

_LOADING = 3e-6  # of the trace: as little as float32 can factorise


class Frames(Record):
    history: History
    fft: Fft
    window: Floats1
    per_block: int
    hop: int
    spectra: ComplexPacks3  # (pack, microphone, frame): one run of bins is contiguous
    serials: Ints1  # of the blocks that the spectra were made from
    count: int
    weights: Floats1  # β of each frame
    covariance: ComplexPacks3  # (pack, microphone, microphone), weighted by β alone
    samples: Floats1
    spectrum: ComplexPacks1
    plain: Packs1  # `weights`, as packs

    def __init__(self, layout: Layout, history: History, paper: bool) -> None:
        microphones, packs = len(layout.microphones), layout.taps // 2 // LANES
        self.history, self.fft = history, Fft(layout.taps)
        hamming = np.hamming(layout.taps)
        self.window = (
            copy_of(hamming / np.linalg.norm(hamming)) if paper else sine_window(layout.taps)
        )
        self.per_block = 2 if paper else 3
        self.hop = layout.hop // self.per_block
        frames = len(history.ages) * self.per_block
        self.spectra = zero_complex_packs(packs, microphones, frames)
        self.serials = zeros(len(history.ages), dtype="int64")
        self.weights, self.plain = zeros(frames), zero_packs(frames)
        self.covariance = zero_complex_packs(packs, microphones, microphones)
        self.samples, self.spectrum = zeros(layout.taps), zero_complex_packs(packs)

    def steps(self) -> list[Step]:
        return [(transform_new_blocks, self), (average_covariance, self)]


@Entry
def transform_new_blocks(frames: Frames, index: int) -> int:
    history, per_block = frames.history, frames.per_block
    frames.count = history.count * per_block
    if index == history.count:
        return DONE
    for frame in range(index * per_block, (index + 1) * per_block):
        frames.weights[frame] = history.weights[index] / per_block
        frames.plain[frame] = pack(frames.weights[frame])
    if frames.serials[index] == history.serials[index]:
        return 20
    frames.serials[index] = history.serials[index]
    block = history.samples[index]
    for m in range(len(block)):
        for j in range(per_block):
            start = frames.fft.size - (per_block - 1 - j) * frames.hop
            multiply(block[m][start:], frames.window, frames.samples)
            forward(frames.fft, frames.samples, frames.spectrum)
            for k in range(len(frames.spectrum)):
                frames.spectra[k, m, index * per_block + j] = frames.spectrum[k]
    return 2 * len(block) * per_block * frames.fft.work


@kernel
def _covary(spectra: ComplexPacks2, weights: Packs1, result: ComplexPacks2) -> None:
    for i in range(len(spectra)):
        for j in range(i + 1):
            first, second, value = spectra[i], spectra[j], pack(0j)
            for t in range(len(weights)):
                value += first[t] * conj(second[t]) * weights[t]
            result[i, j], result[j, i] = value, conj(value)


@kernel
def weighted_covariances(frames: Frames, k: int, weights: Packs2, results: ComplexPacks3) -> None:
    """One covariance for each row of (output, frame) weights, two at a time to share products."""
    spectra, last = frames.spectra[k], len(weights) - 1
    for q in range(0, last, 2):
        one, two = weights[q], weights[q + 1]
        for i in range(len(spectra)):
            for j in range(i + 1):
                first, second, a, b = spectra[i], spectra[j], pack(0j), pack(0j)
                for t in range(frames.count):
                    product = first[t] * conj(second[t])
                    a, b = a + product * one[t], b + product * two[t]
                results[q, i, j], results[q, j, i] = a, conj(a)
                results[q + 1, i, j], results[q + 1, j, i] = b, conj(b)
    if last % 2 == 0:
        _covary(spectra, weights[last][: frames.count], results[last])
    for q in range(last + 1):
        load_diagonal(results[q], _LOADING)


@kernel
def covariance_work(frames: Frames, outputs: int) -> int:
    microphones = frames.spectra.shape[1]
    return (
        frames.count * microphones * (microphones + 1) * (outputs + 1) // 2
        + frames.count * microphones * 3
    )


@Entry
def average_covariance(frames: Frames, k: int) -> int:
    if k == len(frames.spectra):
        return DONE
    _covary(frames.spectra[k], frames.plain[: frames.count], frames.covariance[k])
    load_diagonal(frames.covariance[k], _LOADING)
    return covariance_work(frames, 1)
