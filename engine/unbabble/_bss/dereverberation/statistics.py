"""Gather each output's weighted correlations with the microphones' past, a block at a time."""

import math

from unbabble._bss.demixing import Demixing
from unbabble._dsp.fft import Fft, forward
from unbabble._dsp.filtered import Filtered, convolve, sine_window, transform_taps
from unbabble._dsp.matrices import TINY
from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.microphones import nth_of, size_of
from unbabble._native.arrays import (
    ComplexPacks2,
    ComplexPacks3,
    Doubles1,
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Packs2,
    as_packs,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, pack, power, sqrt
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import clear, copy_scaled, multiply

_MOST_MICROPHONES = 4  # with more, a few seconds of speech could not fix the predictor
_MOST_LAGS = 12  # frames, from the one just before: 0.2 s, which is all that the taps hold
_MEMORY_SECONDS = 10.0  # of sound: half or twice as much scores lower
_BLOCKS_PER_UPDATE = 8  # more than come between two, and few enough not to hold one up
_LEAST_WEIGHT = 0.1  # of an even share: a block with less is old, or from before a move
_FLOOR = 1e-3  # of a bin's usual power, under which a cell's weight rises no further


class Statistics(Record):
    demixing: Demixing
    enabled: int
    decay: float  # per block
    most_blocks: int  # in one update
    ahead: int
    lags: int
    filtered: Filtered
    fft: Fft
    window: Floats1
    samples: Floats1

    # Of each output. The vector is every lag of every microphone, and then the output itself.
    sums: ComplexPacks3  # (output, pack, element): the lower triangle of its weighted covariance
    predictors: ComplexPacks3  # (output, pack, element), conjugated; set by `solving`
    levels: Packs2  # (output, pack): the sum of its power,
    frames: Doubles1  # over so many frames,
    spoken: Doubles1  # in so many of which its talker was present
    identities: Ints1
    sound: int  # the microphones that all this is of; 0 to start afresh
    serials: Ints2  # (output, slot): of the block last taken from each
    newest: Ints1  # of those

    # The block in hand.
    blocks: int  # taken in this update
    slot: int
    fading: float  # of the sums of the output in hand
    past: ComplexPacks3  # (microphone, frame, pack)
    heard: ComplexPacks2  # (frame, pack) of the output in hand
    errors: Floats2  # (frame, bin), between a pack of zeros at each end
    vectors: ComplexPacks2  # (element, frame)

    def __init__(self, layout: Layout, demixing: Demixing) -> None:
        size, outputs = layout.short_frame, layout.sources
        hop, packs = size // 2, size // 2 // LANES
        frames = min(layout.hop, layout.taps - hop) // hop
        microphones = min(len(layout.microphones), _MOST_MICROPHONES)
        self.demixing, self.ahead = demixing, layout.ahead
        self.lags = min((layout.taps - layout.ahead) // hop - 1, _MOST_LAGS)
        self.decay = math.exp(-layout.hop_seconds / _MEMORY_SECONDS)
        self.most_blocks, order = _BLOCKS_PER_UPDATE, microphones * self.lags
        self.filtered, self.fft = Filtered(*layout.heard_shape, layout.taps), Fft(size)
        self.window, self.samples = sine_window(size), zeros(size)
        self.sums = zero_complex_packs(outputs, packs, (order + 1) * (order + 2) // 2)
        self.predictors = zero_complex_packs(outputs, packs, order)
        self.levels, self.identities = zero_packs(outputs, packs), zeros(outputs, dtype="int64")
        self.frames, self.spoken = zeros(2, outputs, dtype=float)
        self.serials = zeros(outputs, len(demixing.observations.serials), dtype="int64")
        self.newest = zeros(outputs, dtype="int64")
        self.past = zero_complex_packs(microphones, frames + self.lags - 1, packs)
        self.heard, self.errors = zero_complex_packs(frames, packs), zeros(frames, hop + 2 * LANES)
        self.vectors = zero_complex_packs(order + 1, frames)

    def steps(self) -> list[Step]:
        return [(take_outputs, self), (absorb_blocks, self)]


@kernel
def forget_output(statistics: Statistics, output: int) -> None:
    """It takes all the stored blocks again: a predictor leaks the talkers that it has not heard."""
    for slot in range(statistics.serials.shape[1]):
        statistics.serials[output, slot] = 0
    statistics.newest[output] = 0
    clear(statistics.predictors[output])
    statistics.frames[output] = statistics.spoken[output] = 0


@kernel
def restart_dereverberation(statistics: Statistics) -> None:
    statistics.sound = 0


@kernel
def microphone_at(statistics: Statistics, i: int) -> int:
    """The i-th that is predicted from, evenly spread over the sound ones; or NOWHERE."""
    count = size_of(statistics.sound)
    used = min(count, len(statistics.past))
    return nth_of(statistics.sound, i * count // used) if i < used else NOWHERE


@kernel
def _begin(statistics: Statistics) -> None:
    guide, statistics.blocks = statistics.demixing.guide, 0
    if statistics.sound != guide.sound:
        statistics.sound = guide.sound
        for output in range(len(statistics.sums)):
            forget_output(statistics, output)
    for q in range(guide.count):
        output = guide.outputs[q]
        if output != NOWHERE:
            if 0 < statistics.identities[output] != guide.identities[q]:
                forget_output(statistics, output)
            statistics.identities[output] = guide.identities[q]


@Entry
def take_outputs(statistics: Statistics, index: int) -> int:
    """The estimate's filters, as they are before any prediction."""
    demixing, filtered = statistics.demixing, statistics.filtered
    q, m = divmod(index, demixing.estimate.taps.shape[1])
    if not statistics.enabled or q == demixing.count:
        return DONE
    if index == 0:
        _begin(statistics)
    output = demixing.guide.outputs[q]
    if output == NOWHERE:
        return 1
    transform_taps(filtered, demixing.estimate.taps[q, m], filtered.responses[output, m])
    return filtered.long.work * 3 // 2


@kernel
def _lacks(statistics: Statistics, q: int, slot: int) -> bool:
    output = statistics.demixing.guide.outputs[q]
    serial = statistics.demixing.observations.serials[slot]
    return output != NOWHERE and statistics.serials[output, slot] != serial


@kernel
def _next_block(statistics: Statistics) -> int:
    """The slot of the newest that is not yet taken."""
    observations, choice = statistics.demixing.observations, NOWHERE
    for slot in range(observations.count if statistics.blocks < statistics.most_blocks else 0):
        new = False
        for q in range(statistics.demixing.count):
            new |= _lacks(statistics, q, slot)
        newer = choice == NOWHERE or observations.serials[slot] > observations.serials[choice]
        if new and newer and observations.weights[slot] * observations.count > _LEAST_WEIGHT:
            choice = slot
    return choice


@kernel
def _cut(statistics: Statistics, samples: Floats1, end: int, frames: ComplexPacks2) -> int:
    size = len(statistics.samples)
    for t in range(len(frames)):
        start = end - size - (len(frames) - 1 - t) * size // 2
        multiply(samples[start:], statistics.window, statistics.samples)
        forward(statistics.fft, statistics.samples, frames[t])
    return 2 * len(frames) * statistics.fft.work


@kernel
def _take_block(statistics: Statistics) -> int:
    observations, work = statistics.demixing.observations, 0
    statistics.blocks += 1
    clear(statistics.past)
    for i in range(min(size_of(statistics.sound), len(statistics.past))):
        samples = observations.samples[statistics.slot, microphone_at(statistics, i)]
        end = len(samples) - statistics.ahead - len(statistics.samples) // 2
        work += _cut(statistics, samples, end, statistics.past[i])
    return work


@kernel
def _line_up(statistics: Statistics, k: int) -> None:
    vectors, microphones = statistics.vectors, len(statistics.past)
    for t in range(vectors.shape[1]):
        for lag in range(statistics.lags):
            for m in range(microphones):
                vectors[lag * microphones + m, t] = statistics.past[
                    m, t + statistics.lags - 1 - lag, k
                ]
        vectors[-1, t] = statistics.heard[t, k]


@kernel
def _measure_errors(statistics: Statistics, q: int, output: int) -> int:
    """What the present predictor leaves of an output is the estimate of its dry power."""
    demixing, vectors = statistics.demixing, statistics.vectors
    samples = convolve(statistics.filtered, demixing.observations.spectra[statistics.slot], output)
    work = _cut(statistics, samples, len(samples), statistics.heard) + statistics.filtered.work
    frames, packs = statistics.heard.shape
    if not statistics.frames[output] > 0:
        clear(statistics.levels[output])
    serial = demixing.observations.serials[statistics.slot]
    fading = statistics.fading = statistics.decay ** max(serial - statistics.newest[output], 0)
    statistics.newest[output] = max(serial, statistics.newest[output])
    copy_scaled(statistics.levels[output], fading, statistics.levels[output])
    for k in range(packs):
        _line_up(statistics, k)
        for t in range(frames):
            error = vectors[-1, t]
            statistics.levels[output, k] += power(error)
            for i in range(len(vectors) - 1):
                error -= conj(statistics.predictors[output, k, i]) * vectors[i, t]
            as_packs(statistics.errors[t])[k + 1] = power(error)
    per_block = len(demixing.observations.frame_weights) // statistics.serials.shape[1]
    presence = demixing.guide.presence[q, (statistics.slot + 1) * per_block - 1]
    statistics.frames[output] = statistics.frames[output] * fading + frames
    statistics.spoken[output] = statistics.spoken[output] * fading + frames * presence
    return work + 3 * packs * len(vectors) * frames


@kernel
def _add_products(statistics: Statistics, output: int, k: int) -> int:
    """The weight is the reciprocal of an amplitude: a Laplacian prior, steadier than a Gaussian."""
    vectors, sums = statistics.vectors, statistics.sums[output, k]
    scale = statistics.frames[output] / (statistics.levels[output, k] + TINY)
    _line_up(statistics, k)
    for t in range(vectors.shape[1]):
        errors = statistics.errors[t][(k + 1) * LANES - 1 :]
        nearby = as_packs(errors)[0] + 2 * as_packs(errors[1:])[0] + as_packs(errors[2:])[0]
        weight = 1 / sqrt(sqrt(nearby * scale * 0.25 + _FLOOR))
        for i in range(len(vectors)):
            vectors[i, t] *= weight
    if statistics.frames[output] == vectors.shape[1]:
        clear(sums)
    element, decay = 0, pack(statistics.fading)
    for i in range(len(vectors)):
        for j in range(i + 1):
            first, second, value = vectors[i], vectors[j], sums[element] * decay
            for t in range(len(first)):
                value += first[t] * conj(second[t])
            sums[element], element = value, element + 1
    return 2 * len(sums) * (vectors.shape[1] + 2)


@Entry
def absorb_blocks(statistics: Statistics, index: int) -> int:
    demixing, packs = statistics.demixing, statistics.sums.shape[1]
    step = index % (1 + demixing.count * (1 + packs))
    if not statistics.enabled:
        return DONE
    if step == 0:
        statistics.slot = _next_block(statistics)
        return DONE if statistics.slot == NOWHERE else _take_block(statistics)
    q, part = divmod(step - 1, 1 + packs)
    output = demixing.guide.outputs[q]
    if not _lacks(statistics, q, statistics.slot):
        return 1
    if part == 0:
        return _measure_errors(statistics, q, output)
    if part == packs:
        statistics.serials[output, statistics.slot] = demixing.observations.serials[statistics.slot]
    return _add_products(statistics, output, part - 1)
