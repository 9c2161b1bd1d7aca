"""pyqtgraph's curves on axes that are painted directly, which costs less than a graphics scene."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QPainter, QPaintEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from unbabble_app.window import theme
from unbabble_app.window.widgets import RIGHT, Align, described

Span = tuple[float, float]
LINE_HEIGHT = 13  # of the small text


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is no less."""
    power = 10.0 ** math.floor(math.log10(max(least, 1e-12)))
    return next(each * power for each in (1, 2, 5, 10) if each * power >= least * (1 - 1e-9))


def ticks(span: Span, pixels: float, room: float) -> list[float]:
    """Round values within the span, at least `room` pixels apart."""
    step = round_step((span[1] - span[0]) * room / max(pixels, 1))
    first, last = math.ceil(span[0] / step - 1e-9), math.floor(span[1] / step + 1e-9)
    return [step * n for n in range(first, last + 1)]


def spread(wanted: Sequence[float], pitch: float, limits: Span) -> list[float]:
    """Places near those wanted, in their order, at least `pitch` apart."""
    order, places, edge = np.argsort(wanted).tolist(), list(wanted), limits[0] - pitch
    for index in order:
        places[index] = edge = max(places[index], edge + pitch)
    edge = limits[1] + pitch
    for index in reversed(order):
        places[index] = edge = min(places[index], edge - pitch)
    return places


@dataclass(frozen=True)
class Axes:
    painter: QPainter
    box: QRect
    across: Span
    up: Span

    def x(self, values: np.ndarray | float) -> np.ndarray:
        scale = (self.box.width() - 1) / (self.across[1] - self.across[0])
        return np.asarray(self.box.left() + scale * (values - self.across[0]))

    def y(self, values: np.ndarray | float) -> np.ndarray:
        scale = (self.box.height() - 1) / (self.up[1] - self.up[0])
        return np.asarray(self.box.bottom() - scale * (np.clip(values, *self.up) - self.up[0]))

    def clear(self) -> None:
        self.painter.fillRect(self.box, theme.colour(theme.WELL))

    def rule(self, values: Sequence[float], labelled: bool = True) -> None:
        """Lines across, with their values on the left."""
        self.painter.setPen(theme.colour(theme.DIM))
        for value in values:
            y, box = round(float(self.y(value))), self.box
            self.painter.fillRect(box.left(), y, box.width(), 1, theme.colour(theme.GRID))
            if labelled:
                place = QRect(box.left() - 44, y - LINE_HEIGHT // 2, 40, LINE_HEIGHT)
                self.painter.drawText(place, RIGHT, theme.figure(value, ".4g"))

    def label_across(self, room: float, unit: str = "") -> None:
        self.painter.setPen(theme.colour(theme.DIM))
        for value in ticks(self.across, self.box.width(), room):
            text, x = theme.figure(value, ".6g") + unit, round(float(self.x(value)))
            if x >= self.box.right():  # it would run into a neighbour's first
                break
            half = self.painter.fontMetrics().horizontalAdvance(text) // 2 + 1
            x = min(max(x, self.box.left() + half), self.box.right() - half)
            place = QRect(x - 40, self.box.bottom() + 2, 80, LINE_HEIGHT)
            self.painter.drawText(place, Align.AlignCenter, text)

    def curve(
        self, x: np.ndarray, y: np.ndarray, ink: str, bold: bool = False, dashed: bool = False
    ) -> None:
        """It breaks where `y` is NaN."""
        painter, style = self.painter, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
        path = pg.arrayToQPath(self.x(x) + 0.5, self.y(y) + 0.5, connect="finite")
        pen = pg.mkPen(ink, width=0, style=style)  # wider pens are many times slower
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(pen)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawPath(path)
        if bold:
            painter.drawPath(path.translated(0, -0.8))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)


class Plot(QWidget):
    """Subclasses draw in `paint`, on the card's colour and in the small font."""

    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        described(self, name, tip).setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def paint(self, painter: QPainter) -> None:
        raise NotImplementedError

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.colour(theme.CARD))
            painter.setFont(theme.font(11))
            self.paint(painter)
            if self.hasFocus():
                painter.setPen(theme.colour(theme.TEXT))
                painter.setBrush(Qt.BrushStyle.NoBrush)
                painter.drawRect(self.rect().adjusted(0, 0, -1, -1))
