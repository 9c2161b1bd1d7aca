"""Judge the filters being heard, without ground truth, on blocks that they have not learnt from.

Two measures. *Contrast*: separated talkers seldom fill the same time and frequency, so the weaker
outputs hold little of the power there. *Coherence*: outputs that share a talker keep a steady phase
relation across frequency; when that appears in outputs that had none, someone moved or arrived.
What the outputs leave of the reference microphone counts as one more output for coherence, since
with spare microphones a talker who moves may drop out of all the others.
"""

import math

from unbabble._core.filtered import SHORT_FRAMES, Filtered, analyse
from unbabble._core.layout import Layout
from unbabble._native.arrays import ComplexPacks2, Doubles1, Floats4, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, conj, pack, power, total
from unbabble._native.record import Record
from unbabble._native.vectors import clear, dot

_BAND_PACKS = 4  # 250 Hz
_TOP_HZ = 4000
_COHERENCE_RATE = 0.05  # per short frame: about 1.3 s
_CONTRAST_RATE = 0.02
_QUIET = 3  # cells below this many times their band's mean power count in proportion to it


class Judge(Record):
    filtered: Filtered  # the filters being heard, then the remainder's
    band_powers: Doubles1  # long-term, summed over the outputs
    band_weights: Doubles1  # running, the denominator of `cross`
    cross: Floats4  # (output, output, band, real and imaginary): running cross-spectra
    energies: Doubles1  # of each output in one cell
    wide: Doubles1  # of each output in one frame, weighted
    shares: Doubles1  # of each output in the last block, weighted
    weak_cells: float  # running sums of the power outside the strongest output of each cell,
    weak_frames: float  # of each whole frame,
    whole: float  # and of all power
    coherence: float
    usual_coherence: float
    frames: int  # judged since the start
    blocks: int  # judged since the start or the last change of scene
    changes: int
    k_ratio: float
    k_abs: float
    k_hold: int

    def __init__(self, layout: Layout) -> None:
        outputs = layout.sources + 1
        self.filtered = Filtered(layout, outputs)
        top = min(_TOP_HZ / layout.learning_rate, 0.4) * self.filtered.short.size
        bands = int(top) // (LANES * _BAND_PACKS) // 4 * 4
        self.band_powers, self.band_weights = zeros(2, bands, dtype=float)
        self.cross = zeros(outputs, outputs, bands, 2)
        self.energies, self.wide, self.shares = zeros(3, layout.sources, dtype=float)
        self.k_ratio, self.k_abs, self.k_hold = 4.0, 0.025, 15


@kernel
def restart(judge: Judge) -> None:
    clear(judge.cross)
    judge.frames = judge.blocks = 0
    judge.weak_cells = judge.weak_frames = judge.whole = 0.0


@kernel
def _outside_strongest(energies: Doubles1) -> float:
    whole, strongest = 0.0, 0.0
    for q in range(len(energies)):
        whole, strongest = whole + energies[q], max(strongest, energies[q])
    return whole - strongest


@kernel
def _take_band(judge: Judge, frame: int, band: int) -> None:
    frames, energies, first = judge.filtered.frames, judge.energies, 1 + band * _BAND_PACKS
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
        for q in range(len(energies)):
            energies[q] = weight * total(power(frames[q, frame, k]))
            judge.wide[q] += energies[q]
        judge.weak_cells += _outside_strongest(energies)


@kernel
def _take_frame(judge: Judge, frame: int) -> None:
    judge.frames += 1
    judge.weak_cells *= 1 - _CONTRAST_RATE
    judge.weak_frames *= 1 - _CONTRAST_RATE
    judge.whole *= 1 - _CONTRAST_RATE
    for band in range(len(judge.band_powers)):
        _take_band(judge, frame, band)
    judge.weak_frames += _outside_strongest(judge.wide)
    for q in range(len(judge.wide)):
        judge.whole += judge.wide[q]
        judge.shares[q] += judge.wide[q]
        judge.wide[q] = 0


@kernel
def assess(judge: Judge, block: ComplexPacks2) -> int:
    """Take in a block's (microphone, pack) spectra. Returns the output that dominates it."""
    for q in range(len(judge.filtered.frames)):
        analyse(judge.filtered, block, q)
    for q in range(len(judge.shares)):
        judge.shares[q] = 0
    for frame in range(SHORT_FRAMES):
        _take_frame(judge, frame)
    weights = 1e-20
    for band in range(len(judge.band_weights)):
        weights += judge.band_weights[band] ** 2
    judge.coherence = dot(judge.cross, judge.cross) / weights
    judge.blocks += 1
    dominant = 0
    for q in range(len(judge.shares)):
        if judge.shares[q] > judge.shares[dominant]:
            dominant = q
    return dominant


@kernel
def scene_changed(judge: Judge) -> bool:
    """Call once after each `assess`."""
    usual = judge.usual_coherence
    if judge.blocks <= judge.k_hold:
        judge.usual_coherence = judge.coherence
    elif judge.coherence > max(judge.k_abs, judge.k_ratio * usual):
        judge.blocks, judge.changes = 0, judge.changes + 1
        return True
    else:  # quick to follow convergence down, slow to get used to a rise
        judge.usual_coherence += (0.3 if judge.coherence < usual else 0.02) * (judge.coherence - usual)
    return False
