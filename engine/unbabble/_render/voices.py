"""Decide whether each output's talker speaks, and how much of each bin is theirs.

Two gains multiply. A gate for the whole output opens at once, holds through a word's gaps and
closes slowly. A Wiener gain for each bin rises at once, falls slowly and has a high floor, so that
no stray bin twitters.
"""

import math

import numpy as np

from unbabble._native.arrays import Doubles1, Ints1, Packs1, Packs2, to_packs, zero_packs, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, at_least, pack, total
from unbabble._native.record import Record
from unbabble._native.vectors import clear, finite
from unbabble._render.leakage import TINY, Leakage, expect_leak, forget_output, learn_leak, within

# The evidence of a voice is the share of the bins that stand clear of what is expected.
_CLEAR, _HALF_SURE = 1.9, 1.7  # times that: where a bin begins to count, and how far on it is half
_NOISE_IN_DOUBT = 1.0  # noise is known better than the leak, and needs less of a margin
_DOUBT = 0.2  # of the other outputs' lead: a leak that may have grown since it was learnt
_AJAR, _STAYS, _OPEN = 0.022, 0.057, 0.163  # evidence that moves the gate, keeps it open, opens it
_HOLD_SECONDS, _CLOSING_SECONDS = 0.19, 0.26

_OVER_LEAK, _OVER_NOISE = 2.1, 1.7  # times as much as expected is subtracted from a bin
_LEAST_GAIN = 0.37  # of a bin while the gate is open
_FALL_SECONDS = 0.036
_TREBLE_HZ = 5000.0  # around here, a voice shows best whether it has sound above the learnt band


class Voices(Record):
    leakage: Leakage
    held: Ints1  # frames left, for each output
    gates: Doubles1  # from 0 to 1
    gains: Packs2  # (output, pack), likewise
    trebles: Doubles1  # the power that is each talker's own, near the top of the band
    voiced: int  # one bit for each output whose talker is clearly speaking
    treble_weights: Packs1

    # For each frame.
    closing: float
    fall: float
    hold: int

    def __init__(self, outputs: int, hertz: np.ndarray, seconds: float) -> None:
        """`hertz` has each bin's frequency, and frames are `seconds` apart."""
        self.leakage = Leakage(outputs, hertz, seconds)
        self.gates, self.trebles = zeros(2, outputs, dtype=float)
        self.held, self.gains = (
            zeros(outputs, dtype="int64"),
            zero_packs(outputs, len(hertz) // LANES),
        )
        self.treble_weights = to_packs(1 / (1 + (_TREBLE_HZ / hertz) ** 6))
        self.closing, self.fall = (
            math.exp(-seconds / t) for t in (_CLOSING_SECONDS, _FALL_SECONDS)
        )
        self.hold = round(_HOLD_SECONDS / seconds)


@kernel
def forget_voice(voices: Voices, q: int) -> None:
    forget_output(voices.leakage, q)
    clear(voices.gains[q])
    voices.gates[q] = voices.trebles[q] = 0.0
    voices.held[q] = 0
    voices.voiced &= ~(1 << q)


@kernel
def _weigh_bins(voices: Voices, q: int) -> tuple[float, float]:
    """Set the gains. Returns this frame's evidence, and the talker's own treble."""
    leakage, gains, evidence, treble = voices.leakage, voices.gains[q], pack(0.0), pack(0.0)
    now, noise = leakage.powers[2 * q], leakage.noise[q]
    for k in range(len(gains)):
        doubtful = leakage.leak[k] + _NOISE_IN_DOUBT * noise[k] + _DOUBT * leakage.leads[k]
        own = at_least(now[k] - _CLEAR * doubtful, 0.0)
        evidence += leakage.weights[k] * own / (own + _HALF_SURE * doubtful)
        treble += voices.treble_weights[k] * own
        unwanted = _OVER_LEAK * leakage.leak[k] + _OVER_NOISE * noise[k]
        gain = at_least(1 - unwanted / (now[k] + TINY), 0.0) * (1 - _LEAST_GAIN) + _LEAST_GAIN
        gains[k] = within(gain + voices.fall * (gains[k] - gain), gain, pack(1.0))
    return float(total(evidence)), float(total(treble))


@kernel
def judge_voice(voices: Voices, q: int, heard: int) -> None:
    """Once every output that has a bit in `heard` has been given to `hear_output`."""
    expect_leak(voices.leakage, q, heard)
    evidence, treble = _weigh_bins(voices, q)
    treble += voices.fall * max(voices.trebles[q] - treble, 0.0)
    gate = voices.gates[q] * voices.closing
    if not finite(evidence + treble + gate):
        evidence, treble, gate = _OPEN, 0.0, 1.0
    clearly = evidence >= (_STAYS if voices.held[q] else _OPEN)
    voices.held[q] = voices.hold if clearly else max(voices.held[q] - 1, 0)
    voices.voiced = voices.voiced & ~(1 << q) | int(clearly) << q
    gate = 1.0 if voices.held[q] else max(gate, (evidence - _AJAR) / (_OPEN - _AJAR))
    voices.trebles[q], voices.gates[q] = treble, gate
    learn_leak(voices.leakage, q, heard, gate)
