"""A recording in the window. It outlasts restarts of the engine, in a new part after each."""

import time
from collections.abc import Sequence
from pathlib import Path

from unbabble import InputError
from unbabble.files import AudioReader, TurnWriter, check_distinct, is_pipe
from unbabble_app.conversation import name_of
from unbabble_app.talker_files import named, unused, write_talkers
from unbabble_app.task import Progress, Task
from unbabble_app.turn_output import TurnOutput
from unbabble_app.view_model import ViewModel

_FILES = (("talkers", ".wav"), ("raw", ".wav"), ("turns", ".txt"))


class Recording:
    """To these paths; later parts get -2, -3 and so on."""

    def __init__(self, talkers: Path | None, inputs: Path | None, turns: Path | None) -> None:
        self.paths = self._first_paths = [talkers, inputs, turns]
        self._writer: TurnWriter | None = None
        self._turns = TurnOutput(None)
        self.model: ViewModel | None = None  # whose sound is being recorded just now
        self.parts = 0
        self._began = self._earlier_seconds = 0.0

    @property
    def place(self) -> str:
        return str(next(filter(None, self.paths)))

    @property
    def seconds(self) -> float:
        model = self.model
        return self._earlier_seconds + (max(model.status.seconds - self._began, 0) if model else 0)

    def begin_part(self, model: ViewModel) -> None:
        self.paths = self._next_paths()
        check_distinct([*filter(None, self.paths)], [*filter(None, [model.spec.path])])
        talkers, inputs, turns = self.paths
        model.session.record(talkers, inputs)
        self.model, self._began = model, model.separator.status().seconds
        self.parts += 1
        name = talkers.stem if talkers and not is_pipe(talkers) else None
        self._writer = TurnWriter(turns, recording=name, start=self._began) if turns else None
        self._turns = TurnOutput(self._writer, model.source.positions)

    def follow(self, names: Sequence[str]) -> bool:
        """Keep the turns written. False if it cannot go on."""
        if not (model := self.model):
            return True
        if self._writer:
            self._writer.names = dict(enumerate(names))
        self._turns.follow(model.separator)
        return not (
            model.session.recording_failure or model.session.pipe_closed or self._turns.stopped
        )

    @property
    def failure(self) -> str | None:
        """Of the turns. The session tells of the audio."""
        return self._turns.failure

    def end_part(self, names: Sequence[str]) -> Task | None:
        """Returns the work that is left to do, if any."""
        if not (model := self.model):
            return None
        model.session.record()
        self.follow(names)
        self._turns.finish(model.separator, range(model.separator.sources))
        self._earlier_seconds, self.model = self.seconds, None
        spoke = {turn.talker for turn in model.separator.turns() if turn.end > self._began}
        if not spoke or model.session.recording_failure:
            return None
        return self._after_part({q: name_of(names, q) for q in sorted(spoke)})

    def _next_paths(self) -> list[Path | None]:
        if not self.parts:
            return self._first_paths
        if any(map(is_pipe, filter(None, self.paths))):
            raise InputError("A recording to a pipe cannot go on after a restart. It has ended.")
        return [path and unused(path) for path in self._first_paths]

    def _after_part(self, names: dict[int, str]) -> Task | None:
        return None


class FolderRecording(Recording):
    """Named by its time. Each part is also split into a file for each talker."""

    def __init__(self, folder: Path) -> None:
        self._name = time.strftime("unbabble-%Y%m%d-%H%M%S")
        while any(folder.glob(f"{self._name}-*")):
            self._name += "b"
        self._stem = folder / self._name
        super().__init__(named(self._stem, "talkers", ".wav"), None, None)

    def follow(self, names: Sequence[str]) -> bool:
        return super().follow([name_of(names, q) for q in range(len(names))])

    def _next_paths(self) -> list[Path | None]:
        if self.parts:
            self._stem = self._stem.with_name(f"{self._name}-part{self.parts + 1}")
        return [named(self._stem, *each) for each in _FILES]

    def _after_part(self, names: dict[int, str]) -> Task:
        stem, talkers = self._stem, self.place

        def split(progress: Progress) -> str:
            with AudioReader([talkers]) as reader:
                write_talkers(reader.blocks(), reader, stem, names, progress)
            return f"The recording is saved as {stem}-…, with a file for each talker."

        return Task("Saving a file for each talker", split, f"The recording is in {talkers}.", True)
