"""Judge the filters being heard, without ground truth, on blocks that they have not learnt from.

Two measures. *Contrast*: separated talkers seldom fill the same time and frequency, so the weaker
outputs hold little of the power there. *Coherence*: outputs that share a talker keep a steady phase
relation across frequency; when that appears in outputs that had none, someone moved or arrived.
What the outputs leave of the reference microphone counts as one more output for coherence, since
with spare microphones a talker who moves may drop out of all the others.
"""

import math

from unbabble._dsp.filtered import SHORT_FRAMES, Filtered, analyse
from unbabble._model.layout import Layout
from unbabble._native.arrays import ComplexPacks2, Doubles1, Floats4, Ints1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, conj, pack, power, total
from unbabble._native.record import Record
from unbabble._native.vectors import clear, dot

_BAND_PACKS = 4  # 250 Hz
_TOP_HZ = 4000
_COHERENCE_RATE = 0.05  # per short frame: about 1.3 s
_CONTRAST_RATE = 0.02
_LEAST_ALARM, _ALARM_RATIO = 0.025, 4  # coherence that means a change: outright, and over the usual
_SETTLING_BLOCKS = 15  # after a change, before the next can be reported
_QUIET = 3  # cells below this many times their band's mean power count in proportion to it


class Judge(Record):
    filtered: Filtered  # the filters being heard, then the remainder's
    band_powers: Doubles1  # long-term, summed over the outputs
    band_weights: Doubles1  # running, the denominator of `cross`
    cross: Floats4  # (output, output, band, real and imaginary): running cross-spectra
    shares: Doubles1  # of each output in the last block, weighted
    heard: Ints1  # blocks in which each output clearly led
    weak: float  # running sums of the power outside the strongest output of each cell,
    whole: float  # and of all power
    coherence: float
    usual_coherence: float
    frames: int  # judged since the start
    blocks: int  # judged since the start or the last change of scene
    changes: int

    def __init__(self, layout: Layout) -> None:
        outputs = layout.sources + 1
        self.filtered = Filtered(layout, outputs)
        top = min(_TOP_HZ / layout.learning_rate, 0.4) * self.filtered.short.size
        bands = int(top) // (LANES * _BAND_PACKS) // 4 * 4
        self.band_powers, self.band_weights = zeros(2, bands, dtype=float)
        self.cross = zeros(outputs, outputs, bands, 2)
        self.shares = zeros(layout.sources, dtype=float)
        self.heard = zeros(layout.sources, dtype="int64")


@kernel
def restart(judge: Judge) -> None:
    clear(judge.cross)
    judge.frames = judge.blocks = 0
    judge.weak = judge.whole = 0.0
    for q in range(len(judge.heard)):
        judge.heard[q] = 0


@kernel
def _take_band(judge: Judge, frame: int, band: int) -> None:
    frames, first = judge.filtered.frames, 1 + band * _BAND_PACKS
    whole = 1e-20
    for q in range(len(frames)):
        for k in range(first, first + _BAND_PACKS):
            whole += total(power(frames[q, frame, k]))
    judge.band_powers[band] += max(1 / judge.frames, 0.01) * (whole - judge.band_powers[band])
    weight = 1 / (whole + _QUIET * judge.band_powers[band])
    judge.band_weights[band] += _COHERENCE_RATE * (whole * weight - judge.band_weights[band])
    for q in range(len(frames)):
        for r in range(q):
            product, cross = pack(0j), judge.cross[q, r, band]
            for k in range(first, first + _BAND_PACKS):
                product += frames[q, frame, k] * conj(frames[r, frame, k])
            cross[0] += _COHERENCE_RATE * (2 * weight * total(product.real) - cross[0])
            cross[1] += _COHERENCE_RATE * (2 * weight * total(product.imag) - cross[1])
    weight *= math.sqrt(judge.band_powers[band])  # between even bands and the power as heard
    for k in range(first, first + _BAND_PACKS):
        cell, strongest = 0.0, 0.0
        for q in range(len(judge.shares)):
            energy = weight * total(power(frames[q, frame, k]))
            cell, strongest = cell + energy, max(strongest, energy)
            judge.shares[q] += energy
        judge.weak += cell - strongest
        judge.whole += cell


@kernel
def assess(judge: Judge, block: ComplexPacks2) -> int:
    """Take in a block's (microphone, pack) spectra. Returns the output that dominates it."""
    for q in range(len(judge.filtered.frames)):
        analyse(judge.filtered, block, q)
    for q in range(len(judge.shares)):
        judge.shares[q] = 0
    for frame in range(SHORT_FRAMES):
        judge.frames += 1
        judge.weak *= 1 - _CONTRAST_RATE
        judge.whole *= 1 - _CONTRAST_RATE
        for band in range(len(judge.band_powers)):
            _take_band(judge, frame, band)
    weights = 1e-20
    for band in range(len(judge.band_weights)):
        weights += judge.band_weights[band] ** 2
    judge.coherence = dot(judge.cross, judge.cross) / weights
    judge.blocks += 1
    dominant, whole = 0, 0.0
    for q in range(len(judge.shares)):
        whole += judge.shares[q]
        if judge.shares[q] > judge.shares[dominant]:
            dominant = q
    lead = judge.shares[dominant] * (len(judge.shares) + 1) / (2 * whole + 1e-30)
    judge.heard[dominant] += lead > 1 and judge.coherence < 2 * _LEAST_ALARM
    return dominant


@kernel
def scene_changed(judge: Judge) -> bool:
    """Call once after each `assess`."""
    usual = judge.usual_coherence
    if judge.blocks <= _SETTLING_BLOCKS:
        judge.usual_coherence = judge.coherence
    elif judge.coherence > max(_LEAST_ALARM, _ALARM_RATIO * usual):
        judge.blocks, judge.changes = 0, judge.changes + 1
        return True
    else:  # quick to follow convergence down, slow to get used to a rise
        judge.usual_coherence += (0.3 if judge.coherence < usual else 0.02) * (
            judge.coherence - usual
        )
    return False
