"""Give each talker an output, and let them keep it.

A new place may be a newcomer, or a known talker who has moved: sound alone cannot tell at once. So
whenever it takes the output of someone who has not spoken since, that talker is only *displaced*,
and has the output back as soon as they are heard in their old place.
"""

from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.records import ABSENT, CANDIDATE, DISPLACED, PLACES, SEATED, WAITING, Talkers
from unbabble._native.arrays import Doubles1, zeros
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._talkers.activity import spoken_since
from unbabble._talkers.signatures import LOW_BINS, likeness
from unbabble._talkers.tracker import Tracker

_NEARBY = 0.4  # the likeness at low frequencies of places within about 40 degrees
_SHIFTED = 0.7  # and of places too near to be two people's
_A_SYLLABLE, _A_WORD, _A_SENTENCE = 30.0, 80.0, 1500.0  # in onsets
_A_RETURN, _RETURN_SECONDS = 110.0, 1.5  # more onsets than one segment holds, within this time
_SPEAKING_SECONDS = 1.0  # since the last syllable began
_NEW_SECONDS, _HEIR_SECONDS = 1.2, 4.0  # within the 2 s that a newcomer is promised; a trial
_MOVER_SECONDS = 4.0  # in which one who took another's output may prove to be someone else
_LEFT_SECONDS = 30.0  # of silence, after which a talker gives way to one who waits
_MAIN = 2.5  # times as long a talk as a seated talker's, for one who waits to take their output


class Seating(Record):
    tracker: Tracker
    talkers: Talkers
    outputs: int
    ordered: int  # whether talkers with a microphone of their own are to be in the channels' order
    rate: int
    moves: int  # whether talkers may move: one set of filters for a whole file cannot follow them
    newcomers: int  # one bit for each place that may yet prove to be a known talker's
    since: Doubles1  # when each place was last seated or unseated, in seconds
    placed: Doubles1  # when each was first given an output, for as long as that may be revised
    talk: Doubles1  # how much each has spoken lately, in onsets,
    time: Doubles1  # and in segments

    def __init__(self, layout: Layout, tracker: Tracker, moves: bool) -> None:
        self.tracker, self.talkers, self.moves = tracker, tracker.talkers, moves
        self.outputs, self.rate = layout.sources, layout.learning_rate
        self.ordered = layout.reference == NOWHERE
        self.since, self.placed, self.talk, self.time = zeros(4, PLACES, dtype=float)


@kernel
def holder_of(talkers: Talkers, output: int) -> int:
    for place in range(PLACES):
        if talkers.states[place] == SEATED and talkers.outputs[place] == output:
            return place
    return NOWHERE


@kernel
def set_state(seating: Seating, place: int, state: int) -> None:
    seating.talkers.states[place] = state
    if state != SEATED:
        seating.newcomers &= ~(1 << place)
    seating.since[place] = seating.tracker.blocks.now / seating.rate
    seating.talkers.generation += 1


@kernel
def _take(seating: Seating, place: int, output: int, holders_state: int) -> None:
    holder = holder_of(seating.talkers, output)
    if holder != NOWHERE:
        set_state(seating, holder, holders_state)
    seating.talkers.outputs[place] = output
    set_state(seating, place, SEATED)


@kernel
def _has_spoken(seating: Seating, place: int, seconds: float, amount: float) -> bool:
    return spoken_since(seating.tracker, place, seconds * seating.rate) > amount


@kernel
def _free_output(seating: Seating, place: int) -> int:
    """That of the talker's own microphone, else the next."""
    talkers, own = seating.talkers, seating.talkers.own[place]
    if seating.ordered and 0 <= own < seating.outputs and holder_of(talkers, own) == NOWHERE:
        return own
    for output in range(seating.outputs):
        if holder_of(talkers, output) == NOWHERE:
            return output
    return NOWHERE


