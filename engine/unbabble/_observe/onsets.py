"""Find the cells of time and frequency where a sound begins.

Such a cell holds one talker's direct sound, before the room has answered: what the ear goes by in
the precedence effect. Steady noise has no onsets, and so is never taken for a talker.
"""

import math

import numpy as np

from unbabble._model.layout import NOWHERE, SHORT_FRAMES_PER_SEGMENT, Layout, loudness_at
from unbabble._model.microphones import holds, size_of
from unbabble._model.records import Blocks
from unbabble._native.arrays import (
    Doubles1,
    Doubles2,
    Ints1,
    Packs1,
    Packs2,
    as_floats,
    to_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, Pack, at_least, if_above, pack, power, total
from unbabble._native.record import Record
from unbabble._observe.short_frames import ShortFrames, frame_power

_SMOOTHING = 0.25  # per short frame, before the minimum is taken
_ABOVE_FLOOR = 5  # the minimum of noise lies this far under most of its cells
_ECHO_FALL = 0.75  # per short frame: a reverberation time of 0.8 s
_LEAST_WEIGHT, _LEVELS = 0.1, 32  # of an onset, and the steps in which the strongest are chosen
_TOP_SHARE = 0.91  # of the band, to stay clear of the anti-aliasing filter
_SUSTAIN = 0.15  # of its peak, that a syllable keeps a segment later, and a knock does not
_VOWEL_HZ = (250, 2000)
_FLOOR_FRAMES = 200  # 3 s
_BRIEF_FRAMES = 40  # 0.6 s: a second, lower floor, which soon catches a fan that is switched on
_ABOVE_BRIEF = 3
# A noise has begun if the least loudness is then so far over the floor, and the mean so near it.
_NOISE_STEP, _NOISE_RANGE = 10, 5.5
_UNPROVEN = 0.4  # how far a block's last rise counts until the next block shows how it went on
_FIRST_FRAMES = 6  # may hold the start of the recording, which is no onset and no floor
_RISE_FRAMES = 5  # so few that a fan which is switched on rises for only a segment or two
_NO_RISE, _CLEAR_RISE = 1.4, 2.2  # over the quietest of those: steady noise, and a syllable


class Onsets(Record):
    blocks: Blocks
    frames: ShortFrames
    end_pack: int
    smoothed: Packs1
    minima: Packs2  # (this half of `_FLOOR_FRAMES`, then the last; pack)
    brief: Packs2  # likewise, for `_BRIEF_FRAMES`
    echoes: Packs2  # (the last frame, then the one before; pack): what earlier sound leaves
    weights: Packs2  # (frame, pack) in the newest block
    powers: Packs2  # likewise, as loud as they are heard
    loudness: Packs1
    vowel_bins: int
    recent: Doubles2  # (loudness, then power; frame): a ring
    quietest: float  # loudness there
    block_loudness: float  # of a sample of one microphone
    seen: int  # frames
    rises: Doubles1  # of the newest block's segments
    unfinished: int  # the stored segment that ended the last block, or NOWHERE
    histogram: Ints1

    def __init__(self, layout: Layout, blocks: Blocks, frames: ShortFrames) -> None:
        count, packs = frames.spectra.shape[1:3]
        self.blocks, self.frames, self.end_pack = blocks, frames, int(_TOP_SHARE * packs)
        self.smoothed, self.minima = zero_packs(packs), zero_packs(2, packs)
        self.brief, self.unfinished = zero_packs(2, packs), NOWHERE
        self.echoes, self.weights = zero_packs(2, packs), zero_packs(count, packs)
        self.powers, self.recent = zero_packs(count, packs), zeros(2, _FLOOR_FRAMES, dtype=float)
        hertz = (np.arange(packs * LANES) + 0.5) * layout.learning_rate / layout.short_frame
        self.loudness = to_packs(loudness_at(hertz) * (hertz > _VOWEL_HZ[0]))
        self.vowel_bins = int(np.searchsorted(hertz, _VOWEL_HZ[1]))
        self.rises = zeros(layout.frames_per_block, dtype=float)
        self.histogram = zeros(_LEVELS + 1, dtype="int64")


@kernel
def restart_onsets(onsets: Onsets) -> None:
    """For another set of microphones, whose levels are not the last one's."""
    onsets.seen, onsets.unfinished = 0, NOWHERE


@kernel
def _least(minima: np.ndarray, value: Pack, turn: bool) -> Pack:
    """Add a value to the minima of this half of a span and of the last, and return the lesser."""
    if turn:
        minima[0], minima[1] = value, minima[0]
    minima[0] = if_above(value, minima[0], minima[0], value)
    return if_above(minima[0], minima[1], minima[1], minima[0])


@kernel
def _weigh_frame(onsets: Onsets, t: int) -> float:
    """Returns its loudness."""
    spectra, sound, whole = onsets.frames.spectra, onsets.blocks.sound, pack(0.0)
    for k in range(1, onsets.end_pack):  # the first holds rumble, and little direction
        cell = pack(1e-30)
        for m in range(len(spectra)):
            if holds(sound, m):
                cell += power(spectra[m, t, k])
        onsets.powers[t, k] = cell * onsets.loudness[k]
        whole += onsets.powers[t, k]
        minima, brief = onsets.minima[:, k], onsets.brief[:, k]
        if onsets.seen < _FIRST_FRAMES:
            onsets.smoothed[k] = minima[0] = minima[1] = brief[0] = brief[1] = cell
            onsets.echoes[0, k] = onsets.echoes[1, k] = cell
        smoothed = onsets.smoothed[k] + _SMOOTHING * (cell - onsets.smoothed[k])
        floor = _ABOVE_FLOOR * _least(minima, smoothed, onsets.seen % (_FLOOR_FRAMES // 2) == 0)
        lasting = _least(brief, smoothed, onsets.seen % (_BRIEF_FRAMES // 2) == 0)
        floor = at_least(floor, _ABOVE_BRIEF * lasting)
        # The frame just before overlaps this one, and so may share its onset.
        onsets.weights[t, k] = at_least(1 - (onsets.echoes[1, k] + floor) / cell, 0.0)
        onsets.smoothed[k] = at_least(smoothed, 0.0)
        onsets.echoes[1, k] = onsets.echoes[0, k]
        echo = onsets.echoes[0, k] * _ECHO_FALL
        onsets.echoes[0, k] = at_least(if_above(math.inf, echo, echo, cell), cell)
    return total(whole)


@kernel
def _sustain(onsets: Onsets, segment: int) -> float:
    """From 0 to 1. Segment −1 is the last of the block before."""
    loudness, first = onsets.recent[0], onsets.seen - len(onsets.weights)
    peak = start = first + segment * SHORT_FRAMES_PER_SEGMENT
    for frame in range(start, start + SHORT_FRAMES_PER_SEGMENT):
        if loudness[frame % _FLOOR_FRAMES] > loudness[peak % _FLOOR_FRAMES]:
            peak = frame
    later = peak + SHORT_FRAMES_PER_SEGMENT
    kept = loudness[later % _FLOOR_FRAMES] / (_SUSTAIN * loudness[peak % _FLOOR_FRAMES] + 1e-100)
    return kept * kept if kept < 1 else 1.0


@kernel
def _noise_has_begun(onsets: Onsets) -> bool:
    least, mean, frames = math.inf, 0.0, _BRIEF_FRAMES * 3 // 4
    for frame in range(max(onsets.seen - frames, 0), onsets.seen):
        loudness = onsets.recent[0, frame % _FLOOR_FRAMES]
        least, mean = min(least, loudness), mean + loudness / frames
    return least > _NOISE_STEP * onsets.quietest and mean < _NOISE_RANGE * least


@kernel
def _forget_rises(onsets: Onsets) -> None:
    """Since the noise began: its onsets would take the credit for a talker's syllables."""
    blocks, per_block = onsets.blocks, len(onsets.rises)
    since = blocks.now - _BRIEF_FRAMES * len(onsets.frames.samples) // 2
    for segment in range(blocks.count * per_block):
        if blocks.ends[segment // per_block] > since:
            blocks.rises[segment] = 0
    for segment in range(per_block):
        onsets.rises[segment] = 0


@kernel
def find_onsets(onsets: Onsets) -> int:
    """In the newest block, which must be given whether it is stored or not. Returns the work."""
    recent, onsets.block_loudness = onsets.recent, 0.0
    cells = onsets.weights.size * size_of(onsets.blocks.sound)
    for t in range(len(onsets.weights)):
        loudness, now = _weigh_frame(onsets, t), frame_power(onsets.frames, t, onsets.blocks.sound)
        for frame in range(0 if onsets.seen < _FIRST_FRAMES else onsets.seen, onsets.seen + 1):
            recent[0, frame % _FLOOR_FRAMES], recent[1, frame % _FLOOR_FRAMES] = loudness, now
        quietest, onsets.block_loudness = now, onsets.block_loudness + loudness / cells
        for back in range(min(onsets.seen, _RISE_FRAMES) + 1):
            quietest = min(quietest, recent[1, (onsets.seen - back) % _FLOOR_FRAMES])
        onsets.seen += 1
        segment, within = divmod(t, SHORT_FRAMES_PER_SEGMENT)
        rise = (now / (quietest + 1e-100) - _NO_RISE) / (_CLEAR_RISE - _NO_RISE)
        onsets.rises[segment] = min(max(rise, onsets.rises[segment] if within else 0.0), 1.0)
    for segment in range(len(onsets.rises) - 1):
        onsets.rises[segment] *= _sustain(onsets, segment)
    onsets.rises[-1] *= _UNPROVEN
    if onsets.unfinished != NOWHERE:
        onsets.blocks.rises[onsets.unfinished] *= _sustain(onsets, -1) / _UNPROVEN
    onsets.unfinished = NOWHERE
    onsets.quietest = math.inf
    for frame in range(min(onsets.seen, _FLOOR_FRAMES)):
        if recent[0, frame] < onsets.quietest:
            onsets.quietest = recent[0, frame]
    if _noise_has_begun(onsets):
        _forget_rises(onsets)
    return 3 * onsets.frames.spectra.size


@kernel
def _least_kept(onsets: Onsets, weights: Packs2) -> float:
    """The weight above which a segment's onsets fit into its store."""
    histogram, values = onsets.histogram, as_floats(weights)
    for level in range(len(histogram)):
        histogram[level] = 0
    for value in values:
        histogram[int(value * _LEVELS) if 0 < value <= 1 else 0] += 1
    level, count = _LEVELS, histogram[_LEVELS]
    while level > _LEAST_WEIGHT * _LEVELS and count < onsets.blocks.onset_bins.shape[1]:
        level -= 1
        count += histogram[level]
    return level / _LEVELS


@kernel
def _store_onset(onsets: Onsets, segment: int, t: int, index: int) -> None:
    blocks, (k, lane) = onsets.blocks, divmod(index, LANES)
    place = blocks.onset_counts[segment]
    vector, size = blocks.onset_vectors[segment, place], 1e-100
    for m in range(len(vector)):
        parts = as_floats(onsets.frames.spectra[m, t][k:])
        vector[m] = complex(parts[lane], parts[LANES + lane])
        size += (float(parts[lane]) ** 2 + float(parts[LANES + lane]) ** 2) * holds(blocks.sound, m)
    for m in range(len(vector)):
        vector[m] *= 1 / math.sqrt(size)
    blocks.onset_bins[segment, place] = index
    blocks.onset_weights[segment, place] = as_floats(onsets.weights[t])[index]
    salience = as_floats(onsets.powers[t])[index] / (onsets.quietest + 1e-30)
    blocks.onset_saliences[segment, place] = min(salience, 1e6) * (index < onsets.vowel_bins)
    blocks.onset_counts[segment] = place + 1


@kernel
def store_onsets(onsets: Onsets, slot: int) -> None:
    """The strongest of the newest block's."""
    blocks, most = onsets.blocks, onsets.blocks.onset_bins.shape[1]
    onsets.unfinished = (slot + 1) * len(onsets.rises) - 1
    for part in range(len(onsets.rises)):
        segment, first = slot * len(onsets.rises) + part, part * SHORT_FRAMES_PER_SEGMENT
        weights = onsets.weights[first : first + SHORT_FRAMES_PER_SEGMENT]
        least, values = _least_kept(onsets, weights), as_floats(weights)
        blocks.onset_counts[segment], blocks.rises[segment] = 0, onsets.rises[part]
        for step in range(len(values)):  # in a scattered order, as ties must favour no band
            cell = step * 389 % len(values)
            if values[cell] >= least and blocks.onset_counts[segment] < most:
                t, index = divmod(cell, len(values) // SHORT_FRAMES_PER_SEGMENT)
                _store_onset(onsets, segment, first + t, index)
