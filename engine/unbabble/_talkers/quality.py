"""Measure the filters being heard, without ground truth, on blocks that they have not learnt from.

Two measures. *Contrast*: separated talkers seldom fill the same time and frequency, so the weaker
outputs hold little of the power there (Yilmaz and Rickard, "Blind separation of speech mixtures via
time-frequency masking", 2004). *Coherence*: outputs that share a talker keep a steady phase
relation across frequency; when that appears in outputs that had none, someone moved or arrived.
What the outputs leave of the reference microphone counts as one more output for coherence, since
with spare microphones a talker who moves may drop out of all the others.
"""

import math

from unbabble._dsp.filtered import SHORT_FRAMES, Filtered, analyse, transform_taps
from unbabble._model.layout import Layout
from unbabble._model.records import Applied, Talkers
from unbabble._native.arrays import ComplexPacks2, Doubles1, Floats1, Floats4, Ints1, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, pack, power, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, clear, dot, finite

_BAND_PACKS = 4  # 250 Hz
_TOP_HZ = 4000  # above it, speech is too weak to go by
_TOP_SHARE = 0.4  # of a low rate, to stay clear of the anti-aliasing filter
_COHERENCE_RATE = 0.05  # per short frame: about 1.3 s
_CONTRAST_RATE = 0.02  # about 3 s, so that the indicator does not flicker
_POWER_RATE = 0.01  # about 6 s: the long-term spectrum
_LEAST_ALARM, _ALARM_RATIO = 0.025, 4  # coherence that means a change: outright, and over the usual
_USUAL_FALL, _USUAL_RISE = 0.3, 0.02  # quick to follow convergence, slow to get used to a rise
_SETTLING_BLOCKS = 15  # after a change, before the next can be reported
_QUIET = 3  # cells below this many times their band's mean power count in proportion to it
_HEARD_BLOCKS = 2  # that an output must lead to hold a talker: one could be a noise


class Quality(Record):
    talkers: Talkers
    applied: Applied
    count: int  # outputs in `filtered`
    following: int  # while set, `filtered` is half renewed, and `follow_filters` must run on
    ahead: int
    filtered: Filtered  # the filters being heard, then the remainder's
    remainder: Floats1
    band_powers: Doubles1  # long-term, summed over the outputs
    band_weights: Doubles1  # running, the denominator of `cross`
    cross: Floats4  # (output, output, band, real and imaginary): running cross-spectra
    shares: Doubles1  # of each output in the last block, weighted
    heard: Ints1  # blocks in which each output clearly led
    weak: float  # running sums of the power outside the strongest output of each cell,
    whole: float  # and of all power
    coherence: float
    usual_coherence: float
    frames: int  # assessed since the start
    blocks: int  # assessed since the start or the last change of scene
    changes: int

    def __init__(self, layout: Layout, talkers: Talkers, applied: Applied) -> None:
        outputs = layout.sources + 1
        self.talkers, self.applied = talkers, applied
        self.ahead, self.remainder = layout.ahead, zeros(layout.taps)
        self.filtered = Filtered(outputs, len(layout.microphones), layout.taps)
        top = min(_TOP_HZ / layout.learning_rate, _TOP_SHARE) * self.filtered.short.size
        bands = int(top) // (LANES * _BAND_PACKS) // 4 * 4
        self.band_powers, self.band_weights = zeros(2, bands, dtype=float)
        self.cross = zeros(outputs, outputs, bands, 2)
        self.shares = zeros(layout.sources, dtype=float)
        self.heard = zeros(layout.sources, dtype="int64")


@kernel
def reset_quality(quality: Quality) -> None:
    clear(quality.cross)
    quality.frames = quality.blocks = 0
    quality.weak = quality.whole = 0.0
    for q in range(len(quality.heard)):
        quality.heard[q] = 0


@kernel
def _recover(quality: Quality) -> None:
    """A reset keeps the long-term spectrum; this starts from nothing."""
    reset_quality(quality)
    quality.coherence = quality.usual_coherence = 0.0
    for band in range(len(quality.band_powers)):
        quality.band_powers[band] = quality.band_weights[band] = 0.0


