"""A level meter: a bar for the RMS and a tick for the peak."""

import math

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from unbabble_app.window import theme
from unbabble_app.window.widgets import described

_FLOOR_DB = -90  # raw arrays are quiet
_CLIPPING_DB = -0.2
TIP = f"Level from {_FLOOR_DB} to 0 dBFS: the bar is the RMS, the tick the peak"


def decibels(level: float) -> float:
    return 20 * math.log10(max(level, 1e-6))


def paint_meter(
    painter: QPainter, length: int, thickness: int, ink: str, rms_db: float, peak_db: float
) -> None:
    """From the painter's origin, to the right."""
    bar, tick = (round(length * min(1 - level / _FLOOR_DB, 1)) for level in (rms_db, peak_db))
    painter.fillRect(0, 0, length, thickness, theme.colour(theme.WELL))
    painter.fillRect(0, 0, max(bar, 0), thickness, theme.colour(ink))
    if tick > 1:
        alarm = theme.ALERT if peak_db > _CLIPPING_DB else theme.TEXT
        painter.fillRect(tick - 2, 0, 2, thickness, theme.colour(alarm))


class Meter(QWidget):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.rms_db = self.peak_db = float(_FLOOR_DB)
        described(self, name, TIP).setFixedSize(120, 8)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def show_levels(self, rms: float, peak: float) -> None:
        self.rms_db, self.peak_db = decibels(rms), decibels(peak)
        self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            paint_meter(
                painter, self.width(), self.height(), theme.MIXTURE, self.rms_db, self.peak_db
            )
