"""Permutation repair: give each talker the same output in every bin.

A talker's share of a bin rises and falls with their share of other bins, and their direction is
alike in neighbouring bands. First whole bands are put in order by that likeness, which undoes swaps
too wide for any one bin to notice; then each bin follows the bands around it. The tracker's word
on who is present when counts as one more band, which cannot be reordered. The shares are
the power ratios of Sawada, Araki and Makino, "Measuring dependence of bin-wise separated signals
for permutation alignment in frequency-domain BSS" (2007).
"""

import itertools
import math

import numpy as np

from unbabble._bss.demixing import Demixing
from unbabble._bss.directions import Directions, add_bins, begin_band
from unbabble._bss.projection_back import reference_gain
from unbabble._dsp.matrices import TINY
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks1,
    Doubles2,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Ints2,
    Packs1,
    Packs2,
    copy_of,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel, view_kernel
from unbabble._native.packs import LANES, Pack, if_above, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import add_scaled, clear, copy_scaled, dot, multiply

_LOWEST_VOICE_HZ, _RUMBLE_TRUST = 70, 0.1  # bands below hold no speech, and get this much say
# How likeness counts, by distance in bands. Far bands get almost no say: in fluent speech a
# talker's vowels and hisses alternate, and a direction changes with frequency.
_FAR_REACH, _NEAR_REACH = 5, 2
_NEAR_PROFILE_WEIGHT, _NEAR_DIRECTION_WEIGHT = 4, 2  # for next-door bands; the far term is under 1
_ANCHOR_WEIGHT, _ANCHOR_INFLUENCE = 10.0, 0.5  # the guide's, on bands and on bins: a third of all
_ANCHORED_HZ = (1700, 2500)  # its say ends here: it follows vowels, which alternate with hisses
_LEAST_GUIDE_SPREAD = 0.02  # a guide that varies less than this says little, and counts less
# Of the spread that strict turns would give. Three or more who all talk at once give about a third,
# and the tracker then mistakes one for another too often to order their bins.
_CROWDED_SPREAD, _CROWDED_RANGE = 0.42, 0.13
_LEAST_SPREAD = 1e-5  # so that a bin whose shares never change is not blown up


