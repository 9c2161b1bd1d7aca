"""All that the stages tell each other. Each record has one writer, and anyone may read it.

Arrays are allocated for the capacity, and a `count` says how much of them is in use.
"""

from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks3,
    Doubles1,
    Floats1,
    Floats3,
    Ints1,
    copy_of,
    zero_complex_packs,
    zeros,
)
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.ring import Counters
from unbabble._native.seqlock import copy_whole

_FIRST_REFERENCE = 0  # the microphone as which a talker is heard until another is chosen


class Observations(Record):
    """The sound to learn from. Written by `_observe`, as an update opens."""

    samples: Floats3  # (slot, microphone, sample): the stored blocks, at a power of at most 1
    spectra: ComplexPacks3  # (slot, microphone, pack) of whole blocks
    serials: Ints1  # which block each slot holds, counted from 1 and never reused
    weights: Doubles1  # β, summing to 1
    count: int  # slots in use
    stored: int  # blocks ever stored
    forgot_at: int  # `stored` at the last change of scene, or 0
    frames: ComplexPacks3  # (pack, microphone, frame): the blocks' short-time spectra
    frame_weights: Floats1  # β of each frame
    frame_count: int
    covariance: ComplexPacks3  # (pack, microphone, microphone): C, of the frames under β

    def __init__(self, layout: Layout, slots: int) -> None:
        microphones, frames = len(layout.microphones), slots * layout.frames_per_block
        self.samples = zeros(slots, microphones, 2 * layout.taps)
        self.spectra = zero_complex_packs(slots, microphones, 2 * layout.packs)
        self.serials, self.weights = zeros(slots, dtype="int64"), zeros(slots, dtype=float)
        self.frames = zero_complex_packs(layout.packs, microphones, frames)
        self.frame_weights = zeros(frames)
        self.covariance = zero_complex_packs(layout.packs, microphones, microphones)


class Talkers(Record):
    """Who is there, in one slot for each output. Written by `_talkers`."""

    count: int  # the sources to learn, from 1, in the first slots; the next update takes it up
    references: Ints1  # the microphone as which each is heard
    signatures: Floats3  # (band, slot, element of a aᴴ): where each has long been
    signed: int  # the repairs that those are made from
    lone: float  # from 0 to 1: how sure it is that only one of the sources is a talker,
    leader: int  # and their slot

    def __init__(self, layout: Layout, count: int) -> None:
        slots, microphones = layout.shape
        self.count, self.references = count, copy_of([_FIRST_REFERENCE] * slots, "int64")
        elements = -(-(microphones**2) // LANES) * LANES
        self.signatures = zeros(len(layout.band_edges) - 1, slots, elements)


class Estimate(Record):
    """All that a learner hands on. Written by `_bss`, and whole once `generation` has risen."""

    taps: Floats3  # (source, microphone, tap), at the learning rate
    count: int  # sources: that of `Talkers` when the update began
    cost: float  # not finite if the update failed, and the taps are then not to be used
    generation: int  # estimates completed

    def __init__(self, layout: Layout) -> None:
        self.taps = zeros(*layout.shape, layout.taps)


class Applied(Record):
    """The filters being heard. Written by `_render`, as an update closes.

    A learner that takes over starts from these, and `_talkers` measures how well they do.
    """

    taps: Floats3  # (output, microphone, tap), at the learning rate
    count: int  # outputs in use; the others are silent
    learnt: int  # whether they are anything but the neutral filters
    generation: int  # of the estimate that they came from, or 0

    def __init__(self, layout: Layout) -> None:
        self.taps = zeros(*layout.shape, layout.taps)


class Snapshot(Record):
    """What other threads may know, through `read`. Written by `_engine`, after each quantum."""

    sequence: Counters
    seconds: float
    input_power: Doubles1  # of each microphone
    input_peak: Doubles1
    output_power: Doubles1
    output_peak: Doubles1
    silent_seconds: float  # without a break, up to now
    degenerate_seconds: float  # likewise, with too few distinct channels
    sources: int
    lone: float
    talkers_heard: int  # outputs that have clearly led
    assessed: int  # whether any speech has been since the start or a reset,
    assessed_seconds: float  # and how much since then or the last change of scene
    weak_power: float  # outside the strongest output of each cell,
    whole_power: float  # and in all
    coherence: float
    scene_changes: int

    def __init__(self, layout: Layout) -> None:
        outputs, microphones = layout.shape
        self._layout, self.sequence = layout, Counters(1)
        self.input_power, self.input_peak = zeros(2, microphones, dtype=float)
        self.output_power, self.output_peak = zeros(2, outputs, dtype=float)

    def read(self) -> "Snapshot":
        """A private copy, all of one quantum. Safe from any thread."""
        copy = Snapshot(self._layout)
        copy_whole(self.sequence, self, copy)
        return copy
