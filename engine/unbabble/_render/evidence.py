"""How sure it is that an output's talker speaks in this frame: from 1 up, sure enough.

Voices seldom share a bin. So even under a louder one, a talker has bins in which their output beats
all the others, and a leak has hardly any. That counts most. The bins that stand clear of the learnt
leak and noise count too. The weights come from a logistic regression on simulated meetings.
"""

import math

from unbabble._native.arrays import Doubles1, Ints1, Packs1, zero_packs, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import Pack, at_least, pack, total
from unbabble._native.record import Record
from unbabble._native.vectors import add_scaled, copy_scaled, finite
from unbabble._render.leakage import TINY, Leakage, knows_noise

# A bin is won from this many times the others' power and the noise, and half won so much higher.
_OVER_RIVALS, _OVER_NOISE, _HALF_WON = 1.2, 2.35, 1.8
_NOISE_PEAKS = 4.5  # times the noise, at least: so that it alone never opens a gate
_CLEAR, _HALF_CLEAR = 2.4, 2.5  # as `_OVER_RIVALS` and `_HALF_WON`, against all that is expected
_WON_WEIGHT, _CLEAR_WEIGHT = 4.35, 1.15  # of the roots of those shares of the bins
_LEAK_WEIGHT, _USUAL_LEAK = 1.1, 0.03  # against both: the leak, beside the noise and a usual leak
# Clear bins alone will do for an output that no other is ahead of, or a voice that is not yet
# separated would be lost from all.
_UNRIVALLED_WEIGHT = 1.9
# A rival whose voice is louder than the talker's by more than 5 dB counts for that much less.
_FAIR_LEVEL, _LEAST_RIVALRY = 3.0, 0.04
_SURE, _LEVEL_SECONDS = 2.0, 4.0  # the evidence at which a level is taken, and over how much speech


class Evidence(Record):
    leakage: Leakage
    levels: Doubles1  # the power of each talker when they speak
    counts: Ints1  # the frames that it rests on
    most_counted: int
    rivals: Packs1

    def __init__(self, leakage: Leakage, seconds: float) -> None:
        outputs, packs, _ = leakage.noise.shape
        self.leakage, self.rivals = leakage, zero_packs(packs)
        self.levels, self.counts = zeros(outputs, dtype=float), zeros(outputs, dtype="int64")
        self.most_counted = round(_LEVEL_SECONDS / seconds)


@kernel
def forget_level(evidence: Evidence, q: int) -> None:
    evidence.levels[q], evidence.counts[q] = 0.0, 0


@kernel
def _gather_rivals(evidence: Evidence, q: int, heard: int) -> None:
    """The power to beat in each bin: the noise's, and the other outputs' now and lately."""
    leakage, levels = evidence.leakage, evidence.levels
    copy_scaled(leakage.noise[q], _OVER_NOISE, evidence.rivals)
    for other in range(len(levels)):
        if other != q and heard >> other & 1:
            rivalry = 1.0
            if 0 < _FAIR_LEVEL * levels[q] < levels[other]:
                rivalry = max(_FAIR_LEVEL * levels[q] / levels[other], _LEAST_RIVALRY)
            for j in range(2 * other, 2 * other + 2):
                add_scaled(leakage.powers[j], _OVER_RIVALS * rivalry, evidence.rivals)


@kernel
def _standing_out(power: Pack, limit: Pack, half: Pack) -> Pack:
    excess = at_least(power - limit, 0.0)
    return excess / (excess + half)


@kernel
def _follow_level(evidence: Evidence, q: int, power: float) -> None:
    evidence.counts[q] = min(evidence.counts[q] + 1, evidence.most_counted)
    evidence.levels[q] += (power - evidence.levels[q]) / evidence.counts[q]


@kernel
def weigh_evidence(evidence: Evidence, q: int, heard: int) -> float:
    """After `expect_leak`. `heard` has a bit for each output that is not silent."""
    if not finite(evidence.levels[q]):
        forget_level(evidence, q)
    _gather_rivals(evidence, q, heard)
    leakage, rivals = evidence.leakage, evidence.rivals
    now, noise = leakage.powers[2 * q], leakage.noise[q]
    won = clear = powers = leaks = noises = leads = pack(0.0)
    for k in range(len(now)):
        expected, weight = leakage.leak[k] + noise[k], leakage.weights[k]
        to_beat = at_least(rivals[k], _NOISE_PEAKS * noise[k])
        won += weight * _standing_out(now[k], to_beat, _HALF_WON * to_beat)
        clear += weight * _standing_out(now[k], _CLEAR * expected, _HALF_CLEAR * expected)
        powers, leaks = powers + now[k], leaks + leakage.leak[k]
        noises, leads = noises + noise[k], leads + leakage.leads[k]
    power, leak, lead = total(powers) + TINY, total(leaks), total(leads)
    leakiness = leak / (leak + total(noises) + _USUAL_LEAK * lead)
    clearness = math.sqrt(total(clear))
    rivalled = _WON_WEIGHT * math.sqrt(total(won)) + _CLEAR_WEIGHT * clearness
    unrivalled = _UNRIVALLED_WEIGHT * clearness * power / (power + lead)
    sureness = max(rivalled - _LEAK_WEIGHT * leakiness, unrivalled)
    if sureness > _SURE and power > lead and knows_noise(leakage, q):
        _follow_level(evidence, q, power)
    return sureness
