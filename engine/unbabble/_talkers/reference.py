"""The microphone as which a talker is heard."""

from unbabble._model.layout import NOWHERE
from unbabble._model.microphones import holds, nth_of
from unbabble._model.records import Talkers
from unbabble._native.arrays import Doubles1
from unbabble._native.compiler import kernel
from unbabble._talkers.activity import lead_mass
from unbabble._talkers.tracker import Tracker

# A talker's power in their own microphone over that in the next loudest: to become it, and to stay.
# The microphones of an array differ by 2 or 3 dB, and those of a podcast by about 10.
_OWN, _STILL_OWN = 3.0, 2.0


@kernel
def own_microphone(tracker: Tracker, lane: int, known: int, levels: Doubles1) -> int:
    """The one that is clearly a lane's own, or NOWHERE, given the last answer."""
    blocks = tracker.blocks
    for m in range(len(levels)):
        levels[m] = 0
    for segment in range(blocks.count * tracker.per_block):
        if lead_mass(tracker, segment, lane):
            for onset in range(blocks.onset_counts[segment]):
                if blocks.onset_bins[segment, onset] < tracker.signatures.low_bins:  # no shadows
                    vector = blocks.onset_vectors[segment, onset]
                    for m in range(len(levels)):
                        levels[m] += vector[m].real ** 2 + vector[m].imag ** 2
    best, most, second = NOWHERE, 0.0, 0.0
    for m in range(len(levels)):
        if holds(blocks.sound, m):
            second = max(second, min(most, levels[m]))
            best, most = (m, levels[m]) if levels[m] > most else (best, most)
    if most == 0:
        return known
    return best if most > (_STILL_OWN if best == known else _OWN) * second else NOWHERE


@kernel
def reference_of(talkers: Talkers, place: int, stated: int, sound: int) -> int:
    """The stated microphone, else the talker's own, else the first; of those that are sound."""
    if stated != NOWHERE and holds(sound, stated):
        return stated
    if stated == NOWHERE and place != NOWHERE:
        own = talkers.own[place]
        if own != NOWHERE and holds(sound, own):
            return own
    return nth_of(sound, 0)
