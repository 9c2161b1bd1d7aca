"""`--turns`: who spoke when, beside the audio of `separate` and `live`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from unbabble import Separator, Turn, UnbabbleError
from unbabble.analysis import directions
from unbabble.files import ClosedPipeError, TurnWriter

_UPDATE_SECONDS = 1.0  # of audio, and so the most that a crash can cost


def as_written(turns: Sequence[Turn], kept: Sequence[int]) -> list[Turn]:
    """With the talkers numbered as the `kept` outputs are in a file."""
    return [replace(turn, talker=kept.index(turn.talker)) for turn in turns if turn.talker in kept]


def talker_directions(separator: Separator, positions: np.ndarray | None) -> dict[int, float]:
    """Of those who are separated now: only a filter that rejects someone has a direction."""
    talkers = separator.status().talkers
    if positions is None or len(talkers) < 2:
        return {}
    found = directions(separator.filters(), positions)
    return {t.output: float(found[t.output]) for t in talkers if t.state == "separated"}


class TurnOutput:
    """Keeps the turns of a running separator written. What goes wrong stops only this output."""

    def __init__(self, writer: TurnWriter | None, positions: np.ndarray | None = None) -> None:
        self.failure: str | None = None
        self.reader_left = False
        self._writer, self._positions = writer, positions
        self._directions: dict[int, float] = {}
        self._due = 0.0

    @property
    def stopped(self) -> bool:
        return self.reader_left or self.failure is not None

    def follow(self, separator: Separator) -> None:
        """Write, if there is enough new audio. A run that never starts leaves the file alone."""
        if self._writer and (seconds := separator.status().seconds) > self._due:
            self._due = seconds + _UPDATE_SECONDS
            self._write(separator, range(separator.sources))

    def finish(self, separator: Separator, kept: Sequence[int]) -> None:
        if self._writer and separator.status().seconds:
            self._write(separator, kept)
            with self._contained():
                self._writer.close()

    def _write(self, separator: Separator, kept: Sequence[int]) -> None:
        if self._writer and not self.stopped:
            self._directions |= talker_directions(separator, self._positions)
            with self._contained():
                self._writer.write(as_written(separator.turns(), kept), self._directions)

    @contextmanager
    def _contained(self) -> Iterator[None]:
        try:
            yield
        except ClosedPipeError:
            self.reader_left = True
        except UnbabbleError as error:
            self.failure = self.failure or str(error)


@contextmanager
def open_turns(
    path: Path | None, positions: np.ndarray | None = None, recording: str | None = None
) -> Iterator[TurnOutput]:
    """With no path, an output that does nothing."""
    writer = TurnWriter(path, recording=recording) if path else None
    try:
        yield TurnOutput(writer, positions)
    finally:
        with suppress(UnbabbleError):  # only if the run has failed, which says more
            if writer:
                writer.close()
