"""What a separator reports about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from unbabble._model.layout import Layout
from unbabble._model.records import (
    DEAD,
    DISPLACED,
    NOISY,
    PROCESSED,
    SEATED,
    SOUND,
    TWIN,
    WAITING,
    WEAK,
    Snapshot,
)

_SEPARATED_DB = 10.0  # the other talkers then sound about half as loud
_SOME_DB, _CLEAN_DB = 3.0, 20.0  # a smaller gain will do for a talker whom it leaves this clean
_PATIENCE_SECONDS = 8.0  # of speech, before "converging" becomes "cannot-separate"
_MEASURED_SECONDS = 2.5  # of a talker's speech, before their gain is believed
_FAIR_DB = 12.0  # a talker who is left this clean is not a failure, whatever the gain
_A_VOICE = 6.0  # vowels: reverberation alone gives fewer in all of the memory
_PAUSE_SECONDS = 2.0  # longer than the gaps within a conversation
_SPEAKING_SECONDS = 0.8  # since a talker's last syllable began
_ALONE_SECONDS = 3.0  # of sound, in which a second talker would most likely have been found
_PRESENT_SECONDS = 60.0  # for so long, someone without an output counts as still there
_ONE_SPOT = "One talker is heard; several in one direction cannot be told apart."
_NOISY = 0.02  # noise within 17 dB of a lone talker is reason enough to be listening
COMPILING = "Compiling the learners."
_FAULTS = {DEAD: "dead", WEAK: "weak", NOISY: "noisy", TWIN: "twin", PROCESSED: "processed"}


@dataclass(frozen=True)
class Update:
    """One new set of filters. Costs compare only within an algorithm."""

    seconds: float
    algorithm: str
    cost: float
    change_db: float  # the size of the change, relative to the filters


@dataclass(frozen=True)
class Talker:
    """Someone who has an output."""

    output: int  # the column of `process`'s result, counted from 0
    speaking: bool
    last_heard: float  # in seconds, as `Status.seconds`
    reference: int  # the channel as which they are heard, counted from 1
    state: str  # "converging", "separated" or "cannot-separate"
    separation_db: float  # an estimate of their gain over everything else


@dataclass(frozen=True)
class Status:
    """A snapshot. Levels are linear, with 1 as full scale."""

    seconds: float
    state: str  # "listening", "converging", "separated" or "cannot-separate"
    reason: str  # the state, explained in a sentence
    separation_db: float  # an estimate of the SIR improvement, made without ground truth
    scene_changes: int  # times that someone was found to have moved or arrived
    input_rms: np.ndarray  # of each microphone in use
    input_peak: np.ndarray
    output_rms: np.ndarray  # of each talker
    output_peak: np.ndarray
    talkers: tuple[Talker, ...] = ()  # who is present, in the outputs' order
    extra_talkers: int = 0  # heard, but with no output left for them
    # The channels not in use, counted from 1: "dead", "weak", "noisy", "twin" or "processed".
    left_out: Mapping[int, str] = field(default_factory=dict)


def _is_separated(snapshot: Snapshot, place: int) -> bool:
    output = snapshot.outputs[place]
    gain, private = snapshot.improvements[output], snapshot.lines >> snapshot.references[place] & 1
    clean = gain >= _SOME_DB and snapshot.ratios[output] >= _CLEAN_DB
    measured = snapshot.assessed[output] >= _MEASURED_SECONDS
    return bool(private or (measured and (clean or gain >= _SEPARATED_DB)))


def _talker(snapshot: Snapshot, layout: Layout, place: int, alone: bool) -> Talker:
    output, last_heard = int(snapshot.outputs[place]), float(snapshot.last_heard[place])
    gain = float(snapshot.improvements[output])
    hopeful = snapshot.assessed[output] < _PATIENCE_SECONDS or gain >= _SOME_DB
    hopeful |= not alone and snapshot.ratios[output] >= _FAIR_DB
    state = "converging" if hopeful else "cannot-separate"
    as_asked = layout.auto or layout.sources == 1 or gain >= _SOME_DB
    as_asked |= snapshot.noisiness > _NOISY
    if _is_separated(snapshot, place) or (
        alone and as_asked and snapshot.vowels[place] >= _A_VOICE
    ):
        state = "separated"
    return Talker(
        output=output,
        speaking=snapshot.seconds - last_heard < _SPEAKING_SECONDS,
        last_heard=last_heard,
        reference=layout.microphones[snapshot.references[place]] + 1,
        state=state,
        separation_db=gain,
    )


def _at_one_spot(snapshot: Snapshot, layout: Layout, talkers: list[Talker]) -> bool:
    """Whether someone has moved, and since then all of several talkers' sound is from one place."""
    since = snapshot.seconds - min(snapshot.settled_seconds, snapshot.seconds) + _PAUSE_SECONDS
    heard = sum(talker.last_heard > since for talker in talkers)
    moved = (snapshot.states == DISPLACED).any() and snapshot.settled_seconds > _PATIENCE_SECONDS
    return bool(moved and heard == 1 and not layout.auto and layout.sources > 1)


