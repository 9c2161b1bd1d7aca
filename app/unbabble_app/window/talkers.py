"""A strip for the microphone and one for each talker."""

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QHBoxLayout, QLineEdit, QVBoxLayout, QWidget

from unbabble import Status, Talker
from unbabble_app.view_model import COLUMNS_PER_SECOND, ViewModel
from unbabble_app.window import theme
from unbabble_app.window.meter import Meter
from unbabble_app.window.spectrogram import SECONDS, SpectrogramView

_SCALE_FALL_DB = 1.0  # per second, for the spectrograms' common top
_FIRST_TOP_DB, _FIRST_FALL_DB, _FIRST_SECONDS = -40.0, 12.0, 5  # to find a quiet array's level
_STATES = {"converging": "converging", "separated": "separated", "cannot-separate": "little gained"}


class Strip(QWidget):
    def __init__(self, colour: str, *heading: QWidget) -> None:
        super().__init__()
        self.meter, self.spectrogram = Meter(colour), SpectrogramView(colour)
        self.level = theme.label("", "dim")
        self.level.setFixedWidth(66)
        self.level.setAlignment(Qt.AlignmentFlag.AlignRight)
        side = QWidget()
        side.setFixedWidth(256)
        column = QVBoxLayout(side)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addStretch()
        column.addLayout(theme.row(*heading, spacing=4))
        self.readings = theme.row(self.meter, self.level, spacing=4)
        column.addLayout(self.readings)
        column.addStretch()
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(side)
        layout.addWidget(self.spectrogram)


class TalkerStrip(Strip):
    def __init__(self, index: int, name: str) -> None:
        name_box = QLineEdit(name)
        name_box.setObjectName("name")
        name_box.setPlaceholderText(f"Talker {index + 1}")
        name_box.setMaxLength(40)
        name_box.setCursorPosition(0)
        name_box.setToolTip("Click to name this talker")
        name_box.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        name_box.returnPressed.connect(name_box.clearFocus)
        solo = theme.button("Solo", "Hear this talker alone", str(index + 1), True, "small")
        mute = theme.button("Mute", "Leave this talker out of what you hear", "", True, "small")
        super().__init__(theme.TALKERS[index], name_box, solo, mute)
        self.name, self.solo, self.mute = name_box, solo, mute
        self.state, self._colour = theme.label("", "dim"), theme.TALKERS[index]
        self.state.setFixedWidth(92)
        self.state.setToolTip("How well this talker is separated; the dot fills while they speak")
        self.readings.insertWidget(0, self.state)
        self.in_use = True
        self.show_talker(None)

    def show_talker(self, talker: Talker | None, running: bool = False) -> None:
        if talker:
            self.state.setText(f" {'○●'[talker.speaking and running]} {_STATES[talker.state]}")
        else:
            self.state.setText(" no talker")
        if self.in_use != bool(talker):
            self.in_use, ink = bool(talker), self._colour if talker else theme.FAINT
            self.name.setStyleSheet(f"color: {ink}; placeholder-text-color: {ink}")
            for label in (self.state, self.level):
                label.setStyleSheet("" if talker else f"color: {ink}")


class TalkersPanel(theme.Card):
    mix_changed = theme.Signal()
    renamed = theme.Signal()

    def __init__(self, names: list[str]) -> None:
        self._source = theme.ElidedLabel()
        super().__init__(
            theme.label("Talkers", "title"),
            4,
            self._source,
            theme.label(f"last {SECONDS} s", "dim"),
        )
        tip = "Flip between the raw microphone and the talkers you hear, at matched loudness"
        raw = theme.button("Hear raw", tip, "A", True, "small")
        self.mixture = Strip(theme.MIXTURE, theme.label(" Microphone", "title"), raw)
        self.raw, self.strips = raw, [TalkerStrip(*pair) for pair in enumerate(names)]
        self._count, self._top_db = 2, _FIRST_TOP_DB
        for strip in (self.mixture, *self.strips):
            self.body.addWidget(strip, 1)
        raw.toggled.connect(self.mix_changed)
        for strip in self.strips:
            strip.solo.clicked.connect(lambda _on, strip=strip: self._solo(strip))
            strip.mute.toggled.connect(self.mix_changed)
            strip.name.editingFinished.connect(self.renamed)
        self.set_count(2)

    def heard(self) -> list[int]:
        strips = list(enumerate(self.strips[: self._count]))
        solo = [index for index, strip in strips if strip.solo.isChecked()]
        return solo or [index for index, strip in strips if not strip.mute.isChecked()]

    def set_count(self, count: int) -> None:
        self._count = count
        for index, strip in enumerate(self.strips):
            strip.setVisible(index < count)
        self.mix_changed.emit()

    def restart(self, model: ViewModel, description: str) -> None:
        self._top_db = _FIRST_TOP_DB
        self._source.show_text(description)
        self.set_count(model.separator.sources)
        for strip in self._shown():
            strip.spectrogram.restart(model.spectrogram.hertz)

    def draw(self, model: ViewModel, status: Status, running: bool) -> None:
        rms = running * np.append(status.input_rms[0], status.output_rms)
        peaks = running * np.append(status.input_peak[0], status.output_peak)
        for strip, level, peak in zip(self._shown(), rms, peaks, strict=True):
            strip.meter.show_levels(level, peak)
        pieces = [model.columns.popleft() for _ in range(len(model.columns))]
        if sum(piece.shape[1] for piece in pieces):
            columns = np.concatenate(pieces, axis=1)
            rate = _FIRST_FALL_DB if status.seconds < _FIRST_SECONDS else _SCALE_FALL_DB
            fall = rate * columns.shape[1] / COLUMNS_PER_SECOND
            self._top_db = max(self._top_db - fall, columns[0].max() - 4, -130)
            for strip, own in zip(self._shown(), columns, strict=True):
                strip.spectrogram.add(own, self._top_db)

    def write_levels(self, status: Status, running: bool) -> None:
        talkers = {talker.output: talker for talker in status.talkers}
        for output, own in enumerate(self.strips):
            own.show_talker(talkers.get(output), running)
        for strip in self._shown():
            level = strip.meter.rms_db
            strip.level.setText(f"{level:.0f} dBFS".replace("-", "−") if level > -119 else "silent")

    def _shown(self) -> list[Strip]:
        return [self.mixture, *self.strips[: self._count]]

    def _solo(self, chosen: TalkerStrip) -> None:
        for strip in self.strips:
            strip.solo.setChecked(strip is chosen and chosen.solo.isChecked())
        self.mix_changed.emit()
