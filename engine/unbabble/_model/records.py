"""All that the stages tell each other. Each record has one writer, and anyone may read it.

Two loops run side by side. The quick one keeps `Blocks` and `Talkers` up with the sound. The slow
one is the learner's: as it opens an update, `Observations` and `Guide` are brought up to date, and
they then hold still until it has given its `Estimate`.

Arrays are allocated for the capacity, and a `count` says how much of them is in use. A set of
microphones is an integer with one bit for each.
"""

from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    Complexes3,
    ComplexPacks3,
    Doubles1,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    zero_complex_packs,
    zeros,
)
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.ring import Counters
from unbabble._native.seqlock import copy_whole

SOUND, DEAD, WEAK, NOISY, TWIN, PROCESSED = range(6)  # what a microphone can be
# The lanes of a pack in the tracker: one for each place that a talker can have, then two more.
PLACES, CANDIDATE, BACKGROUND = LANES - 2, LANES - 2, LANES - 1
# A talker is seated on an output, waits for one, or has lost theirs to someone who may be the same
# person in a new place.
ABSENT, SEATED, WAITING, DISPLACED = range(4)
_MOST_ONSETS = 96  # kept of a segment, so that no one sound outweighs the rest


class Blocks(Record):
    """What is known of the stored blocks, and of the microphones. Written by `_observe`."""

    count: int  # slots in use
    stored: int  # blocks ever stored
    serials: Ints1  # which block each slot holds, counted from 1 and never reused
    ends: Ints1  # in samples at the learning rate
    gains: Doubles1  # that bring each to a power of about 1
    faults: Ints1  # the microphones that were not sound during each
    now: int  # the end of the last block, stored or not
    lifetime: int  # of a block, in samples
    silent_blocks: int  # in a row, up to now
    noise_began: int  # when a steady noise was last switched on
    noisiness: float  # the steady noise's power over the talkers' usual one

    # The cells of time and frequency where a sound begins, by segment: (slot, its frames) in a row.
    onset_counts: Ints1
    onset_bins: Ints2  # (segment, onset)
    onset_weights: Floats2  # from 0 to 1: how much of the cell is new
    onset_saliences: Floats2  # their power in the band of vowels, over that band's noise floor
    onset_vectors: Complexes3  # (segment, onset, microphone), at unit length
    rises: Floats1  # from 0 to 1: how clearly each segment stands above those just before
    whitener: ComplexPacks3  # (pack, sound microphone, likewise): the room's covariance, factorised
    whitened: int  # blocks that it is made from

    conditions: Ints1  # of each microphone
    sound: int  # the microphones in use
    array: int  # those that have lately heard speech much alike, if they are three or more
    suspect: int  # whether one of them has just had a bad block
    unheard: int  # private lines, and those that may be: they have been silent from the start

    def __init__(self, layout: Layout, slots: int) -> None:
        microphones, segments = len(layout.microphones), slots * layout.frames_per_block
        self.serials, self.ends, self.faults = zeros(3, slots, dtype="int64")
        self.gains, self.rises = zeros(slots, dtype=float), zeros(segments)
        self.onset_counts = zeros(segments, dtype="int64")
        self.onset_bins = zeros(segments, _MOST_ONSETS, dtype="int64")
        self.onset_weights, self.onset_saliences = zeros(2, segments, _MOST_ONSETS)
        self.onset_vectors = zeros(segments, _MOST_ONSETS, microphones, dtype="complex64")
        packs = layout.short_frame // 2 // LANES
        self.whitener = zero_complex_packs(packs, microphones, microphones)
        self.conditions, self.sound = zeros(microphones, dtype="int64"), (1 << microphones) - 1


class Talkers(Record):
    """Who is there, in one slot for each place. Written by `_talkers`. Times are in seconds."""

    states: Ints1
    identities: Ints1  # counted from 1 and never reused
    outputs: Ints1  # that each is seated on, or was last
    own: Ints1  # the microphone that is clearly each one's own, or NOWHERE
    arrived: Doubles1
    last_heard: Doubles1
    vowels: Doubles1  # that each has begun in the stored blocks, well clear of the noise
    presence: Floats2  # (frame, lane) from 0 to 1: who is in each of the stored blocks' frames
    kinds: Ints1  # the lane that each slot's block mostly belongs to
    labelled: int  # the serial up to which those two are filled in
    generation: int  # rises whenever the learner's task changes
    changes: int  # times that someone moved, or arrived in a settled room
    changed_at: int  # the serial of the last block then, or at the last arrival, fault or new noise

    def __init__(self, layout: Layout, slots: int) -> None:
        self.states, self.identities, self.outputs, self.own = zeros(4, PLACES, dtype="int64")
        self.arrived, self.last_heard, self.vowels = zeros(3, PLACES, dtype=float)
        self.presence = zeros(slots * layout.frames_per_block, LANES)
        self.kinds = zeros(slots, dtype="int64")