class Alignment(Record):
    demixing: Demixing
    edges: Ints1  # of the bands, in packs
    bands: Ints1  # of each pack
    permutations: Ints2  # all of one output, then all of two, and so on
    table_ends: Ints1  # of those, by the number of outputs
    shares: Packs2  # (output, frame) in one run of bins
    sums: Packs2
    roots: Floats1  # √β
    profiles: Floats3  # (band, output, frame): the mean of its bins' standardised shares, times √β
    anchor: Floats2  # (output, frame): the guide's profile
    anchored: Floats3  # (band, guide's output, band's output): its likeness to each band's
    grip: float  # from 0 to 1: how far the guide may reorder bands among themselves
    anchoring: Floats1  # of each band: how far it follows the guide
    directions: Directions
    closeness: Floats2  # (band, band): how much the likeness of their profiles counts,
    adjacency: Floats2  # and that of their directions
    likeness: Floats4  # (band, band, output, output)
    orders: Ints2  # (band, output): which of the band's outputs belongs there
    votes: Doubles2  # (output, output)
    influence: Floats2  # (band, band): of each band on the bins of another
    target: Floats2  # (output, frame)
    scores: Packs2
    choice: Packs1
    held: ComplexPacks1

    def __init__(self, layout: Layout, demixing: Demixing) -> None:
        packs, outputs, frames = demixing.powers.shape[:3]
        frames = -(-frames // LANES) * LANES
        self.demixing, self.edges = demixing, layout.band_edges
        bands = len(self.edges) - 1
        self.bands = np.repeat(np.arange(bands, dtype=np.int64), np.diff(self.edges))
        tables = [list(itertools.permutations(range(n))) for n in range(1, outputs + 1)]
        padded = [(*row, *range(len(row), outputs)) for table in tables for row in table]
        self.permutations = np.array(padded, np.int64)
        self.table_ends = np.cumsum([0, *map(len, tables)], dtype=np.int64)

        distance = abs(np.arange(bands)[:, None] - np.arange(bands))
        tops = self.edges[1:] / packs * layout.learning_rate / 2
        trust = np.where(tops < _LOWEST_VOICE_HZ, _RUMBLE_TRUST, 1)
        far, next_door = np.exp(-distance / _FAR_REACH), np.exp((1 - distance) / _NEAR_REACH)
        self.closeness = copy_of((far + _NEAR_PROFILE_WEIGHT * next_door) * np.outer(trust, trust))
        self.adjacency = copy_of(_NEAR_DIRECTION_WEIGHT * next_door)
        near = np.exp(-distance)
        self.influence = copy_of(near / near.sum(1, keepdims=True) + trust / trust.sum())

        self.anchoring = copy_of(np.interp(tops, _ANCHORED_HZ, (1, 0)))
        self.directions = Directions(bands, *layout.shape)
        self.anchor, self.anchored = zeros(outputs, frames), zeros(bands, outputs, outputs)
        self.shares, self.sums = zero_packs(outputs, frames), zero_packs(outputs, frames)
        self.roots, self.profiles = zeros(frames), zeros(bands, outputs, frames)
        self.likeness = zeros(bands, bands, outputs, outputs)
        self.orders = zeros(bands, outputs, dtype="int64")
        self.votes, self.target = zeros(outputs, outputs, dtype=float), zeros(outputs, frames)
        self.scores, self.choice = zero_packs(outputs, outputs), zero_packs(outputs)
        self.held = zero_complex_packs(outputs)

    def steps(self) -> list[Step]:
        """They need freshly measured outputs."""
        return [(entry, self) for entry in (profile_bands, compare_bands, order_bands, order_bins)]


@view_kernel
def _permutations(alignment: Alignment) -> Ints2:
    count = alignment.demixing.count
    return alignment.permutations[alignment.table_ends[count - 1] : alignment.table_ends[count]]


@kernel
def _band_count(alignment: Alignment) -> int:
    """Those that this update learns whole."""
    packs = alignment.demixing.packs
    return len(alignment.orders) if packs == len(alignment.bands) else alignment.bands[packs]


@kernel
def _measure_shares(alignment: Alignment, k: int) -> None:
    demixing, shares = alignment.demixing, alignment.shares
    frames, outputs = demixing.observations.frame_count, demixing.count
    for q in range(outputs):
        gain, powers, row = power(reference_gain(demixing, k, q)), demixing.powers[k, q], shares[q]
        for t in range(frames):
            row[t] = powers[t] * gain
    for t in range(frames):
        whole = (shares[0, t] + shares[1, t] if outputs > 1 else shares[0, t]) + TINY
        for q in range(2, outputs):
            whole += shares[q, t]
        scale = 1 / whole
        for q in range(outputs):
            shares[q, t] *= scale


@kernel
def _profile_guide(alignment: Alignment) -> None:
    demixing, anchor = alignment.demixing, alignment.anchor[: alignment.demixing.count]
    presence, weights = demixing.guide.presence, demixing.observations.frame_weights
    clear(anchor)
    for q in range(len(anchor)):
        mean = 0.0
        for t in range(demixing.observations.frame_count):
            whole = TINY
            for r in range(len(anchor)):
                whole += presence[r, t]
            anchor[q, t] = presence[q, t] / whole
            mean += anchor[q, t] * weights[t]
        for t in range(demixing.observations.frame_count):
            anchor[q, t] = (anchor[q, t] - mean) * alignment.roots[t]
    alignment.grip = 1.0
    if len(anchor) > 2:
        grip = (dot(anchor, anchor) / (1 - 1 / len(anchor)) - _CROWDED_SPREAD) / _CROWDED_RANGE
        alignment.grip = min(grip, 1.0) if grip > 0 else 0.0
    copy_scaled(
        anchor, demixing.guide.trust / math.sqrt(dot(anchor, anchor) + _LEAST_GUIDE_SPREAD), anchor
    )


@Entry
def profile_bands(alignment: Alignment, k: int) -> int:
    if k == alignment.edges[_band_count(alignment)]:
        return DONE
    demixing, band, means = alignment.demixing, alignment.bands[k], alignment.choice
    observations = demixing.observations
    outputs, count = demixing.count, observations.frame_count
    if k == 0:
        clear(alignment.roots)
        for t in range(count):
            alignment.roots[t] = math.sqrt(observations.frame_weights[t])
        _profile_guide(alignment)
    if k == alignment.edges[band]:
        clear(alignment.sums)
        begin_band(alignment.directions, band)
    _measure_shares(alignment, k)
    spread = pack(0.0)
    for q in range(outputs):
        shares, mean, square = alignment.shares[q], pack(0.0), pack(0.0)
        for t in range(count):
            weighted = shares[t] * observations.frame_weights[t]
            mean, square = mean + weighted, square + weighted * shares[t]
        means[q], spread = mean, spread + square - mean * mean
    per_bin = 1 / (LANES * (alignment.edges[band + 1] - alignment.edges[band]))
    scale = per_bin / sqrt(spread + _LEAST_SPREAD)
    for q in range(outputs):
        shares, sums, mean = alignment.shares[q], alignment.sums[q], means[q]
        for t in range(count):
            sums[t] += (shares[t] - mean) * scale
        if k + 1 == alignment.edges[band + 1]:
            for t in range(len(sums)):
                alignment.profiles[band, q, t] = total(sums[t]) * alignment.roots[t]
    add_bins(alignment.directions, demixing.columns[k][:outputs], band, per_bin)
    return 5 * count * outputs + 6 * outputs * alignment.directions.features.shape[1]


@Entry
def compare_bands(alignment: Alignment, a: int) -> int:
    profiles, directions = alignment.profiles, alignment.directions.contrasts
    if a == _band_count(alignment):
        return DONE
    outputs = alignment.demixing.count
    for q in range(outputs):
        alignment.orders[a, q] = q
        for r in range(outputs):
            alignment.anchored[a, q, r] = dot(alignment.anchor[q], profiles[a, r])
    for b in range(a):
        one, other = profiles[a][:outputs], profiles[b][:outputs]
        sizes = dot(one, one) * dot(other, other) + TINY
        weight = alignment.closeness[a, b] / sizes**0.25
        for q in range(outputs):
            for r in range(outputs):
                value = weight * dot(profiles[a, q], profiles[b, r])
                value += alignment.adjacency[a, b] * dot(directions[a, q], directions[b, r])
                alignment.likeness[a, b, q, r] = alignment.likeness[b, a, r, q] = value
    return a * outputs * profiles.shape[2] * (outputs + 2) // 8 + 20


@kernel
def _apply_votes(alignment: Alignment, first: int, end: int) -> None:
    """Reorder a run of bands by the permutation with the most votes, and clear the votes."""
    votes, permutations = alignment.votes[: alignment.demixing.count], _permutations(alignment)
    best, most = 0, -math.inf
    for index in range(len(permutations)):
        score = 0.0
        for q in range(len(votes)):
            score += votes[q, permutations[index, q]]
        if score > most:
            best, most = index, score
    for band in range(first, end):
        for q in range(len(votes)):
            votes[0, q] = alignment.orders[band, q]
        for q in range(len(votes)):
            alignment.orders[band, q] = int(votes[0, permutations[best, q]])
    for q in range(len(votes)):
        for r in range(len(votes)):
            votes[q, r] = 0


@kernel
def _add_anchors_votes(alignment: Alignment, first: int, end: int, grip: float) -> None:
    outputs, weight = alignment.demixing.count, grip * _ANCHOR_WEIGHT
    for band in range(first, end):
        for q in range(outputs):
            for r in range(outputs):
                likeness = alignment.anchored[band, q, alignment.orders[band, r]]
                alignment.votes[q, r] += weight * alignment.anchoring[band] * likeness


@kernel
def _fit_run(alignment: Alignment, first: int, end: int) -> None:
    """Reorder a run of bands, as one, to agree with all the others."""
    orders, votes = alignment.orders, alignment.votes[: alignment.demixing.count]
    for a in range(_band_count(alignment)):
        if first <= a < end:
            continue
        for b in range(first, end):
            for q in range(len(votes)):
                for r in range(len(votes)):
                    votes[q, r] += alignment.likeness[a, b, orders[a, q], orders[b, r]]
    _add_anchors_votes(alignment, first, end, alignment.grip)
    _apply_votes(alignment, first, end)


@kernel
def _keep_identities(alignment: Alignment) -> None:
    """Of all relabellings, take the guide's; where it has no say, leave talkers where they are."""
    orders, votes = alignment.orders, alignment.votes[: alignment.demixing.count]
    bands = _band_count(alignment)
    for band in range(bands):
        weight = dot(alignment.profiles[band][: len(votes)], alignment.profiles[band])
        for r in range(len(votes)):
            votes[orders[band, r], r] += weight
    _add_anchors_votes(alignment, 0, bands, 1.0)
    _apply_votes(alignment, 0, bands)


@Entry
def order_bands(alignment: Alignment, index: int) -> int:
    bands = _band_count(alignment)
    if index == bands:
        _keep_identities(alignment)
        return DONE
    _fit_run(alignment, index, index + 1)
    _fit_run(alignment, index + 1, bands)
    return (index + 2) * (bands - index) * alignment.demixing.count**2 * 3 + 50


@kernel
def _permute(choice: Packs1, items: np.ndarray, held: np.ndarray) -> None:
    """Lane by lane, item q becomes item `choice[q]`."""
    for q in range(len(choice)):
        held[q] = items[0]
        for r in range(1, len(choice)):
            held[q] = if_above(choice[q], r - 0.5, items[r], held[q])
    for q in range(len(choice)):
        items[q] = held[q]


@kernel
def _choose_orders(alignment: Alignment) -> Pack:
    """Set `choice` to each lane's best permutation. The result is 0 where that is the identity."""
    scores, choice = alignment.scores, alignment.choice[: alignment.demixing.count]
    permutations, most, best = _permutations(alignment), pack(-math.inf), pack(0.0)
    for index in range(len(permutations)):
        permutation, score = permutations[index], pack(0.0)
        for q in range(len(choice)):
            score += scores[q, permutation[q]]
        for q in range(len(choice)):
            choice[q] = if_above(score, most, pack(permutation[q]), choice[q])
        best, most = if_above(score, most, pack(index), best), if_above(score, most, score, most)
    return best


@Entry
def order_bins(alignment: Alignment, k: int) -> int:
    if k == alignment.edges[_band_count(alignment)]:
        return DONE
    demixing, band, target = alignment.demixing, alignment.bands[k], alignment.target
    outputs, count = demixing.count, demixing.observations.frame_count
    work = count * outputs * (outputs + 3) + 50
    if k == alignment.edges[band]:
        clear(target)
        for q in range(outputs):
            for other in range(_band_count(alignment)):
                profile = alignment.profiles[other, alignment.orders[other, q]]
                add_scaled(profile, alignment.influence[band, other], target[q])
            pull = _ANCHOR_INFLUENCE * alignment.grip * alignment.anchoring[band]
            add_scaled(alignment.anchor[q], pull, target[q])
            multiply(target[q], alignment.roots, target[q])
        work += len(alignment.profiles) * outputs * target.shape[1] // 8
    _measure_shares(alignment, k)
    for q in range(outputs):
        for r in range(outputs):
            wanted, shares, score = target[q], alignment.shares[r], pack(0.0)
            for t in range(count):
                score += shares[t] * wanted[t]
            alignment.scores[q, r] = score
    if total(_choose_orders(alignment)) == 0:
        return work
    choice, spare = alignment.choice[:outputs], alignment.scores[0]
    for m in range(demixing.rows.shape[2]):
        _permute(choice, demixing.rows[k, :, m], alignment.held)
        _permute(choice, demixing.columns[k, :, m], alignment.held)
    _permute(choice, demixing.levels[k], spare)
    for t in range(count):
        _permute(choice, demixing.powers[k, :, t], spare)
    return work + count * outputs * outputs
