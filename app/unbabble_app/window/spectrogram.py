"""A scrolling spectrogram in one talker's colour."""

import numpy as np
from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from unbabble_app.view_model import COLUMNS_PER_SECOND, ROWS
from unbabble_app.window import theme

SECONDS = 8
RANGE_DB = 52
_MARKS_HZ = (1000, 4000)


def _palette(colour: str) -> np.ndarray:
    stops = np.array([QColor(name).getRgb()[:3] for name in (theme.WELL, colour, "#ffffff")])
    shades = np.linspace(0, 1, 256) ** 1.7
    red, green, blue = (
        np.interp(shades, (0, 0.7, 1.15), part).astype(np.uint32) for part in stops.T
    )
    return np.asarray(0xFF000000 | red << 16 | green << 8 | blue)


class SpectrogramView(QWidget):
    def __init__(self, colour: str) -> None:
        super().__init__()
        self._palette = _palette(colour)
        self.pixels = np.full((ROWS, SECONDS * COLUMNS_PER_SECOND), self._palette[0], np.uint32)
        self._hertz = np.zeros(0)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumHeight(36)
        self.setToolTip(
            f"The last {SECONDS} s, low frequencies below; one scale of {RANGE_DB} dB for all"
        )

    def restart(self, hertz: np.ndarray) -> None:
        self._hertz, self.pixels[:] = hertz, self._palette[0]
        self.update()

    def add(self, columns: np.ndarray, top_db: float) -> None:
        """(column, row) in dB."""
        columns = columns[-self.pixels.shape[1] :]
        shades = np.clip((columns.T[::-1] - top_db) / RANGE_DB + 1, 0, 1)
        self.pixels = np.hstack(
            [self.pixels[:, len(columns) :], self._palette[(255 * shades).astype(int)]]
        )
        self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        rows, columns = self.pixels.shape
        data = self.pixels.tobytes()
        image = QImage(data, columns, rows, QImage.Format.Format_RGB32)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.fillRect(self.rect(), QColor(theme.CARD))
            painter.drawImage(self.rect().adjusted(38, 0, 0, 0), image)
            font = painter.font()
            font.setPixelSize(10)
            painter.setFont(font)
            painter.setPen(QColor(theme.DIM))
            for mark in _MARKS_HZ if len(self._hertz) else ():
                y = round(self.height() * (1 - np.searchsorted(self._hertz, mark) / rows))
                place = QRect(0, max(y - 7, 0), 34, 14)
                alignment = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                painter.drawText(place, alignment, f"{mark // 1000} kHz")
