"""Decide who is there: admit the candidate as a new place, and drop places that are none."""

import math

from unbabble._model.layout import NOWHERE, Layout
from unbabble._model.microphones import size_of
from unbabble._model.records import ABSENT, CANDIDATE, DISPLACED, PLACES, SEATED, WAITING, Talkers
from unbabble._native.arrays import Doubles1, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import finite
from unbabble._talkers.activity import (
    Activity,
    count_leads,
    label_blocks,
    segments_since,
    spoken_since,
)
from unbabble._talkers.reference import own_microphone
from unbabble._talkers.seating import Seating, exchange_places, seat_talkers, set_state, unseat
from unbabble._talkers.signatures import ALL_BINS, LOW_BINS, clarity, copy_lane, doubt, likeness
from unbabble._talkers.tracker import Tracker, reseed

# What makes a talker: segments led, onsets in them, and vowels begun. A knock has fewer.
_LEADS, _MASS, _VOWELS = 4, 100.0, 2.5
_CLARITY = 0.08  # chance gives about a quarter of this
# The share of its leads that are vowels, over that of the best talker: to be admitted, and to stay.
# Talkers in one room are within a half of each other, and a crowd's voices under a third.
_VOICING, _VOICING_TO_STAY = 0.55, 0.42
# Where the noise is too faint to be a crowd, less will do for a voice from one point. A pair of
# microphones would then split a known talker.
_QUIET, _VOICING_WHEN_QUIET, _PAIR = 0.01, 0.3, 2
_VOICING_FROM_A_POINT = 0.2  # to stay: one who is always talked over shows few vowels
_DIFFUSE = 0.6  # of the clearest place's clarity
_ALONE = 0.88  # of the segments that it leads: a far talker fills more, a crowd's voice less
_SURER = 0.02  # added to the first after many leads: a crowd is tried again and again
_FEW_LEADS = 12  # about a second of speech
_TRIAL_SECONDS, _BLEND_SHARE = 4.0, 0.82  # a talker soon has more leads, or has them to themselves
# Likeness: under the first, a candidate is a new place; over the second, two places are one. Seats
# 25 degrees apart give about 0.1, and one direction at two distances about 0.5.
_DISTINCT, _SAME = 0.55, 0.62
_DOUBTS = 0.6  # by which either limit must be cleared
_LOW_LEAD, _LOW_LEAD_WHEN_NEW = 0.08, 0.19  # by which the likeness at low frequencies may be higher
_LOW_DOUBT = 0.3  # with more, the low frequencies alone say nothing
_MOVED, _LINGERING = 0.35, 0.35  # after a move: the most likeness, and talk left at the old seat
# One direction at two distances differs by this factor in clarity, and may be so much more alike.
_NEAR_AND_FAR, _NEAR_AND_FAR_LEAD, _A_DIRECTION = 1.55, 0.13, 0.2
_RESTLESS_MARGIN = 0.3  # of likeness, around a talker who has been split before, as by swaying
_PATIENCE, _PATIENCE_IF_GROWING = 3, 10  # passes that a candidate gets
_GROWTH = 0.3  # vowels
_EARLIER_SECONDS = 0.7  # between two lanes' mean times, for one to have clearly come first
_DRAINED = 0.25  # of its onsets: a blend of two talkers keeps more than this when it is split
_SETTLED_BLOCKS = 15  # talkers who arrive within 3 s of each other make one change of scene
_TALK_SECONDS = 60.0  # over which it counts who says most


class Roster(Record):
    tracker: Tracker
    talkers: Talkers
    activity: Activity
    seating: Seating
    rate: int
    patience: int  # passes left for the candidate
    best_vowels: float
    admitted: int
    restless: int  # one bit for each place that another has proved to be a part of
    sound: int  # as at the last pass
    unheard: int
    noise_began: int
    counted: int  # the sample up to which talk is
    masses: Doubles1  # of each place, when the candidate was seeded
    vowels: Doubles1
    levels: Doubles1

    def __init__(self, layout: Layout, tracker: Tracker, moves: bool) -> None:
        self.tracker, self.talkers, self.rate = tracker, tracker.talkers, layout.learning_rate
        self.activity, self.seating = Activity(tracker), Seating(layout, tracker, moves)
        self.masses, self.vowels = zeros(2, PLACES, dtype=float)
        self.sound, self.levels = tracker.blocks.sound, zeros(len(layout.microphones), dtype=float)

    def steps(self) -> list[Step]:
        """One pass over the stored blocks."""
        decide = [(count_leads, self.activity), (update_roster, self)]
        return [*self.tracker.steps(), *decide, (label_blocks, self.activity)]


