"""Who spoke when: over the last minutes, or over the whole of a file, where it also seeks."""

import math
from collections.abc import Sequence

from PyQt6.QtCore import QRect, QRectF, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from unbabble.health import clock_time
from unbabble_app.conversation import name_of
from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme
from unbabble_app.window.widgets import RIGHT, Align, Key, Signal, described, draw_elided

_SHORTEST_SECONDS, _LONGEST_SECONDS = 30, 300  # the span grows from one to the other
_BLIP_SECONDS = 1.0  # a shorter turn earns no lane for someone who has no strip
_STEP_SECONDS, _PAGE_SECONDS = 5, 60
_TICKS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200)  # seconds apart
_NAMES, _AXIS, _TICK_ROOM = 70, 14, 64  # pixels
_JUMPS = {
    Key.Key_Left: -_STEP_SECONDS,
    Key.Key_Right: _STEP_SECONDS,
    Key.Key_PageUp: -_PAGE_SECONDS,
    Key.Key_PageDown: _PAGE_SECONDS,
    Key.Key_Home: -math.inf,
}


class Timeline(QWidget):
    sought = Signal(float)  # seconds into the file

    def __init__(self) -> None:
        super().__init__()
        self.lanes: dict[int, list[tuple[float, float]]] = {}  # by output
        self.now, self._span = 0.0, (0.0, float(_SHORTEST_SECONDS))
        self._names: Sequence[str] = ()
        self._seekable, self._dragged_to = False, math.nan
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self._set_seekable(False)

    def follow(self, model: ViewModel, names: Sequence[str], position: float) -> None:
        player, self._names = model.player, names
        self.now = position if player else model.status.seconds
        end = max(self.now, _SHORTEST_SECONDS)
        self._span = (0, player.seconds or end) if player else (max(end - _LONGEST_SECONDS, 0), end)
        self.lanes = {q: [] for q in model.conversation.people}
        turns = model.conversation.turns
        for turn in player.in_file(turns) if player else turns:
            brief = turn.talker not in self.lanes and turn.end - turn.start < _BLIP_SECONDS
            if turn.end > self._span[0] and not brief:
                self.lanes.setdefault(turn.talker, []).append((turn.start, turn.end))
        if self._seekable != bool(player):
            self._set_seekable(bool(player))
        self.update()

    def place_of(self, seconds: float) -> float:
        start, end = self._span
        return _NAMES + (self.width() - _NAMES) * max(seconds - start, 0) / (end - start)

    def jump_for(self, key: int) -> bool:
        """Whether this is a key that seeks."""
        if self._seekable and key in _JUMPS:
            self._seek(self.now + _JUMPS[Key(key)])
            return True
        return False

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if not (event and self.jump_for(event.key())):
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and self._seekable and event.buttons() & Qt.MouseButton.LeftButton:
            share = (event.position().x() - _NAMES) / (self.width() - _NAMES)
            self._dragged_to = min(max(share, 0), 1) * self._span[1]
            self.update()

    def mouseReleaseEvent(self, _event: QMouseEvent | None) -> None:
        seconds, self._dragged_to = self._dragged_to, math.nan
        if not math.isnan(seconds):
            self._seek(seconds)

    def _seek(self, seconds: float) -> None:
        self.now = min(max(seconds, 0), self._span[1])
        self.sought.emit(self.now)
        self.update()

    def _set_seekable(self, seekable: bool) -> None:
        self._seekable = seekable
        tip = "Click to go there; the arrow keys go back and on" if seekable else "The last minutes"
        described(self, "Who spoke when" + ", and the position in the file" * seekable, tip)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus if seekable else Qt.FocusPolicy.NoFocus)
        self.setCursor(
            Qt.CursorShape.PointingHandCursor if seekable else Qt.CursorShape.ArrowCursor
        )

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        field = QRect(_NAMES, 0, self.width() - _NAMES, self.height() - _AXIS)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.colour(theme.CARD))
            painter.fillRect(field, theme.colour(theme.WELL))
            painter.setFont(theme.font(10))
            self._paint_ticks(painter, field)
            pitch = field.height() / max(len(self.lanes), 2)
            for lane, (q, spans) in enumerate(sorted(self.lanes.items())):
                ink, top = theme.colour(theme.TALKERS[q]), round(lane * pitch)
                painter.setPen(ink)
                box = QRect(0, top, _NAMES - 6, round(pitch))
                draw_elided(painter, box, name_of(self._names, q), RIGHT)
                margin = round(pitch / 6)
                for start, end in spans:
                    left = self.place_of(start)
                    width = max(self.place_of(end) - left, 1)
                    painter.fillRect(
                        QRectF(left, top + margin, width, int(pitch) - 2 * margin), ink
                    )
            if self._seekable:
                at = self.now if math.isnan(self._dragged_to) else self._dragged_to
                x = min(round(self.place_of(at)), self.width() - 2)
                painter.fillRect(x, 0, 2, field.height() + 3, theme.colour(theme.TEXT))
            if self.hasFocus():
                painter.setPen(theme.colour(theme.TEXT))
                painter.drawRect(field.adjusted(0, 0, -1, -1))

    def _paint_ticks(self, painter: QPainter, field: QRect) -> None:
        start, end = self._span
        least = (end - start) * _TICK_ROOM / max(field.width(), 1)
        step = next((each for each in _TICKS if each >= least), math.ceil(least))
        painter.setPen(theme.colour(theme.DIM))
        for seconds in range(step * math.ceil(start / step), math.ceil(end), step):
            x = round(self.place_of(seconds))
            painter.fillRect(x, 0, 1, field.height(), theme.colour(theme.GRID))
            if x < self.width() - 20:
                box = QRect(x - 30, field.height() + 1, 60, _AXIS)
                painter.drawText(box, Align.AlignCenter, clock_time(seconds))
