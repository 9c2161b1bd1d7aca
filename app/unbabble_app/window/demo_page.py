"""The demo room with its controls, and the scene's caption."""

from PyQt6.QtCore import QSize
from PyQt6.QtGui import QEnterEvent, QResizeEvent
from PyQt6.QtWidgets import QBoxLayout, QSizePolicy, QWidget

from unbabble_app.demo.director import Director
from unbabble_app.demo.room import FAN_PLACE, REVERBERATION_RANGE, VOICES
from unbabble_app.window.room_plan import RoomPlan, scale_in
from unbabble_app.window.widgets import Align, Button, Signal, Slider, Switch, column, label, row

_STEP_SECONDS, _STEP_DEGREES = 0.05, 15
_GROUP, _GAP = QSize(116, 45), 6  # of a few controls, in pixels


class DemoPage(QWidget):
    changed = Signal(str)  # what happened, in a word

    def __init__(self, director: Director) -> None:
        super().__init__()
        self._director, self._room = director, director.room
        self.plan, self.caption = RoomPlan(director.room), label("", "dim", wrap=True)
        self.caption.setAlignment(Align.AlignCenter)
        self.caption.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.caption.setFixedHeight(32)
        self.fewer = Button("−", "Someone leaves the room (−)", style="small")
        self.more = Button("+", "Someone joins (+)", style="small")
        self.fewer.setAccessibleName("Remove a talker")
        self.more.setAccessibleName("Add a talker")
        self.turns = Switch("Take turns", "One at a time, or all at once (T)")
        self.fan = Switch("Fan", "A steady noise, which you can also drag in and about")
        self.reverberation = Slider(
            "Reverberation",
            "The room's reverberation time, T60",
            *(round(seconds / _STEP_SECONDS) for seconds in REVERBERATION_RANGE),
        )
        self.turn = Slider(
            "Turn the array", "Turn the array anticlockwise", -180, 180, _STEP_DEGREES
        )
        self._people, self._echo, self._angle = (
            label("", "notice"),
            label("", "dim"),
            label("", "dim"),
        )
        self._people.setAlignment(Align.AlignCenter)
        self._lay_out()
        self.plan.changed.connect(self.changed)
        self.fewer.clicked.connect(lambda: self._add(-1))
        self.more.clicked.connect(lambda: self._add(1))
        self.turns.clicked.connect(
            lambda on: self._change("turns" if on else "all at once", taking_turns=on)
        )
        self.fan.clicked.connect(
            lambda on: self._change("fan" if on else "no fan", fan=FAN_PLACE if on else None)
        )
        self.reverberation.valueChanged.connect(
            lambda steps: self._change("echo", reverberation=round(steps * _STEP_SECONDS, 2))
        )
        self.turn.valueChanged.connect(lambda degrees: self._change("turned", turn=float(degrees)))
        self.follow_controls()

    def _lay_out(self) -> None:
        count = row(self.fewer, self._people, self.more, spacing=0)
        for button in (self.fewer, self.more):
            button.setFixedWidth(26)
            button.setStyleSheet("padding: 0")
        count.setStretch(1, 1)
        self._controls = column(None, spacing=8)
        for pair in (
            (count,),
            (self.turns, self.fan),
            (self._echo, self.reverberation),
            (self._angle, self.turn),
        ):
            group = QWidget()
            group.setLayout(column(None, *pair, None, spacing=1))
            group.setFixedSize(_GROUP)
            self._controls.addWidget(group)
        self._controls.addStretch()
        self._stage = row(self.plan, spacing=_GAP)
        self._stage.addLayout(self._controls)
        self.setLayout(column(self._stage, self.caption, spacing=0))

    def enterEvent(self, _event: QEnterEvent | None) -> None:
        self._room.warm_up()

    def resizeEvent(self, _event: QResizeEvent | None) -> None:
        """The controls go beside the room or under it, whichever leaves it larger."""
        width, height = self.width(), self.height() - self.caption.height()
        beside = scale_in(width - _GROUP.width() - _GAP, height)
        fits = width >= 4 * (_GROUP.width() + self._controls.spacing())
        under = fits and scale_in(width, height - _GROUP.height() - _GAP) > beside
        across, down = QBoxLayout.Direction.LeftToRight, QBoxLayout.Direction.TopToBottom
        self._stage.setDirection(down if under else across)
        self._controls.setDirection(across if under else down)

    def follow_controls(self) -> None:
        now = self._room.arrangement
        self._people.setText(f"{now.talkers} {'people' if now.talkers > 1 else 'person'}")
        self.fewer.setEnabled(now.talkers > 1)
        self.more.setEnabled(now.talkers < VOICES)
        self.turns.setChecked(now.taking_turns)
        self.fan.setChecked(bool(now.fan))
        self.reverberation.show_value(round(now.reverberation / _STEP_SECONDS))
        self.turn.show_value(round(now.turn))
        self._echo.setText(f"Echo {now.reverberation:.2f} s")
        self._angle.setText(f"Array at {now.turn:.0f}°".replace("-", "−"))
        self.caption.setText(self._director.caption)

    def _add(self, count: int) -> None:
        now = self._room.arrangement
        silent = now.silent & set(range(now.talkers + min(count, 0)))
        self._change("joined" if count > 0 else "left", talkers=now.talkers + count, silent=silent)

    def _change(self, event: str, **values: object) -> None:
        self._room.change(**values)
        self.changed.emit(event)
        self.follow_controls()
