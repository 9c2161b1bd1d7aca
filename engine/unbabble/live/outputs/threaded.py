"""Outputs that Python serves, each on a thread of its own."""

import math
import threading
import time
from collections.abc import Callable, Sequence

import numpy as np

from unbabble.live.failures import explain
from unbabble.live.feeds import Feed
from unbabble.live.outputs import Output, Signals

_BACKLOG_SECONDS, _BACKLOG_BYTES = 30, 64 << 20  # how far an output may fall behind
_POLL_SECONDS = 0.025
_LAST_CALL_SECONDS = 10.0  # longer than any sound use of the audio; past it, `on_audio` is stuck


def backlog_feed(signals: Signals, columns: Sequence[int]) -> Feed:
    frames = min(_BACKLOG_SECONDS * signals.rate, _BACKLOG_BYTES // (4 * len(columns)))
    return Feed(columns, frames, signals.until)


class ThreadedOutput(Output):
    """Hands each new (frame, column) to `_consume`, from `start` until closed and dry."""

    _period = _POLL_SECONDS
    _most_frames: int | None = None  # per call
    # On closing, what is left is given up after so long without progress, or so long in a hurry.
    _stalled_seconds = _hurried_seconds = math.inf

    def __init__(self, work: str, signals: Signals, columns: Sequence[int]) -> None:
        self.feeds = [backlog_feed(signals, columns)]
        self._work, self._rate, self._ring = work, signals.rate, self.feeds[0].ring
        self._failure: str | None = None
        self._closing = threading.Event()
        self._stopped = self._given_up = False
        self._taken = self._consumed = self._abandoned = 0  # frames
        self.thread = threading.Thread(target=self._run, name=f"unbabble-{work}", daemon=True)

    @property
    def stopped(self) -> bool:
        return self._stopped

    @property
    def failure(self) -> str | None:
        return self._failure

    @property
    def lost_seconds(self) -> float:
        return (self._ring.lost + self._abandoned) / self._rate

    def start(self) -> None:
        self.thread.start()

    def close(self, hurry: threading.Event) -> None:
        self._closing.set()
        consumed, moved = self._consumed, time.monotonic()
        calm = moved
        while self.thread.is_alive():
            self.thread.join(_POLL_SECONDS)
            now = time.monotonic()
            if consumed != self._consumed:
                consumed, moved = self._consumed, now
            calm = calm if hurry.is_set() else now
            if now - moved > self._stalled_seconds or now - calm > self._hurried_seconds:
                self._given_up = True
                self._abandoned = len(self._ring) + self._taken - self._consumed
                return

    def _begin(self) -> None:
        pass

    def _consume(self, rows: np.ndarray) -> None:
        raise NotImplementedError

    def _end(self) -> None:
        pass

    def _fail(self, error: BaseException) -> None:
        self._failure = explain(error, self._work)

    def _run(self) -> None:
        try:
            try:
                self._begin()
                self._drain()
            finally:
                self._end()
        except BaseException as error:
            self._fail(error)
        self._stopped = True

    def _drain(self) -> None:
        while not self._given_up:
            last = self._closing.is_set()
            rows = self._ring.take(self._most_frames)
            self._taken += len(rows)
            if len(rows):
                self._consume(rows)
                self._consumed += len(rows)
            if len(rows) != self._most_frames:
                if last:
                    return
                self._closing.wait(self._period)


class Observer(ThreadedOutput):
    """A session's `on_audio`."""

    _hurried_seconds = _LAST_CALL_SECONDS

    def __init__(
        self, signals: Signals, on_audio: Callable[[np.ndarray, np.ndarray], None]
    ) -> None:
        super().__init__("on_audio", signals, signals.columns.channels + signals.columns.talkers)
        self._on_audio, self._width = on_audio, len(signals.columns.channels)

    @property
    def failure(self) -> str | None:
        return "on_audio did not return. It must not block." if self._given_up else self._failure

    @property
    def loss(self) -> str | None:
        if not self.lost_seconds:
            return None
        return f"on_audio fell behind, and missed {self.lost_seconds:.2f} s of audio."

    def _consume(self, rows: np.ndarray) -> None:
        self._on_audio(rows[:, : self._width], rows[:, self._width :])
