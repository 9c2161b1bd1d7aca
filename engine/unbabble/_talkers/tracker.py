"""Share the stored onsets out among the places, by expectation and maximisation.

Each segment has its own mixture of places, and that is what ties a place's bins together. One more
lane, the candidate, is seeded again and again from the newest onsets that no place explains. The
roster gives it a place once it has proved to be a new one.
"""

import math

from unbabble._model.layout import Layout
from unbabble._model.microphones import nth_of, size_of
from unbabble._model.records import ABSENT, BACKGROUND, CANDIDATE, PLACES, Blocks, Talkers
from unbabble._native.arrays import (
    Complexes2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Packs1,
    as_floats,
    as_packs,
    copy_of,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, Pack, at_least, if_above, pack, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import clear, finite
from unbabble._observe.history import is_usable
from unbabble._talkers.signatures import Signatures, fit_signatures

_ITERATIONS = 4  # for a segment's mixture, from an even one
_LEAST_SHARE = 0.2  # of a segment, under which its onsets do not count towards a signature
# Three kinds of seed take turns: the newest blocks, and the share of their explained onsets that
# counts too. The first finds a newcomer; the others split a place that is a blend of two talkers.
_SEED_BLOCKS, _SEED_SHARES = (2, 4, 1), (0.1, 1.0, 1.0)
_YOUNG_BLOCKS = 30  # so long, the whitener changes too fast for any block to keep an old one
_REWHITEN_EVERY = 16  # passes
_ROOT_2 = math.sqrt(2)


class Tracker(Record):
    blocks: Blocks
    talkers: Talkers
    signatures: Signatures
    segment: int  # in samples
    per_block: int
    features: Floats3  # (segment, onset, element): outer products of whitened unit vectors
    serials: Ints1  # of the blocks that those were made from
    shares: Floats2  # (segment, lane): the mixture
    saliences: Floats2  # likewise: the sum over the onsets that are most likely each lane's
    masses: Floats1  # (segment): the sum of its onsets' weights
    lanes: Floats1  # 1 for each that takes part
    seed: Floats1  # 1 for the candidate alone
    learning: Floats1  # 1 for all but the background
    ratios: Packs1  # of one segment's onsets: their likelihoods over the background's
    vector: Complexes2
    sound: int  # the microphones that the signatures are for
    rebuilding: int  # whether this pass makes them anew for others, from the last mixtures
    seeding: int  # whether it seeds the candidate
    seeds: int  # so far
    passes: int
    last_serial: int  # that this pass covers

    def __init__(self, layout: Layout, blocks: Blocks, talkers: Talkers) -> None:
        segments, onsets, microphones = blocks.onset_vectors.shape
        self.blocks, self.talkers = blocks, talkers
        self.signatures = Signatures(blocks, layout.learning_rate)
        self.per_block, self.segment = (
            layout.frames_per_block,
            layout.hop // layout.frames_per_block,
        )
        self.features = zeros(segments, onsets, microphones**2)
        self.serials = zeros(len(blocks.serials), dtype="int64")
        self.shares, self.masses = zeros(segments, LANES), zeros(segments)
        self.saliences = zeros(segments, LANES)
        self.lanes, self.ratios = zeros(LANES), zero_packs(onsets)
        self.seed = copy_of([lane == CANDIDATE for lane in range(LANES)])
        self.learning = copy_of([lane != BACKGROUND for lane in range(LANES)])
        self.vector, self.seeding = zeros(1, microphones, dtype="complex64"), 1

    def steps(self) -> list[Step]:
        return [(share_onsets, self), (fit_signatures, self.signatures)] * 2


@kernel
def reseed(tracker: Tracker) -> None:
    """Give up the candidate, and start another in the next pass."""
    tracker.seeding = 1


@kernel
def segment_end(tracker: Tracker, segment: int) -> int:
    slot, part = divmod(segment, tracker.per_block)
    return tracker.blocks.ends[slot] - (tracker.per_block - 1 - part) * tracker.segment


@kernel
def _whiten(tracker: Tracker, segment: int, count: int) -> None:
    blocks, vector, width = tracker.blocks, tracker.vector[0], tracker.vector.shape[1]
    for onset in range(blocks.onset_counts[segment]):
        k, lane = divmod(blocks.onset_bins[segment, onset], LANES)
        factor, size = as_floats(blocks.whitener[k]), 1e-30
        for i in range(count):
            value = blocks.onset_vectors[segment, onset, nth_of(blocks.sound, i)]
            for j in range(i):
                at = 2 * LANES * (i * width + j) + lane
                value -= complex(factor[at], factor[at + LANES]) * vector[j]
            vector[i] = value * factor[2 * LANES * (i * width + i) + lane]
            size += vector[i].real ** 2 + vector[i].imag ** 2
        features, scale = tracker.features[segment, onset], 1 / size
        for i in range(0 if finite(size) else count):
            vector[i], scale = 0, 0.0
        for i in range(count):
            features[i * count + i] = (vector[i].real ** 2 + vector[i].imag ** 2) * scale
            for j in range(i):
                product = vector[i] * vector[j].conjugate() * (_ROOT_2 * scale)
                features[i * count + j], features[j * count + i] = product.real, product.imag


@kernel
def _score(tracker: Tracker, segment: int, half: int, elements: int) -> None:
    """The exponent is that of four microphones, whatever their number: more would be too sure."""
    blocks = tracker.blocks
    for onset in range(blocks.onset_counts[segment]):
        features = tracker.features[segment, onset]
        precision = tracker.signatures.precisions[1 - half, blocks.onset_bins[segment, onset]]
        form = pack(0.0)
        for element in range(elements):
            form += precision[element] * features[element]
        form = if_above(form, 1e-3, form, pack(1.0))  # a lane that is not yet fitted
        tracker.ratios[onset] = 1 / (form * form * form * form)


@kernel
def _fit_mixture(tracker: Tracker, segment: int) -> Pack:
    weights, ratios = tracker.blocks.onset_weights[segment], tracker.ratios
    mixture, background = as_packs(tracker.lanes)[0], 1 - as_packs(tracker.learning)[0]
    for _ in range(_ITERATIONS):
        sums = pack(0.0)
        for onset in range(tracker.blocks.onset_counts[segment]):
            sums += ratios[onset] * (weights[onset] / total(ratios[onset] * mixture))
        mixture = (sums * mixture + background) / (tracker.masses[segment] + 1)
    return mixture


@kernel
def _share_segment(tracker: Tracker, segment: int, elements: int, seeds: bool) -> None:
    blocks, half = tracker.blocks, tracker.signatures.half
    weights, count = blocks.onset_weights[segment], blocks.onset_counts[segment]
    mass = 0.0
    for onset in range(count):
        mass += weights[onset]
        tracker.ratios[onset] = pack(1.0)
    if not finite(mass):
        as_packs(tracker.shares[segment])[0] = 1 - as_packs(tracker.learning)[0]
        tracker.masses[segment] = 0
        return
    tracker.masses[segment] = mass
    mixture = as_packs(tracker.shares[segment])[0]
    if not tracker.rebuilding:
        _score(tracker, segment, half, elements)
        mixture = _fit_mixture(tracker, segment)
    learning, seed = as_packs(tracker.learning)[0], as_packs(tracker.seed)[0]
    counted = learning * at_least(mixture - _LEAST_SHARE, 0.0) * (1 / (1 - _LEAST_SHARE))
    sums, salience = 1 - learning, pack(0.0)
    for onset in range(count):
        share = tracker.ratios[onset] * mixture
        share *= 1 / total(share)
        salience += at_least(2 * share - 1, 0.0) * blocks.onset_saliences[segment, onset]
        share *= weights[onset]
        sums += share
        if seeds:
            unexplained = (
                total(share * (1 - learning))
                + _SEED_SHARES[tracker.seeds % len(_SEED_SHARES)] * weights[onset]
            )
            share = share * counted + seed * unexplained
        else:
            share *= counted
        features = tracker.features[segment, onset]
        signature = tracker.signatures.sums[half, blocks.onset_bins[segment, onset]]
        for element in range(elements):
            signature[element] += share * features[element]
    as_packs(tracker.shares[segment])[0] = sums / (mass + 1)
    as_packs(tracker.saliences[segment])[0] = if_above(math.inf, salience, salience, pack(0.0))


@kernel
def _begin_half(tracker: Tracker) -> None:
    half = tracker.signatures.half
    if not half:
        alone = size_of(tracker.blocks.sound) == 1  # one microphone tells no places apart
        tracker.rebuilding = tracker.sound != tracker.blocks.sound or alone
        tracker.sound, tracker.last_serial = tracker.blocks.sound, tracker.blocks.stored
        tracker.passes += 1
        tracker.seeds += tracker.seeding
    for place in range(PLACES):
        tracker.lanes[place] = tracker.talkers.states[place] != ABSENT
    tracker.lanes[CANDIDATE], tracker.lanes[BACKGROUND] = half or not tracker.seeding, 1
    clear(tracker.signatures.sums[half])


@Entry
def share_onsets(tracker: Tracker, slot: int) -> int:
    """Those of the even segments, or of the odd."""
    blocks, count, half = tracker.blocks, size_of(tracker.blocks.sound), tracker.signatures.half
    if slot == 0:
        _begin_half(tracker)
    if slot >= blocks.count:
        return DONE
    new = tracker.serials[slot] != blocks.serials[slot]
    due = blocks.whitened < _YOUNG_BLOCKS or (slot + tracker.passes) % _REWHITEN_EVERY == 0
    newest = blocks.serials[slot] > blocks.stored - _SEED_BLOCKS[tracker.seeds % len(_SEED_BLOCKS)]
    seeds = tracker.seeding and not half and newest
    work = 50
    for segment in range(slot * tracker.per_block, (slot + 1) * tracker.per_block):
        if segment_end(tracker, segment) // tracker.segment % 2 != half:
            continue
        if new or not is_usable(blocks, slot):
            as_packs(tracker.shares[segment])[0] = 1 - as_packs(tracker.learning)[0]
            tracker.masses[segment] = 0
        if is_usable(blocks, slot):
            if new or due:
                _whiten(tracker, segment, count)
                work += blocks.onset_counts[segment] * 5 * count * (count + 2)
            _share_segment(tracker, segment, count * count, bool(seeds))
            work += blocks.onset_counts[segment] * (2 * count * count + 25)
    if half:
        tracker.serials[slot] = blocks.serials[slot]
    return work
