"""Write who spoke when: RTTM, Audacity labels or JSON, to a file or a pipe."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from unbabble._replace import check_writable, replacing
from unbabble.errors import InputError
from unbabble.files.pipes import Pipe, check_standard_output, is_pipe, is_standard
from unbabble.turns import Turn

_FORMAT, _VERSION = "unbabble-turns", 1
_RTTM, _LABELS, _JSON = _SUFFIXES = ".rttm", ".txt", ".json"
_BREAKS_A_LINE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_BREAKS_A_FIELD = re.compile(r'[\s"\x00-\x1f\x7f-\x9f]+')


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "replace")  # a file's name need not be valid Unicode


class TurnWriter:
    """Keeps a file up to date with a separator's turns, or sends them down a pipe.

        with TurnWriter("meeting.rttm", names={0: "Host"}) as writer:
            writer.write(separator.turns())  # once, or again and again

    The extension chooses the format: `.rttm`, `.txt` for Audacity labels, or `.json`. Files count
    talkers from 1. A file is replaced whole at each `write`, so it is valid whenever the program
    dies. `-` and FIFOs get each turn once it is settled, and the rest on closing; without one of
    those extensions they get RTTM. Opening a FIFO waits for its reader.

    names: by `Turn.talker`; the attribute may be changed later. What a format cannot hold in a
        name becomes a space, or `_` in RTTM.
    recording: RTTM's name for the audio; by default, that of this file.
    start: when that recording began, in seconds of the input. Times are counted from there.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        names: Mapping[int, str] | None = None,
        *,
        recording: str | None = None,
        start: float = 0.0,
    ) -> None:
        self.check(path)
        self.path, self.names = Path(path), dict(names or {})
        suffix = self.path.suffix.lower()
        self._form = suffix if suffix in _SUFFIXES else _RTTM
        self._recording = recording or ("audio" if is_standard(path) else self.path.stem)
        self._start = start
        self._turns: Sequence[Turn] = ()
        self._directions: Mapping[int, float] = {}
        self._written: object = None  # what the file was last made from
        self._sent = 0  # turns, down the pipe
        self._pipe = Pipe(path) if is_pipe(path) else None
        if self._pipe:
            self._pipe.send(_encoded(self._opening()))

    @staticmethod
    def check(path: str | os.PathLike[str]) -> None:
        """Raise `InputError` if turns cannot go there, without touching it."""
        if is_standard(path):
            check_standard_output()
        elif not is_pipe(path):
            check_writable(Path(path))
            if Path(path).suffix.lower() not in _SUFFIXES:
                raise InputError(
                    f"Cannot tell a format for turns from the name {path}. End it in .rttm, "
                    ".json, or .txt for Audacity labels."
                )

    def write(self, turns: Sequence[Turn], directions: Mapping[int, float] | None = None) -> None:
        """turns: all so far, the settled ones first, as `Separator.turns` gives them.

        directions: of the talkers in degrees, as far as known. Only JSON holds them.
        """
        turns = self._turns = [self._shifted(turn) for turn in turns if turn.end > self._start]
        self._directions = dict(directions or self._directions)
        if self._pipe:
            self._send(self._pipe, sum(turn.settled for turn in turns))
            return
        if self._written != (state := (self._turns, self._directions, dict(self.names))):
            ordered = sorted(turns, key=lambda turn: (turn.start, turn.talker))
            lines = "".join(self._line(turn, index) for index, turn in enumerate(ordered))
            with replacing(self.path) as draft:
                draft.write_bytes(_encoded(self._opening() + lines + self._ending()))
            self._written = state

    def close(self) -> None:
        pipe, self._pipe = self._pipe, None
        if pipe:
            with pipe:
                self._send(pipe, len(self._turns))
                pipe.send(_encoded(self._ending()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _shifted(self, turn: Turn) -> Turn:
        start, end = (round(max(time - self._start, 0.0), 3) for time in (turn.start, turn.end))
        return Turn(turn.talker, start, end, turn.settled)

    def _send(self, pipe: Pipe, count: int) -> None:
        for index in range(self._sent, count):
            pipe.send(_encoded(self._line(self._turns[index], index)))
            self._sent = index + 1

    def _name(self, talker: int) -> str:
        name = str(self.names.get(talker, ""))
        return name if name.strip() else f"talker{talker + 1}"

    def _opening(self) -> str:
        opening = f'{{"format": "{_FORMAT}", "version": {_VERSION}, "turns": ['
        return opening if self._form == _JSON else ""

    def _line(self, turn: Turn, index: int) -> str:
        name = self._name(turn.talker)
        if self._form == _JSON:
            entry = {"talker": turn.talker + 1, "start": turn.start, "end": turn.end}
            return f"{',' * (index > 0)}\n {json.dumps(entry)}"
        if self._form == _LABELS:
            return f"{turn.start:.3f}\t{turn.end:.3f}\t{_BREAKS_A_LINE.sub(' ', name)}\n"
        recording, name = (_BREAKS_A_FIELD.sub("_", text) for text in (self._recording, name))
        span = f"{turn.start:.3f} {turn.end - turn.start:.3f}"
        return f"SPEAKER {recording} 1 {span} <NA> <NA> {name} <NA> <NA>\n"

    def _ending(self) -> str:
        if self._form != _JSON:
            return ""
        entries = []
        for talker in sorted({turn.talker for turn in self._turns}):
            degrees = float(self._directions.get(talker, math.nan))
            direction = degrees if math.isfinite(degrees) else None
            entry = {"talker": talker + 1, "name": self._name(talker), "direction": direction}
            entries.append(f"\n {json.dumps(entry, ensure_ascii=False)}")
        return f'\n], "talkers": [{",".join(entries)}\n]}}\n'
