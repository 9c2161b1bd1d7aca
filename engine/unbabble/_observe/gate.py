"""Drop the blocks that hold only steady noise, and find the gain that brings the rest to one level.

The noise floor is the least recent power, after Martin, "Noise power spectral density estimation
based on optimal smoothing and minimum statistics" (2001). The gain goes by loudness: by the
pre-emphasised power, a dark voice would count for ten times as much as a bright one.
"""

import math

from unbabble._native.arrays import Doubles1, Doubles2, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.vectors import finite
from unbabble._observe.short_frames import ShortFrames, frame_power

_FLOOR_BLOCKS = 12  # 2.3 s, in which even fluent speech has a gap
_SPANNED_BLOCKS = 3  # a stored block is about this many hops long
_ABOVE_FLOOR = 2.0  # 3 dB: more than steady noise varies from frame to frame
_FLAT = 1.1  # a block's loudest frame over its quietest: a tone, however new
_LEVEL_FALL = 0.85  # per block of speech: 4 dB a second, to follow a softer talker
_LEVEL_RISE = 4  # at most, so that one bang does not make all speech faint
_DIGITAL_SILENCE = 1e-24
_USUAL_POWER, _LEAST_COUNTED = 10.0, 0.01  # of a voice, over its loudness; of any sound's power


class Gate(Record):
    frames: ShortFrames
    minima: Doubles1  # the quietest frame of each recent hop
    means: Doubles2  # (power, then loudness; recent hop)
    hops: int
    floor: float
    level: float  # the talkers' usual power, or 0 before any
    loudness: float  # likewise

    def __init__(self, frames: ShortFrames) -> None:
        self.frames, self.means = frames, zeros(2, _SPANNED_BLOCKS, dtype=float)
        self.minima = zeros(_FLOOR_BLOCKS, dtype=float) + math.inf


@kernel
def reset_gate(gate: Gate) -> None:
    """The noise floor stays: it belongs to the room, and not to what was learnt."""
    gate.level = gate.loudness = 0.0


@kernel
def _followed(level: float, now: float) -> float:
    level = max(level * _LEVEL_FALL, min(now, _LEVEL_RISE * level))
    return level if 0 < level < math.inf else now


@kernel
def block_gain(gate: Gate, sound: int, loudness: float) -> float:
    """What scales the newest block to a power of about 1, however loud it is; 0 to drop it."""
    count, loudest, quietest, mean = gate.frames.powers.shape[1], 0.0, math.inf, 0.0
    for t in range(0 if gate.hops else 1, count):  # the very first starts before the input does
        power = frame_power(gate.frames, t, sound)
        loudest, quietest, mean = max(loudest, power), min(quietest, power), mean + power / count
    gate.minima[gate.hops % _FLOOR_BLOCKS], newest = quietest, gate.hops % _SPANNED_BLOCKS
    gate.means[0, newest] = mean
    gate.means[1, newest] = _USUAL_POWER * loudness + _LEAST_COUNTED * mean
    gate.hops += 1
    flat = loudest < _FLAT * quietest
    for hop in range(_FLOOR_BLOCKS):
        quietest = min(quietest, gate.minima[hop])
    gate.floor = quietest
    if flat or not loudest > _ABOVE_FLOOR * quietest + _DIGITAL_SILENCE:
        return 0.0
    power = loudness = 0.0
    for hop in range(_SPANNED_BLOCKS):
        power += gate.means[0, hop] / _SPANNED_BLOCKS
        loudness += gate.means[1, hop] / _SPANNED_BLOCKS
    if not finite(power + loudness):
        return 0.0
    gate.level, gate.loudness = _followed(gate.level, power), _followed(gate.loudness, loudness)
    return 1 / math.sqrt(loudness + gate.loudness)