@kernel
def reset_roster(roster: Roster) -> None:
    talkers = roster.talkers
    for place in range(PLACES):
        talkers.states[place] = ABSENT
    talkers.generation, talkers.changed_at = talkers.generation + 1, roster.tracker.blocks.stored
    roster.tracker.signatures.half = 0
    reseed(roster.tracker)


@kernel
def _is_earlier_seat(roster: Roster, lane: int, place: int) -> bool:
    """Whether a place that is alike only at low frequencies has given way to this lane."""
    tracker, states = roster.tracker, roster.talkers.states
    if not roster.seating.moves or likeness(tracker.signatures, ALL_BINS, lane, place) > _MOVED:
        return False
    if lane != CANDIDATE:
        return DISPLACED in (states[place], states[lane])
    since = roster.activity.times[lane]
    lingering = spoken_since(tracker, place, since) / (spoken_since(tracker, lane, since) + 1e-9)
    return states[place] == DISPLACED or lingering < _LINGERING


@kernel
def _sameness(roster: Roster, lane: int, place: int, doubts: float) -> float:
    """Their likeness, with so many doubts added. Alike at low frequencies is alike, too."""
    signatures = roster.tracker.signatures
    alike = likeness(signatures, ALL_BINS, lane, place)
    alike += doubts * doubt(signatures, ALL_BINS, lane, place)
    one, other = clarity(signatures, lane), clarity(signatures, place)
    heard = min(roster.activity.leads[lane], roster.activity.leads[place]) >= _FEW_LEADS
    if heard and max(one, other) > _NEAR_AND_FAR * min(one, other) > _NEAR_AND_FAR * _A_DIRECTION:
        return alike - _NEAR_AND_FAR_LEAD
    sure = doubt(signatures, LOW_BINS, lane, place) < _LOW_DOUBT
    if sure and not _is_earlier_seat(roster, lane, place):
        lead = _LOW_LEAD_WHEN_NEW if lane == CANDIDATE else _LOW_LEAD
        alike = max(alike, likeness(signatures, LOW_BINS, lane, place) - lead)
    return alike


@kernel
def _best_voicing(roster: Roster) -> float:
    """The greatest share of a place's leads that are vowels: what a voice reaches in this noise."""
    activity, best = roster.activity, 0.0
    for place in range(PLACES):
        if roster.talkers.states[place] != ABSENT:
            best = max(best, activity.vowels[place] / (activity.leads[place] + _FEW_LEADS / 2))
    return best


@kernel
def _is_diffuse(roster: Roster, lane: int) -> bool:
    signatures, best = roster.tracker.signatures, 0.0
    for place in range(PLACES):
        if roster.talkers.states[place] != ABSENT:
            best = max(best, clarity(signatures, place))
    return clarity(signatures, lane) < _DIFFUSE * best and roster.activity.shares[lane] < _ALONE


@kernel
def _is_false(roster: Roster, place: int) -> bool:
    """Whether a place has emptied, or proved to be a noise's or a blend of others."""
    activity, leads = roster.activity, roster.activity.leads[place]
    age = roster.tracker.blocks.now / roster.rate - roster.talkers.arrived[place]
    empty = max(activity.masses[place], activity.masses[CANDIDATE]) < _MASS / 2
    voicing = _VOICING_TO_STAY if _is_diffuse(roster, place) else _VOICING_FROM_A_POINT
    voicing *= _best_voicing(roster)
    noise = activity.vowels[place] < voicing * (leads - _FEW_LEADS / 2)
    blend = age > _TRIAL_SECONDS and leads < _FEW_LEADS and activity.shares[place] < _BLEND_SHARE
    mute = age > _TRIAL_SECONDS and leads > _FEW_LEADS and activity.vowels[place] < _VOWELS
    return empty or noise or blend or mute


