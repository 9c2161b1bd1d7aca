"""Notice when a steady noise is switched on, which is as much of a change as a new talker.

The blocks from before it show a quiet room, in which a filter has no reason to null the noise.
"""

import math

from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._observe.onsets import Onsets

_STEP = 6.0  # of the floor, over its lowest since the last such noise began
# In a steady noise, so many frames lie so near the floor. Speech alone only touches it.
_NEAR, _STEADY_SHARE = 2.5, 0.2
_FADING = 0.995  # of the talkers' loudness, per block: 7 dB a minute
_AUDIBLE = 0.01  # of the talkers' loudness: a fainter noise is not worth forgetting for


class Background(Record):
    onsets: Onsets
    calm: float  # the lowest floor since
    usual: float  # the talkers' loudness

    def __init__(self, onsets: Onsets) -> None:
        self.onsets, self.calm = onsets, math.inf


@kernel
def follow_background(background: Background) -> None:
    """After `find_onsets`."""
    onsets, near, mean = background.onsets, 0, 0.0
    frames, floor = onsets.recent[0], onsets.quietest
    if onsets.seen < len(frames):
        background.calm, background.usual = math.inf, 0.0
        return
    for loudness in frames:
        near, mean = near + (loudness < _NEAR * floor), mean + loudness / len(frames)
    if not floor > background.calm:
        background.calm = floor
    usual = background.usual * _FADING
    background.usual = usual if mean < usual < math.inf else mean
    steady = near > _STEADY_SHARE * len(frames)
    if steady and floor > max(_STEP * background.calm, _AUDIBLE * background.usual):
        span = len(frames) * len(onsets.frames.samples) // 2
        background.calm, onsets.blocks.noise_began = floor, onsets.blocks.now - span
