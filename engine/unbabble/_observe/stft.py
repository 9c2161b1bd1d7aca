"""Short-time spectra of the stored blocks, and their weighted covariances."""

import numpy as np

from unbabble._dsp.fft import Fft, forward
from unbabble._dsp.filtered import sine_window
from unbabble._dsp.matrices import load_diagonal
from unbabble._model.layout import Layout
from unbabble._model.microphones import holds
from unbabble._model.records import Observations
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
from unbabble._native.packs import conj, pack
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import clear, multiply

_LOADING = 3e-6  # of the trace: as little as float32 can factorise


class Stft(Record):
    observations: Observations
    fft: Fft
    window: Floats1
    per_block: int
    hop: int
    serials: Ints1  # of the blocks that the frames were made from,
    sounds: Ints1  # and the microphones
    channel: int  # the next to transform, counted through all slots
    samples: Floats1
    spectrum: ComplexPacks1
    weights: Packs1  # the frames' β, as packs

    def __init__(self, layout: Layout, observations: Observations) -> None:
        self.observations, self.fft = observations, Fft(layout.taps)
        hamming = np.hamming(layout.taps)
        hamming = copy_of(hamming / np.linalg.norm(hamming))
        self.window = hamming if layout.paper_frames else sine_window(layout.taps)
        self.per_block, self.hop = layout.frames_per_block, layout.hop // layout.frames_per_block
        self.serials, self.sounds = zeros(2, len(observations.serials), dtype="int64")
        self.weights = zero_packs(len(observations.frame_weights))
        self.samples, self.spectrum = zeros(layout.taps), zero_complex_packs(layout.packs)

    def steps(self) -> list[Step]:
        return [(transform_new_blocks, self), (average_covariance, self)]


@kernel
def set_band(observations: Observations, packs: int) -> None:
    observations.packs = packs


@Entry
def transform_new_blocks(stft: Stft, index: int) -> int:
    observations, per_block = stft.observations, stft.per_block
    microphones = observations.samples.shape[1]
    if index == 0:
        observations.frame_count, stft.channel = observations.count * per_block, 0
    slot, m = divmod(stft.channel, microphones)
    if slot == observations.count:
        return DONE
    for frame in range(slot * per_block, (slot + 1) * per_block):
        observations.frame_weights[frame] = observations.weights[slot] / per_block
        stft.weights[frame] = pack(observations.frame_weights[frame])
    if stft.serials[slot] == observations.serials[slot] and stft.sounds[slot] == observations.sound:
        stft.channel += microphones
        return 20
    for j in range(per_block):
        start = stft.fft.size - (per_block - 1 - j) * stft.hop
        multiply(observations.samples[slot, m][start:], stft.window, stft.samples)
        if not holds(observations.sound, m):
            clear(stft.samples)
        forward(stft.fft, stft.samples, stft.spectrum)
        for k in range(len(stft.spectrum)):
            observations.frames[k, m, slot * per_block + j] = stft.spectrum[k]
    stft.channel += 1
    if m == microphones - 1:
        stft.serials[slot], stft.sounds[slot] = observations.serials[slot], observations.sound
    return 2 * per_block * stft.fft.work


@kernel
def _covary(spectra: ComplexPacks2, weights: Packs1, result: ComplexPacks2) -> None:
    for i in range(len(spectra)):
        for j in range(i + 1):
            first, second, value = spectra[i], spectra[j], pack(0j)
            for t in range(len(weights)):
                value += first[t] * conj(second[t]) * weights[t]
            result[i, j], result[j, i] = value, conj(value)


@kernel
def weighted_covariances(
    observations: Observations, k: int, weights: Packs2, results: ComplexPacks3
) -> None:
    """One covariance for each row of (output, frame) weights, two at a time to share products."""
    spectra, last = observations.frames[k], len(weights) - 1
    for q in range(0, last, 2):
        one, two = weights[q], weights[q + 1]
        for i in range(len(spectra)):
            for j in range(i + 1):
                first, second, a, b = spectra[i], spectra[j], pack(0j), pack(0j)
                for t in range(observations.frame_count):
                    product = first[t] * conj(second[t])
                    a, b = a + product * one[t], b + product * two[t]
                results[q, i, j], results[q, j, i] = a, conj(a)
                results[q + 1, i, j], results[q + 1, j, i] = b, conj(b)
    if last % 2 == 0:
        _covary(spectra, weights[last][: observations.frame_count], results[last])
    for q in range(last + 1):
        load_diagonal(results[q], _LOADING)


@kernel
def covariance_work(observations: Observations, outputs: int) -> int:
    frames, microphones = observations.frame_count, observations.frames.shape[1]
    return frames * microphones * (microphones + 1) * (outputs + 1) // 2 + frames * microphones * 3


@Entry
def average_covariance(stft: Stft, k: int) -> int:
    observations = stft.observations
    if k == observations.packs:
        return DONE
    covariance = observations.covariance[k]
    _covary(observations.frames[k], stft.weights[: observations.frame_count], covariance)
    load_diagonal(covariance, _LOADING)
    return covariance_work(observations, 1)
