"""Play a file as a live source, from any position."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from unbabble import Turn
from unbabble.files import AudioReader
from unbabble.files.blocks import resampled, working_rate
from unbabble.live import Playback

_BLOCKS_PER_SECOND = 10
_SKIP_FRAMES = 1 << 17  # decoded at a time, on the way to a position


class FilePlayer:
    """A jump leaves the separator running, so the talkers keep their outputs."""

    def __init__(self, path: Path, start: float = 0.0) -> None:
        self.path, self.notes = path, deque[str]()
        self._reader = AudioReader([path], note=self.notes.append)
        self.seconds = self._reader.seconds  # None if the file does not say
        self._wishes = deque([start], maxlen=1)
        self._target: float | None = start
        self._began = 0.0  # in the run
        self._jumps: list[tuple[float, float]] = []  # when in the run, and to where in the file

    def playback(self, channels: Sequence[int] | None, ahead: float) -> Playback:
        reader, rate = self._reader, working_rate(self._reader.sample_rate)
        blocks = resampled(self._blocks(), reader.channels, reader.sample_rate, rate)
        return Playback(blocks, reader.channels, rate, channels, name=self.path.name, ahead=ahead)

    def go_on_from(self, former: "FilePlayer", run_seconds: float) -> None:
        """Before it plays: the run has been paused at this time, and keeps its past."""
        self._began = run_seconds
        self._jumps = [jump for jump in former._jumps if jump[0] < run_seconds]

    def seek(self, seconds: float) -> None:
        self._target = seconds = max(seconds, 0.0)
        self._wishes.append(seconds)

    def position(self, run_seconds: float) -> float:
        """In the file; during a jump, where that leads."""
        if (target := self._target) is not None:
            return target
        when, where = self._jumps[-1]
        return min(where + max(run_seconds - when, 0), self.seconds or np.inf)

    def in_file(self, turns: Sequence[Turn]) -> list[Turn]:
        """Turns of the run, at their times in the file. One that a jump cuts becomes two."""
        jumps = self._jumps.copy()
        return [
            Turn(
                turn.talker, where + max(turn.start - when, 0), where + min(turn.end, until) - when
            )
            for (when, where), (until, _) in itertools.pairwise([*jumps, (np.inf, 0.0)])
            for turn in turns
            if when < turn.end and turn.start < until
        ]

    def _blocks(self) -> Iterator[np.ndarray]:
        with self._reader as reader:
            rate, played, at, goal = reader.sample_rate, 0, 0, None
            while True:
                if self._wishes:
                    goal = round(self._wishes.pop() * rate)
                    if goal < at:
                        reader.rewind()
                        at = 0
                if goal == at:
                    self._jumps.append((self._began + played / rate, at / rate))
                    goal, self._target = None, self._target if self._wishes else None
                frames = (
                    rate // _BLOCKS_PER_SECOND if goal is None else min(goal - at, _SKIP_FRAMES)
                )
                if (block := next(reader.blocks(frames), None)) is None:
                    return
                at += len(block)
                block = block if goal is None else block[:0]  # so that closing need not wait
                played += len(block)
                yield block
