"""Open a recording and export its talkers; load and save filters."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QWidget

from unbabble import Filters, InputError, UnbabbleError
from unbabble.files import AudioReader, check_channels, is_pipe
from unbabble_app.choices import check_filters
from unbabble_app.export import export
from unbabble_app.inputs import InputSpec
from unbabble_app.supervisor import Supervisor
from unbabble_app.talker_files import unused
from unbabble_app.window.questions import may_restart

_SOUNDS = "wav flac ogg opus mp3 m4a aac aif aiff caf w64 rf64 mp4 mov mkv webm"
_AUDIO_FILES = f"Audio and video (*.{' *.'.join(_SOUNDS.split())});;All files (*)"
_SUFFIX = ".npz"
_FILTER_FILES = f"Filters (*{_SUFFIX});;All files (*)"


class FileActions:
    def __init__(self, parent: QWidget, supervisor: Supervisor) -> None:
        self._parent, self._supervisor = parent, supervisor

    def choose_recording(self) -> None:
        path = self._supervisor.spec.path
        folder = str(path.parent) if path else ""
        if name := QFileDialog.getOpenFileName(
            self._parent, "Open a recording", folder, _AUDIO_FILES
        )[0]:
            self.open([Path(name)])

    def choose_filters(self) -> None:
        if name := QFileDialog.getOpenFileName(self._parent, "Load filters", "", _FILTER_FILES)[0]:
            self._load_filters(Path(name))

    def open(self, paths: list[Path]) -> None:
        """Whatever is running goes on, unless this can take its place."""
        with self._reported():
            if len(paths) > 1:
                raise InputError(
                    "Drop one file at a time. For separate recorders, use `unbabble separate`."
                )
            if is_pipe(path := paths[0]):
                raise InputError(f"{path} is a pipe. Give it to `unbabble separate`.")
            if path.suffix.lower() == _SUFFIX:
                self._load_filters(path)
                return
            with AudioReader([path], note=lambda _: None) as reader:
                check_channels(range(1, min(reader.channels, 2) + 1), reader.channels, path.name)
            if may_restart(self._parent, self._supervisor):
                self._supervisor.seek(0)
                self._supervisor.start(InputSpec(path=path))

    def save_filters(self) -> None:
        if not (model := self._supervisor.view_model):
            return
        filters = model.separator.filters()  # those on screen now, not after the dialog
        offered = str(unused(Path("filters.npz")))
        name = QFileDialog.getSaveFileName(
            self._parent, "Save the filters", offered, _FILTER_FILES
        )[0]
        with self._reported():
            if name:
                # The dialog has asked about replacing only the name that was typed.
                whole = name.lower().endswith(_SUFFIX)
                filters.save(path := Path(name) if whole else unused(Path(name + _SUFFIX)))
                self._supervisor.notice = f"Saved {path}."

    def export(self) -> None:
        supervisor, model = self._supervisor, self._supervisor.view_model
        if model and model.spec.path:
            title, start = "Export the talkers and their turns to", str(model.spec.path.parent)
            if folder := QFileDialog.getExistingDirectory(self._parent, title, start):
                names = supervisor.routes.names
                supervisor.tasks.append(export(model, supervisor.config, names, Path(folder)))

    def _load_filters(self, path: Path) -> None:
        supervisor = self._supervisor
        with self._reported():
            filters, model = Filters.load(path), supervisor.view_model
            if model and model.spec == supervisor.spec:
                check_filters(filters, model.source)
            if may_restart(self._parent, supervisor) and supervisor.load_filters(filters):
                supervisor.notice = f"Using {path.name}, frozen. Release Freeze to let it learn on."

    @contextmanager
    def _reported(self) -> Iterator[None]:
        try:
            yield
        except UnbabbleError as error:
            self._supervisor.error, self._supervisor.notice = error, None
