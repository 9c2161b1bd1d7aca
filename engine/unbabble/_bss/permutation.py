"""Permutation repair: give each talker the same output in every bin.

A talker's share of a bin rises and falls with their share of other bins, and their direction is
alike in neighbouring bands. First whole bands are put in order by that likeness, which undoes swaps
too wide for any one bin to notice; then each bin follows the bands around it.
"""

import itertools
import math

import numpy as np

from unbabble._bss.demixing import Demixing
from unbabble._dsp.matrices import TINY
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
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, Pack, if_above, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import add_scaled, clear, dot, multiply
from unbabble._talkers.signatures import Bearings, add_bins, sign, strangeness

_BANDS = 32
_KNEE_HZ = 300  # bands are even below, and logarithmic above
_LOWEST_VOICE_HZ = 70
_SIGNATURE_WEIGHT = 30  # against keeping the present order


class Alignment(Record):
    demixing: Demixing
    edges: Ints1  # of the bands, in packs
    bands: Ints1  # of each pack
    permutations: Ints2
    shares: Packs2  # (output, frame) in one run of bins
    sums: Packs2
    roots: Floats1  # √β
    profiles: Floats3  # (band, output, frame): the mean of its bins' standardised shares, times √β
    bearings: Bearings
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

    def __init__(self, demixing: Demixing, learning_rate: int) -> None:
        packs, outputs, frames = demixing.powers.shape[:3]
        frames = -(-frames // LANES) * LANES
        nyquist = learning_rate / 2
        hertz = np.geomspace(_KNEE_HZ, nyquist + _KNEE_HZ, _BANDS + 1) - _KNEE_HZ
        self.demixing = demixing
        self.edges = np.unique(np.round(hertz / nyquist * packs).astype(np.int64))
        bands = len(self.edges) - 1
        self.bands = np.repeat(np.arange(bands, dtype=np.int64), np.diff(self.edges))
        self.permutations = np.array(list(itertools.permutations(range(outputs))), np.int64)

        distance = abs(np.arange(bands)[:, None] - np.arange(bands))
        trust = np.where(self.edges[1:] / packs * nyquist < _LOWEST_VOICE_HZ, 0.1, 1)
        # Far bands get almost no say: in fluent speech a talker's vowels and hisses alternate.
        closeness = np.exp(-distance / 5) + 4 * np.exp((1 - distance) / 2)
        self.closeness = copy_of(closeness * np.outer(trust, trust))
        self.adjacency = copy_of(2 * np.exp((1 - distance) / 2))
        near = np.exp(-distance)
        self.influence = copy_of(near / near.sum(1, keepdims=True) + trust / trust.sum())

        self.bearings = Bearings(demixing, bands)
        self.shares, self.sums = zero_packs(outputs, frames), zero_packs(outputs, frames)
        self.roots, self.profiles = zeros(frames), zeros(bands, outputs, frames)
        self.likeness = zeros(bands, bands, outputs, outputs)
        self.orders = zeros(bands, outputs, dtype="int64")
        self.votes, self.target = zeros(outputs, outputs, dtype=float), zeros(outputs, frames)
        self.scores, self.choice = zero_packs(outputs, outputs), zero_packs(outputs)
        self.held = zero_complex_packs(outputs)

    def steps(self) -> list[Step]:
        return [(entry, self) for entry in (profile_bands, compare_bands, order_bands, order_bins)]


@kernel
def _measure_shares(alignment: Alignment, k: int) -> None:
    demixing, shares = alignment.demixing, alignment.shares
    count, last = demixing.frames.count, len(shares) - 1
    for q in range(last + 1):
        gain, powers, row = power(demixing.columns[k, q, 0]), demixing.powers[k, q], shares[q]
        for t in range(count):
            row[t] = powers[t] * gain
    for t in range(count):
        whole = shares[0, t] + shares[1, t] + TINY
        for q in range(2, last + 1):
            whole += shares[q, t]
        scale = 1 / whole
        for q in range(last + 1):
            shares[q, t] *= scale


@Entry
def profile_bands(alignment: Alignment, k: int) -> int:
    if k == len(alignment.bands):
        return DONE
    frames, band, means = alignment.demixing.frames, alignment.bands[k], alignment.choice
    outputs, count = len(means), frames.count
    if k == 0:
        clear(alignment.roots)
        for t in range(count):
            alignment.roots[t] = math.sqrt(frames.weights[t])
    if k == alignment.edges[band]:
        clear(alignment.sums)
        clear(alignment.bearings.contrasts[band])
        clear(alignment.bearings.own[band])
    _measure_shares(alignment, k)
    spread = pack(0.0)
    for q in range(outputs):
        shares, mean, square = alignment.shares[q], pack(0.0), pack(0.0)
        for t in range(count):
            weighted = shares[t] * frames.weights[t]
            mean, square = mean + weighted, square + weighted * shares[t]
        means[q], spread = mean, spread + square - mean * mean
    per_bin = 1 / (LANES * (alignment.edges[band + 1] - alignment.edges[band]))
    scale = per_bin / sqrt(spread + 1e-5)
    for q in range(outputs):
        shares, sums, mean = alignment.shares[q], alignment.sums[q], means[q]
        for t in range(count):
            sums[t] += (shares[t] - mean) * scale
        if k + 1 == alignment.edges[band + 1]:
            for t in range(len(sums)):
                alignment.profiles[band, q, t] = total(sums[t]) * alignment.roots[t]
    add_bins(alignment.bearings, k, band, per_bin)
    return 5 * count * outputs + 6 * alignment.bearings.features.size


@Entry
def compare_bands(alignment: Alignment, a: int) -> int:
    profiles, directions = alignment.profiles, alignment.bearings.contrasts
    if a == len(profiles):
        return DONE
    outputs = profiles.shape[1]
    for q in range(outputs):
        alignment.orders[a, q] = q
    for b in range(a):
        sizes = dot(profiles[a], profiles[a]) * dot(profiles[b], profiles[b]) + TINY
        weight = alignment.closeness[a, b] / sizes**0.25
        for q in range(outputs):
            for r in range(outputs):
                value = weight * dot(profiles[a, q], profiles[b, r])
                value += alignment.adjacency[a, b] * dot(directions[a, q], directions[b, r])
                alignment.likeness[a, b, q, r] = alignment.likeness[b, a, r, q] = value
    return a * profiles[0].size * (outputs + 2) // 8 + 20


@kernel
def _apply_votes(alignment: Alignment, first: int, end: int) -> None:
    """Reorder a run of bands by the permutation with the most votes, and clear the votes."""
    votes, best, most = alignment.votes, 0, -math.inf
    for index in range(len(alignment.permutations)):
        score = 0.0
        for q in range(len(votes)):
            score += votes[q, alignment.permutations[index, q]]
        if score > most:
            best, most = index, score
    for band in range(first, end):
        for q in range(len(votes)):
            votes[0, q] = alignment.orders[band, q]
        for q in range(len(votes)):
            alignment.orders[band, q] = int(votes[0, alignment.permutations[best, q]])
    for q in range(len(votes)):
        for r in range(len(votes)):
            votes[q, r] = 0


@kernel
def _fit_run(alignment: Alignment, first: int, end: int) -> None:
    """Reorder a run of bands, as one, to agree with all the others."""
    orders, votes = alignment.orders, alignment.votes
    for a in range(len(orders)):
        if first <= a < end:
            continue
        for b in range(first, end):
            for q in range(len(votes)):
                for r in range(len(votes)):
                    votes[q, r] += alignment.likeness[a, b, orders[a, q], orders[b, r]]
    _apply_votes(alignment, first, end)


@kernel
def _keep_identities(alignment: Alignment) -> None:
    """Of all relabellings, take the one that leaves talkers where they are, and have long been."""
    orders, votes = alignment.orders, alignment.votes
    for band in range(len(orders)):
        weight = dot(alignment.profiles[band], alignment.profiles[band])
        for r in range(len(votes)):
            votes[orders[band, r], r] += weight
            for q in range(len(votes)):
                distance = strangeness(alignment.bearings, band, orders[band, r], q)
                votes[q, r] -= _SIGNATURE_WEIGHT * weight * distance
    _apply_votes(alignment, 0, len(orders))
    sign(alignment.bearings, orders)


@Entry
def order_bands(alignment: Alignment, index: int) -> int:
    bands = len(alignment.orders)
    if index == bands:
        _keep_identities(alignment)
        return DONE
    _fit_run(alignment, index, index + 1)
    _fit_run(alignment, index + 1, bands)
    return (index + 2) * (bands - index) * alignment.votes.size * 3 + 50


@kernel
def _permute(choice: Packs1, items: np.ndarray, held: np.ndarray) -> None:
    """Lane by lane, item q becomes item `choice[q]`."""
    for q in range(len(items)):
        held[q] = items[0]
        for r in range(1, len(items)):
            held[q] = if_above(choice[q], r - 0.5, items[r], held[q])
    for q in range(len(items)):
        items[q] = held[q]


@kernel
def _choose_orders(alignment: Alignment) -> Pack:
    """Set `choice` to each lane's best permutation. The result is 0 where that is the identity."""
    scores, choice = alignment.scores, alignment.choice
    most, best = pack(-math.inf), pack(0.0)
    for index in range(len(alignment.permutations)):
        permutation, score = alignment.permutations[index], pack(0.0)
        for q in range(len(choice)):
            score += scores[q, permutation[q]]
        for q in range(len(choice)):
            choice[q] = if_above(score, most, pack(permutation[q]), choice[q])
        best, most = if_above(score, most, pack(index), best), if_above(score, most, score, most)
    return best


@Entry
def order_bins(alignment: Alignment, k: int) -> int:
    if k == len(alignment.bands):
        return DONE
    demixing, band, target = alignment.demixing, alignment.bands[k], alignment.target
    outputs, count = len(target), demixing.frames.count
    work = count * outputs * (outputs + 3) + 50
    if k == alignment.edges[band]:
        clear(target)
        for q in range(outputs):
            for other in range(len(alignment.orders)):
                profile = alignment.profiles[other, alignment.orders[other, q]]
                add_scaled(profile, alignment.influence[band, other], target[q])
            multiply(target[q], alignment.roots, target[q])
        work += alignment.profiles.size // 8
    _measure_shares(alignment, k)
    for q in range(outputs):
        for r in range(outputs):
            wanted, shares, score = target[q], alignment.shares[r], pack(0.0)
            for t in range(count):
                score += shares[t] * wanted[t]
            alignment.scores[q, r] = score
    if total(_choose_orders(alignment)) == 0:
        return work
    choice, spare = alignment.choice, alignment.scores[0]
    for m in range(demixing.rows.shape[2]):
        _permute(choice, demixing.rows[k, :, m], alignment.held)
        _permute(choice, demixing.columns[k, :, m], alignment.held)
    _permute(choice, demixing.levels[k], spare)
    for t in range(count):
        _permute(choice, demixing.powers[k, :, t], spare)
    return work + count * outputs * outputs
