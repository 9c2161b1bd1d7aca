"""For filters that do not follow the seating: have the seating follow them.

Each talker's low onsets are put through the direct part of every output's filters. The output that
passes most of them is the one on which that talker is heard.
"""

import numpy as np

from unbabble._dsp.fft import Fft, forward
from unbabble._model.layout import Layout
from unbabble._model.records import PLACES, SEATED, Applied
from unbabble._native.arrays import (
    ComplexPacks3,
    Doubles1,
    Doubles2,
    Floats1,
    as_floats,
    copy_of,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.vectors import multiply
from unbabble._talkers.activity import lead_mass
from unbabble._talkers.seating import exchange_outputs, holder_of
from unbabble._talkers.tracker import Tracker

_FEW_ONSETS = 20.0  # a talker with no more than these has half a say
_SURE_LEAD = 0.3  # of an output's share of a talker, over any other output's
_CLEAR_GAIN = 0.15  # in the shares passed: with less, two outputs are as good as each other


class Matching(Record):
    tracker: Tracker
    applied: Applied
    fft: Fft
    first: int  # tap under the window
    window: Floats1
    samples: Floats1
    responses: ComplexPacks3  # (output, microphone, pack)
    powers: Doubles1  # of one onset, on each output
    votes: Doubles2  # (place, output)

    def __init__(self, layout: Layout, tracker: Tracker, applied: Applied) -> None:
        size = layout.short_frame
        self.tracker, self.applied, self.fft = tracker, applied, Fft(size)
        self.first, self.samples = max(layout.ahead - size // 2, 0), zeros(size)
        lags = np.arange(size) + self.first - layout.ahead
        self.window = copy_of(np.cos(np.pi * np.minimum(abs(lags) / size, 0.5)) ** 2)
        self.responses = zero_complex_packs(*layout.heard_shape, size // 2 // LANES)
        self.powers = zeros(layout.sources, dtype=float)
        self.votes = zeros(PLACES, layout.sources, dtype=float)


@kernel
def _take_filters(matching: Matching) -> int:
    outputs, microphones = matching.responses.shape[:2]
    for output in range(outputs):
        for m in range(microphones):
            taps = matching.applied.taps[output, m][matching.first :]
            multiply(taps, matching.window, matching.samples)
            forward(matching.fft, matching.samples, matching.responses[output, m])
        for place in range(PLACES):
            matching.votes[place, output] = 0
    return 2 * outputs * microphones * matching.fft.work


@kernel
def _vote(matching: Matching, segment: int, onset: int, place: int) -> None:
    blocks, powers, whole = matching.tracker.blocks, matching.powers, 1e-30
    k, lane = divmod(blocks.onset_bins[segment, onset], LANES)
    vector = blocks.onset_vectors[segment, onset]
    for output in range(len(powers)):
        value = 0j
        for m in range(len(vector)):
            parts = as_floats(matching.responses[output, m][k:])
            value += complex(parts[lane], parts[LANES + lane]) * vector[m]
        powers[output] = value.real**2 + value.imag**2
        whole += powers[output]
    for output in range(len(powers)):
        matching.votes[place, output] += powers[output] / whole


@kernel
def gather_votes(matching: Matching, index: int) -> int:
    """One slice, counted from 0. Returns its work, which is 0 after the last."""
    tracker, slot, work = matching.tracker, index - 1, 30
    if index == 0:
        return _take_filters(matching)
    if slot >= tracker.blocks.count:
        return 0
    for segment in range(slot * tracker.per_block, (slot + 1) * tracker.per_block):
        for place in range(PLACES):
            if lead_mass(tracker, segment, place):
                for onset in range(tracker.blocks.onset_counts[segment]):
                    if tracker.blocks.onset_bins[segment, onset] >= tracker.signatures.low_bins:
                        continue  # the guide orders the outputs by their low bands
                    _vote(matching, segment, onset, place)
                    work += 3 * matching.responses.shape[0] * (matching.responses.shape[1] + 1)
    return work


@kernel
def _gain(matching: Matching, place: int, old: int, new: int) -> float:
    if place < 0:
        return 0.0
    votes, whole = matching.votes[place], _FEW_ONSETS
    for output in range(len(votes)):
        whole += votes[output]
    return (votes[new] - votes[old]) / whole


@kernel
def seat_as_heard(matching: Matching) -> bool:
    """After the last slice of `gather_votes`. True if every output clearly has its own talker."""
    talkers, outputs, clear = matching.tracker.talkers, len(matching.powers), True
    for place in range(PLACES):
        for output in range(len(matching.powers) if talkers.states[place] == SEATED else 0):
            own, holder = talkers.outputs[place], holder_of(talkers, output)
            gain = _gain(matching, place, own, output) + _gain(matching, holder, output, own)
            if gain > _CLEAR_GAIN:
                exchange_outputs(talkers, place, output)
    for output in range(outputs):
        for other in range(outputs):
            lead = _gain(matching, holder_of(talkers, output), other, output)
            clear &= other == output or lead > _SURE_LEAD
    return clear
