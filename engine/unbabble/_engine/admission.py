"""The step that opens every update: take new blocks through the gate and into the history."""

from unbabble._model.records import Talkers
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, WAIT
from unbabble._observe.gate import (
    Gate,
    block_waiting,
    cut_block,
    is_faint,
    screen_block,
    tame_block,
    transform_block,
)
from unbabble._observe.history import FAINT, History, forget, reweigh, store
from unbabble._talkers.quality import Quality, assess, listen_to, scene_changed

_FIRST_BLOCKS = 2  # enough to start learning from
_PASSES = 3  # updates on the same blocks, if there is time before the next
_CUT, _TRANSFORM, _LISTEN = range(3)  # one phase of listening for each output, and then the storing


class Admission(Record):
    gate: Gate
    history: History
    quality: Quality
    talkers: Talkers
    phase: int  # of the work on the block in hand
    needed: int  # blocks to store before learning starts
    passes: int  # updates left on the blocks there are

    def __init__(self, gate: Gate, history: History, quality: Quality, talkers: Talkers) -> None:
        self.gate, self.history, self.quality, self.talkers = gate, history, quality, talkers
        self.needed = _FIRST_BLOCKS


@kernel
def reset_admission(admission: Admission) -> None:
    admission.needed, admission.passes, admission.phase = _FIRST_BLOCKS, 0, _CUT


@kernel
def _store_block(admission: Admission) -> None:
    gate, kind = admission.gate, FAINT
    if not is_faint(gate):
        kind = assess(admission.quality)
        if scene_changed(admission.quality):
            forget(admission.history, _FIRST_BLOCKS)
    tame_block(gate)
    store(admission.history, gate.samples, gate.spectra, kind, admission.talkers.count)
    admission.passes = _PASSES


@kernel
def _open_update(admission: Admission) -> int:
    if admission.passes == 0 or admission.history.observations.count < admission.needed:
        return WAIT
    admission.passes -= 1
    reweigh(admission.history)
    return DONE


@Entry
def take_blocks(admission: Admission, index: int) -> int:
    """Screen, transform and store each new block; wait until there is something to learn from."""
    gate, quality, phase = admission.gate, admission.quality, admission.phase
    if phase == _CUT:
        if not block_waiting(gate):
            return _open_update(admission)
        cut_block(gate)
        screen_block(gate, admission.talkers.count)
        admission.phase = _TRANSFORM if gate.power else _CUT
        return gate.samples.size
    admission.phase += 1
    if phase == _TRANSFORM:
        transform_block(gate)
        return len(gate.samples) * gate.fft.work
    if phase - _LISTEN <= quality.count:
        if not is_faint(gate):
            listen_to(quality, gate.spectra, phase - _LISTEN)
        return quality.filtered.work
    _store_block(admission)
    admission.phase = _CUT
    return quality.filtered.work + gate.samples.size


@Entry
def spend_passes(admission: Admission, index: int) -> int:
    """Have the next update wait for a new block."""
    admission.passes = 0
    return DONE
