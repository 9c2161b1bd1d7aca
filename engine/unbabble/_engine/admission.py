"""The step that opens every update: load the new blocks, and fix the task for the learner."""

import math

from unbabble._model.layout import NOWHERE
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, WAIT
from unbabble._observe.history import History, reweigh
from unbabble._observe.loader import Loader, load_block, next_to_load
from unbabble._talkers.guide import Guiding, confirm, has_own_microphones, write_guide
from unbabble._talkers.matching import Matching, gather_votes, seat_as_heard
from unbabble._talkers.quality import Quality, assess

_FIRST_BLOCKS = 2  # enough to start learning from
_PASSES = 3  # updates on the same blocks, if there is time before the next
_PASSES_AFTER_A_CHANGE = 5  # a new source starts from nothing, and there may be no new block
# After so many blocks without a change, updates are spaced one block more for every so many, up to
# about a second apart.
_BUSY_BLOCKS, _BLOCKS_PER_REST, _MOST_REST = 14, 5, 6


class Admission(Record):
    loader: Loader
    history: History
    quality: Quality
    guiding: Guiding
    matching: Matching
    slot: int  # of the block in hand,
    unheard: int  # and its outputs that are still to be assessed
    needed: int  # blocks to store before learning starts
    new: int  # blocks since the last update opened
    passes: int  # updates left on the blocks there are
    restless: int  # whether the filters are still changing, however long the room has been the same
    unguided: int  # whether the filters being heard take no notice of the seating

    # What the last opening found.
    matched: int  # who is heard on which output
    enough: int  # blocks to learn from
    changed: int  # the task

    def __init__(
        self,
        loader: Loader,
        history: History,
        quality: Quality,
        guiding: Guiding,
        matching: Matching,
    ) -> None:
        self.loader, self.history, self.quality, self.guiding = loader, history, quality, guiding
        self.matching, self.needed = matching, _FIRST_BLOCKS


@kernel
def reset_admission(admission: Admission) -> None:
    admission.needed, admission.passes, admission.unheard = _FIRST_BLOCKS, 0, 0


@kernel
def hurry(admission: Admission) -> None:
    """Have the next update begin at once."""
    admission.passes, admission.new = _PASSES, _MOST_REST


@kernel
def is_outdated(admission: Admission) -> bool:
    """Whether the task has changed since the update opened."""
    return admission.guiding.guide.generation != admission.guiding.talkers.generation


@Entry
def match_outputs(admission: Admission, index: int) -> int:
    """Given the number, or no guide, the filters know best who is on which output."""
    applied, guiding = admission.matching.applied, admission.guiding
    if index == 0:
        failing = guiding.blocks.suspect or guiding.blocks.sound != guiding.guide.sound
        leading = guiding.sought > 1 and not has_own_microphones(guiding) and not failing
        several = applied.learnt and len(applied.identities) > 1
        admission.matched = several and (admission.unguided or leading)
    return gather_votes(admission.matching, index) if admission.matched else DONE


@Entry
def fix_task(admission: Admission, index: int) -> int:
    """In one piece, so that the weights and the guide are of one moment."""
    if index:
        return DONE
    observations = admission.loader.observations
    if admission.matched and seat_as_heard(admission.matching):
        confirm(admission.guiding)
    admission.changed, admission.new = is_outdated(admission), 0
    admission.enough = reweigh(admission.history, observations) >= admission.needed
    if admission.enough:
        admission.needed = _FIRST_BLOCKS
    write_guide(admission.guiding)
    admission.passes = _PASSES_AFTER_A_CHANGE if admission.changed else max(admission.passes - 1, 0)
    return observations.count * (observations.count + 600) + 100


@kernel
def _calm_blocks(admission: Admission) -> int:
    """Those stored since the start, or since the last arrival, move, fault or new noise."""
    return admission.guiding.blocks.stored - admission.guiding.talkers.changed_at


@kernel
def _is_due(admission: Admission) -> bool:
    """A room that stays the same needs ever fewer updates."""
    rest = min((_calm_blocks(admission) - _BUSY_BLOCKS) / _BLOCKS_PER_REST, _MOST_REST)
    if admission.restless or admission.history.memory == math.inf:
        rest = 0.0
    return is_outdated(admission) or (admission.passes > 0 and admission.new + 1 > rest)


@Entry
def load_blocks(admission: Admission, index: int) -> int:
    """Load and assess each block that the tracker has seen; wait until there is work to do."""
    loader, quality = admission.loader, admission.quality
    if admission.unheard:
        admission.unheard -= 1
        return assess(quality, admission.slot, admission.unheard)
    admission.slot = next_to_load(loader, admission.guiding.talkers.labelled)
    if admission.slot == NOWHERE:
        return DONE if _is_due(admission) else WAIT
    if load_block(loader, admission.slot):
        admission.new += 1
        passes = _PASSES if _calm_blocks(admission) < _BUSY_BLOCKS else 1
        admission.unheard, admission.passes = len(quality.sums), max(admission.passes, passes)
    return 2 * loader.observations.samples[0].size


@Entry
def spend_passes(admission: Admission, index: int) -> int:
    """Have the next update wait for a new block."""
    admission.passes = 0
    return DONE