@kernel
def _drop_false_places(roster: Roster) -> None:
    talkers = roster.talkers
    for place in range(PLACES):
        if talkers.states[place] == ABSENT:
            continue
        gone = _is_false(roster, place)
        for other in range(PLACES):
            older = talkers.states[other] != ABSENT
            older &= talkers.identities[other] < talkers.identities[place]
            if older and _sameness(roster, place, other, -_DOUBTS) > _SAME:
                gone, roster.restless = True, roster.restless | 1 << other
                if talkers.states[place] == SEATED and talkers.states[other] != SEATED:
                    talkers.outputs[other] = talkers.outputs[place]
                    set_state(roster.seating, other, SEATED)
        if gone:
            unseat(roster.seating, place)


@kernel
def _vacant_place(roster: Roster) -> int:
    """A free one, else that of whoever has been silent longest without an output."""
    talkers, choice = roster.talkers, NOWHERE
    for place in range(PLACES):
        if talkers.states[place] == ABSENT:
            return place
        longer = choice == NOWHERE or talkers.last_heard[place] < talkers.last_heard[choice]
        if longer and talkers.states[place] in (WAITING, DISPLACED):
            choice = place
    return choice


@kernel
def _note_change(roster: Roster) -> None:
    talkers, stored = roster.talkers, roster.tracker.blocks.stored
    talkers.changes += stored - talkers.changed_at > _SETTLED_BLOCKS
    talkers.changed_at = stored


@kernel
def _hand_over(roster: Roster, place: int) -> None:
    """Make the candidate's signature and onsets a place's."""
    tracker = roster.tracker
    copy_lane(tracker.signatures, CANDIDATE, place)
    for segment in range(len(tracker.shares)):
        shares = tracker.shares[segment]
        shares[place], shares[CANDIDATE] = shares[place] + shares[CANDIDATE], 0
        tracker.saliences[segment, place] += tracker.saliences[segment, CANDIDATE]
    for sums in (roster.activity.masses, roster.activity.vowels):
        sums[place] += sums[CANDIDATE]
    _next_candidate(roster)


@kernel
def _next_candidate(roster: Roster) -> None:
    for place in range(PLACES):
        roster.masses[place] = roster.activity.masses[place]
        roster.vowels[place] = roster.activity.vowels[place]
    reseed(roster.tracker)


@kernel
def _has_taken(sums: Doubles1, place: int, before: float) -> bool:
    return sums[place] < _DRAINED * before and sums[CANDIDATE] > before / 2


@kernel
def _drained_place(roster: Roster) -> int:
    """One whose onsets the candidate has taken over, and which is therefore the same talker."""
    activity = roster.activity
    for place in range(PLACES):
        drained = _has_taken(activity.masses, place, roster.masses[place])
        drained |= _has_taken(activity.vowels, place, roster.vowels[place])  # and left it noise
        if drained and roster.talkers.states[place] != ABSENT:
            return place
    return NOWHERE


@kernel
def _split_place(roster: Roster) -> int:
    """A place that was a blend, and has lost its first talker to the candidate."""
    activity = roster.activity
    for place in range(PLACES):
        taken = roster.masses[place] - activity.masses[place] > activity.masses[CANDIDATE] / 2
        earlier = activity.times[CANDIDATE] < activity.times[place] - _EARLIER_SECONDS * roster.rate
        if taken and earlier and roster.talkers.states[place] == SEATED:
            return place
    return NOWHERE


@kernel
def _admit(roster: Roster, place: int) -> None:
    tracker, talkers, activity = roster.tracker, roster.talkers, roster.activity
    roster.admitted += 1
    roster.restless &= ~(1 << place)
    talkers.identities[place], talkers.outputs[place] = roster.admitted, NOWHERE
    talkers.own[place] = own_microphone(tracker, CANDIDATE, NOWHERE, roster.levels)
    talkers.vowels[place] = activity.vowels[CANDIDATE]
    talkers.arrived[place] = activity.times[CANDIDATE] / roster.rate
    talkers.last_heard[place] = tracker.blocks.now / roster.rate
    _hand_over(roster, place)
    set_state(roster.seating, place, WAITING)
    roster.seating.since[place], roster.seating.talk[place] = 0.0, activity.masses[CANDIDATE]
    roster.seating.time[place] = activity.leads[CANDIDATE]
    _note_change(roster)


