"""The demo room from above, with talkers to drag."""

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QTransform
from PyQt6.QtWidgets import QSizePolicy, QWidget

import unbabble_assets as assets
from unbabble_app.demo import VOICES, DemoRoom
from unbabble_app.window import theme

_RADIUS = 14  # of a talker, in pixels
_ARRAY_ZOOM = 4  # or the microphones would be one dot


class RoomPlan(QWidget):
    changed = theme.Signal(str)  # what happened, in a word

    def __init__(self, demo: DemoRoom) -> None:
        super().__init__()
        self._demo, self._channels = demo, tuple[int, ...]()
        self.outputs: list[int | None] = [None] * VOICES  # each voice's: its colour and number
        self._held: int | None = None
        self._grabbed_at, self._dragged = QPointF(), False
        self.setMouseTracking(True)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip("Drag a talker to move them; click one to silence them or let them speak")

    def show_voices(self, outputs: list[int | None], channels: tuple[int, ...]) -> None:
        if (outputs, channels) != (self.outputs, self._channels):
            self.outputs, self._channels = outputs, channels
            self.update()

    def place_of(self, voice: int) -> QPointF:
        return self._to_pixels().map(QPointF(*self._demo.seats[voice]))

    def _to_pixels(self) -> QTransform:
        width, depth = assets.ROOM[:2]
        scale = max(min((self.width() - 2) / width, (self.height() - 2) / depth), 1)
        left, bottom = (self.width() - scale * width) / 2, (self.height() + scale * depth) / 2
        return QTransform(scale, 0, 0, -scale, left, bottom)

    def _voice_at(self, point: QPointF) -> int | None:
        voices = reversed(range(len(self.outputs)))
        return next(
            (v for v in voices if (self.place_of(v) - point).manhattanLength() < 1.5 * _RADIUS),
            None,
        )

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self._held = self._voice_at(event.position())
            self._grabbed_at, self._dragged = event.position(), False

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None:
            return
        if self._held is None:
            over = self._voice_at(event.position()) is not None
            self.setCursor(Qt.CursorShape.OpenHandCursor if over else Qt.CursorShape.ArrowCursor)
        elif self._dragged or (event.position() - self._grabbed_at).manhattanLength() > 4:
            place = self._to_pixels().inverted()[0].map(event.position())
            self._demo.move(self._held, place.x(), place.y())
            self._dragged = True
            self.update()

    def mouseReleaseEvent(self, _event: QMouseEvent | None) -> None:
        voice, self._held = self._held, None
        if voice is None:
            return
        if self._dragged:
            self.changed.emit("moved")
            return
        silent = voice not in self._demo.silent
        self._demo.set_silent(voice, silent)
        self.changed.emit("silenced" if silent else "speaks")
        self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        to_pixels = self._to_pixels()
        walls = to_pixels.mapRect(QRectF(0, 0, *assets.ROOM[:2]))
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.LINE))
            painter.setBrush(QColor(theme.WELL))
            painter.drawRoundedRect(walls, 4, 4)
            font = painter.font()
            font.setPixelSize(11)
            painter.setFont(font)
            painter.setPen(QColor(theme.DIM))
            inside = walls.adjusted(6, 4, -6, -4)
            painter.drawText(inside, Qt.AlignmentFlag.AlignTop, "Drag to move, click to silence")
            painter.drawText(inside, Qt.AlignmentFlag.AlignBottom, "{} × {} m".format(*assets.ROOM))
            painter.setPen(Qt.PenStyle.NoPen)
            for channel, offset in enumerate(assets.MICROPHONES, 1):
                painter.setBrush(QColor(theme.TEXT if channel in self._channels else theme.LINE))
                painter.drawEllipse(
                    to_pixels.map(QPointF(*(offset * _ARRAY_ZOOM + assets.CENTRE[:2]))), 2.5, 2.5
                )
            font.setPixelSize(13)
            font.setBold(True)
            painter.setFont(font)
            for voice, output in enumerate(self.outputs):
                self._paint_talker(painter, voice, output)

    def _paint_talker(self, painter: QPainter, voice: int, output: int | None) -> None:
        colour = QColor(theme.DIM if output is None else theme.TALKERS[output])
        silent = voice in self._demo.silent
        disc = QRectF(-_RADIUS, -_RADIUS, 2 * _RADIUS, 2 * _RADIUS).translated(self.place_of(voice))
        painter.setPen(QPen(colour, 1.5, Qt.PenStyle.DotLine if silent else Qt.PenStyle.SolidLine))
        painter.setBrush(QColor(theme.WELL) if silent else colour)
        painter.drawEllipse(disc)
        painter.setPen(colour if silent else QColor(theme.WELL))
        painter.drawText(
            disc, Qt.AlignmentFlag.AlignCenter, "?" if output is None else str(output + 1)
        )