class Observations(Record):
    """The sound to learn from. Written by `_observe`, as an update opens."""

    samples: Floats3  # (slot, microphone, sample): the stored blocks, at a power of at most 1
    spectra: ComplexPacks3  # (slot, microphone, pack) of whole blocks
    serials: Ints1
    gains: Doubles1  # that the blocks were scaled by
    weights: Doubles1  # β, summing to 1
    count: int  # slots in use
    sound: int  # the microphones in use: in the spectra and the frames, the others are zero
    frames: ComplexPacks3  # (pack, microphone, frame): the blocks' short-time spectra
    frame_weights: Floats1  # β of each frame
    frame_count: int
    covariance: ComplexPacks3  # (pack, microphone, microphone): C, of the frames under β
    packs: (
        int  # from the lowest, that this update renews; the others are as an earlier one left them
    )

    def __init__(self, layout: Layout, slots: int) -> None:
        microphones, frames = len(layout.microphones), slots * layout.frames_per_block
        self.samples = zeros(slots, microphones, 2 * layout.taps)
        self.spectra = zero_complex_packs(slots, microphones, 2 * layout.packs)
        self.serials = zeros(slots, dtype="int64")
        self.gains, self.weights = zeros(2, slots, dtype=float)
        self.frames = zero_complex_packs(layout.packs, microphones, frames)
        self.frame_weights, self.packs = zeros(frames), layout.packs
        self.covariance = zero_complex_packs(layout.packs, microphones, microphones)


class Guide(Record):
    """The sources to learn, and when each is present. Written by `_talkers`, as an update opens."""

    count: int
    identities: Ints1  # of each source's talker; negative for one that is sought but not yet found
    outputs: Ints1  # or NOWHERE for a talker who is only to be kept out
    references: Ints1  # the microphone as which each is heard
    presence: Floats2  # (source, frame), from 0 to 1
    trust: float  # from 0 to 1: in the first seconds, signatures are too young to say much
    settled: int  # blocks stored since the last arrival or move
    others: Floats1  # likewise, of talkers who are beyond the capacity
    sound: int  # the microphones to use,
    bypass: int  # and those to pass on as they are: the private lines
    generation: int  # of `Talkers`

    def __init__(self, layout: Layout, slots: int) -> None:
        frames = -(-slots * layout.frames_per_block // LANES) * LANES
        self.identities, self.outputs, self.references = zeros(3, layout.capacity, dtype="int64")
        self.presence, self.others = zeros(layout.capacity, frames), zeros(frames)


class Estimate(Record):
    """All that a learner hands on. Written by `_bss`, and whole once `generation` has risen."""

    taps: Floats3  # (source, microphone, tap), at the learning rate, for the sources of `Guide`
    cost: float  # not finite if the update failed, and the taps are then not to be used
    generation: int  # estimates completed

    def __init__(self, layout: Layout) -> None:
        self.taps = zeros(*layout.shape, layout.taps)


class Applied(Record):
    """The filters being heard. Written by `_render`, as an update closes.

    A learner that takes over starts from these, and `_talkers` measures how well they do.
    """

    taps: Floats3  # (output, microphone, tap), at the learning rate
    references: Ints1  # of each output, or NOWHERE if it is not in use
    identities: Ints1  # as in `Guide`, or 0 for given filters, which may be anyone's
    learnt: int  # whether they are anything but the neutral filters
    generation: int  # of the estimate that they came from, or 0

    def __init__(self, layout: Layout) -> None:
        self.taps = zeros(*layout.heard_shape, layout.taps)
        self.references, self.identities = zeros(2, layout.sources, dtype="int64")


class Snapshot(Record):
    """What other threads may know, through `read`. Written by `_engine`, after each quantum."""

    sequence: Counters
    seconds: float
    input_power: Doubles1  # of each microphone
    input_peak: Doubles1
    output_power: Doubles1
    output_peak: Doubles1
    silent_seconds: float  # without a break, up to now
    noisiness: float
    stored_seconds: float  # of sound in memory
    conditions: Ints1  # of each microphone
    lines: int  # the microphones that pass as they are
    settled_seconds: float  # of sound since the start, or since someone moved or arrived
    scene_changes: int

    # Of each place, as in `Talkers`.
    states: Ints1
    outputs: Ints1
    references: Ints1
    last_heard: Doubles1
    vowels: Doubles1

    # Of each output.
    improvements: Doubles1  # the estimated gain of its talker over everything else, in dB,
    ratios: Doubles1  # and the ratio that this brings them to
    assessed: Doubles1  # the seconds of its own speech that this rests on

    def __init__(self, layout: Layout) -> None:
        outputs, microphones = layout.heard_shape
        self._layout, self.sequence = layout, Counters(1)
        self.input_power, self.input_peak = zeros(2, microphones, dtype=float)
        self.output_power, self.output_peak = zeros(2, outputs, dtype=float)
        self.conditions = zeros(microphones, dtype="int64")
        self.states, self.outputs, self.references = zeros(3, PLACES, dtype="int64")
        self.last_heard, self.vowels = zeros(2, PLACES, dtype=float)
        self.improvements, self.ratios, self.assessed = zeros(3, outputs, dtype=float)

    def read(self) -> "Snapshot":
        """A private copy, all of one quantum. Safe from any thread."""
        copy = Snapshot(self._layout)
        copy_whole(self.sequence, self, copy)
        return copy