@kernel
def _may_have_moved(seating: Seating, talker: int, place: int, allowed: float) -> bool:
    """Whether a seated talker has said no more than `allowed` since this place was first heard."""
    talkers = seating.talkers
    earlier = talkers.states[talker] == SEATED and talkers.arrived[talker] < talkers.arrived[place]
    return earlier and not _has_spoken(seating, talker, talkers.arrived[place], allowed)


@kernel
def _nearest_mover(seating: Seating, place: int, lane: int) -> int:
    """The talker who may have shifted to a place, whose signature is in this lane."""
    choice, most, states, outputs = (
        NOWHERE,
        _NEARBY,
        seating.talkers.states,
        seating.talkers.outputs,
    )
    for other in range(PLACES if seating.moves and seating.talkers.own[place] == NOWHERE else 0):
        near = likeness(seating.tracker.signatures, LOW_BINS, lane, other)
        known = seating.talk[other] > _A_SENTENCE  # or their signature is too young to go by
        silent = known and _may_have_moved(seating, other, place, 2 * _A_WORD)
        shifted = near > _SHIFTED and states[other] == SEATED
        left = states[other] == DISPLACED and outputs[other] == outputs[place]
        earlier = seating.talkers.identities[other] < seating.talkers.identities[place]
        if near > most and earlier and (shifted or silent or left):
            choice, most = other, near
    return choice


@kernel
def _longest_silent(seating: Seating, place: int) -> int:
    """Of the talkers who may have moved to a place."""
    talkers, choice = seating.talkers, NOWHERE
    for other in range(PLACES if seating.moves else 0):
        longer = choice == NOWHERE or talkers.last_heard[other] < talkers.last_heard[choice]
        if longer and _may_have_moved(seating, other, place, _A_SYLLABLE):
            choice = other
    return choice


@kernel
def _keep_channel_order(seating: Seating, place: int) -> None:
    talkers, own, outputs = seating.talkers, seating.talkers.own, seating.talkers.outputs
    for other in range(PLACES):
        both = talkers.states[other] == SEATED and own[other] != NOWHERE and own[place] != NOWHERE
        if both and (own[other] - own[place]) * (outputs[other] - outputs[place]) < 0:
            exchange_outputs(talkers, place, outputs[other])


@kernel
def _giving_way(seating: Seating, place: int) -> int:
    """A seated talker who has long left, or who says far less than this one."""
    talkers, choice = seating.talkers, NOWHERE
    for other in range(PLACES):
        silence = talkers.last_heard[place] - talkers.last_heard[other]
        left = seating.moves and silence > _LEFT_SECONDS
        minor = silence > _SPEAKING_SECONDS and seating.time[place] > _MAIN * seating.time[other]
        least = choice == NOWHERE or seating.time[other] < seating.time[choice]
        if talkers.states[other] == SEATED and (left or minor) and least:
            choice = other
    return choice


@kernel
def _find_output(seating: Seating, place: int, new: bool) -> None:
    """A new place's signature is still in the candidate's lane."""
    talkers, output = seating.talkers, _free_output(seating, place)
    mover = _nearest_mover(seating, place, CANDIDATE) if new else NOWHERE
    if mover == NOWHERE and output == NOWHERE:
        mover = _longest_silent(seating, place)
    seating.newcomers |= (new and mover == NOWHERE) << place
    seating.placed[place] = seating.tracker.blocks.now / seating.rate if new else 0
    if mover != NOWHERE:
        _take(seating, place, talkers.outputs[mover], DISPLACED)
    elif output != NOWHERE:
        _take(seating, place, output, WAITING)
        if seating.ordered:
            _keep_channel_order(seating, place)
    else:
        other = _giving_way(seating, place)
        if other != NOWHERE:
            _take(seating, place, talkers.outputs[other], WAITING)


