"""Bring the sound of newly stored blocks into `Observations`, where the learners read it."""

from unbabble._dsp.fft import Fft, forward
from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.microphones import holds
from unbabble._model.records import Blocks, Observations
from unbabble._native.arrays import Ints1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.vectors import clear, copy_scaled
from unbabble._observe.decimator import Decimator, read_back, still_holds
from unbabble._observe.outliers import Outliers, reset_outliers, taming_gain


class Loader(Record):
    blocks: Blocks
    observations: Observations
    decimator: Decimator
    outliers: Outliers
    fft: Fft
    sounds: Ints1  # the microphones that each slot's spectra were made from

    def __init__(
        self, layout: Layout, blocks: Blocks, observations: Observations, decimator: Decimator
    ) -> None:
        self.blocks, self.observations, self.decimator = blocks, observations, decimator
        self.outliers, self.fft = Outliers(2 * layout.packs), Fft(2 * layout.taps)
        self.sounds = zeros(len(blocks.serials), dtype="int64")


@kernel
def reset_loader(loader: Loader) -> None:
    loader.observations.count = 0
    reset_outliers(loader.outliers)


@kernel
def next_to_load(loader: Loader, last_serial: int) -> int:
    """The slot of the oldest block, up to this serial, that is not loaded as it should be."""
    blocks, choice = loader.blocks, NOWHERE
    for slot in range(blocks.count):
        serial = blocks.serials[slot]
        behind = loader.observations.serials[slot] != serial or loader.sounds[slot] != blocks.sound
        if behind and serial <= last_serial:
            choice, last_serial = slot, serial
    return choice


@kernel
def _transform(loader: Loader, slot: int) -> None:
    observations = loader.observations
    observations.sound = loader.sounds[slot] = loader.blocks.sound
    clear(observations.spectra[slot])
    for m in range(observations.samples.shape[1]):
        if holds(observations.sound, m):
            forward(loader.fft, observations.samples[slot, m], observations.spectra[slot, m])


@kernel
def load_block(loader: Loader, slot: int) -> bool:
    """Whether it is new, and not merely transformed again for another set of microphones."""
    blocks, observations = loader.blocks, loader.observations
    samples, spectra = observations.samples[slot], observations.spectra[slot]
    if observations.serials[slot] == blocks.serials[slot]:
        _transform(loader, slot)
        return False
    end = blocks.ends[slot]
    gain = blocks.gains[slot] if still_holds(loader.decimator, end - samples.shape[1]) else 0.0
    for m in range(len(samples)):
        read_back(loader.decimator, m, end, samples[m])
    copy_scaled(samples, gain, samples)
    _transform(loader, slot)
    taming = taming_gain(loader.outliers, spectra, observations.sound)
    copy_scaled(samples, taming, samples)
    copy_scaled(spectra, taming, spectra)
    observations.serials[slot], observations.gains[slot] = blocks.serials[slot], gain * taming
    return True
