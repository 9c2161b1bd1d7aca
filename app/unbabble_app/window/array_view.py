"""The array from above, its beams, and the talkers round it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PyQt6.QtCore import QPointF, QRect, QRectF, Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QPen, QPixmap, QRadialGradient
from PyQt6.QtWidgets import QSizePolicy, QWidget
from pyqtgraph.functions import arrayToQPolygonF

from unbabble_app.conversation import name_of
from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme
from unbabble_app.window.meter import decibels
from unbabble_app.window.strips import paint_badge, toward
from unbabble_app.window.widgets import Align, described, draw_elided

_UNKNOWN = (
    "Directions need the microphones' positions. They are known for recognised arrays; "
    "for another, add a profile (docs/devices.md)."
)
_UNKNOWN_IN_FILE = "A file does not say where its microphones stood, so there are no directions."
_BEAM_LENGTH = 0.92  # of the longest, against the way to a talker
_HALO_STEPS, _HALO_RANGE_DB = 6, 24  # below the loudest moment


class Figure(NamedTuple):
    """Someone in the picture."""

    place: QPointF
    output: int | None
    name: str
    halo: int  # 0 while they are quiet
    silenced: bool = False


def halo_for(level: float, loudest: float) -> int:
    below = decibels(loudest) - decibels(level)
    return min(max(math.ceil(_HALO_STEPS * (1 - below / _HALO_RANGE_DB)), 0), _HALO_STEPS)


class ArrayView(QWidget):
    """What seldom changes is kept as a picture, and the figures are painted over it."""

    def __init__(self) -> None:
        super().__init__()
        self.figures: list[Figure] = []
        self.beams: dict[int, np.ndarray] = {}  # by output: its share, for every other degree
        self._model: ViewModel | None = None
        self._backdrop, self._backdrop_of = QPixmap(), tuple[object, ...]()
        tip = "Each beam is that talker's share of the sound from each direction"
        described(self, "The talkers' directions and beams", tip)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def follow(self, model: ViewModel, names: Sequence[str], speaking: set[int] | None) -> None:
        """speaking: outputs; None unless it runs."""
        self._model, figures = model, self._figures(model, names, speaking)
        if self._scenery() != self._backdrop_of:
            self.update()
        elif figures != self.figures:
            for figure in {*map(self._bounds, figures + self.figures)}:
                self.update(QRect(*figure))
        self.figures = figures

    @property
    def _in_a_row(self) -> bool:
        """With no geometry, the figures only show who speaks."""
        return self._model is not None and self._model.source.positions is None

    @property
    def _centre(self) -> QPointF:
        return QRectF(self.rect()).center()

    @property
    def _reach(self) -> float:
        """From the array to a talker, in pixels."""
        return max(min(self.width() / 2 - 40, self.height() / 2 - 2.6 * self._radius), 10)

    @property
    def _radius(self) -> float:
        """Of a figure."""
        if self._in_a_row:
            return min(self.width() / 16, self.height() / 8)
        return min(max(min(self.height(), self.width() * 0.8) / 21, 11), 17)

    def _figures(
        self, model: ViewModel, names: Sequence[str], speaking: set[int] | None
    ) -> list[Figure]:
        levels = model.levels.rms[1:]
        halos = {q: max(halo_for(levels[q], levels.max()), 1) for q in speaking or ()}
        places, people = {}, model.conversation.people
        for index, (q, person) in enumerate(people.items()):
            if self._in_a_row:
                pitch = min(self.width() / len(people), 5 * self._radius)
                places[q] = self._centre + QPointF(pitch * (index - (len(people) - 1) / 2), 0)
            elif person.direction is not None:
                places[q] = self._centre + toward(person.direction, self._reach)
        return [Figure(at, q, name_of(names, q), halos.get(q, 0)) for q, at in places.items()]

    def _scenery(self) -> tuple[object, ...]:
        """All that the backdrop follows from."""
        size, model = (self.size(), self.devicePixelRatioF()), self._model
        if not model:
            return size
        placed = [q for q, each in model.conversation.people.items() if each.direction is not None]
        return *size, model.inspection, model.left_out, placed

    def _bounds(self, figure: Figure) -> tuple[int, int, int, int]:
        side = max(round(1.8 * self._radius) + 18, 46)
        return round(figure.place.x()) - side, round(figure.place.y()) - side, 2 * side, 2 * side

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        if (scenery := self._scenery()) != self._backdrop_of:
            ratio = self.devicePixelRatioF()
            self._backdrop, self._backdrop_of = QPixmap(self.size() * ratio), scenery
            self._backdrop.setDevicePixelRatio(ratio)
            self._backdrop.fill(theme.colour(theme.CARD))
            with QPainter(self._backdrop) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                painter.setFont(theme.font(11))
                self._paint_backdrop(painter)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._backdrop)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._paint_figures(painter)

    def _paint_backdrop(self, painter: QPainter) -> None:
        model, centre, reach = self._model, self._centre, self._reach
        painter.setPen(theme.colour(theme.DIM))
        if model and self._in_a_row:
            painter.setFont(theme.font(12))
            flags = Align.AlignHCenter | Align.AlignBottom | Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect(), flags, _UNKNOWN_IN_FILE if model.player else _UNKNOWN)
            return
        for degrees in range(0, 360, 90):
            box = QRectF(-16, -7, 32, 14).translated(centre + toward(degrees, reach + 18))
            painter.drawText(box, Align.AlignCenter, f"{degrees}°")
        painter.setPen(theme.colour(theme.RAISED))
        painter.setBrush(theme.colour(theme.WELL))
        for share in (1, 0.5):
            painter.drawEllipse(centre, share * reach, share * reach)
        if model and model.source.positions is not None:
            self._paint_beams(painter, model, 0)
            places = model.source.positions - model.source.positions.mean(0)
            self._paint_array(painter, dict(zip(model.source.channels, places, strict=True)), 0)

    def _paint_beams(self, painter: QPainter, model: ViewModel, turn: float) -> None:
        beams, people, centre = model.inspection.beams, model.conversation.people, self._centre
        placed = [q for q, person in people.items() if person.direction is not None]
        self.beams = {q: beams[1][q] for q in placed} if beams else {}
        longest = max((float(shares.max()) for shares in self.beams.values()), default=1)
        scale = _BEAM_LENGTH * self._reach / longest
        for q, shares in self.beams.items():
            assert beams
            tips = scale * shares * np.exp(1j * np.radians(beams[0] + turn))
            wash = QRadialGradient(centre, scale * float(shares.max()))
            wash.setColorAt(0.15, theme.colour(theme.TALKERS[q], 0))
            wash.setColorAt(1, theme.colour(theme.TALKERS[q], 130))
            painter.setPen(QPen(theme.colour(theme.TALKERS[q], 150), 0))
            painter.setBrush(wash)
            painter.drawPolygon(arrayToQPolygonF(centre.x() + tips.real, centre.y() - tips.imag))

    def _paint_array(self, painter: QPainter, places: dict[int, np.ndarray], turn: float) -> None:
        """Enlarged, or the microphones would be one dot. A notch marks 0°."""
        model, centre, radius = self._model, self._centre, self._radius + 2
        painter.setPen(QPen(theme.colour(theme.DIM), 2))
        painter.drawLine(centre, centre + toward(turn, radius + 4))
        painter.setPen(theme.colour(theme.FAINT))
        painter.setBrush(theme.colour(theme.RAISED))
        painter.drawEllipse(centre, radius, radius)
        painter.setPen(Qt.PenStyle.NoPen)
        scale = (radius - 5) / (max(abs(complex(*place)) for place in places.values()) or 1)
        for channel, (x, y) in places.items():
            ink = theme.TEXT if model and channel in model.source.channels else theme.FAINT
            painter.setBrush(
                theme.colour(theme.ALERT if model and channel in model.left_out else ink)
            )
            degrees = np.degrees(np.arctan2(y, x)) + turn
            painter.drawEllipse(centre + toward(degrees, scale * np.hypot(x, y)), 2, 2)

    def _paint_figures(self, painter: QPainter) -> None:
        radius = self._radius
        for place, output, name, halo, silenced in self.figures:
            ink = theme.DIM if output is None else theme.TALKERS[output]
            if halo:
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(theme.colour(ink, 60))
                size = radius * (1.15 + 0.65 * halo / _HALO_STEPS)
                painter.drawEllipse(place, size, size)
            sign = "✕" if silenced else "?" if output is None else str(output + 1)
            paint_badge(painter, place, radius, ink, sign, bool(halo))
            painter.setFont(theme.font(13 if self._in_a_row else 11))
            painter.setPen(theme.colour(theme.TEXT))
            gap = 1.8 * radius if self._in_a_row else radius + 4
            above = place.y() < self._centre.y()  # away from the beams
            top = place.y() - gap - 16 if above else place.y() + gap
            draw_elided(
                painter, QRect(round(place.x()) - 45, round(top), 90, 16), name, Align.AlignCenter
            )
