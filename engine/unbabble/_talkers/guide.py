"""Tell the learner which sources to learn, and when each is present."""

from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.microphones import nth_of, size_of
from unbabble._model.records import BACKGROUND, PLACES, SEATED, WAITING, Blocks, Guide, Talkers
from unbabble._native.arrays import Ints1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._talkers.reference import reference_of
from unbabble._talkers.seating import holder_of

_FULLY_PRESENT = 0.6  # of the strongest talker's onsets
# Told how many talk, a learner needs no guide, and while all talk at once it is the quicker to find
# them. So it is left alone for 6 s of sound, and the guide gains its say over the next 6.
_BLIND_BLOCKS, _GAINING_BLOCKS = 32, 30


class Guiding(Record):
    blocks: Blocks
    talkers: Talkers
    guide: Guide
    outputs: int
    sought: int  # outputs to fill even if the tracker has found fewer talkers
    reference: int
    per_block: int
    confirmed: int  # the `_company` that the filters were last found to agree with
    confirmed_sound: int
    places: Ints1  # of each source, or NOWHERE

    def __init__(self, layout: Layout, blocks: Blocks, talkers: Talkers, guide: Guide) -> None:
        self.blocks, self.talkers, self.guide = blocks, talkers, guide
        self.outputs, self.sought = layout.sources, 1 if layout.auto else layout.sources
        self.reference, self.per_block = layout.reference, layout.frames_per_block
        self.places = zeros(layout.capacity, dtype="int64")


@kernel
def source_on(guide: Guide, output: int) -> int:
    for source in range(guide.count):
        if guide.outputs[source] == output:
            return source
    return NOWHERE


@kernel
def _add_source(guiding: Guiding, place: int, output: int) -> None:
    guide, talkers, source = guiding.guide, guiding.talkers, guiding.guide.count
    guiding.places[source], guide.outputs[source] = place, output
    guide.identities[source] = -1 - output if place == NOWHERE else talkers.identities[place]
    guide.references[source] = reference_of(talkers, place, guiding.reference, guiding.blocks.sound)
    guide.count = source + 1


@kernel
def _is_learnt(guiding: Guiding, place: int) -> bool:
    learnt = False
    for source in range(guiding.guide.count):
        learnt |= guiding.places[source] == place
    return learnt


@kernel
def _choose_sources(guiding: Guiding) -> None:
    """The seated and those still sought, then those who wait, as far as the microphones allow."""
    guide, talkers = guiding.guide, guiding.talkers
    capacity, missing = min(len(guiding.places), size_of(guiding.blocks.sound)), guiding.sought
    guide.count = 0
    for place in range(PLACES):
        missing -= talkers.states[place] == SEATED
    if capacity == 1 and guiding.blocks.unheard:  # the one line that has spoken, on its own output
        output = min(nth_of(guiding.blocks.sound, 0), guiding.outputs - 1)
        _add_source(guiding, NOWHERE, output)
        return
    room = capacity - guiding.sought + missing  # that the seated leave
    for output in range(guiding.outputs):
        place = holder_of(talkers, output)
        if place == NOWHERE and min(missing, room) > 0:
            _add_source(guiding, NOWHERE, output)
            missing, room = missing - 1, room - 1
        elif place != NOWHERE and guide.count < capacity:
            _add_source(guiding, place, output)
    for place in range(PLACES):
        if talkers.states[place] == WAITING and guide.count < capacity and guide.trust:
            _add_source(guiding, place, NOWHERE)


@kernel
def has_own_microphones(guiding: Guiding) -> bool:
    """Whether all who are seated do. They are then known at once, and have a fixed order."""
    talkers, seated, owners = guiding.talkers, 0, 0
    for place in range(PLACES):
        if talkers.states[place] == SEATED:
            seated, owners = seated + 1, owners + (talkers.own[place] != NOWHERE)
    return guiding.reference == NOWHERE and owners == seated > 0


@kernel
def _company(talkers: Talkers) -> int:
    """A number that stands for who is seated."""
    number = 1
    for place in range(PLACES):
        number += talkers.identities[place] ** 2 * (talkers.states[place] == SEATED)
    return number


@kernel
def confirm(guiding: Guiding) -> None:
    """The filters agree with the seating, which is then kept if a microphone fails."""
    guiding.confirmed, guiding.confirmed_sound = _company(guiding.talkers), guiding.blocks.sound


@kernel
def _gate(presence: float) -> float:
    """Small shares are the tracker's noise, which the square keeps down."""
    return min((presence / _FULLY_PRESENT) ** 2, 1.0)


@kernel
def write_guide(guiding: Guiding) -> None:
    guide, talkers, blocks = guiding.guide, guiding.talkers, guiding.blocks
    guide.trust = min(max((blocks.count - _BLIND_BLOCKS) / _GAINING_BLOCKS, 0.0), 1.0)
    guide.settled = blocks.stored - talkers.changed_at
    relearning = guiding.confirmed == _company(talkers) and guiding.confirmed_sound != blocks.sound
    if guiding.sought == 1 or has_own_microphones(guiding) or relearning:
        guide.trust = 1.0
    elif blocks.count < len(blocks.serials):
        guide.settled = min(guide.settled, blocks.count - _BLIND_BLOCKS)
    _choose_sources(guiding)
    guide.sound, guide.bypass, guide.generation = blocks.sound, blocks.unheard, talkers.generation
    for frame in range(blocks.count * guiding.per_block):
        presence = talkers.presence[frame]
        unknown, others = presence[BACKGROUND], 0.0
        for place in range(PLACES):
            if talkers.states[place] == SEATED and not _is_learnt(guiding, place):
                unknown = max(unknown, presence[place])  # too few microphones, yet not to be lost
            elif talkers.states[place] == WAITING and not _is_learnt(guiding, place):
                others = max(others, presence[place] - presence[BACKGROUND])
        guide.others[frame] = _gate(others)
        for source in range(guide.count):
            place = guiding.places[source]
            known = 0.0 if place == NOWHERE else presence[place]
            guide.presence[source, frame] = _gate(max(known, unknown))
