"""What a session's thread learns from the callback: the signal's health, and its timing."""

import numpy as np

from unbabble.health import ChannelLog, Health
from unbabble.live.callback import TIMING_FIELDS, Live
from unbabble.live.clock import ClockCheck
from unbabble.live.effort import Governor
from unbabble.live.inputs import Input
from unbabble.live.outputs import Signals
from unbabble.live.outputs.monitor import Mix
from unbabble.live.outputs.threaded import backlog_feed
from unbabble.separator import Separator

_HEALTH_SECONDS = 2  # long enough to hold some sound, and soon enough to act on
_LOOK_SECONDS = 0.1
_STATUS_SECONDS = 0.2  # the engine judges talkers and channels about this often
_TIMINGS_KEPT = 8192  # enough for a 99.9th percentile
_TROUBLING_SHARE = 0.1  # of the audio missing; less is a dropout, and counted as one
_TROUBLING_LOOKS = 25  # 2.5 s on end, so more than one stall
_COMPILING = (
    "Nothing is separated yet: the outputs are the microphone until the learners are compiled. "
    "This happens once."
)
_STARVED = (
    "Audio is going missing: the input delivers less than its clock should. Close other programs, "
    "or try a larger --block or --algorithm auxiva."
)
_POSITION, _FRAMES, _START, _WALL = map(
    TIMING_FIELDS.index, ("position", "frames", "start", "wall")
)


class Watch:
    def __init__(
        self,
        source: Input,
        separator: Separator,
        live: Live,
        signals: Signals,
        mix: Mix,
        keeps_time: bool,
    ) -> None:
        self.feed = backlog_feed(signals, signals.columns.chosen + signals.columns.talkers)
        self.clock = ClockCheck()
        self.governor: Governor | None = None
        self._unhealthy: list[str] = []
        self._left_out: list[str] = []
        self._separator, self._log = separator, ChannelLog(source.channels, source._silence_hint)
        self._starved_looks = self._frames_to_status = 0
        self.timings = np.zeros((0, len(TIMING_FIELDS)))
        self._source, self._live, self._mix = source, live, mix
        self._health, self._keeps_time = self._new_health(), keeps_time

    @property
    def problems(self) -> list[str]:
        starved = [_STARVED] * (self._starved_looks > _TROUBLING_LOOKS)
        slowed = self.governor.notes if self.governor else []
        compiling = [_COMPILING] * self._separator._engine.learning.lacks_code()
        return self._unhealthy + self._left_out + starved + slowed + compiling

    def look_if_due(self) -> None:
        """A look costs much the same however little there is to see."""
        if len(self.feed.ring) >= _LOOK_SECONDS * self._source.sample_rate:
            self.look()

    def look(self) -> None:
        timings = self._live.timings.take()
        self.timings = np.vstack([self.timings, timings])[-_TIMINGS_KEPT:]
        if self.governor:
            periods = timings[:, _FRAMES] / self._source.sample_rate
            self.governor.hear(periods, timings[:, _WALL] / 1e9)
        if self._keeps_time:
            clock = self.clock
            for start, position in timings[:, [_START, _POSITION]].tolist():
                clock.hear(start / 1e9, position / self._source.sample_rate)
            self._starved_looks = self._starved_looks + 1 if clock.share > _TROUBLING_SHARE else 0
        chosen, talkers = np.hsplit(self.feed.ring.take(), [len(self._source.channels)])
        if not len(chosen):
            return
        self._mix.follow_loudness(chosen[:, 0], talkers)
        self._health.feed(chosen)
        self._separator._count_unlogged(len(chosen))
        self._frames_to_status -= len(chosen)
        if self._frames_to_status <= 0:
            self._follow_status()
        if self._health.frames >= _HEALTH_SECONDS * self._source.sample_rate:
            self._unhealthy = self._health.problems(dead_and_twins=False)
            self._health = self._new_health()

    def _follow_status(self) -> None:
        self._frames_to_status = round(_STATUS_SECONDS * self._source.sample_rate)
        status = self._separator.status()
        if self._separator._layout.auto:
            self._mix.follow_talkers([talker.output for talker in status.talkers])
        self._log.follow(status)
        self._left_out = self._log.problems(self._health)

    def _new_health(self) -> Health:
        return Health(self._source.channels, self._source._silence_hint)
