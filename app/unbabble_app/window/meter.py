"""A level meter: a bar for the RMS and a tick for the peak."""

import math

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from unbabble_app.window import theme

_FLOOR_DB = -90  # raw arrays are quiet


def decibels(level: float) -> float:
    return 20 * math.log10(max(level, 1e-6))


class Meter(QWidget):
    def __init__(self, colour: str) -> None:
        super().__init__()
        self.rms_db = self.peak_db = float(_FLOOR_DB)
        self._colour = QColor(colour)
        self.setFixedHeight(8)
        self.setMinimumWidth(60)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setToolTip(f"Level from {_FLOOR_DB} to 0 dBFS: the bar is the RMS, the tick the peak")

    def show_levels(self, rms: float, peak: float) -> None:
        self.rms_db, self.peak_db = decibels(rms), decibels(peak)
        self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        def place(level_db: float) -> int:
            return round(self.width() * min(1 - level_db / _FLOOR_DB, 1))

        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.WELL))
            painter.fillRect(0, 0, max(place(self.rms_db), 0), self.height(), self._colour)
            tick = QColor(theme.ALERT if self.peak_db > -0.2 else theme.TEXT)
            painter.fillRect(place(self.peak_db) - 2, 0, 2, self.height(), tick)