@kernel
def _try_candidate(roster: Roster) -> int:
    """The place that it was given, or NOWHERE."""
    tracker, activity, signatures = roster.tracker, roster.activity, roster.tracker.signatures
    if tracker.seeding:
        tracker.seeding, roster.patience, roster.best_vowels = 0, _PATIENCE, 0.0
    nearest = doubtful = -math.inf
    for place in range(PLACES):
        if roster.talkers.states[place] != ABSENT:
            margin = _RESTLESS_MARGIN * (roster.restless >> place & 1)
            nearest = max(nearest, _sameness(roster, CANDIDATE, place, 0.0) + margin)
            doubtful = max(doubtful, _sameness(roster, CANDIDATE, place, _DOUBTS) + margin)
    leads, vowels = activity.leads[CANDIDATE], activity.vowels[CANDIDATE]
    diffuse = _is_diffuse(roster, CANDIDATE)
    surer = _SURER * max(leads - _FEW_LEADS, 0) * diffuse
    quiet = tracker.blocks.noisiness < _QUIET and size_of(tracker.blocks.sound) > _PAIR
    voicing = _VOICING_WHEN_QUIET if quiet and not diffuse else _VOICING
    voiced = vowels > voicing * _best_voicing(roster) * leads + surer
    enough = leads >= _LEADS and activity.masses[CANDIDATE] > _MASS and vowels > _VOWELS
    enough &= not tracker.blocks.suspect  # a failing microphone makes everyone seem new
    if voiced and enough and doubtful < _DISTINCT and clarity(signatures, CANDIDATE) > _CLARITY:
        place = _vacant_place(roster)
        split = _split_place(roster)
        _admit(roster, place)
        if split == NOWHERE:
            return place
        exchange_places(roster.seating, place, split)
        return NOWHERE
    roster.patience -= 1
    if voiced and nearest < _DISTINCT and vowels > roster.best_vowels + _GROWTH:
        roster.patience, roster.best_vowels = _PATIENCE_IF_GROWING, vowels
    if roster.patience <= 0:
        _next_candidate(roster)
    return NOWHERE


@kernel
def _mend(roster: Roster, place: int) -> None:
    talkers, seating, now = roster.talkers, roster.seating, roster.tracker.blocks.now / roster.rate
    times = talkers.arrived[place] + talkers.last_heard[place] + seating.since[place]
    if not finite(times + seating.talk[place] + seating.time[place]):
        talkers.arrived[place] = talkers.last_heard[place] = seating.since[place] = now
        seating.talk[place] = seating.time[place] = 0


@kernel
def _follow_places(roster: Roster) -> None:
    tracker, talkers, now = roster.tracker, roster.talkers, roster.tracker.blocks.now
    talk, time = roster.seating.talk, roster.seating.time
    fading = math.exp((roster.counted - now) / roster.rate / _TALK_SECONDS * roster.seating.moves)
    for place in range(PLACES):
        if talkers.states[place] == ABSENT:
            continue
        _mend(roster, place)
        heard = roster.activity.last_times[place] / roster.rate
        talkers.last_heard[place] = max(talkers.last_heard[place], heard)
        talkers.vowels[place] = roster.activity.vowels[place]
        talk[place] = talk[place] * fading + spoken_since(tracker, place, roster.counted)
        time[place] = time[place] * fading + segments_since(tracker, place, roster.counted)
        if place == tracker.passes % PLACES:  # in turn: it costs as much as the rest together
            own = own_microphone(tracker, place, talkers.own[place], roster.levels)
            talkers.generation += own != talkers.own[place]
            talkers.own[place] = own
    roster.counted = now


@Entry
def update_roster(roster: Roster, index: int) -> int:
    if index:
        return DONE
    tracker, blocks = roster.tracker, roster.tracker.blocks
    room = blocks.sound, blocks.unheard, blocks.noise_began
    if (roster.sound, roster.unheard, roster.noise_began) != room:
        roster.sound, roster.unheard, roster.noise_began = room
        roster.talkers.generation += 1
        roster.talkers.changed_at = blocks.stored  # there is as much to learn as after a move
    drained = NOWHERE if tracker.rebuilding else _drained_place(roster)
    if drained != NOWHERE:
        _hand_over(roster, drained)
    elif not tracker.rebuilding:
        _drop_false_places(roster)
        _follow_places(roster)
        admitted = _try_candidate(roster)
        seat_talkers(roster.seating, admitted)
    return blocks.count * tracker.per_block * (100 + 10 * len(roster.levels)) + 1000
