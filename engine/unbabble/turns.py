"""Who spoke when."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from unbabble._engine.speakers import HEARD, RECALL_SECONDS, RECALLED

_TICK = 0.016  # seconds
_SEGMENT_TICKS = 3  # either side of a recollection's time, which covers the longest segment
_OPEN_TICKS = math.ceil(RECALL_SECONDS / _TICK) + _SEGMENT_TICKS + 1  # that may yet be recalled
_PAUSE_TICKS = round(0.9 / _TICK)  # a breath; a longer silence ends the turn
_LEAST_TICKS = round(0.1 / _TICK)  # of voice in a turn: a short "yes" has more, a click less
_ONSET_TICKS = 3  # in which a first sound grows until it is sure


@dataclass(frozen=True)
class Turn:
    """A stretch of one talker's speech, short pauses included. Turns may overlap."""

    talker: int  # their output, counted from 0
    start: float  # in seconds of the input
    end: float
    settled: bool = True  # otherwise it is of the last seconds, and may still grow, change or go


class _Cutter:
    """Cuts the sets of outputs that speak, one for each tick, into turns."""

    def __init__(self, tick: int = 0) -> None:
        self.tick = tick  # the next
        self.begun: dict[int, tuple[int, int, int]] = {}  # first tick, last tick, voiced ticks

    def cut(self, ticks: Iterable[int], settled: bool) -> list[Turn]:
        turns = []
        for speaking in ticks:
            for talker in range(speaking.bit_length()):
                if speaking >> talker & 1:
                    first, _, voiced = self.begun.get(talker, (self.tick, 0, 0))
                    self.begun[talker] = first, self.tick, voiced + 1
            for talker, (first, last, voiced) in list(self.begun.items()):
                if self.tick - last > _PAUSE_TICKS:
                    del self.begun[talker]
                    if voiced >= _LEAST_TICKS:
                        start, end = max(first - _ONSET_TICKS, 0) * _TICK, (last + 1) * _TICK
                        turns.append(Turn(talker, round(start, 3), round(end, 3), settled))
            self.tick += 1
        return turns


class TurnLog:
    """Follows the rows of `_engine/speakers.py`. When they are handed in makes no difference."""

    def __init__(self) -> None:
        self._settled: list[Turn] = []
        self._cutter = _Cutter()
        self._open: list[int] = []  # who speaks in each tick that the cutter has not had
        self._speaking = 0  # from there on
        self._recalled: list[tuple[int, int]] = []

    def follow(self, rows: Iterable[Sequence[float]], seconds: float) -> None:
        """`rows` must hold all that were posted up to `seconds`."""
        for kind, when, outputs in rows:
            if kind == RECALLED:
                self._recalled.append((int(when / _TICK), int(outputs)))
                continue
            self._reach(when)
            if kind == HEARD:
                self._speaking = int(outputs)
            else:
                self._mend(int(outputs))
        self._reach(seconds)
        count = max(int(seconds / _TICK) - _OPEN_TICKS - self._cutter.tick, 0)
        self._settled += self._cutter.cut(self._open[:count], settled=True)
        del self._open[:count]

    def turns(self) -> list[Turn]:
        """The settled ones, then the rest as they would be if the input ended here."""
        cutter = _Cutter(self._cutter.tick)
        cutter.begun = dict(self._cutter.begun)
        return self._settled + cutter.cut(self._open + [0] * (_PAUSE_TICKS + 1), settled=False)

    def _reach(self, seconds: float) -> None:
        missing = int(seconds / _TICK) - self._cutter.tick - len(self._open)
        self._open += [self._speaking] * missing

    def _mend(self, newcomer: int) -> None:
        """From their first sound on, the tracker's word replaces the outputs'."""
        recalled, self._recalled, begun = sorted(self._recalled), [], False
        for tick, outputs in recalled:
            begun = begun or bool(outputs & newcomer)
            middle = tick - self._cutter.tick
            around = range(max(middle - _SEGMENT_TICKS, 0), middle + _SEGMENT_TICKS)
            for index in around if begun else ():
                if index < len(self._open):
                    self._open[index] = outputs
