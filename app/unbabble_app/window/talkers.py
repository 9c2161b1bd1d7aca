"""The conversation: a strip for each talker, what is done to their sound, and who spoke when."""

from collections.abc import Collection

import numpy as np
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from unbabble import DEFAULT_SUPPRESS
from unbabble.health import clock_time
from unbabble_app.config import AUTO, MAX_OUTPUTS
from unbabble_app.supervisor import RUNNING, Supervisor
from unbabble_app.view_model import COLUMNS_PER_SECOND, ViewModel
from unbabble_app.window import theme
from unbabble_app.window.spectrogram import shades_of
from unbabble_app.window.strips import MicrophoneStrip, TalkerStrip
from unbabble_app.window.timeline import Timeline
from unbabble_app.window.widgets import (
    Align,
    Button,
    Card,
    Choice,
    ElidedLabel,
    Signal,
    Switch,
    column,
    label,
    row,
)

_SCALE_FALL_DB = 1.0  # per second, for the spectrograms' common top
_FIRST_TOP_DB, _FIRST_FALL_DB, _FIRST_SECONDS = -40.0, 12.0, 5  # to find a quiet array's level
_LEAST_ROWS = 4  # the microphone and three talkers, who thus arrive without moving each other
_TIMELINE_SHARE, _TIMELINE_HEIGHTS = 0.19, (64, 110)  # of the card's height; pixels


