"""The outputs that a set of taps gives for one stored block, by exact linear convolution."""

import numpy as np

from unbabble._dsp.fft import Fft, forward, inverse
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    copy_of,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import kernel, view_kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.vectors import clear, copy, multiply

SHORT_FRAMES = 3  # per block: half as long as the filters, at half overlap


def sine_window(length: int) -> np.ndarray:
    """Of unit energy, so that white noise keeps its power in every bin."""
    return copy_of(np.sin(np.pi * (np.arange(length) + 0.5) / length) * np.sqrt(2 / length))


class Filtered(Record):
    long: Fft  # of a block
    short: Fft  # of a short frame
    window: Floats1
    responses: ComplexPacks3  # (output, microphone, pack)
    spectrum: ComplexPacks1
    samples: Floats1  # one block; after `convolve`, its second half is free of wrap-around
    piece: Floats1
    frames: ComplexPacks3  # (output, short frame, pack)
    work: int  # of `analyse` for one output

    def __init__(self, outputs: int, microphones: int, taps: int) -> None:
        packs = taps // LANES
        self.long, self.short, self.window = Fft(2 * taps), Fft(taps // 2), sine_window(taps // 2)
        self.responses = zero_complex_packs(outputs, microphones, packs)
        self.spectrum, self.samples = zero_complex_packs(packs), zeros(2 * taps)
        self.piece = zeros(taps // 2)
        self.frames = zero_complex_packs(outputs, SHORT_FRAMES, packs // 4)
        self.work = self.long.work + SHORT_FRAMES * self.short.work + 2 * packs * microphones


@kernel
def transform_taps(filtered: Filtered, taps: Floats1, response: ComplexPacks1) -> None:
    clear(filtered.samples)
    copy(taps, filtered.samples[: len(taps)])
    forward(filtered.long, filtered.samples, response)


@view_kernel
def convolve(filtered: Filtered, block: ComplexPacks2, output: int) -> Floats1:
    """One output's samples for a block's (microphone, pack) spectra."""
    result = filtered.spectrum
    clear(result)
    for m in range(len(block)):
        response, spectrum = filtered.responses[output, m], block[m]
        for k in range(len(result)):
            result[k] += response[k] * spectrum[k]
    inverse(filtered.long, result, filtered.samples)
    return filtered.samples[len(filtered.samples) // 2 :]


@kernel
def analyse(filtered: Filtered, block: ComplexPacks2, output: int) -> None:
    """Fill `frames[output]` with that output's short-time spectra."""
    samples = convolve(filtered, block, output)
    for frame in range(SHORT_FRAMES):
        multiply(samples[frame * len(filtered.piece) // 2 :], filtered.window, filtered.piece)
        forward(filtered.short, filtered.piece, filtered.frames[output, frame])
