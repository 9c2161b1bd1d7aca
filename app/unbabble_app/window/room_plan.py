"""The demo room from above: talkers to drag, a fan to drag in, and an array to turn."""

import math
from collections import Counter
from collections.abc import Sequence

from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent, QPainter, QPen, QTransform

import unbabble_assets as assets
from unbabble_app.conversation import name_of
from unbabble_app.demo.room import FAN, DemoRoom
from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme
from unbabble_app.window.array_view import ArrayView, Figure, halo_for
from unbabble_app.window.widgets import ENTER, Align, Key, Signal, described

ARRAY = FAN + 1  # among the things that can be held
_PORCH = 38  # pixels beside the room, where the fan waits
_BEAM_METRES, _STRIDE_METRES = 1.35, 0.2
_LOUD_VOICE = 0.1  # RMS, when dry
_CLICK_PIXELS = 4
_STRIDES: dict[int, tuple[int, int]] = {
    Key.Key_Left: (-1, 0),
    Key.Key_Right: (1, 0),
    Key.Key_Up: (0, 1),
    Key.Key_Down: (0, -1),
}


def scale_in(width: int, height: int) -> float:
    """Pixels to the metre, in a plan of this size."""
    return max(min((width - _PORCH - 2) / assets.ROOM[0], (height - 2) / assets.ROOM[1]), 1)