def _verdict(snapshot: Snapshot, layout: Layout, talkers: list[Talker]) -> tuple[str, str]:
    sound = np.count_nonzero(snapshot.conditions == SOUND)
    if sound < max(2, len(talkers), 0 if layout.auto else layout.sources):
        return "cannot-separate", "Too few distinct microphones: some are silent or identical."
    if snapshot.silent_seconds > _PAUSE_SECONDS or not (talkers or snapshot.settled_seconds):
        return "listening", "Waiting for speech."
    patient = snapshot.settled_seconds < _PATIENCE_SECONDS
    failed = [str(talker.output + 1) for talker in talkers if talker.state == "cannot-separate"]
    if _at_one_spot(snapshot, layout, talkers) or (failed and len(talkers) == 1 and not patient):
        return "cannot-separate", f"{_ONE_SPOT} If so, move apart or closer."
    if talkers and all(talker.state == "separated" for talker in talkers):
        recent = sum(snapshot.seconds - t.last_heard < _PATIENCE_SECONDS for t in talkers)
        return "separated", "The talkers are apart." if recent > 1 else _ONE_SPOT
    if failed and not patient:
        return "cannot-separate", f"Little is gained on output {', '.join(failed)}. Move closer."
    voiced = (snapshot.vowels[snapshot.states == SEATED] >= _A_VOICE).any()
    if voiced or snapshot.stored_seconds < _PATIENCE_SECONDS:
        return "converging", "Learning where the talkers are."
    return "cannot-separate", "No voice stands out from the room. Move closer."


def _extra(snapshot: Snapshot, layout: Layout) -> int:
    if layout.auto and np.count_nonzero(snapshot.states == SEATED) < layout.sources:
        return 0  # whoever waits has a free output with their next word
    lately = snapshot.seconds - snapshot.last_heard < _PRESENT_SECONDS
    return int(np.count_nonzero((snapshot.states == WAITING) & lately))


def read_status(snapshot: Snapshot, layout: Layout) -> Status:
    """From a private copy of the snapshot."""
    seated = np.flatnonzero(snapshot.states == SEATED).tolist()
    extra = _extra(snapshot, layout)
    alone = len(seated) == 1 and not extra and snapshot.settled_seconds > _ALONE_SECONDS
    talkers = sorted((_talker(snapshot, layout, p, alone) for p in seated), key=lambda t: t.output)
    state, reason = _verdict(snapshot, layout, talkers)
    conditions = zip(layout.microphones, snapshot.conditions.tolist(), strict=True)
    return Status(
        seconds=snapshot.seconds,
        state=state,
        reason=reason,
        separation_db=float(np.mean([t.separation_db for t in talkers] or [0.0])),
        scene_changes=snapshot.scene_changes,
        input_rms=np.sqrt(snapshot.input_power),
        input_peak=snapshot.input_peak,
        output_rms=np.sqrt(snapshot.output_power),
        output_peak=snapshot.output_peak,
        talkers=tuple(talkers),
        extra_talkers=extra,
        left_out={c + 1: _FAULTS[each] for c, each in conditions if each != SOUND},
    )
