"""Log who speaks when: the post-filter's decisions, mended by the tracker's around an arrival.

A newcomer's first words come out on other talkers' outputs, or on none that is in use. Once they
have their own, the tracker can say from its stored blocks who was really speaking.
"""

from unbabble._model.layout import MAX_SOURCES, NOWHERE, Layout
from unbabble._model.records import BACKGROUND, PLACES, SEATED, Applied, Blocks, Talkers
from unbabble._native.arrays import Ints1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.ring import MessageRing, post
from unbabble._render.leakage import NOISE_KNOWN_SECONDS

# A row is (kind, seconds of the input, a set of outputs with one bit for each).
HEARD = 0  # from then on, these speak
RECALLED = 1  # in the segment around then, these spoke
ARRIVED = 2  # the recollections since the last such row concern this one
RECALL_SECONDS = 5.0  # how far back they reach: finding a talker, then `_SETTLING_SECONDS`
_SETTLING_SECONDS = 1.5  # in which the filters come to part a newcomer from the others
_PRESENT = 0.5  # of the strongest talker's onsets
_LAG_SEGMENTS = 2.0  # from the middle of the onsets that a frame's presence rests on, to its end
_ROWS_KEPT = 8192  # minutes' worth


class Speakers(Record):
    blocks: Blocks
    talkers: Talkers
    applied: Applied
    rows: MessageRing
    speaking: int
    newest: int  # the highest identity that has had an output
    newcomers: Ints1  # the identity of each output's, or 0
    due: Ints1  # when to recall their arrival, in samples of the learning rate
    rate: int
    per_block: int
    segment: int

    def __init__(self, layout: Layout, blocks: Blocks, talkers: Talkers, applied: Applied) -> None:
        self.blocks, self.talkers, self.applied = blocks, talkers, applied
        self.rows, self.rate = MessageRing(_ROWS_KEPT, 3), layout.learning_rate
        self.newcomers, self.due = zeros(2, MAX_SOURCES, dtype="int64")
        self.per_block = layout.frames_per_block
        self.segment = layout.hop // layout.frames_per_block


@kernel
def _present(speakers: Speakers, frame: int) -> int:
    """Where there are too few onsets to tell, every lane is high, the background's too."""
    talkers, outputs = speakers.talkers, 0
    presence = talkers.presence[frame]
    for place in range(PLACES):
        if talkers.states[place] == SEATED and presence[place] > _PRESENT > presence[BACKGROUND]:
            outputs |= 1 << talkers.outputs[place]
    return outputs


@kernel
def _recall(speakers: Speakers, output: int, seconds: float) -> None:
    blocks, per_block = speakers.blocks, speakers.per_block
    for frame in range(blocks.count * per_block):
        slot, part = divmod(frame, per_block)
        middle = blocks.ends[slot] - (per_block - 1 - part + _LAG_SEGMENTS) * speakers.segment
        when, labelled = middle / speakers.rate, blocks.serials[slot] <= speakers.talkers.labelled
        if labelled and when > seconds - RECALL_SECONDS:
            post(speakers.rows, (float(RECALLED), when, float(_present(speakers, frame))))
    post(speakers.rows, (float(ARRIVED), seconds, float(1 << output)))


@kernel
def log_speakers(speakers: Speakers, voiced: int, seconds: float) -> None:
    """`voiced` are the outputs on which the post-filter hears a voice at this time of the input."""
    applied, now, newest = speakers.applied, int(seconds * speakers.rate), speakers.newest
    voiced *= seconds > NOISE_KNOWN_SECONDS  # before, the room itself would count
    for output in range(len(applied.identities)):
        identity = applied.identities[output]
        if identity < 0 or applied.references[output] == NOWHERE:  # nobody's
            voiced &= ~(1 << output)
        if identity > newest:
            speakers.newest = max(speakers.newest, identity)
            speakers.newcomers[output] = identity
            speakers.due[output] = now + int(_SETTLING_SECONDS * speakers.rate)
        if speakers.newcomers[output] and now >= speakers.due[output]:
            if speakers.newcomers[output] == identity:
                _recall(speakers, output, seconds)
            speakers.newcomers[output] = 0
    if voiced != speakers.speaking:
        post(speakers.rows, (float(HEARD), seconds, float(voiced)))
        speakers.speaking = voiced
