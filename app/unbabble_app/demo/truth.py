"""What only the demo can know: which output each voice is on, and how cleanly."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbabble import Filters, Status
from unbabble.analysis import true_sir
from unbabble_app.demo.room import FAN, Acoustics
from unbabble_app.demo.sound import dry_sources

_APART_DB, _STILL_APART_DB = 10.0, 8.0  # the others sound half as loud; and so as not to flicker
_OWN_DB = 3.0  # below this true SIR, an output's direction is no one voice's
_PATIENCE_SECONDS = 10.0  # in which the engine has usually found a newcomer, or one who has moved
_ONE_SPOT = "Talkers on one spot cannot be told apart. Drag one away."


@dataclass(frozen=True)
class Truth:
    outputs: dict[int, int]  # of each voice that has one
    sir: dict[int, float]  # by output, in dB; none for a voice that is alone in the room
    speakers: frozenset[int]  # the voices that have been heard, and are not silenced
    on_one_spot: frozenset[int]

    def holding(self, least_db: float = _OWN_DB) -> set[int]:
        """The outputs that hold one voice, at least this cleanly."""
        own = (q for voice, q in self.outputs.items() if voice not in self.on_one_spot)
        return {q for q in own if self.sir.get(q, np.inf) >= least_db}


def match_voices(table: np.ndarray, outputs: Sequence[int]) -> list[int | None]:
    """Each voice's one of these outputs, for the highest SIR. `table` is (output, voice) in dB."""
    voices = table.shape[1]
    places: list[int | None] = [*outputs, *[None] * (voices - len(outputs))]
    best = max(
        itertools.permutations(places, voices),
        key=lambda order: sum(table[q, voice] for voice, q in enumerate(order) if q is not None),
    )
    return list(best)


def find_truth(
    filters: Filters,
    acoustics: Acoustics,
    channels: Sequence[int],
    heard: set[int],
    outputs: Sequence[int],
) -> Truth:
    """As if all were sounding who are in the room and have been `heard`."""
    arrangement = acoustics.arrangement
    sources = [source for source in arrangement.places if source in heard]
    voices = [source for source in sources if source != FAN]
    if not voices:
        return Truth({}, {}, frozenset(), frozenset())
    responses = acoustics.responses[np.array(channels) - 1][:, sources]
    table = true_sir(filters, responses, dry_sources()[1][sources])[:, : len(voices)]
    matched = [(i, q) for i, q in enumerate(match_voices(table, outputs)) if q is not None]
    found = {voices[i]: q for i, q in matched}
    sir = {q: float(table[q, i]) for i, q in matched if len(sources) > 1}
    speakers = frozenset(heard.intersection(arrangement.speakers))
    return Truth(found, sir, speakers, frozenset(arrangement.on_one_spot))


class Referee:
    """Puts the truth in place of the engine's own verdict.

    The engine takes two voices from one spot for one talker, and cannot hear its mistake.
    """

    def __init__(self) -> None:
        self._apart: set[int] = set()
        self._hopeful_since = 0.0

    def be_patient(self, seconds: float) -> None:
        """Something has changed, and the engine is given time again."""
        self._hopeful_since = seconds

    def correct(self, status: Status, truth: Truth) -> Status:
        self._apart = truth.holding(_APART_DB) | self._apart & truth.holding(_STILL_APART_DB)
        mixed = any(truth.outputs.get(voice) not in self._apart for voice in truth.speakers)
        if not mixed or truth.on_one_spot or status.state == "listening":
            self.be_patient(status.seconds)
        if truth.on_one_spot:
            state, reason = "cannot-separate", _ONE_SPOT
        elif mixed and len(truth.speakers) > len(status.input_rms):
            state, reason = "cannot-separate", "There are more voices than microphones."
        elif status.seconds - self._hopeful_since > _PATIENCE_SECONDS:
            state, reason = "cannot-separate", "Some voices are still mixed. Reset learns afresh."
        elif mixed:
            state, reason = "converging", "Learning where the talkers are."
        elif len(truth.outputs) > 1:
            state, reason = "separated", f"The {len(truth.outputs)} talkers are apart."
        else:
            state, reason = "separated", "One talker so far."
        # An output whose voice has left, or has been found anew on another, has no talker.
        failing = "converging" if state == "separated" else state
        talkers = tuple(
            replace(talker, state="separated" if talker.output in self._apart else failing)
            for talker in status.talkers
            if talker.output in truth.outputs.values()
        )
        if status.state == "listening" or not truth.speakers:
            state, reason = "listening", "Waiting for speech."
        extra = min(status.extra_talkers, max(len(truth.speakers) - len(status.output_rms), 0))
        return replace(status, state=state, reason=reason, talkers=talkers, extra_talkers=extra)
