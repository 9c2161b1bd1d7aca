"""What a separator reports about itself."""

import math
from dataclasses import dataclass

import numpy as np

from unbabble._model.records import Snapshot

_SEPARATED_DB = 10.0  # the other talkers then sound about half as loud
_PATIENCE_SECONDS = 8.0  # of speech, before "converging" becomes "cannot-separate"
_PAUSE_SECONDS = 2.0  # longer than the gaps within a conversation
_DEGENERATE_SECONDS = 1.0  # longer than a dropout
_LONE = 0.5  # from here on, one output has most of everything
# A linear fit to the true SIR improvement; see docs/results.md.
_PER_CONTRAST_DB, _PER_COHERENCE_DECADE, _PER_OTHER_TALKER, _OFFSET_DB = 1.7, -2.1, -1.7, -3.4
_WEAK_SHARES, _LEAST_COHERENCE = (1e-4, 0.99), 1e-4  # keep its logarithms finite


@dataclass(frozen=True)
class Update:
    """One new set of filters. Costs compare only within an algorithm."""

    seconds: float
    algorithm: str
    cost: float
    change_db: float  # the size of the change, relative to the filters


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


def _separation_db(snapshot: Snapshot) -> float:
    others = snapshot.sources - 1
    if others < 1 or not snapshot.whole_power > 0 or snapshot.lone > _LONE:
        return 0.0
    weak = min(max(snapshot.weak_power / snapshot.whole_power, _WEAK_SHARES[0]), _WEAK_SHARES[1])
    estimate = (
        _PER_CONTRAST_DB * 10 * math.log10((1 - weak) / weak * others)
        + _PER_COHERENCE_DECADE * math.log10(snapshot.coherence + _LEAST_COHERENCE)
        + _PER_OTHER_TALKER * others
        + _OFFSET_DB
    )
    return max(0.0, estimate)


def _verdict(snapshot: Snapshot, separation_db: float) -> tuple[str, str]:
    if snapshot.degenerate_seconds > _DEGENERATE_SECONDS:
        return "cannot-separate", "Too few distinct microphones: some are silent or identical."
    if not snapshot.assessed or snapshot.silent_seconds > _PAUSE_SECONDS:
        return "listening", "Waiting for speech."
    several = snapshot.talkers_heard >= 2
    if several and separation_db >= _SEPARATED_DB:
        return "separated", "The talkers are apart."
    if snapshot.assessed_seconds < _PATIENCE_SECONDS:
        return "converging", "Learning where the talkers are."
    if not several:
        return "cannot-separate", "Only one direction stands out. If several speak, move closer."
    return "cannot-separate", "Move closer or further apart, or check the number of talkers."


def read_status(snapshot: Snapshot) -> Status:
    """From a private copy of the snapshot."""
    separation_db = _separation_db(snapshot)
    state, reason = _verdict(snapshot, separation_db)
    return Status(
        seconds=snapshot.seconds,
        state=state,
        reason=reason,
        separation_db=separation_db,
        scene_changes=snapshot.scene_changes,
        input_rms=np.sqrt(snapshot.input_power),
        input_peak=snapshot.input_peak,
        output_rms=np.sqrt(snapshot.output_power),
        output_peak=snapshot.output_peak,
    )
