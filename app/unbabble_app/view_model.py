"""One run of the engine, and what a display wants to know of it. No Qt."""

import threading
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unbabble import Separator, Status, Update, prepare
from unbabble.analysis import Spectrogram
from unbabble.live import Device, Session
from unbabble_app.config import SeparatorConfig
from unbabble_app.conversation import Conversation
from unbabble_app.demo.room import DemoRoom
from unbabble_app.demo.truth import Referee, Truth, find_truth
from unbabble_app.findings import Findings
from unbabble_app.inputs import InputSpec
from unbabble_app.inspection import inspect

ROWS, COLUMNS_PER_SECOND = 72, 60
_LOOK_SECONDS = 0.25
_INSPECT_SECONDS = 0.45  # every other look: the beams and the true SIR take milliseconds
_BLOCKS_HELD = 400  # 10 s of the session's blocks, in case the window is not drawing
_POINTS_HELD = 1000  # more than a plot's minute has
_RMS_DECAY, _PEAK_DECAY = 0.9, 0.94  # per block of about 25 ms: 250 and 400 ms
_SAME_EVENT_SECONDS = 2.0
_BREATH_SECONDS = 0.5  # a talker stays lit for so long after their last sound
_LATEST_TURNS = 16  # they are in the order of their ends, but for those that end together


class Reading(NamedTuple):
    seconds: float
    estimate: float  # the mean of the talkers' estimated gains, in dB; NaN with no talker
    separations: dict[int, float]  # by output: the true SIR in the demo, else the estimated gain


class Levels:
    """For meters. They follow the audio, which costs less than a `status` for every frame."""

    def __init__(self, signals: int) -> None:
        self.rms = self.peak = self._power = np.zeros(signals)

    def feed(self, block: np.ndarray) -> None:
        """(signal, frame)"""
        if not np.isfinite(peak := abs(block).max(1)).all():
            self.feed(np.nan_to_num(block, posinf=0, neginf=0))
            return
        self._power += (1 - _RMS_DECAY) * (np.square(block, dtype=float).mean(1) - self._power)
        self.rms, self.peak = np.sqrt(self._power), np.maximum(_PEAK_DECAY * self.peak, peak)


