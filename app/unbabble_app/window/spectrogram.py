"""A level meter beside a scrolling spectrogram, in one talker's colour."""

from typing import Any

import numpy as np
from PyQt6 import sip
from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from unbabble_app.view_model import ROWS
from unbabble_app.window import meter, theme
from unbabble_app.window.widgets import described

RANGE_DB = 52
_COLUMNS = 1200  # held; each is a pixel wide, unless the view is wider than that
_METER, _GAP = 5, 3


def _palette(ink: str) -> np.ndarray:
    stops = np.array([theme.colour(name).getRgb()[:3] for name in (theme.WELL, ink, "#ffffff")])
    shades = np.linspace(0, 1, 256) ** 1.7
    red, green, blue = (
        np.interp(shades, (0, 0.7, 1.15), part).astype(np.uint32) for part in stops.T
    )
    return np.asarray(0xFF000000 | red << 16 | green << 8 | blue)


def shades_of(columns: np.ndarray, top_db: float) -> np.ndarray:
    """(signal, column, row) in dB, as the views take them: (signal, row from the top, column)."""
    shades = np.clip((columns[:, -_COLUMNS:, ::-1] - top_db) * (255 / RANGE_DB) + 255, 0, 255)
    return np.asarray(shades.astype(np.uint8).transpose(0, 2, 1))


class SpectrogramView(QWidget):
    def __init__(self, name: str, ink: str) -> None:
        super().__init__()
        self.rms_db = self.peak_db = meter.decibels(0)
        self._ink, self._palette = ink, _palette(ink)
        # Twice as wide as is shown, so that scrolling seldom moves anything.
        self.shades, self._end = np.zeros((ROWS, 2 * _COLUMNS), np.uint8), _COLUMNS
        self._fit(ROWS)
        tip = f"The last seconds, from low pitch to 8 kHz, on one scale for all. {meter.TIP}"
        described(self, f"Level and spectrogram of {name}", tip)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def clear(self) -> None:
        self.shades[:] = 0
        self._colour(0, self._end)
        self.update()

    def add(self, shades: np.ndarray) -> None:
        if self._end + shades.shape[1] > 2 * _COLUMNS:
            for held in (self.shades, self._pixels):
                held[:, :_COLUMNS] = held[:, self._end - _COLUMNS : self._end]
            self._end = _COLUMNS
        start, self._end = self._end, self._end + shades.shape[1]
        self.shades[:, start : self._end] = shades
        self._colour(start, self._end)
        self.update()

    def _fit(self, height: int) -> None:
        """Columns are stretched to the view's height once, so that a frame is a plain copy."""
        apart = abs(np.linspace(0, ROWS - 1, height)[:, None] - np.arange(ROWS))
        weights = np.maximum(1 - apart / max(ROWS / height, 1), 0)
        self._stretch = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
        self._pixels = np.empty((height, 2 * _COLUMNS), np.uint32)
        memory: Any = sip.voidptr(self._pixels.ctypes.data)
        self._image = QImage(memory, 2 * _COLUMNS, height, QImage.Format.Format_RGB32)
        self._colour(self._end - _COLUMNS, self._end)

    def _colour(self, start: int, end: int) -> None:
        shades = self._stretch @ self.shades[:, start:end]
        self._pixels[:, start:end] = self._palette[shades.astype(np.uint8)]

    def show_levels(self, rms: float, peak: float) -> None:
        if (levels := (meter.decibels(rms), meter.decibels(peak))) != (self.rms_db, self.peak_db):
            self.rms_db, self.peak_db = levels
            self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        width, height = self.width() - _METER - _GAP, self.height()
        if height != len(self._pixels):
            self._fit(height)
        shown = min(width, _COLUMNS)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            source = QRect(self._end - shown, 0, shown, height)
            painter.drawImage(QRect(0, 0, width, height), self._image, source)
            painter.fillRect(width, 0, _GAP, height, theme.colour(theme.CARD))
            painter.translate(width + _GAP, height)
            painter.rotate(-90)
            meter.paint_meter(painter, height, _METER, self._ink, self.rms_db, self.peak_db)
