"""Measure each output, without ground truth, on blocks that its filters have not learnt from.

While a talker is absent, their output against the microphone is the very gain that is sought. While
they speak, two measures stand in for it, both between the output and the rest of the microphone.
*Contrast*: separated sounds seldom fill the same time and frequency (Yilmaz and Rickard, "Blind
separation of speech mixtures via time-frequency masking", 2004). *Coherence*: two signals that
share a sound keep a steady phase relation across frequency.
"""

import math

from unbabble._dsp.fft import forward
from unbabble._dsp.filtered import SHORT_FRAMES, Filtered, analyse, transform_taps
from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.records import BACKGROUND, Applied, Observations, Talkers
from unbabble._native.arrays import (
    ComplexPacks2,
    Doubles1,
    Doubles2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    copy_of,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, pack, power, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import clear, dot, finite, multiply
from unbabble._talkers.seating import holder_of

_BAND_PACKS = 4  # 250 Hz
_TOP_HZ = 4000  # above it, speech is too weak to go by
_TOP_SHARE = 0.4  # of a low rate, to stay clear of the anti-aliasing filter
_RATE = 0.06  # per block: about 3 s, so that the indicator does not flicker
_ABSENT, _SPEAKING = 0.15, 0.5  # of the tracker's presence
# A fit to the true gain; see docs/results.md. The first three are per dB.
_PER_CONTRAST, _PER_REST, _PER_COHERENCE, _OFFSET_DB, _ABSENT_SHARE = 1.73, 0.32, -0.18, -6.6, 0.52
# Those measures level off, and fall short of a high gain by this much, or of a low one by a factor.
_SHORTFALL_DB, _STRETCH = 4.0, 1.5
_LEAST_COHERENCE = 1e-3
# The running sums: while the talker is absent, the power in the microphone and in the output; while
# they speak, that in the output, in the rest, and in the weaker of the two.
_ABSENT_IN, _ABSENT_OUT, _OWN, _REST, _OVERLAP = range(5)


class Quality(Record):
    observations: Observations
    talkers: Talkers
    applied: Applied
    following: int  # while set, `filtered` is half renewed, and `follow_filters` must run on
    identities: Ints1  # whose each output's sums are
    ahead: int
    hop_seconds: float
    per_block: int
    filtered: Filtered
    microphone: ComplexPacks2  # (short frame, pack)
    loudness: Floats1  # of each band
    block: Doubles1  # the sums of the block in hand
    sums: Doubles2  # (output, sum)
    cross: Floats3  # (output, band, real and imaginary): running cross-spectra with the rest
    bands: Floats2  # (output, band): their denominators
    assessed: Doubles1  # seconds of each output's own speech
    improvements: Doubles1  # as in `Snapshot`
    ratios: Doubles1

    def __init__(
        self, layout: Layout, observations: Observations, talkers: Talkers, applied: Applied
    ) -> None:
        outputs = layout.sources
        self.observations, self.talkers, self.applied = observations, talkers, applied
        self.ahead, self.hop_seconds = layout.ahead, layout.hop_seconds
        self.per_block, self.filtered = (
            layout.frames_per_block,
            Filtered(*layout.heard_shape, layout.taps),
        )
        self.microphone = zero_complex_packs(*self.filtered.frames.shape[1:3])
        top = min(_TOP_HZ / layout.learning_rate, _TOP_SHARE) * self.filtered.short.size
        bands = int(top) // (LANES * _BAND_PACKS) // 4 * 4
        self.loudness = copy_of(layout.loudness[_BAND_PACKS :: 2 * _BAND_PACKS][:bands])
        self.block, self.sums = (
            zeros(_OVERLAP + 1, dtype=float),
            zeros(outputs, _OVERLAP + 1, dtype=float),
        )
        self.cross, self.bands = (
            zeros(outputs, bands, 2),
            zeros(outputs, -(-bands // LANES) * LANES),
        )
        self.identities, self.assessed = zeros(outputs, dtype="int64"), zeros(outputs, dtype=float)
        self.improvements, self.ratios = zeros(2, outputs, dtype=float)


@kernel
def _restart(quality: Quality, output: int) -> None:
    clear(quality.cross[output])
    clear(quality.bands[output])
    quality.assessed[output] = quality.improvements[output] = quality.ratios[output] = 0
    for index in range(len(quality.block)):
        quality.sums[output, index] = 0


@kernel
def reset_quality(quality: Quality) -> None:
    for output in range(len(quality.sums)):
        _restart(quality, output)


@Entry
def follow_filters(quality: Quality, index: int) -> int:
    """Take up the filters that have just gone live."""
    applied, (output, m) = quality.applied, divmod(index, quality.applied.taps.shape[1])
    quality.following = output < len(applied.taps)
    if not quality.following:
        return DONE
    if applied.identities[output] != quality.identities[output]:
        quality.identities[output] = applied.identities[output]
        _restart(quality, output)
    if applied.references[output] == NOWHERE:
        return 1
    transform_taps(quality.filtered, applied.taps[output, m], quality.filtered.responses[output, m])
    return quality.filtered.long.work * 3 // 2


@kernel
def _analyse_microphone(quality: Quality, samples: Floats1) -> None:
    """As `analyse` would a filter that only delays by the look-ahead."""
    filtered, start = quality.filtered, len(samples) // 2 - quality.ahead
    for frame in range(SHORT_FRAMES):
        piece = samples[start + frame * len(filtered.piece) // 2 :]
        multiply(piece, filtered.window, filtered.piece)
        forward(filtered.short, filtered.piece, quality.microphone[frame])


@kernel
def _add_band(quality: Quality, output: int, band: int, rate: float) -> None:
    block, loudness, product, size = quality.block, quality.loudness[band], pack(0j), 0.0
    for frame in range(SHORT_FRAMES):
        heard, microphone = quality.filtered.frames[output, frame], quality.microphone[frame]
        for k in range(1 + band * _BAND_PACKS, 1 + (band + 1) * _BAND_PACKS):
            left = microphone[k] - heard[k]
            own, rest = total(power(heard[k])) * loudness, total(power(left)) * loudness
            block[_ABSENT_IN] += total(power(microphone[k])) * loudness
            block[_OWN], block[_REST] = block[_OWN] + own, block[_REST] + rest
            block[_OVERLAP] += min(own, rest)
            product, size = product + heard[k] * conj(left), size + (own + rest) / 2
    cross = quality.cross[output, band]
    cross[0] += rate * (loudness * total(product.real) - cross[0])
    cross[1] += rate * (loudness * total(product.imag) - cross[1])
    quality.bands[output, band] += rate * (size - quality.bands[output, band])


@kernel
def _presence(quality: Quality, slot: int, output: int) -> float:
    """In a block's last frames: of an output's talker, or of anyone unknown if it has none."""
    place, most = holder_of(quality.talkers, output), 0.0
    for frame in range(slot * quality.per_block + 1, (slot + 1) * quality.per_block):
        presence = quality.talkers.presence[frame]
        most = max(most, presence[BACKGROUND], 0.0 if place == NOWHERE else presence[place])
    return most


@kernel
def _decibels(power: float) -> float:
    return 10 * math.log10(power + 1e-30)


@kernel
def _estimate(quality: Quality, output: int) -> None:
    sums, cross, bands = quality.sums[output], quality.cross[output], quality.bands[output]
    overlap, coherence = _decibels(sums[_OVERLAP]), dot(cross, cross) / (dot(bands, bands) + 1e-30)
    speaking = _PER_CONTRAST * (_decibels(min(sums[_OWN], sums[_REST])) - overlap)
    speaking += _PER_REST * (_decibels(sums[_REST]) - overlap) + _OFFSET_DB
    speaking += _PER_COHERENCE * _decibels(coherence + _LEAST_COHERENCE)
    passed = _ABSENT_SHARE * sums[_ABSENT_OUT] + sums[_REST] * 10 ** (-max(speaking, 0.0) / 10)
    gain = _decibels(sums[_ABSENT_IN] + sums[_REST]) - _decibels(passed)
    known = sums[_OWN] > 0 and 0 < gain < math.inf
    gain = min(gain * _STRETCH, gain + _SHORTFALL_DB)
    quality.improvements[output] = gain if known else 0.0
    quality.ratios[output] = _decibels(sums[_OWN]) - _decibels(passed) if known else 0.0


@kernel
def assess(quality: Quality, slot: int, output: int) -> int:
    """Listen to one output in a block that has just been loaded. Returns the work."""
    reference, block, sums = quality.applied.references[output], quality.block, quality.sums[output]
    if reference == NOWHERE or not quality.applied.learnt:
        return 1
    analyse(quality.filtered, quality.observations.spectra[slot], output)
    _analyse_microphone(quality, quality.observations.samples[slot, reference])
    presence = _presence(quality, slot, output)
    for index in range(len(block)):
        block[index] = 0
    for band in range(len(quality.loudness)):
        _add_band(quality, output, band, _RATE if presence > _SPEAKING else 0.0)
    block[_ABSENT_OUT] = block[_OWN]
    first, end = (_ABSENT_IN, _OWN) if presence < _ABSENT else (_OWN, len(block))
    if not _ABSENT <= presence <= _SPEAKING:
        for index in range(first, end):
            sums[index] += _RATE * (block[index] - sums[index])
        if first == _OWN:  # what is known of their absence must not outlive a long overlap
            sums[_ABSENT_IN] *= 1 - _RATE / 4
            sums[_ABSENT_OUT] *= 1 - _RATE / 4
    quality.assessed[output] += quality.hop_seconds * (presence > _SPEAKING)
    whole = dot(quality.cross[output], quality.cross[output]) + quality.assessed[output]
    for index in range(len(sums)):
        whole += sums[index]
    if not finite(whole + dot(quality.bands[output], quality.bands[output])):
        _restart(quality, output)
    _estimate(quality, output)
    return 2 * quality.filtered.work
