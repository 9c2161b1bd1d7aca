"""Lay the panels out, wire them to the supervisor, and refresh them on a timer."""

import gc
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QFileDialog, QGridLayout, QSizePolicy, QVBoxLayout, QWidget

from unbabble import UnbabbleError
from unbabble_app.inputs import describe
from unbabble_app.supervisor import RUNNING, STARTING, STOPPED, WAITING, Supervisor
from unbabble_app.view_model import ViewModel
from unbabble_app.window.banner import Banner
from unbabble_app.window.control_bar import ControlBar
from unbabble_app.window.convergence import ConvergencePanel
from unbabble_app.window.filter_grid import FilterGrid
from unbabble_app.window.scene_panel import ScenePanel
from unbabble_app.window.settings import Settings, save_settings
from unbabble_app.window.source_bar import SourceBar
from unbabble_app.window.talkers import TalkersPanel

_FRAME_MS = 32
_SLOW_FRAMES = 9  # the plots take turns, each a few times a second
_IDLE_WORDS = {
    STOPPED: ("Stopped", "Press Start, or the space bar."),
    STARTING: ("Starting", ""),
    WAITING: ("Waiting", "For the device to come back."),
}


class MainWindow(QWidget):
    def __init__(self, supervisor: Supervisor, settings: Settings, gain_db: float = 0.0) -> None:
        super().__init__()
        self.supervisor, self._settings = supervisor, settings
        self._view_model: ViewModel | None = None
        self.frames = 0
        self.sources, self.banner = SourceBar(supervisor, settings), Banner(supervisor)
        self.controls = ControlBar(supervisor, settings, gain_db)
        self.talkers, self.convergence = TalkersPanel(settings.names), ConvergencePanel()
        self.scene, self.filters = (
            ScenePanel(supervisor.demo),
            FilterGrid(supervisor.outputs),
        )
        self._lay_out()

        self.sources.settings_changed.connect(self._save)
        self.controls.settings_changed.connect(self._save)
        self.controls.marked.connect(self.convergence.mark)
        self.controls.volume.valueChanged.connect(self._set_volume)
        self.scene.changed.connect(self.convergence.mark)
        self.talkers.mix_changed.connect(self._send_mix)
        self.talkers.renamed.connect(self._save)
        self.filters.save.clicked.connect(self._save_filters)
        self.talkers.set_count(supervisor.outputs)

        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_FRAME_MS)
        self.refresh(everything=True)

    def _lay_out(self) -> None:
        grid = QGridLayout()
        grid.setSpacing(10)
        for index, panel in enumerate((self.talkers, self.scene, self.convergence, self.filters)):
            panel.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            grid.addWidget(panel, *divmod(index, 2))
        grid.setColumnStretch(0, 11)
        grid.setColumnStretch(1, 9)
        grid.setRowStretch(0, 1)
        grid.setRowStretch(1, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(12, 10, 12, 10)
        layout.setSpacing(10)
        layout.addWidget(self.sources)
        layout.addWidget(self.banner)
        layout.addLayout(grid, 1)
        layout.addWidget(self.controls)
        self.setWindowTitle("Unbabble")
        self.setMinimumSize(1180, 660)
        self.resize(*self._settings.size)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocus()

    def refresh(self, everything: bool = False) -> None:
        self.frames += 1
        supervisor, turn = self.supervisor, self.frames % _SLOW_FRAMES
        model, phase = supervisor.view_model, supervisor.phase
        running = phase == RUNNING
        if model and model is not self._view_model:
            self._restart(model)
        for bar in (self.sources, self.controls, self.banner):
            bar.follow()
        if not running:
            self.convergence.show_state(*_IDLE_WORDS[phase])
        if not model:
            self.scene.set_demo(supervisor.spec.is_demo)
            return
        status = model.separator.status()
        self.talkers.draw(model, status, running)
        if running and (everything or turn == 0):
            self.convergence.follow(model, status)
        if everything or turn == 3:
            self.filters.show_filters(model.inspection)
        if everything or turn == 6:
            self.scene.follow(model)
            self.talkers.write_levels(status, running)

    def closeEvent(self, _event: QCloseEvent | None) -> None:
        self._timer.stop()
        self.supervisor.close()
        if self._settings.size != [self.width(), self.height()]:
            self._settings.size = [self.width(), self.height()]
            self._save()

    def _restart(self, model: ViewModel) -> None:
        self._view_model = model
        self.talkers.restart(model, describe(model.source))
        self.convergence.restart(model.spec.is_demo, model.separator.algorithm)
        self.filters.restart(model.separator.sources, model.source.channels)
        self.scene.set_demo(model.spec.is_demo)
        gc.collect()  # the old plots: Qt crashes if another thread happens to free them

    def _send_mix(self) -> None:
        talkers = self.talkers
        self.supervisor.set_mix(
            talkers.heard(), talkers.raw.isChecked(), self.controls.volume.value()
        )

    def _set_volume(self, gain_db: float) -> None:
        self._settings.gain_db = gain_db
        self._send_mix()
        self._save()

    def _save(self) -> None:
        self._settings.names = [strip.name.text() for strip in self.talkers.strips]
        self.supervisor.notice = save_settings(self._settings) or self.supervisor.notice

    def _save_filters(self) -> None:
        if not self._view_model:
            return
        filters = self._view_model.separator.filters()  # those on screen now, not after the dialog
        name = QFileDialog.getSaveFileName(
            self, "Save the filters", "filters.npz", "Filters (*.npz)"
        )[0]
        try:
            if name:
                filters.save(Path(name))
                self.supervisor.notice = f"Saved {name}. Start from it with --filters."
        except UnbabbleError as error:
            self.supervisor.error = error