@Entry
def follow_filters(quality: Quality, index: int) -> int:
    """Take up the filters that have just gone live: for each microphone, those and the rest."""
    taps, count = quality.applied.taps, quality.applied.count
    filtered, remainder, (m, q) = quality.filtered, quality.remainder, divmod(index, count + 1)
    quality.following = m < taps.shape[1]
    if not quality.following:
        return DONE
    if count != quality.count:
        quality.count = count
        reset_quality(quality)
    if q == 0:
        clear(remainder)
        listeners = 0
        for talker in range(count):
            listeners += quality.talkers.references[talker] == m
        remainder[quality.ahead] = listeners / count
    transform_taps(filtered, taps[q, m] if q < count else remainder, filtered.responses[q, m])
    if q < count:
        add_scaled(taps[q, m], -1.0, remainder)
    return filtered.long.work * 3 // 2


@kernel
def talkers_heard(quality: Quality) -> int:
    count = 0
    for q in range(quality.count):
        count += quality.heard[q] >= _HEARD_BLOCKS
    return count


@kernel
def _take_band(quality: Quality, frame: int, band: int) -> None:
    frames, first = quality.filtered.frames[: quality.count + 1], 1 + band * _BAND_PACKS
    whole = 1e-20
    for q in range(len(frames)):
        for k in range(first, first + _BAND_PACKS):
            whole += total(power(frames[q, frame, k]))
    quality.band_powers[band] += max(1 / quality.frames, _POWER_RATE) * (
        whole - quality.band_powers[band]
    )
    weight = 1 / (whole + _QUIET * quality.band_powers[band])
    quality.band_weights[band] += _COHERENCE_RATE * (whole * weight - quality.band_weights[band])
    for q in range(len(frames)):
        for r in range(q):
            product, cross = pack(0j), quality.cross[q, r, band]
            for k in range(first, first + _BAND_PACKS):
                product += frames[q, frame, k] * conj(frames[r, frame, k])
            cross[0] += _COHERENCE_RATE * (2 * weight * total(product.real) - cross[0])
            cross[1] += _COHERENCE_RATE * (2 * weight * total(product.imag) - cross[1])
    weight *= math.sqrt(quality.band_powers[band])  # between even bands and the power as heard
    for k in range(first, first + _BAND_PACKS):
        cell, strongest = 0.0, 0.0
        for q in range(quality.count):
            energy = weight * total(power(frames[q, frame, k]))
            cell, strongest = cell + energy, max(strongest, energy)
            quality.shares[q] += energy
        quality.weak += cell - strongest
        quality.whole += cell


@kernel
def listen_to(quality: Quality, block: ComplexPacks2, output: int) -> None:
    """Filter a block's (microphone, pack) spectra. The remainder is output `count`."""
    analyse(quality.filtered, block, output)


@kernel
def assess(quality: Quality) -> int:
    """Take in a block whose every output was listened to. Returns the one that dominates it."""
    for q in range(quality.count):
        quality.shares[q] = 0
    for frame in range(SHORT_FRAMES):
        quality.frames += 1
        quality.weak *= 1 - _CONTRAST_RATE
        quality.whole *= 1 - _CONTRAST_RATE
        for band in range(len(quality.band_powers)):
            _take_band(quality, frame, band)
    weights = 1e-20
    for band in range(len(quality.band_weights)):
        weights += quality.band_weights[band] ** 2
    quality.coherence = dot(quality.cross, quality.cross) / weights
    if not finite(
        quality.coherence + quality.usual_coherence + weights + quality.weak + quality.whole
    ):
        _recover(quality)
    quality.blocks += 1
    dominant, whole = 0, 0.0
    for q in range(quality.count):
        whole += quality.shares[q]
        if quality.shares[q] > quality.shares[dominant]:
            dominant = q
    lead = quality.shares[dominant] * (quality.count + 1) / (2 * whole + 1e-30)
    quality.heard[dominant] += lead > 1 and quality.coherence < 2 * _LEAST_ALARM
    return dominant


@kernel
def scene_changed(quality: Quality) -> bool:
    """Call once after each `assess`."""
    usual = quality.usual_coherence
    if quality.blocks <= _SETTLING_BLOCKS:
        quality.usual_coherence = quality.coherence
    elif quality.coherence > max(_LEAST_ALARM, _ALARM_RATIO * usual):
        quality.blocks, quality.changes = 0, quality.changes + 1
        return True
    else:
        rate = _USUAL_FALL if quality.coherence < usual else _USUAL_RISE
        quality.usual_coherence += rate * (quality.coherence - usual)
    return False
