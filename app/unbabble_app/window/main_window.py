"""Lay the panels out, wire them to the supervisor and the keys, and refresh them on a timer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QSize, Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication, QKeyEvent
from PyQt6.QtWidgets import QAbstractButton, QGridLayout, QSizePolicy, QWidget

from unbabble_app.choices import LIVE
from unbabble_app.demo.scenes import SCENES
from unbabble_app.supervisor import RUNNING, Supervisor
from unbabble_app.view_model import ViewModel
from unbabble_app.window import keys
from unbabble_app.window.convergence import ConvergencePanel
from unbabble_app.window.file_actions import FileActions
from unbabble_app.window.filter_grid import FilterGrid
from unbabble_app.window.headline import Headline
from unbabble_app.window.keys import Shortcut, one
from unbabble_app.window.questions import may_quit, may_restart
from unbabble_app.window.room_panel import RoomPanel
from unbabble_app.window.settings import Settings, save_settings
from unbabble_app.window.source_bar import SourceBar
from unbabble_app.window.talkers import TalkersPanel
from unbabble_app.window.widgets import Key, column

LEAST_SIZE = QSize(1000, 560)  # with a title bar, within 1024 × 600
_FRAME = QSize(16, 40)  # the most that a window manager is likely to add
_FRAME_MS = 32


def _press(button: QAbstractButton) -> Callable[[], None]:
    return lambda: button.click() if button.isVisible() else None


class MainWindow(QWidget):
    def __init__(self, supervisor: Supervisor, settings: Settings, gain_db: float = 0.0) -> None:
        super().__init__()
        self.supervisor, self._settings = supervisor, settings
        self._view_model: ViewModel | None = None
        self._names: dict[Path | None, list[str]] = {None: settings.names}  # by file, or live
        self._file: Path | None = None
        self.frames = 0
        self.sources, self.headline = SourceBar(supervisor, settings, gain_db), Headline(supervisor)
        self.talkers, self.room = TalkersPanel(supervisor, settings.names), RoomPanel(supervisor)
        self.convergence, self.filters = ConvergencePanel(supervisor), FilterGrid()
        self.files = FileActions(self, supervisor)
        self._lay_out()
        self._wire()
        self._size_up()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_FRAME_MS)
        self.refresh(everything=True)

    def _lay_out(self) -> None:
        grid = QGridLayout()
        grid.setSpacing(8)
        for index, panel in enumerate((self.talkers, self.room, self.convergence, self.filters)):
            panel.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            grid.addWidget(panel, *divmod(index, 2))
        grid.setColumnStretch(0, 57)
        grid.setColumnStretch(1, 43)
        grid.setRowStretch(0, 67)
        grid.setRowStretch(1, 33)
        layout = column(self.sources, self.headline, spacing=5)
        layout.addLayout(grid, 1)
        layout.setContentsMargins(10, 8, 10, 8)
        self.setLayout(layout)
        self.setWindowTitle("Unbabble")
        self.setAccessibleName("Unbabble")
        self.setAcceptDrops(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocus()

    def _wire(self) -> None:
        for panel in (self.talkers, self.room, self.convergence):
            panel.wished.connect(self._change)
        self.sources.settings_changed.connect(self._save)
        self.sources.file_wanted.connect(self.files.choose_recording)
        self.sources.volume.valueChanged.connect(self._set_volume)
        self.sources.keys.clicked.connect(self._list_keys)
        self.talkers.mix_changed.connect(self._send_mix)
        self.talkers.renamed.connect(self._rename)
        self.talkers.export.clicked.connect(self.files.export)
        self.room.scene.picked.connect(self._play_scene)
        self.filters.load.clicked.connect(self.files.choose_filters)
        self.filters.save.clicked.connect(self.files.save_filters)
        keys.install(self, self.shortcuts(), self._follow_controls)
        self.supervisor.set_names(self.talkers.names)
        self._send_mix()

    def _size_up(self) -> None:
        """As it was left, but never beyond this screen."""
        self.setMinimumSize(LEAST_SIZE)
        self.resize(QSize(*self._settings.size).boundedTo(_room_on_screen(self)))
        if self._settings.maximised:
            self.setWindowState(Qt.WindowState.WindowMaximized)

    def shortcuts(self) -> dict[str, list[Shortcut]]:
        bar, talkers, learning, demo = self.sources, self.talkers, self.convergence, self.room.demo
        strips = list(enumerate(talkers.strips, 1))
        more, fewer = _press(demo.more), _press(demo.fewer)
        return {
            "Listening": [
                Shortcut("Space", "Start or stop"),
                one("L", "Listen", bar.listen.click),
                Shortcut("1 to 4", "Solo a talker", {str(n): _press(s.solo) for n, s in strips}),
                Shortcut(
                    "Ctrl+1 to 4", "Mute a talker", {f"Ctrl+{n}": _press(s.mute) for n, s in strips}
                ),
                one("A", "The raw microphone, or the talkers", talkers.mixture.raw.click),
                one("S", "Suppress what leaks through", talkers.suppress.click),
                one("D", "Remove reverberation", talkers.dereverb.click),
                one("V", "Virtual microphones", talkers.virtual_mics.click),
                one("R", "Record", bar.record.click),
            ],
            "Learning": [
                one("G", "The next algorithm", learning.next_algorithm),
                one("F", "Freeze the filters", learning.freeze.click),
                one("Backspace", "Forget, and learn again", learning.reset.click),
                one("Ctrl+S", "Save the filters", self.filters.save.click),
                one("Ctrl+L", "Load filters", self.filters.load.click),
            ],
            "Sources": [
                one("C", "Choose channels", bar.channels.click),
                one("F5", "Look for devices", bar.rescan.click),
                one("Ctrl+O", "Open a recording", self.files.choose_recording),
                Shortcut("← →", "5 s back or on in it"),
                one("Ctrl+E", "Export its talkers and turns", _press(talkers.export)),
                Shortcut(
                    "+ −", "More or fewer people in the demo", {"+": more, "=": more, "-": fewer}
                ),
                one("T", "They take turns, or all speak", _press(demo.turns)),
            ],
            "The window": [
                Shortcut("Tab", "The next control"),
                Shortcut("Enter, Space", "Use that control"),
                Shortcut("Esc", "Leave it, or dismiss a message"),
                one("F1", "This list", self._list_keys),
                one("F11", "Full screen", self._toggle_full_screen),
                one("Ctrl+Q", "Quit", self._quit),
            ],
        }

    def refresh(self, everything: bool = False) -> None:
        """Meters and spectrograms move in every frame. The rest takes turns, less often."""
        self.frames += 1
        model, running = self.supervisor.view_model, self.supervisor.phase == RUNNING

        def due(period: int, turn: int) -> bool:
            return everything or self.frames % period == turn

        if model and model is not self._view_model:
            self._view_model, everything = model, True
            self.talkers.restart(model)
            self._follow_file(model.player.path if model.player else None)
        if due(4, 0):
            self._follow_controls()
        if not model or self.isMinimized():
            return
        if due(8, 1):
            self.talkers.follow(model)
        self.talkers.draw(model, running)
        self.sources.draw()
        if due(4, 2):
            speaking = model.speaking() if running else None
            self.talkers.light(speaking or ())
            self.room.follow(model, self.talkers.names, speaking)
        if due(16, 3):
            self.convergence.plot.follow(model)
            self.room.follow_timing(model)
        if due(16, 11):
            self.filters.plot.follow(model)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Keys that no control wanted. These are no shortcuts, so a control has first refusal."""
        key, free = event.key() if event else 0, self.focusWidget() in (self, None)
        if key == Key.Key_Escape and not free:
            self.setFocus()
        elif key == Key.Key_Escape and self.headline.dismiss.isVisible():
            self.headline.dismiss.click()
        elif key == Key.Key_Escape and self.isFullScreen():
            self._toggle_full_screen()
        elif key == Key.Key_Space and free and event and not event.isAutoRepeat():
            self.sources.start.click()
        elif not (free and self.talkers.timeline.jump_for(key)):
            super().keyPressEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped_files(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (paths := _dropped_files(event)):
            event.setDropAction(Qt.DropAction.CopyAction)  # after a move, its owner would delete it
            event.accept()
            QTimer.singleShot(
                0, lambda: self.files.open(paths)
            )  # it may ask, and the drag must end

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and event.spontaneous() and not may_quit(self, self.supervisor):
            event.ignore()
            return
        self._timer.stop()
        self.setFocus()  # which keeps a name that is being typed
        self.supervisor.close()
        settings, normal = self._settings, self.normalGeometry().size()
        before = settings.size, settings.maximised
        settings.maximised = self.isMaximized()
        if not (self.isMaximized() or self.isFullScreen()) and normal.isValid():
            settings.size = [normal.width(), normal.height()]
        if before != (settings.size, settings.maximised):
            self._save()

    def _follow_controls(self) -> None:
        for panel in (self.sources, self.talkers, self.room, self.convergence):
            panel.follow_controls()
        self.filters.save.setEnabled(self.supervisor.view_model is not None)
        self.headline.follow()

    def _change(self, name: str, value: Any) -> None:
        supervisor = self.supervisor
        if value == getattr(supervisor.config, name):
            return
        if (name in LIVE or may_restart(self, supervisor)) and supervisor.change(**{name: value}):
            setattr(self._settings, name, value)
            self._save()
        self._follow_controls()

    def _play_scene(self, index: int) -> None:
        if may_restart(self, self.supervisor):
            self.supervisor.play_scene(SCENES[index])
            self.filters.view.show_value(SCENES[index].filter_view)

    def _send_mix(self) -> None:
        raw = self.talkers.mixture.raw.isChecked()
        self.supervisor.set_mix(self.talkers.heard(), raw, self.sources.gain_db)

    def _set_volume(self, gain_db: int) -> None:
        self._settings.gain_db = self.sources.gain_db = float(gain_db)
        self._send_mix()
        self._save()

    def _rename(self) -> None:
        self._names[self._file] = self.talkers.names
        self._settings.names = self._names[None]
        self.supervisor.set_names(self.talkers.names)
        self._save()

    def _follow_file(self, path: Path | None) -> None:
        """A file holds other people, so it has names of its own."""
        if path != self._file:
            self._file = path
            names = self._names.get(path, Settings().names)
            for strip, name in zip(self.talkers.strips, names, strict=True):
                strip.name.show_name(name)
            self.supervisor.set_names(names)

    def _save(self) -> None:
        self.supervisor.notice = save_settings(self._settings) or self.supervisor.notice

    def _list_keys(self) -> None:
        dialog = keys.KeyList(self, self.shortcuts())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.open()

    def _toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def _quit(self) -> None:
        if may_quit(self, self.supervisor):
            self.close()


def _room_on_screen(window: QWidget) -> QSize:
    screen = window.screen()
    if not screen or QGuiApplication.platformName() == "offscreen":  # which has no true size
        return window.maximumSize()
    return screen.availableSize() - _FRAME


def _dropped_files(event: QDropEvent) -> list[Path]:
    data = event.mimeData()
    return [Path(url.toLocalFile()) for url in (data.urls() if data else ()) if url.isLocalFile()]