@kernel
def _reconsider(seating: Seating, place: int, now: float) -> None:
    """A second's signature shows better than the first word's who has moved there, if anyone.

    The first word may even be two talkers', as when the array is turned.
    """
    talkers, mover = seating.talkers, _nearest_mover(seating, place, place)
    output, age = talkers.outputs[place], now - seating.placed[place]
    if age > (_NEW_SECONDS if seating.newcomers >> place & 1 else _MOVER_SECONDS):
        seating.placed[place] = 0
    elif mover != NOWHERE and talkers.outputs[mover] != output:
        _take(seating, place, talkers.outputs[mover], DISPLACED)
        _give_back(seating, output)
        seating.newcomers &= ~(1 << place)


@kernel
def _last_displaced(seating: Seating, output: int) -> int:
    talkers, choice = seating.talkers, NOWHERE
    for place in range(PLACES):
        later = choice == NOWHERE or seating.since[place] > seating.since[choice]
        if talkers.states[place] == DISPLACED and talkers.outputs[place] == output and later:
            choice = place
    return choice


@kernel
def _give_back(seating: Seating, output: int) -> None:
    place = _last_displaced(seating, output)
    if place != NOWHERE and holder_of(seating.talkers, output) == NOWHERE:
        set_state(seating, place, SEATED)


@kernel
def unseat(seating: Seating, place: int) -> None:
    """Drop a false place. Whoever has just taken its sound over takes its output too."""
    talkers, heir, seated = seating.talkers, NOWHERE, seating.talkers.states[place] == SEATED
    now = seating.tracker.blocks.now / seating.rate
    set_state(seating, place, ABSENT)
    for other in range(PLACES if seated else 0):
        young = talkers.states[other] == SEATED and now - seating.since[other] < _HEIR_SECONDS
        later = talkers.identities[other] > talkers.identities[place if heir == NOWHERE else heir]
        moved = _last_displaced(seating, talkers.outputs[other]) != NOWHERE
        if young and later and not moved and talkers.own[other] == NOWHERE:
            heir = other
    if heir != NOWHERE:
        talkers.outputs[heir] = talkers.outputs[place]
    if seated:
        _give_back(seating, talkers.outputs[place])


@kernel
def seat_talkers(seating: Seating, admitted: int) -> None:
    """`admitted` is the place that the candidate has just been given, or NOWHERE."""
    talkers, now = seating.talkers, seating.tracker.blocks.now / seating.rate
    for place in range(PLACES):
        state = talkers.states[place]
        if state in (SEATED, DISPLACED) and place != admitted and seating.placed[place] > 0:
            _reconsider(seating, place, now)
        state = talkers.states[place]
        if state in (ABSENT, SEATED) or now - talkers.last_heard[place] > _SPEAKING_SECONDS:
            continue
        if state == DISPLACED:
            since = max(seating.since[place], now - _RETURN_SECONDS)
            if _has_spoken(seating, place, since, _A_RETURN):
                _take(seating, place, talkers.outputs[place], WAITING)
        elif _has_spoken(seating, place, seating.since[place], _A_SYLLABLE):
            _find_output(seating, place, place == admitted)


@kernel
def exchange_outputs(talkers: Talkers, place: int, output: int) -> None:
    """Move a seated talker to this output, and whoever is there to theirs."""
    holder = holder_of(talkers, output)
    if holder != NOWHERE:
        talkers.outputs[holder] = talkers.outputs[place]
    talkers.outputs[place], talkers.generation = output, talkers.generation + 1


@kernel
def exchange_places(seating: Seating, a: int, b: int) -> None:
    """Two places have each other's talker: exchange all but their signatures."""
    talkers = seating.talkers
    for numbers in (talkers.states, talkers.identities, talkers.outputs):
        numbers[a], numbers[b] = numbers[b], numbers[a]
    for values in (talkers.arrived, seating.since, seating.talk, seating.time):
        values[a], values[b] = values[b], values[a]
    seating.placed[a] = seating.placed[b] = 0
