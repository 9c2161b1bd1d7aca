"""What a separator reports about itself."""

import math
from dataclasses import dataclass

import numpy as np

from unbabble._engine.engine import Engine

_SEPARATED_DB = 10.0
_PATIENCE_SECONDS = 8.0  # of speech, before "converging" becomes "cannot-separate"
_PAUSE_SECONDS = 2.0
_HEARD_BLOCKS = 2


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


def _separation_db(engine: Engine) -> float:
    """A linear fit to the true SIR improvement; see docs/results.md."""
    judge, others = engine.intake.judge, engine.intake.history.sources - 1
    if judge.whole <= 0 or engine.publisher.solitude > 0.5:  # one output has it all
        return 0.0
    weak = min(max(judge.weak / judge.whole, 1e-4), 0.99)
    contrast_db = 10 * math.log10((1 - weak) / weak * others)
    estimate = 1.7 * contrast_db - 2.1 * math.log10(judge.coherence + 1e-4) - 1.7 * others - 3.4
    return max(estimate, 0.0)


def _verdict(engine: Engine, separation_db: float) -> tuple[str, str]:
    intake, judge = engine.intake, engine.intake.judge
    hop = intake.history.hop_seconds
    if intake.degenerate_blocks * hop > 1:
        return "cannot-separate", "Too few distinct microphones: some are silent or identical."
    if judge.frames == 0 or intake.silent_blocks * hop > _PAUSE_SECONDS:
        return "listening", "Waiting for speech."
    several = np.count_nonzero(judge.heard >= _HEARD_BLOCKS) >= 2
    if several and separation_db >= _SEPARATED_DB:
        return "separated", "The talkers are apart."
    if judge.blocks * hop < _PATIENCE_SECONDS:
        return "converging", "Learning where the talkers are."
    if not several:
        return "cannot-separate", "Only one direction stands out. If several speak, move closer."
    return "cannot-separate", "Move closer or further apart, or check the number of talkers."


def read_status(engine: Engine) -> Status:
    separation_db = _separation_db(engine)
    state, reason = _verdict(engine, separation_db)
    return Status(
        seconds=engine.frames / engine.rate,
        state=state,
        reason=reason,
        separation_db=separation_db,
        scene_changes=engine.intake.judge.changes,
        input_rms=np.sqrt(engine.input_meters.power),
        input_peak=engine.input_meters.peak.copy(),
        output_rms=np.sqrt(engine.output_meters.power),
        output_peak=engine.output_meters.peak.copy(),
    )
