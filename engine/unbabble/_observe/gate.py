"""The step that opens every update: cut new blocks, drop the useless, judge and store the rest."""

import math

from unbabble._dsp.fft import forward
from unbabble._model.layout import Layout
from unbabble._native.arrays import ComplexPacks2, Doubles1, Floats2, zero_complex_packs, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, WAIT
from unbabble._native.vectors import copy, copy_scaled, dot
from unbabble._observe.decimator import Inbox
from unbabble._observe.history import FAINT, History, forget, reweigh, store
from unbabble._observe.outliers import Outliers, taming_gain
from unbabble._talkers.quality import Judge, assess, scene_changed

FIRST_BLOCKS = 2  # enough to start learning from

_PASSES = 3  # updates on the same blocks, if there is time before the next
_PIECES = 6  # of a hop, 32 ms each, for following the noise floor
_FLOOR_BLOCKS = 12
_ABOVE_FLOOR = 2.0
_FAINT_RATIO = 0.01
_LEVEL_FALL = 0.85  # per block of speech
_DIGITAL_SILENCE = 1e-24
_SAME = 1e-9  # a channel this close to zero or to another adds nothing


class Intake(Record):
    inbox: Inbox
    history: History
    judge: Judge
    outliers: Outliers
    hop: int
    end: int  # of the last block cut, in the inbox
    samples: Floats2  # (microphone, sample)
    spectra: ComplexPacks2
    minima: Doubles1  # the quietest piece of each recent block
    level: float  # the talkers' usual power
    power: float  # of the block in hand, or 0 if it is dropped
    silent_blocks: int  # in a row
    degenerate_blocks: int  # in a row: too few distinct channels
    tainted: int  # blocks still to drop because they reach back into such a stretch
    needed: int  # blocks to store before learning starts
    passes: int  # updates left on the blocks there are

    def __init__(self, layout: Layout, history: History, judge: Judge) -> None:
        microphones = len(layout.microphones)
        self.inbox, self.history, self.judge, self.hop = Inbox(layout), history, judge, layout.hop
        self.outliers = Outliers(layout.taps // LANES)
        self.samples = zeros(microphones, 2 * layout.taps)
        self.spectra = zero_complex_packs(microphones, layout.taps // LANES)
        self.minima = zeros(_FLOOR_BLOCKS, dtype=float) + math.inf
        self.needed = FIRST_BLOCKS


@kernel
def _cut_block(intake: Intake) -> None:
    ring, size = intake.inbox.samples, intake.samples.shape[1]
    overrun = intake.inbox.written - intake.end + size - ring.shape[1]
    intake.end += intake.hop * max(1, overrun // intake.hop + 1)
    start = (intake.end - size) % ring.shape[1]
    before_wrap = min(size, ring.shape[1] - start)
    for m in range(len(ring)):
        copy(ring[m][start:], intake.samples[m][:before_wrap])
        copy(ring[m], intake.samples[m][before_wrap:])


@kernel
def _holds_sound(intake: Intake) -> bool:
    """Whether the new part of the block rises above the steady noise of the last seconds."""
    length = intake.hop // _PIECES // LANES * LANES
    loudest, quietest = 0.0, math.inf
    for piece in range(_PIECES):
        energy, end = 0.0, intake.samples.shape[1] - piece * length
        for m in range(len(intake.samples)):
            samples = intake.samples[m][end - length : end]
            energy += dot(samples, samples) / length
        loudest, quietest = max(loudest, energy), min(quietest, energy)
    intake.minima[intake.end // intake.hop % _FLOOR_BLOCKS] = quietest
    for block in range(_FLOOR_BLOCKS):
        quietest = min(quietest, intake.minima[block])
    return loudest > _ABOVE_FLOOR * quietest + _DIGITAL_SILENCE


@kernel
def _distinct_channels(samples: Floats2) -> int:
    """How many channels of a unit-power block are neither dead nor twins, in its newest part."""
    count, start = 0, samples.shape[1] * 7 // 8
    for m in range(len(samples)):
        channel = samples[m][start:]
        nearest = dot(channel, channel)
        for other in range(m):
            twin, distance = samples[other][start:], 0.0
            for t in range(len(channel)):
                distance += (channel[t] - twin[t]) ** 2
            nearest = min(nearest, distance)
        count += nearest > _SAME * len(channel)
    return count


@kernel
def _screen_block(intake: Intake) -> None:
    """Drop the block, or scale it by the talkers' level: to a power below 1 however loud it is."""
    intake.power = 0.0
    if not _holds_sound(intake):
        intake.silent_blocks += 1
        return
    intake.silent_blocks = 0
    power = dot(intake.samples, intake.samples) / intake.samples.size
    copy_scaled(intake.samples, 1 / math.sqrt(power), intake.samples)
    distinct = _distinct_channels(intake.samples)
    if distinct == 0:  # it ends in digital silence, which is no fault of the channels
        return
    if distinct < intake.history.sources:
        intake.degenerate_blocks += 1
        intake.tainted = -(-intake.samples.shape[1] // intake.hop)
        return
    if intake.tainted:
        intake.tainted -= 1
        return
    intake.degenerate_blocks, intake.power = 0, power
    intake.level = max(intake.level * _LEVEL_FALL, min(power, 4 * intake.level))
    if intake.history.count == 0:
        intake.level = power
    copy_scaled(intake.samples, math.sqrt(power / (power + intake.level)), intake.samples)


@kernel
def _store_block(intake: Intake) -> None:
    kind = FAINT
    if intake.power > _FAINT_RATIO * intake.level:
        kind = assess(intake.judge, intake.spectra)
        if scene_changed(intake.judge):
            forget(intake.history, FIRST_BLOCKS)
    gain = taming_gain(intake.outliers, intake.spectra)
    copy_scaled(intake.samples, gain, intake.samples)
    copy_scaled(intake.spectra, gain, intake.spectra)
    store(intake.history, intake.samples, intake.spectra, kind)
    intake.passes = _PASSES


@kernel
def _begin_update(intake: Intake) -> int:
    if intake.passes == 0 or intake.history.count < intake.needed:
        return WAIT
    intake.passes -= 1
    reweigh(intake.history)
    return DONE


@Entry
def take_blocks(intake: Intake, index: int) -> int:
    """Screen, transform and store each new block; wait until there is something to learn from."""
    filtered, microphones = intake.judge.filtered, len(intake.samples)
    if index % 3 == 0:
        if intake.inbox.written < intake.end + intake.hop:
            return _begin_update(intake)
        _cut_block(intake)
        _screen_block(intake)
        return intake.samples.size
    if intake.power == 0:
        return 1
    if index % 3 == 1:
        for m in range(microphones):
            forward(filtered.long, intake.samples[m], intake.spectra[m])
        return microphones * filtered.long.work
    _store_block(intake)
    return (intake.history.sources + 2) * filtered.work + intake.samples.size


@Entry
def spend_passes(intake: Intake, index: int) -> int:
    """Have the next update wait for a new block."""
    intake.passes = 0
    return DONE
