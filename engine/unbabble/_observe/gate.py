"""Cut the input into blocks, drop the useless ones, and bring the rest to one level.

The noise floor is the least recent power, after Martin, "Noise power spectral density estimation
based on optimal smoothing and minimum statistics" (2001).
"""

import math

from unbabble._dsp.fft import Fft, forward
from unbabble._model.layout import Layout
from unbabble._native.arrays import ComplexPacks2, Doubles1, Floats2, zero_complex_packs, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.vectors import copy, copy_scaled, dot
from unbabble._observe.channels import distinct_channels
from unbabble._observe.decimator import Decimator
from unbabble._observe.outliers import Outliers, reset_outliers, taming_gain

_PIECES = 6  # of a hop, 32 ms each, for following the noise floor
_FLOOR_BLOCKS = 12  # 2.3 s, in which even fluent speech has a gap
_ABOVE_FLOOR = 2.0  # 3 dB: more than steady noise varies from piece to piece
_FAINT_RATIO = 0.01  # 20 dB under the talkers' level
_LEVEL_FALL = 0.85  # per block of speech: 4 dB a second, to follow a softer talker
_LEVEL_RISE = 4  # at most, so that one bang does not make all speech faint
_DIGITAL_SILENCE = 1e-24


class Gate(Record):
    decimator: Decimator
    outliers: Outliers
    fft: Fft
    hop: int
    end: int  # of the last block cut, in the decimator's output
    samples: Floats2  # (microphone, sample): the block in hand
    spectra: ComplexPacks2
    minima: Doubles1  # the quietest piece of each recent block
    level: float  # the talkers' usual power, or 0 before any
    power: float  # of the block in hand, or 0 if it is dropped
    silent_blocks: int  # in a row
    degenerate_blocks: int  # in a row: too few distinct channels
    tainted: int  # blocks still to drop because they reach back into such a stretch

    def __init__(self, layout: Layout, decimator: Decimator) -> None:
        microphones = len(layout.microphones)
        self.decimator, self.hop, self.fft = decimator, layout.hop, Fft(2 * layout.taps)
        self.outliers = Outliers(layout.taps // LANES)
        self.samples = zeros(microphones, 2 * layout.taps)
        self.spectra = zero_complex_packs(microphones, layout.taps // LANES)
        self.minima = zeros(_FLOOR_BLOCKS, dtype=float) + math.inf


@kernel
def reset_gate(gate: Gate) -> None:
    """The noise floor stays: it belongs to the room, and not to what was learnt."""
    gate.level = 0.0
    reset_outliers(gate.outliers)


@kernel
def block_waiting(gate: Gate) -> bool:
    return gate.decimator.written >= gate.end + gate.hop


@kernel
def cut_block(gate: Gate) -> None:
    ring, size = gate.decimator.samples, gate.samples.shape[1]
    overrun = gate.decimator.written - gate.end + size - ring.shape[1]
    gate.end += gate.hop * max(1, overrun // gate.hop + 1)
    start = (gate.end - size) % ring.shape[1]
    before_wrap = min(size, ring.shape[1] - start)
    for m in range(len(ring)):
        copy(ring[m][start:], gate.samples[m][:before_wrap])
        copy(ring[m], gate.samples[m][before_wrap:])


@kernel
def _holds_sound(gate: Gate) -> bool:
    """Whether the new part of the block rises above the steady noise of the last seconds."""
    length = gate.hop // _PIECES // LANES * LANES
    loudest, quietest = 0.0, math.inf
    for piece in range(_PIECES):
        energy, end = 0.0, gate.samples.shape[1] - piece * length
        for m in range(len(gate.samples)):
            samples = gate.samples[m][end - length : end]
            energy += dot(samples, samples) / length
        loudest, quietest = max(loudest, energy), min(quietest, energy)
    gate.minima[gate.end // gate.hop % _FLOOR_BLOCKS] = quietest
    for block in range(_FLOOR_BLOCKS):
        if gate.minima[block] < quietest:  # which NaN is not
            quietest = gate.minima[block]
    return loudest > _ABOVE_FLOOR * quietest + _DIGITAL_SILENCE


@kernel
def screen_block(gate: Gate, sources: int) -> None:
    """Drop the block, or scale it by the talkers' level: to a power below 1 however loud it is."""
    gate.power = 0.0
    if not _holds_sound(gate):
        gate.silent_blocks += 1
        return
    gate.silent_blocks = 0
    power = dot(gate.samples, gate.samples) / gate.samples.size
    if not 0 < power < math.inf:
        return
    copy_scaled(gate.samples, 1 / math.sqrt(power), gate.samples)
    distinct = distinct_channels(gate.samples)
    if distinct == 0:  # it ends in digital silence, which is no fault of the channels
        return
    if distinct < sources:
        gate.degenerate_blocks += 1
        gate.tainted = -(-gate.samples.shape[1] // gate.hop)
        return
    if gate.tainted:
        gate.tainted -= 1
        return
    gate.degenerate_blocks, gate.power = 0, power
    gate.level = max(gate.level * _LEVEL_FALL, min(power, _LEVEL_RISE * gate.level))
    if not 0 < gate.level < math.inf:
        gate.level = power
    copy_scaled(gate.samples, math.sqrt(power / (power + gate.level)), gate.samples)


@kernel
def is_faint(gate: Gate) -> bool:
    return not gate.power > _FAINT_RATIO * gate.level


@kernel
def transform_block(gate: Gate) -> None:
    for m in range(len(gate.samples)):
        forward(gate.fft, gate.samples[m], gate.spectra[m])


@kernel
def tame_block(gate: Gate) -> None:
    gain = taming_gain(gate.outliers, gate.spectra)
    copy_scaled(gate.samples, gain, gate.samples)
    copy_scaled(gate.spectra, gain, gate.spectra)
