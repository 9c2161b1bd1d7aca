"""The top bar: where the sound comes from, and where it goes."""

from dataclasses import replace
from pathlib import Path

from PyQt6 import sip
from PyQt6.QtCore import QPoint, QStandardPaths
from PyQt6.QtWidgets import QSizePolicy, QWidget

from unbabble.health import clock_time
from unbabble_app.demo.room import NAME
from unbabble_app.device_list import DeviceList, device_key
from unbabble_app.inputs import InputSpec
from unbabble_app.outputs import FEEDBACK_WARNING
from unbabble_app.recording import FolderRecording
from unbabble_app.supervisor import RUNNING, STOPPED, Supervisor
from unbabble_app.view_model import Levels
from unbabble_app.window import theme
from unbabble_app.window.channel_menu import ChannelMenu
from unbabble_app.window.questions import may_restart, may_stop
from unbabble_app.window.settings import Settings
from unbabble_app.window.widgets import Button, Choice, ElidedLabel, Signal, Slider, restyle, row

_VOLUMES_DB, _VOLUME_STEP_DB = (-30, 42), 3  # raw arrays are quiet


class SourceBar(QWidget):
    settings_changed = Signal()
    file_wanted = Signal()

    def __init__(self, supervisor: Supervisor, settings: Settings, gain_db: float) -> None:
        super().__init__()
        self._supervisor, self._settings, self.gain_db = supervisor, settings, gain_db
        self._listed: tuple[DeviceList, InputSpec] | None = None
        self.menu: ChannelMenu | None = None
        self.source = Choice("Source", "The demo, a microphone array or a recording", small=False)
        self.channels = Button("Channels", "Choose the microphones, by their live levels (C)")
        self.rescan = Button("Rescan", "Look for devices again; a run on a device restarts (F5)")
        self.start = Button("Start", "Start or stop (Space)")
        tip = "Record each talker, their turns and the raw channels (R)"
        self.record = Button("● Record", tip, True, "record")
        self.listen = Button("Listen", "Hear the talkers; use headphones (L)", True)
        self.output = Choice("Output", "The device to listen on", small=False)
        low, high = min(_VOLUMES_DB[0], round(gain_db)), max(_VOLUMES_DB[1], round(gain_db))
        self.volume = Slider("Volume", "Listening volume", low, high, _VOLUME_STEP_DB)
        self.volume.setValue(round(gain_db))
        self._decibels, self.keys = ElidedLabel(), Button("?", "List the keys (F1)")
        self.keys.setAccessibleName("Keys")
        for widget, width in (
            *((self.channels, 134), (self.start, 64), (self.record, 108), (self.listen, 92)),
            *((self.volume, 72), (self._decibels, 44), (self.keys, 34)),
        ):
            widget.setFixedWidth(width)
        layout = row(
            *(self.source, self.channels, self.rescan, 10, self.start, self.record, None),
            *(self.listen, self.output, self.volume, self._decibels, self.keys),
            spacing=6,
        )
        for box, widest, stretch in ((self.source, 320, 300), (self.output, 220, 200)):
            box.setMaximumWidth(widest)
            box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            layout.setStretchFactor(box, stretch)
        layout.setStretch(6, 1)
        self.setLayout(layout)
        self.source.picked.connect(self._choose_source)
        self.output.picked.connect(self._choose_output)
        self.rescan.clicked.connect(self._rescan)
        self.channels.clicked.connect(self._open_channels)
        self.start.clicked.connect(self._start_or_stop)
        self.record.clicked.connect(self._record)
        self.listen.clicked.connect(self._listen)

    def follow_controls(self) -> None:
        supervisor, model = self._supervisor, self._supervisor.view_model
        phase, recording, listening = (
            supervisor.phase,
            supervisor.recording,
            supervisor.routes.listening,
        )
        if self._listed != (supervisor.found, supervisor.spec):
            self._listed = supervisor.found, supervisor.spec
            self._fill()
        self.start.setText("Start" if phase == STOPPED else "Stop")
        self.start.setAccessibleName(self.start.text())
        restyle(self.start, "inviting" if phase == STOPPED else "")
        self.record.setEnabled(phase == RUNNING or bool(recording))
        self.record.setChecked(bool(recording))
        if recording:
            self.record.setText(
                f"{'■' if recording.model else 'Paused'} {clock_time(recording.seconds)}"
            )
        else:
            self.record.setText("● Record")
        self.listen.setChecked(listening)
        restyle(self.listen, "inviting" if phase == RUNNING and not listening else "")
        self.listen.setText("Listening" if listening else "Listen")
        self._decibels.show_text(
            f"{theme.figure(self.gain_db, '+.0f' if self.gain_db else '.0f')} dB"
        )
        self.channels.setEnabled(self._width() > 1)
        used = len(model.source.channels) if model and model.spec.key == supervisor.spec.key else 0
        self.channels.setText(f"{used} of {self._width()} channels" if used else "Channels")

    def draw(self) -> None:
        """The channels' levels, while their menu is open."""
        if model := self._supervisor.view_model:
            menu = self.menu if self.menu and not sip.isdeleted(self.menu) else None
            model.channel_levels = (
                (model.channel_levels or Levels(model.source.width)) if menu else None
            )
            if menu and self._supervisor.phase == RUNNING:
                menu.show_levels(model)

    def _fill(self) -> None:
        found, spec = self._supervisor.found, self._supervisor.spec
        self.source.clear()
        self.source.addItem(NAME, NAME)
        self.output.clear()
        self.output.addItem("Default output", "")
        for device in found.devices:
            key = device_key(device)
            if device.inputs or not device.outputs:
                self.source.addItem(f"{found.arrays.get(key, device.name)}, {device.host_api}", key)
            if device.outputs:
                self.output.addItem(key, key)
        self.source.show_value(spec.key, spec.path.name if spec.path else spec.key)
        self.source.addItem("Open a file…", None)
        output = self._supervisor.routes.output or ""
        self.output.show_value(output, output)

    def _width(self) -> int:
        """The chosen source's number of channels, as far as it is known."""
        model, spec = self._supervisor.view_model, self._supervisor.spec
        known = model.source.width if model and model.spec.key == spec.key else 0
        devices = self._supervisor.found.devices
        return next((d.inputs for d in devices if device_key(d) == spec.device), known)

    def _choose_source(self, key: str | None) -> None:
        supervisor, self._listed = self._supervisor, None
        if key is None:
            self.file_wanted.emit()
        elif key != supervisor.spec.key and may_restart(self, supervisor):
            channels = tuple(self._settings.channels.get(key, ())) or None
            if key != NAME:
                self._settings.device = key
                supervisor.listen(False)  # microphones can feed back, so this is asked for anew
            supervisor.start(InputSpec(None if key == NAME else key, channels=channels))
            self.settings_changed.emit()

    def _choose_output(self, key: str) -> None:
        self._supervisor.routes.output, self._settings.output = key or None, key
        self._supervisor.listen(self._supervisor.routes.listening)
        self.settings_changed.emit()

    def _rescan(self) -> None:
        if self._supervisor.spec.device is None or may_restart(self, self._supervisor):
            self._supervisor.rescan()

    def _open_channels(self) -> None:
        hint = "Choose 2 to 8." + " Levels show once started." * (self._supervisor.phase != RUNNING)
        self.menu = ChannelMenu(self, self._width(), self._supervisor.channels, hint)
        self.menu.chosen.connect(self._choose_channels)
        self.menu.move(self.channels.mapToGlobal(QPoint(0, self.channels.height() + 4)))
        self.menu.show()
        self.menu.boxes[0].setFocus()

    def _choose_channels(self, channels: tuple[int, ...]) -> None:
        if not may_restart(self, self._supervisor):
            return
        spec = replace(self._supervisor.spec, channels=channels)
        if not spec.path:
            self._settings.channels[spec.key] = list(channels)
            self.settings_changed.emit()
        self._supervisor.start(spec)

    def _start_or_stop(self) -> None:
        if self._supervisor.phase == STOPPED:
            self._supervisor.start()
        elif may_stop(self, self._supervisor, "Stop"):
            self._supervisor.stop()

    def _listen(self, on: bool) -> None:
        if on and self._supervisor.spec.device is not None:
            self._supervisor.notice = FEEDBACK_WARNING
        self._supervisor.listen(on)

    def _record(self, on: bool) -> None:
        """Without a dialog, which would interrupt a demonstration."""
        self._supervisor.record(FolderRecording(_recordings_folder()) if on else None)


def _recordings_folder() -> Path:
    music = Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.MusicLocation))
    return music if music.is_dir() else Path.home()
