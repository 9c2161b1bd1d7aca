"""The newest block as frames of 32 ms, short enough to tell a syllable's start from its echo."""

from unbabble._dsp.fft import Fft, forward
from unbabble._dsp.filtered import sine_window
from unbabble._model.layout import SHORT_FRAMES_PER_SEGMENT, Layout
from unbabble._model.microphones import holds
from unbabble._native.arrays import (
    ComplexPacks3,
    Doubles2,
    Floats1,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.vectors import dot, multiply
from unbabble._observe.decimator import Decimator, read_back


class ShortFrames(Record):
    decimator: Decimator
    fft: Fft
    window: Floats1
    samples: Floats1
    spectra: ComplexPacks3  # (microphone, frame, pack)
    powers: Doubles2  # (microphone, frame): of a sample

    def __init__(self, layout: Layout, decimator: Decimator) -> None:
        size, frames = layout.short_frame, layout.frames_per_block * SHORT_FRAMES_PER_SEGMENT
        self.decimator, self.fft = decimator, Fft(size)
        self.window, self.samples = sine_window(size), zeros(size)
        self.spectra = zero_complex_packs(len(layout.microphones), frames, size // 2 // LANES)
        self.powers = zeros(len(layout.microphones), frames, dtype=float)


@kernel
def cut_frames(frames: ShortFrames, end: int) -> int:
    """Those of the block that ends at this sample. Returns the work."""
    (microphones, count), samples = frames.powers.shape, frames.samples
    for m in range(microphones):
        for t in range(count):
            read_back(frames.decimator, m, end - (count - 1 - t) * len(samples) // 2, samples)
            multiply(samples, frames.window, samples)
            frames.powers[m, t] = dot(samples, samples)
            forward(frames.fft, samples, frames.spectra[m, t])
    return frames.powers.size * frames.fft.work * 3 // 2


@kernel
def frame_power(frames: ShortFrames, t: int, microphones: int) -> float:
    """The mean over a set of microphones."""
    whole, count = 0.0, 0
    for m in range(len(frames.powers)):
        if holds(microphones, m):
            whole, count = whole + frames.powers[m, t], count + 1
    return whole / count
