"""The top bar: where the sound comes from, and where it goes."""

import time
from dataclasses import replace
from pathlib import Path

from PyQt6 import sip
from PyQt6.QtCore import QPoint, QStandardPaths
from PyQt6.QtWidgets import QComboBox, QFileDialog, QWidget

from unbabble.live import Device
from unbabble_app.demo import NAME
from unbabble_app.inputs import InputSpec
from unbabble_app.outputs import FEEDBACK_WARNING
from unbabble_app.supervisor import RUNNING, STOPPED, Supervisor, device_key
from unbabble_app.window import theme
from unbabble_app.window.channel_menu import ChannelMenu
from unbabble_app.window.settings import Settings

_OPEN_FILE = "Open a file…"
_AUDIO_FILES = "Audio (*.wav *.flac *.ogg *.mp3 *.aif *.aiff *.caf *.w64 *.rf64);;All files (*)"


def _combo(tip: str, width: int) -> QComboBox:
    box = QComboBox()
    box.setToolTip(tip)
    box.setFixedWidth(width)
    return box


class SourceBar(QWidget):
    settings_changed = theme.Signal()

    def __init__(self, supervisor: Supervisor, settings: Settings) -> None:
        super().__init__()
        self._supervisor, self._settings = supervisor, settings
        self._listed: tuple[list[Device], InputSpec] | None = None
        self.menu: ChannelMenu | None = None
        self.source = _combo("The demo, a microphone array or a recording", 290)
        self.rescan = theme.button(
            "Rescan", "Look for devices again; a run on a device restarts", "F5"
        )
        self.channels = theme.button(
            "Channels", "Choose the microphones, by their live levels", "C"
        )
        self.start = theme.button("Start", "Start or stop", "Space")
        self.start.setFixedWidth(70)
        tip = "Record the talkers and the raw channels as WAV"
        self.record = theme.button("● Record", tip, "R", True, "record")
        self.listen = theme.button(
            "Listen", "Hear the talkers; use headphones", "L", True, "inviting"
        )
        self.listen.setFixedWidth(90)
        self.output = _combo("The device to listen on", 200)
        self.setLayout(
            theme.row(
                theme.label("Source", "dim"), self.source, self.rescan, self.channels, 16,
                self.start, self.record, None, self.listen, theme.label("on", "dim"), self.output,
            )
        )  # fmt: skip
        self.source.activated.connect(self._choose_source)
        self.output.activated.connect(self._choose_output)
        self.rescan.clicked.connect(supervisor.rescan)
        self.channels.clicked.connect(self._open_channels)
        self.start.clicked.connect(self._start_or_stop)
        self.record.clicked.connect(self._record)
        self.listen.clicked.connect(self._listen)

    def follow(self) -> None:
        supervisor, model = self._supervisor, self._supervisor.view_model
        running = supervisor.phase == RUNNING
        if self._listed != (supervisor.devices, supervisor.spec):
            self._listed = supervisor.devices, supervisor.spec
            self._fill()
        self.start.setText("Start" if supervisor.phase == STOPPED else "Stop")
        self.record.setEnabled(running)
        self.record.setChecked(supervisor.recording)
        self.listen.setChecked(supervisor.listening)
        self.channels.setEnabled(self._width() > 1)
        used = len(model.source.channels) if model and model.spec.key == supervisor.spec.key else 0
        self.channels.setText(f"Channels: {used} of {self._width()}" if used else "Channels")
        if self.menu and not sip.isdeleted(self.menu) and model and running:
            self.menu.show_levels(model)

    def _fill(self) -> None:
        supervisor, spec = self._supervisor, self._supervisor.spec
        self.source.clear()
        self.source.addItem(NAME, NAME)
        self.output.clear()
        self.output.addItem("System default", None)
        for device in supervisor.devices:
            key = device_key(device)
            if device.inputs or not device.outputs:
                self.source.addItem(
                    f"{supervisor.arrays.get(key, device.name)}, {device.host_api}", key
                )
            if device.outputs:
                self.output.addItem(key, key)
        if self.source.findData(spec.key) < 0:
            self.source.addItem(spec.path.name if spec.path else spec.key, spec.key)
        self.source.addItem(_OPEN_FILE, None)
        self.source.setCurrentIndex(self.source.findData(spec.key))
        if supervisor.output and self.output.findData(supervisor.output) < 0:
            self.output.addItem(supervisor.output, supervisor.output)
        self.output.setCurrentIndex(max(self.output.findData(supervisor.output), 0))

    def _width(self) -> int:
        """The chosen source's number of channels, as far as it is known."""
        model, spec = self._supervisor.view_model, self._supervisor.spec
        inputs = [d.inputs for d in self._supervisor.devices if device_key(d) == spec.device]
        return (
            inputs[0]
            if inputs
            else model.source.width
            if model and model.spec.key == spec.key
            else 0
        )

    def _choose_source(self) -> None:
        key, supervisor, self._listed = self.source.currentData(), self._supervisor, None
        if key is None:
            name = QFileDialog.getOpenFileName(self, "Open a recording", "", _AUDIO_FILES)[0]
            if name:
                supervisor.start(InputSpec(path=Path(name)))
        elif key != supervisor.spec.key:
            channels = tuple(self._settings.channels.get(key, ())) or None
            if key != NAME:
                self._settings.device = key
                supervisor.listen(False)  # microphones can feed back, so this is asked for anew
            supervisor.start(InputSpec(None if key == NAME else key, channels=channels))
            self.settings_changed.emit()

    def _choose_output(self) -> None:
        self._supervisor.output = self.output.currentData()
        self._settings.output = self._supervisor.output or ""
        self._supervisor.listen(self._supervisor.listening)
        self.settings_changed.emit()

    def _open_channels(self) -> None:
        model, spec = self._supervisor.view_model, self._supervisor.spec
        current = model.source.channels if model and model.spec.key == spec.key else spec.channels
        hint = "Choose 2 to 8." + (
            "" if self._supervisor.phase == RUNNING else " Levels show once started."
        )
        self.menu = ChannelMenu(self, self._width(), current or (), hint)
        self.menu.chosen.connect(self._choose_channels)
        self.menu.move(self.channels.mapToGlobal(QPoint(0, self.channels.height() + 4)))
        self.menu.show()

    def _choose_channels(self, channels: tuple[int, ...]) -> None:
        spec = replace(self._supervisor.spec, channels=channels)
        if not spec.path:
            self._settings.channels[spec.key] = list(channels)
            self.settings_changed.emit()
        self._supervisor.start(spec)

    def _start_or_stop(self) -> None:
        if self._supervisor.phase == STOPPED:
            self._supervisor.start()
        else:
            self._supervisor.stop()

    def _listen(self, on: bool) -> None:
        if on and self._supervisor.spec.device is not None:
            self._supervisor.notice = FEEDBACK_WARNING
        self._supervisor.listen(on)

    def _record(self, on: bool) -> None:
        """Without a dialog, which would interrupt a demonstration, and never over an older file."""
        if not on:
            self._supervisor.record(None, None)
            self._supervisor.notice = f"Recording saved in {_recordings_folder()}."
            return
        stem, folder = time.strftime("unbabble-%Y%m%d-%H%M%S"), _recordings_folder()
        while any(folder.glob(f"{stem}-*.wav")):
            stem += "b"
        self._supervisor.record(folder / f"{stem}-talkers.wav", folder / f"{stem}-raw.wav")
        self._supervisor.notice = f"Recording to {folder / stem}-talkers.wav and -raw.wav."


def _recordings_folder() -> Path:
    music = Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.MusicLocation))
    return music if music.is_dir() else Path.home()
