"""From the tracker's mixtures to who is present in each frame, and who has spoken when."""

import math

from unbabble._model.layout import NOWHERE
from unbabble._model.records import ABSENT, BACKGROUND, CANDIDATE, DISPLACED, PLACES
from unbabble._native.arrays import Doubles1, Floats1, as_packs, copy_of, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, pack
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, clear
from unbabble._talkers.signatures import ALL_BINS, likeness
from unbabble._talkers.tracker import Tracker, segment_end

_BORROWED = 0.45  # the likeness from which the candidate's onsets count as a place's
_LEAD, _LEAD_MASS = 0.5, 8.0  # a lane leads a segment with this share of at least so many onsets
# How much the onsets of a frame's last segment, and of those before, tell of the frame: it spans
# four, and a syllable and its reverberation last a few more.
_FRAME_SPAN = (0.2, 0.8, 1.0, 0.7, 0.4, 0.2)
_AUDIBLE = 2.0  # the salience from which a segment counts wholly as speech
_NO_VOWEL_DB, _VOWEL_RANGE_DB = 5.0, 4.0  # of salience: a crowd's voices reach the first
_USUAL_BACKGROUND = 0.4  # the share that it takes even of one talker, in a live or noisy room
_FEW_ONSETS = 3.0  # with no more than these, anyone may be present
_BLOCK_MASS = 15.0  # of a talker's onsets, for a block to count as theirs
_STALE_PRESENCE = 0.4  # of a talker who has since moved, for a block to show the room as it was


class Activity(Record):
    tracker: Tracker
    span: Floats1
    evidence: Floats1  # (lane) in one frame; the background's is for whoever is not known
    block_evidence: Floats1
    # Of each lane, over the segments that it leads.
    leads: Doubles1
    masses: Doubles1
    vowels: Doubles1  # how many began one that stood well clear of the noise
    shares: Doubles1  # its mean share of them
    times: Doubles1  # their mean, in samples
    last_times: Doubles1

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self.span = tracker, copy_of(_FRAME_SPAN)
        self.evidence, self.block_evidence = zeros(2, LANES)
        self.shares = zeros(LANES, dtype=float)
        self.leads, self.masses, self.vowels, self.times, self.last_times = zeros(
            5, LANES, dtype=float
        )


@kernel
def lead_mass(tracker: Tracker, segment: int, lane: int) -> float:
    share, mass = tracker.shares[segment, lane], tracker.masses[segment]
    return share * mass if share > _LEAD and mass > _LEAD_MASS else 0.0


@kernel
def _spoken(tracker: Tracker, segment: int, lane: int) -> float:
    return lead_mass(tracker, segment, lane) * min(tracker.saliences[segment, lane] / _AUDIBLE, 1.0)


@kernel
def spoken_since(tracker: Tracker, lane: int, sample: float) -> float:
    """The mass of clear onsets in the segments that a lane has led since then."""
    spoken = 0.0
    for segment in range(tracker.blocks.count * tracker.per_block):
        if segment_end(tracker, segment) > sample:
            spoken += _spoken(tracker, segment, lane)
    return spoken


@kernel
def segments_since(tracker: Tracker, lane: int, sample: float) -> int:
    """Those in which it has clearly spoken. Their mass would depend on the voice."""
    count = 0
    for segment in range(tracker.blocks.count * tracker.per_block):
        if segment_end(tracker, segment) > sample:
            count += _spoken(tracker, segment, lane) > _LEAD_MASS
    return count


@kernel
def _count_leads(activity: Activity) -> None:
    tracker = activity.tracker
    for lane in range(BACKGROUND):
        leads = whole = vowels = shares = times = last = 0.0
        for segment in range(tracker.blocks.count * tracker.per_block):
            mass = lead_mass(tracker, segment, lane)
            if mass:
                end, salience = segment_end(tracker, segment), tracker.saliences[segment, lane]
                leads, whole, times = leads + 1, whole + mass, times + mass * end
                shares += tracker.shares[segment, lane]
                clear_by = (10 * math.log10(salience + 1e-9) - _NO_VOWEL_DB) / _VOWEL_RANGE_DB
                vowels += min(max(clear_by, 0.0), 1.0) * tracker.blocks.rises[segment]
                if _spoken(tracker, segment, lane) > _LEAD_MASS:
                    last = max(last, end)
        activity.leads[lane], activity.masses[lane], activity.vowels[lane] = leads, whole, vowels
        activity.shares[lane] = shares / max(leads, 1)
        activity.times[lane], activity.last_times[lane] = times / (whole + 1e-9), last


@kernel
def _candidates_owner(tracker: Tracker) -> int:
    """A candidate that is much like a place has only borrowed that talker's onsets."""
    owner, most = BACKGROUND, _BORROWED
    for place in range(PLACES):
        alike = likeness(tracker.signatures, ALL_BINS, CANDIDATE, place)
        if tracker.talkers.states[place] != ABSENT and alike > most:
            owner, most = place, alike
    return owner


@kernel
def _earlier_segment(tracker: Tracker, segment: int) -> int:
    slot, part = divmod(segment, tracker.per_block)
    if part:
        return segment - 1
    blocks = tracker.blocks
    for other in range(blocks.count):
        if blocks.ends[other] == blocks.ends[slot] - tracker.per_block * tracker.segment:
            return (other + 1) * tracker.per_block - 1
    return NOWHERE


@kernel
def _gather(activity: Activity, segment: int, owner: int) -> None:
    tracker, evidence = activity.tracker, activity.evidence
    clear(evidence)
    for weight in activity.span:
        if segment == NOWHERE:
            break
        shares, mass = tracker.shares[segment], weight * tracker.masses[segment]
        add_scaled(shares, mass, evidence)
        evidence[BACKGROUND] -= mass * min(shares[BACKGROUND], _USUAL_BACKGROUND)
        segment = _earlier_segment(tracker, segment)
    evidence[owner] += evidence[CANDIDATE]
    evidence[CANDIDATE] = 0


@kernel
def _label_block(activity: Activity, slot: int, owner: int) -> None:
    tracker, evidence, talkers = activity.tracker, activity.evidence, activity.tracker.talkers
    whole, kind, stale = activity.block_evidence, BACKGROUND, NOWHERE
    clear(whole)
    for frame in range(slot * tracker.per_block, (slot + 1) * tracker.per_block):
        _gather(activity, frame, owner)
        add_scaled(evidence, 1 / tracker.per_block, whole)
        most = 0.0
        for lane in range(LANES):
            most = max(most, evidence[lane])
        scaled = (as_packs(evidence)[0] + pack(_FEW_ONSETS)) / (most + _FEW_ONSETS)
        as_packs(talkers.presence[frame])[0] = scaled
    most = max(whole[BACKGROUND] / 2, _BLOCK_MASS)
    for place in range(PLACES):
        if talkers.states[place] != ABSENT and whole[place] > most:
            kind, most = place, whole[place]
    for place in range(PLACES):
        if talkers.states[place] == DISPLACED and whole[place] > _STALE_PRESENCE * most:
            stale = place
    talkers.kinds[slot] = kind if stale == NOWHERE else stale


@Entry
def count_leads(activity: Activity, index: int) -> int:
    if index:
        return DONE
    _count_leads(activity)
    return 30 * activity.tracker.blocks.count * activity.tracker.per_block + 50


@Entry
def label_blocks(activity: Activity, slot: int) -> int:
    tracker = activity.tracker
    if slot >= tracker.blocks.count:
        tracker.talkers.labelled = tracker.last_serial
        return DONE
    _label_block(activity, slot, _candidates_owner(tracker))
    return 6 * tracker.blocks.count + 400