class TalkersPanel(Card):
    mix_changed = Signal()
    renamed = Signal()
    wished = Signal(str, object)  # a field of the configuration, and its value

    def __init__(self, supervisor: Supervisor, names: list[str]) -> None:
        self._supervisor = supervisor
        self.count = Choice(
            "Number of talkers",
            "Auto finds the talkers. A number gives so many an output. It restarts the engine",
            [(str(each).title(), each) for each in (AUTO, *range(1, MAX_OUTPUTS + 1))],
        )
        self.suppress = Switch(
            "Suppress", "Remove what the filters leave of the other talkers, and noise (S)"
        )
        self.dereverb = Switch("Dereverb", "Take the room's echo out of the talkers (D)")
        self._suppress_db = DEFAULT_SUPPRESS  # when it is on
        self.virtual_mics = Switch(
            "Virtual mics", "Offer each talker as a microphone to other programs (V)"
        )
        super().__init__(
            "Talkers",
            label("Talkers", "title"),
            2,
            self.count,
            None,
            self.suppress,
            self.dereverb,
            self.virtual_mics,
        )
        self.mixture = MicrophoneStrip()
        self.strips = [TalkerStrip(*pair) for pair in enumerate(names)]
        self.vacancy, self._top_db = label("", "dim", wrap=True), _FIRST_TOP_DB
        self.vacancy.setAlignment(Align.AlignCenter)
        self.vacancy.setStyleSheet(
            f"border: 1px dashed {theme.RAISED}; border-radius: {theme.RADIUS}px"
        )
        self._rows = column(spacing=3)
        for each in (self.mixture, *self.strips, self.vacancy):
            each.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            self._rows.addWidget(each, 1)
        self.body.addLayout(self._rows, 1)
        self.body.addWidget(self._build_foot())
        self._show_strips(None)

        self.count.picked.connect(lambda value: self.wished.emit("sources", value))
        self.suppress.clicked.connect(
            lambda on: self.wished.emit("suppress", on * self._suppress_db)
        )
        self.dereverb.clicked.connect(lambda on: self.wished.emit("dereverb", on))
        self.virtual_mics.clicked.connect(supervisor.offer_microphones)
        self.timeline.sought.connect(supervisor.seek)
        self.mixture.raw.toggled.connect(self.mix_changed)
        for strip in self.strips:
            strip.solo.clicked.connect(lambda _on, strip=strip: self._solo(strip))
            strip.mute.toggled.connect(self.mix_changed)
            strip.name.renamed.connect(self.renamed)

    def _build_foot(self) -> QWidget:
        self.timeline, self.position, self._foot = Timeline(), ElidedLabel(11), QWidget()
        tip = "Separate the whole file, and write each talker and the turns (Ctrl+E)"
        self.export, side = Button("Export…", tip, style="small"), QWidget()
        self.export.hide()
        title = label("Who spoke when", "title")
        title.ensurePolished()
        side.setLayout(column(title, self.position, row(self.export, None), None, spacing=1))
        self._foot.setLayout(row(side, self.timeline, spacing=0))
        self._foot.setContentsMargins(0, 3, 0, 0)
        side.setFixedWidth(title.sizeHint().width() + 8)
        return self._foot

    @property
    def names(self) -> list[str]:
        return [strip.name.text() for strip in self.strips]

    def heard(self) -> list[int]:
        solo = [q for q, strip in enumerate(self.strips) if strip.solo.isChecked()]
        return solo or [q for q, strip in enumerate(self.strips) if not strip.mute.isChecked()]

    def restart(self, model: ViewModel) -> None:
        self._top_db = _FIRST_TOP_DB
        for strip in (self.mixture, *self.strips):
            strip.spectrogram.clear()
        for strip in self.strips[model.separator.sources :]:
            strip.solo.setChecked(False)
            strip.mute.setChecked(False)
        self.mix_changed.emit()

    def follow_controls(self) -> None:
        config = self._supervisor.config
        self.count.show_value(config.sources)
        self.suppress.setChecked(config.suppress_db > 0)
        self.dereverb.setChecked(config.dereverb)
        self._suppress_db = config.suppress_db or self._suppress_db
        self.virtual_mics.setChecked(self._supervisor.routes.virtual_mics)

    def draw(self, model: ViewModel, running: bool) -> None:
        """What moves with every frame."""
        if pieces := [model.columns.popleft() for _ in range(len(model.columns))]:
            self._scroll(np.concatenate(pieces, axis=1), model.status.seconds)
        levels = model.levels.rms.tolist(), model.levels.peak.tolist()
        for strip, rms, peak in zip((self.mixture, *self.strips), *levels, strict=False):
            strip.spectrogram.show_levels(running * rms, running * peak)

    def light(self, speaking: Collection[int]) -> None:
        for q, strip in enumerate(self.strips):
            strip.light(q in speaking)

    def follow(self, model: ViewModel) -> None:
        self.mixture.follow(model)
        self._show_strips(model)
        position = self._supervisor.position
        self.timeline.follow(model, self.names, position)
        self.export.setVisible(bool(model.player))
        self.export.setEnabled(all(task.essential for task in self._supervisor.tasks))
        if model.player:
            length = f" of {clock_time(model.player.seconds)}" if model.player.seconds else ""
            self.position.show_text(clock_time(position) + length, theme.TEXT)
        else:
            self.position.show_text("")

    def resizeEvent(self, _event: QResizeEvent | None) -> None:
        self._foot.setFixedHeight(int(np.clip(_TIMELINE_SHARE * self.height(), *_TIMELINE_HEIGHTS)))

    def _scroll(self, columns: np.ndarray, seconds: float) -> None:
        if columns.shape[1]:
            rate = _FIRST_FALL_DB if seconds < _FIRST_SECONDS else _SCALE_FALL_DB
            fall = rate * columns.shape[1] / COLUMNS_PER_SECOND
            self._top_db = max(self._top_db - fall, columns[0].max() - 4, -130)
            shades = shades_of(columns, self._top_db)
            for strip, own in zip((self.mixture, *self.strips), shades, strict=False):
                strip.spectrogram.add(own)

    def _show_strips(self, model: ViewModel | None) -> None:
        people, shown = model.conversation.people if model else {}, 0
        for q, strip in enumerate(self.strips):
            strip.show_person(people.get(q), bool(model and model.demo))
            strip.setVisible(visible := q in people or strip.in_use)
            shown += visible
        spare = (model.separator.sources if model else MAX_OUTPUTS) - shown
        free = min(spare, _LEAST_ROWS - 1 - shown)
        self.vacancy.setVisible(free > 0)
        self._rows.setStretchFactor(self.vacancy, max(free, 1))
        listening = self._supervisor.phase == RUNNING
        self.vacancy.setText(
            "Whoever speaks next appears here"
            if shown
            else "Talkers appear here as they speak" + ", once you start" * (not listening)
        )

    def _solo(self, chosen: TalkerStrip) -> None:
        for strip in self.strips:
            strip.solo.setChecked(strip is chosen and chosen.solo.isChecked())
        self.mix_changed.emit()