class RoomPlan(ArrayView):
    changed = Signal(str)  # what happened, in a word

    def __init__(self, room: DemoRoom) -> None:
        super().__init__()
        self._room = room
        self._held: int | None = None
        self._chosen = 0  # for the keys
        self._grabbed_at, self._pointer, self._dragged = QPointF(), QPointF(), False
        self._seen: tuple[Sequence[str], set[int] | None] = (), None
        described(
            self,
            "The demo room",
            "Drag a talker or the fan, or turn the array. With the keys: Enter chooses one, the "
            "arrows move them, and Space silences them",
        )
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setMouseTracking(True)

    def place_of(self, thing: int) -> QPointF:
        places = self._room.arrangement.places | {ARRAY: assets.CENTRE[:2]}
        if thing in places:
            return self.to_pixels().map(QPointF(*places[thing]))
        if self._held == thing and self._dragged:
            return self._pointer
        return self._walls.bottomRight() + QPointF(_PORCH / 2 + 1, -2 * self._radius - 8)

    def to_pixels(self) -> QTransform:
        (width, depth), scale = assets.ROOM[:2], scale_in(self.width(), self.height())
        left = (self.width() - _PORCH - scale * width) / 2
        return QTransform(scale, 0, 0, -scale, left, (self.height() + scale * depth) / 2)

    @property
    def _walls(self) -> QRectF:
        return self.to_pixels().mapRect(QRectF(0, 0, *assets.ROOM[:2]))

    @property
    def _centre(self) -> QPointF:
        return self.to_pixels().map(QPointF(*assets.CENTRE[:2]))

    @property
    def _reach(self) -> float:
        return _BEAM_METRES * self.to_pixels().m11()

    def _figures(
        self, model: ViewModel, names: Sequence[str], speaking: set[int] | None
    ) -> list[Figure]:
        if not model.demo:
            return []
        self._seen, arrangement = (names, speaking), self._room.arrangement
        levels = model.demo.levels_at(-math.inf if speaking is None else model.seconds)
        outputs, figures, crowd = model.truth.outputs if model.truth else {}, [], Counter[object]()
        for voice, seat in enumerate(arrangement.seats[: arrangement.talkers]):
            output, shared = outputs.get(voice), voice in arrangement.on_one_spot
            place = (
                self.place_of(voice) + QPointF(self._radius, 0) * crowd[seat]
            )  # so that both are seen
            crowd[seat] += 1
            name = "" if output is None or shared else name_of(names, output)
            halo, silenced = (
                max(halo_for(levels[voice], _LOUD_VOICE), int(levels[voice] > 0)),
                voice in arrangement.silent,
            )
            figures.append(Figure(place, None if shared else output, name, halo, silenced))
        return figures

    def _scenery(self) -> tuple[object, ...]:
        fan = self.place_of(FAN)
        return *super()._scenery(), self._room.arrangement.turn, fan.x(), fan.y()

    def _paint_backdrop(self, painter: QPainter) -> None:
        walls, to_pixels, turn = self._walls, self.to_pixels(), self._room.arrangement.turn
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(theme.colour(theme.WELL))
        painter.drawRoundedRect(walls, 5, 5)
        painter.setPen(QPen(theme.colour(theme.GRID, 150), 0))
        width, depth = assets.ROOM[:2]
        for metre in range(1, math.ceil(width)):
            painter.drawLine(to_pixels.map(QLineF(metre, 0, metre, depth)))
        for metre in range(1, math.ceil(depth)):
            painter.drawLine(to_pixels.map(QLineF(0, metre, width, metre)))
        painter.setPen(theme.colour(theme.LINE))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRoundedRect(walls, 5, 5)
        painter.setPen(theme.colour(theme.FAINT))
        painter.drawText(walls.adjusted(6, 0, 0, -4), Align.AlignBottom, f"{width} × {depth} m")
        if self._model:
            self._paint_beams(painter, self._model, turn)
        self._paint_array(painter, dict(enumerate(assets.MICROPHONES, 1)), turn)
        self._paint_fan(painter)

    def _paint_fan(self, painter: QPainter) -> None:
        place, radius, on = self.place_of(FAN), self._radius, bool(self._room.arrangement.fan)
        ink = theme.colour(theme.MIXTURE if on else theme.FAINT)
        painter.setPen(QPen(ink, 1.5))
        painter.setBrush(theme.colour(theme.WELL))
        painter.drawEllipse(place, radius, radius)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(ink)
        blades = QRectF(-1, -1, 2, 2)
        blades = QTransform.fromScale(radius - 3, radius - 3).mapRect(blades).translated(place)
        for degrees in (20, 140, 260):
            painter.drawPie(blades, 16 * degrees, 16 * 62)
        painter.setPen(theme.colour(theme.TEXT if on else theme.DIM))
        painter.drawText(
            QRectF(-20, radius + 3, 40, 14).translated(place), Align.AlignCenter, "Fan"
        )

    def _paint_figures(self, painter: QPainter) -> None:
        super()._paint_figures(painter)
        if self.hasFocus():
            painter.setPen(QPen(theme.colour(theme.TEXT), 1.5, Qt.PenStyle.DashLine))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            size = self._radius + 5
            painter.drawEllipse(self.place_of(self._chosen_source), size, size)

    @property
    def _chosen_source(self) -> int:
        sources = list(self._room.arrangement.places)
        return sources[self._chosen % len(sources)]

    def _thing_at(self, point: QPointF) -> int | None:
        things = (*reversed(range(self._room.arrangement.talkers)), FAN, ARRAY)
        nearest = min(things, key=lambda thing: QLineF(self.place_of(thing), point).length())
        return (
            nearest if QLineF(self.place_of(nearest), point).length() < self._radius + 8 else None
        )

    def _redraw(self) -> None:
        if self._model:
            self.follow(self._model, *self._seen)
        self.update()

    def _silence(self, voice: int) -> None:
        silent = self._room.arrangement.silent ^ {voice}
        self._room.change(silent=silent)
        self.changed.emit("silenced" if voice in silent else "speaks")

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        source, key = self._chosen_source, event.key() if event else 0
        if key in _STRIDES:
            (x, y), (right, up) = self._room.arrangement.places[source], _STRIDES[key]
            self._room.move(source, x + _STRIDE_METRES * right, y + _STRIDE_METRES * up)
            self.changed.emit("moved")
        elif key in ENTER:
            self._chosen += 1
        elif key == Key.Key_Space and source != FAN:
            self._silence(source)
        else:
            super().keyPressEvent(event)
        self._redraw()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            self._held = self._thing_at(event.position())
            self._grabbed_at, self._dragged = event.position(), False

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None:
            return
        self._pointer = point = event.position()
        if self._held is None:
            over = self._thing_at(point) is not None
            self.setCursor(Qt.CursorShape.OpenHandCursor if over else Qt.CursorShape.ArrowCursor)
            return
        self._dragged |= (point - self._grabbed_at).manhattanLength() > _CLICK_PIXELS
        if not self._dragged:
            return
        if self._held == ARRAY:  # its notch follows the pointer
            self._room.change(
                turn=float((round(QLineF(self._centre, point).angle()) + 180) % 360 - 180)
            )
        elif self._held == FAN and not self._walls.contains(point):
            self._room.change(fan=None)
        else:
            place = self.to_pixels().inverted()[0].map(point)
            self._room.move(self._held, place.x(), place.y())
        self._redraw()

    def mouseReleaseEvent(self, _event: QMouseEvent | None) -> None:
        thing, self._held = self._held, None
        if thing is not None and self._dragged:
            fan = "fan" if self._room.arrangement.fan else "no fan"
            self.changed.emit({FAN: fan, ARRAY: "turned"}.get(thing, "moved"))
        elif thing is not None and thing < FAN:
            self._silence(thing)
        self._redraw()
