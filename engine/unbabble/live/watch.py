"""What a session's thread learns from the callback: the signal's health, and its timing."""

import numpy as np

from unbabble.health import Health
from unbabble.live.callback import TIMING_FIELDS, Live
from unbabble.live.inputs import Input
from unbabble.live.outputs import Signals
from unbabble.live.outputs.monitor import Mix
from unbabble.live.outputs.threaded import backlog_feed

_HEALTH_SECONDS = 2  # long enough to hold some sound, and soon enough to act on
_TIMINGS_KEPT = 8192  # enough for a 99.9th percentile


class Watch:
    def __init__(self, source: Input, live: Live, signals: Signals, mix: Mix) -> None:
        self.feed = backlog_feed(signals, signals.columns.chosen + signals.columns.talkers)
        self.problems: list[str] = []
        self.timings = np.zeros((0, len(TIMING_FIELDS)))
        self._source, self._live, self._mix = source, live, mix
        self._health = self._new_health()

    def look(self) -> None:
        self.timings = np.vstack([self.timings, self._live.timings.take()])[-_TIMINGS_KEPT:]
        chosen, talkers = np.hsplit(self.feed.ring.take(), [len(self._source.channels)])
        if not len(chosen):
            return
        self._mix.follow_loudness(chosen[:, 0], talkers)
        self._health.feed(chosen)
        if self._health.frames >= _HEALTH_SECONDS * self._source.sample_rate:
            self.problems, self._health = self._health.problems(), self._new_health()

    def _new_health(self) -> Health:
        return Health(self._source.channels, self._source._silence_hint)
