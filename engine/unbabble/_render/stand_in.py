"""Let an array's other microphones stand in for one that suddenly fails.

Proving the fault and learning filters without that microphone take most of a second. Meanwhile its
noise, or the hole that it leaves in the filters, would be on every output. Sound microphones pass
unchanged, and the learning path hears them all as they are.
"""

import math

from unbabble._model.layout import Layout
from unbabble._model.microphones import holds, size_of
from unbabble._native.arrays import Doubles1, Floats2, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.vectors import copy, dot, finite

_LOUDER, _SOFTER = 16.0, 0.01  # than all the others: no sound in the air does that to an array
_LENIENCE = 8.0  # on both, once it has failed: a loud syllable must not end that
_SMOOTHING_SECONDS = 0.008
_PROOF_SECONDS = 0.008  # a sound reaches one microphone first, but by far less
_FADE_IN_SECONDS, _FADE_OUT_SECONDS = 0.002, 0.05


class StandIn(Record):
    latency: int
    samples: Floats2  # (microphone, sample): the quantum, as the renderer is to hear it
    powers: Doubles1
    failing: Doubles1  # for how many seconds each has been
    shares: Doubles1  # from 0 to 1: how far the others stand in for it
    seconds: float  # of a quantum

    def __init__(self, layout: Layout) -> None:
        microphones, self.seconds = len(layout.microphones), layout.quantum / layout.rate
        self.samples = zeros(microphones, layout.quantum)
        self.powers, self.failing, self.shares = zeros(3, microphones, dtype=float)


@kernel
def _stands_out(stand_in: StandIn, m: int, array: int) -> bool:
    powers, least, most = stand_in.powers, math.inf, 0.0
    for n in range(len(powers)):
        if n != m and holds(array, n):
            least, most = min(least, powers[n]), max(most, powers[n])
    lenience = _LENIENCE if stand_in.shares[m] > 0 else 1.0
    usual = _SOFTER * lenience * least <= powers[m] <= _LOUDER / lenience * most
    return holds(array, m) and not usual


@kernel
def _replace(stand_in: StandIn, inputs: Floats2, m: int, others: int, share: float) -> None:
    before, samples, scale = stand_in.shares[m], stand_in.samples[m], 1 / size_of(others)
    for t in range(len(samples)):
        mean = 0.0
        for n in range(len(inputs)):
            mean += inputs[n, t] * scale * holds(others, n)
        samples[t] += (before + (share - before) * (t + 1) / len(samples)) * (mean - samples[t])


@kernel
def cover_faults(stand_in: StandIn, inputs: Floats2, array: int) -> None:
    """`array` has the microphones that hear much the same: none, or three or more."""
    powers, seconds = stand_in.powers, stand_in.seconds
    copy(inputs, stand_in.samples)
    for m in range(len(inputs)):
        if not finite(powers[m] + stand_in.failing[m] + stand_in.shares[m]):
            powers[m] = stand_in.failing[m] = stand_in.shares[m] = 0
        powers[m] += seconds / _SMOOTHING_SECONDS * (dot(inputs[m], inputs[m]) - powers[m])
    for m in range(len(inputs)):
        stand_in.failing[m] = (stand_in.failing[m] + seconds) * _stands_out(stand_in, m, array)
        share = max(stand_in.shares[m] - seconds / _FADE_OUT_SECONDS, 0.0)
        if stand_in.failing[m] >= (_PROOF_SECONDS if share == 0 else seconds):
            share = min(stand_in.shares[m] + seconds / _FADE_IN_SECONDS, 1.0)
        if array and share + stand_in.shares[m] > 0:
            _replace(stand_in, inputs, m, array & ~(1 << m), share)
        stand_in.shares[m] = share