class ViewModel:
    def __init__(
        self,
        spec: InputSpec,
        config: SeparatorConfig,
        room: DemoRoom,
        output: Device | None = None,
        seconds: float | None = None,
        position: float = 0.0,
        former: "ViewModel | None" = None,
    ) -> None:
        """former: an ended run on the same device or file, to go on from if it still fits."""
        self.spec, self.config = spec, config
        self.source, self.demo, self.player = spec.open(config, prepare, room, position)
        channels, rate = self.source.channels, self.source.sample_rate
        if former and (former.source.channels, former.source.sample_rate) != (channels, rate):
            former = None
        self.separator: Separator = former.separator if former else config.build(channels, rate)
        self.status = self.separator.status()  # at the last look; in the demo, as the truth allows
        self.began = self.status.seconds
        self.seconds = self.began  # of audio so far; fresher than the status
        self.conversation = Conversation()
        self.inspection = inspect(self.separator.filters(), self.source.positions)
        self.truth: Truth | None = None

        self.warnings: list[str] = []  # about the talkers, at present
        self.news: deque[str] = self.player.notes if self.player else deque()
        self.failure: str | None = None  # of the looks; the audio goes on

        self.readings: deque[Reading] = deque(maxlen=_POINTS_HELD)
        self.updates: deque[Update] = deque(maxlen=_POINTS_HELD)
        self.marks: deque[tuple[float, str]] = deque(maxlen=_POINTS_HELD)
        self.spectrogram = Spectrogram(rate, 1 + self.separator.sources, ROWS, COLUMNS_PER_SECOND)
        self.columns: deque[np.ndarray] = deque(maxlen=_BLOCKS_HELD)  # (signal, column, row)
        self.levels = Levels(1 + self.separator.sources)  # of the same signals
        self.channel_levels: Levels | None = None  # of all the source's, while someone sets this

        self._findings = Findings(config, self.source.channels, "Set Talkers to Auto")
        self._referee, self._judged = Referee(), tuple[object, ...]()  # what `truth` follows from
        self._inspected_at = 0.0
        if former:
            self._go_on_from(former)
        self.look()
        self.session = Session(
            self.source,
            self.separator,
            output=output,
            seconds=seconds,
            on_audio=self._observe,
            adapt_effort=config.effort is None,
        )

    def _go_on_from(self, former: "ViewModel") -> None:
        self.conversation, self._findings = former.conversation, former._findings
        self.readings, self.updates, self.marks = former.readings, former.updates, former.marks
        if self.player and former.player:
            self.player.go_on_from(former.player, self.began)

    def start(self) -> None:
        self.session.start()
        threading.Thread(target=self._keep_looking, name="unbabble-inspector", daemon=True).start()

    def reset(self) -> None:
        self.separator.reset()
        self.conversation.forget(self.separator.status().seconds)

    def speaking(self) -> set[int]:
        """The outputs whose talkers speak just now, as the turns have it."""
        latest = self.separator.turns()[-_LATEST_TURNS:]
        return {turn.talker for turn in latest if self.seconds - turn.end < _BREATH_SECONDS}

    def mark(self, text: str) -> None:
        """An event, for the plots."""
        self._referee.be_patient(now := self.separator.status().seconds)
        if (
            not self.marks
            or self.marks[-1][1] != text
            or now - self.marks[-1][0] > _SAME_EVENT_SECONDS
        ):
            self.marks.append((now, text))

    @property
    def left_out(self) -> dict[int, str]:
        """Why, by the user's numbers for the channels."""
        return {self.source.channels[n - 1]: why for n, why in self.status.left_out.items()}

    @property
    def first_sound_channel(self) -> int:
        """Among those in use, counted from 0."""
        count, faults = len(self.source.channels), self.status.left_out
        return next((index for index in range(count) if index + 1 not in faults), 0)

    def look(self) -> None:
        status = self.separator.status()
        self.updates += self.separator.updates()
        if status.scene_changes > self.status.scene_changes:
            self.marks.append((status.seconds, "change found"))
        if status.seconds - self._inspected_at > _INSPECT_SECONDS:
            self._inspected_at = status.seconds
            self._inspect(status)
        directions = self.inspection.directions
        estimate = status.separation_db if status.talkers else np.nan
        separations = {talker.output: talker.separation_db for talker in status.talkers}
        if truth := self.truth:
            status, separations = self._referee.correct(status, truth), truth.sir
            directions = {q: degrees for q, degrees in directions.items() if q in truth.holding()}
        # The indicator and the strips say who is not separated, so that needs no warning too.
        unjudged = tuple(replace(talker, state="converging") for talker in status.talkers)
        self.news += self._findings.follow(replace(status, talkers=unjudged))
        self.readings.append(Reading(status.seconds, estimate, separations))
        turns, fixed = self.separator.turns(), self._fixed_outputs()
        self.conversation.follow(status, turns, directions, separations, fixed)
        self.warnings, self.status = self._findings.current(), status

    def _fixed_outputs(self) -> list[int]:
        """Those that the user has asked for, by number or with filters."""
        if not self.config.auto:
            return list(range(self.separator.sources))
        return self.inspection.sounding if self.config.filters and self.separator.frozen else []

    def _inspect(self, status: Status) -> None:
        filters = self.separator.filters()
        if not np.array_equal(filters.taps, self.inspection.filters.taps):
            self.inspection = inspect(filters, self.source.positions)
        if not self.demo:
            return
        held = {talker.output for talker in status.talkers} | set(self._fixed_outputs())
        outputs = [q for q in self.inspection.sounding if q in held]
        acoustics, heard = self.demo.room.acoustics, self.demo.heard_by(status.seconds)
        if self._judged != (grounds := (self.inspection, acoustics, heard, outputs)):
            self._judged = grounds
            self.truth = find_truth(filters, acoustics, self.source.channels, heard, outputs)

    def _keep_looking(self) -> None:
        try:
            while not self.session.wait(_LOOK_SECONDS):
                self.look()
        except Exception as error:
            self.failure = f"The display stopped following with {error!r}. Stop, then start."

    def _observe(self, channels: np.ndarray, talkers: np.ndarray) -> None:
        microphone = channels[:, self.source.channels[self.first_sound_channel] - 1]
        signals = np.vstack([microphone, talkers.T])
        self.columns.append(self.spectrogram.feed(signals.T))
        self.levels.feed(signals)
        self.seconds += len(talkers) / self.source.sample_rate
        if levels := self.channel_levels:
            levels.feed(channels.T)
