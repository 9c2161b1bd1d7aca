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
from unbabble._render.evidence import Evidence, forget_level, weigh_evidence
from unbabble._render.leakage import TINY, Leakage, expect_leak, forget_output, learn_leak, within

_AJAR = 0.73  # the evidence from which the gate moves, or stays open; at 1 it opens wide
_VOICED = 1.5  # at which a turn may begin: a false one does more harm than a gate that opens
_HOLD_SECONDS, _CLOSING_SECONDS = 0.16, 0.195  # a stop consonant; slower than a room's decay

_OVER_LEAK, _OVER_NOISE = 2.0, 1.35  # times as much as expected is subtracted from a bin
_LEAST_GAIN = 0.35  # of a bin while the gate is open
_FALL_SECONDS = 0.025
_TREBLE_HZ = 5000.0  # from here up, a voice shows best whether it has sound above the learnt band


class Voices(Record):
    leakage: Leakage
    evidence: Evidence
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
        self.evidence = Evidence(self.leakage, seconds)
        self.gates, self.trebles = zeros(2, outputs, dtype=float)
        self.held, self.hold = zeros(outputs, dtype="int64"), round(_HOLD_SECONDS / seconds)
        self.gains = zero_packs(outputs, len(hertz) // LANES)
        self.treble_weights = to_packs(1 / (1 + (_TREBLE_HZ / hertz) ** 6))
        self.closing = math.exp(-seconds / _CLOSING_SECONDS)
        self.fall = math.exp(-seconds / _FALL_SECONDS)


@kernel
def forget_voice(voices: Voices, q: int) -> None:
    forget_output(voices.leakage, q)
    forget_level(voices.evidence, q)
    clear(voices.gains[q])
    voices.gates[q], voices.trebles[q], voices.held[q] = 0.0, 0.0, 0
    voices.voiced &= ~(1 << q)


@kernel
def _weigh_bins(voices: Voices, q: int) -> None:
    leakage, gains, trebles = voices.leakage, voices.gains[q], pack(0.0)
    now, noise = leakage.powers[2 * q], leakage.noise[q]
    for k in range(len(gains)):
        own = at_least(now[k] - _OVER_LEAK * leakage.leak[k] - _OVER_NOISE * noise[k], 0.0)
        trebles += voices.treble_weights[k] * own
        gain = own / (now[k] + TINY) * (1 - _LEAST_GAIN) + _LEAST_GAIN
        gains[k] = within(gain + voices.fall * (gains[k] - gain), gain, pack(1.0))
    treble = float(total(trebles))
    treble += voices.fall * max(voices.trebles[q] - treble, 0.0)
    voices.trebles[q] = treble if finite(treble) else 0.0


@kernel
def judge_voice(voices: Voices, q: int, heard: int) -> None:
    """Once every output that has a bit in `heard` has been given to `hear_output`."""
    expect_leak(voices.leakage, q, heard)
    _weigh_bins(voices, q)
    evidence, gate = weigh_evidence(voices.evidence, q, heard), voices.gates[q] * voices.closing
    if not finite(evidence + gate):
        evidence = gate = 1.0
    speaks = evidence >= (_AJAR if voices.held[q] else 1.0)
    voices.held[q] = voices.hold if speaks else max(voices.held[q] - 1, 0)
    voices.gates[q] = 1.0 if voices.held[q] else max(gate, (evidence - _AJAR) / (1 - _AJAR))
    voiced = evidence > (1.0 if voices.voiced >> q & 1 else _VOICED)
    voices.voiced = voices.voiced & ~(1 << q) | int(voiced) << q
    learn_leak(voices.leakage, q, heard, voices.gates[q])
