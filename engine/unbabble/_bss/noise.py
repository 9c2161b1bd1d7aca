"""The steady noise in one output: the level that its power falls back to whenever nobody is in it.

It is read off the newest stored frames, so it is the noise as that output hears it, after any null,
and it follows a fan that is switched on.
"""

from unbabble._model.records import Observations
from unbabble._native.arrays import Floats1, Ints1, Packs1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import Pack, at_least, if_above, pack
from unbabble._native.record import Record

_RECENT_BLOCKS = 32  # 6 s, in which even fluent speech has a pause
_DEEPEST = 1e-4  # of the mean power: one silent frame must not hide the noise of all the others
# Taking the quietest of the quietest lowers the level of noise to no less than this. A deeper fall
# shows decaying speech, which has no floor.
_STEADY = 0.78
_BIAS = 1.65  # what the estimate of pure noise falls short by
# A noise that has just begun is read off fewer blocks, but must then be as steady as a hum.
_LATEST_BLOCKS, _VERY_STEADY, _HUM_BIAS = 10, 0.9, 1.4
_HALF_TRUSTED_FRAMES = 30.0  # 2 s: in fewer, the quietest frames may well be speech
_LEAST_SCALE = 1e-6


class Noise(Record):
    observations: Observations
    scales: Floats1  # of each frame's power, by the levelling of its block; their mean is 1
    unscales: Floats1
    recent: Ints1  # the frames to go by
    count: int
    latest: Ints1  # the newest of those
    latest_count: int

    def __init__(self, observations: Observations) -> None:
        self.observations, frames = observations, len(observations.frame_weights)
        self.scales, self.unscales = zeros(2, frames)
        self.recent, self.latest = zeros(2, frames, dtype="int64")


@kernel
def follow_blocks(noise: Noise) -> None:
    """Once in each update, before `noise_level`."""
    observations, mean, newest = noise.observations, 1e-100, 0
    per_block = len(noise.scales) // len(observations.gains)
    for slot in range(observations.count):
        if observations.weights[slot] > 0:
            mean += observations.weights[slot] * observations.gains[slot] ** 2
            newest = max(newest, observations.serials[slot])
    noise.count = noise.latest_count = 0
    for t in range(observations.frame_count):
        slot = t // per_block
        scale = min(max(observations.gains[slot] ** 2 / mean, _LEAST_SCALE), 1 / _LEAST_SCALE)
        noise.scales[t], noise.unscales[t] = scale, 1 / scale
        if observations.weights[slot] > 0 and observations.serials[slot] > newest - _RECENT_BLOCKS:
            noise.recent[noise.count], noise.count = t, noise.count + 1
            if observations.serials[slot] > newest - _LATEST_BLOCKS:
                noise.latest[noise.latest_count], noise.latest_count = t, noise.latest_count + 1


@kernel
def _mean_of_quietest(noise: Noise, frames: Ints1, powers: Packs1, inverse: Pack) -> Pack:
    """Of the frames whose power is at or under the reciprocal of `inverse`."""
    level, whole = pack(1e-30), pack(1e-20)
    for t in frames:
        power = powers[t] * noise.unscales[t] + _DEEPEST
        above = power * inverse * power * inverse
        weight = 1 / (1 + above * above)
        level, whole = level + weight * power, whole + weight
    return level / whole


@kernel
def _floor(noise: Noise, frames: Ints1, powers: Packs1, steady: float) -> tuple[Pack, Pack]:
    """Its level, and from 0 to 1 how steady it is."""
    inverse = pack(0.0)
    for t in frames:
        inverse += 1 / (powers[t] * noise.unscales[t] + _DEEPEST)
    first = _mean_of_quietest(noise, frames, powers, inverse / max(len(frames), 1))
    second = _mean_of_quietest(noise, frames, powers, 1 / first)
    steadiness = second / (first * steady)
    return second, if_above(steadiness, 1.0, pack(1.0), steadiness * steadiness)


@kernel
def noise_level(noise: Noise, powers: Packs1) -> Pack:
    """Of smoothed powers with a mean of about 1. In frame t, it is this times `scales[t]`."""
    level, steadiness = _floor(noise, noise.recent[: noise.count], powers, _STEADY)
    trust = noise.count**2 / (noise.count**2 + _HALF_TRUSTED_FRAMES**2)
    level *= steadiness * (_BIAS * trust)
    if noise.count < 2 * noise.latest_count:
        return level
    hum, steadiness = _floor(noise, noise.latest[: noise.latest_count], powers, _VERY_STEADY)
    return at_least(level, if_above(steadiness, 0.999, hum * _HUM_BIAS, pack(0.0)))
