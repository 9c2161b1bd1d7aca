"""Beam patterns and directions, on a polar plot."""

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QSizePolicy, QWidget

from unbabble_app.view_model import Inspection
from unbabble_app.window import theme

_FOOTER = 20
_UNKNOWN = (
    "Directions need the microphones' positions. They are known for recognised arrays; "
    "for another, add a profile (docs/devices.md)."
)


class BeamView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.inspection: Inspection | None = None
        self._geometry_known = True
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip(
            "Each output's share of the sound from each direction, from 0 at the centre to 100 %"
        )

    def show_beams(self, inspection: Inspection, geometry_known: bool) -> None:
        if inspection is not self.inspection:
            self.inspection, self._geometry_known = inspection, geometry_known
            self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.DIM))
            if not self._geometry_known:
                flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
                painter.drawText(self.rect().adjusted(40, 0, -40, 0), flags, _UNKNOWN)
                return
            font = painter.font()
            font.setPixelSize(11)
            painter.setFont(font)
            self._paint_grid(painter)
            if self.inspection and self.inspection.beams and self.inspection.directions is not None:
                self._paint_beams(painter, *self.inspection.beams, self.inspection.directions)

    @property
    def _radius(self) -> float:
        return max(min(self.width() / 2 - 32, (self.height() - _FOOTER) / 2 - 16), 10)

    def _point(self, degrees: float, share: float) -> QPointF:
        offset = share * self._radius * np.exp(1j * np.radians(degrees))
        return QPointF(self.width() / 2 + offset.real, (self.height() - _FOOTER) / 2 - offset.imag)

    def _paint_grid(self, painter: QPainter) -> None:
        for degrees, gap in ((0, 12), (90, 9), (180, 17), (270, 9)):
            box = QRectF(-16, -7, 32, 14).translated(self._point(degrees, 1 + gap / self._radius))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, f"{degrees}°")
        painter.setPen(QColor(theme.LINE))
        painter.setBrush(QColor(theme.WELL))
        for share in (1, 0.5):
            painter.drawEllipse(self._point(0, 0), share * self._radius, share * self._radius)

    def _paint_beams(
        self, painter: QPainter, degrees: np.ndarray, shares: np.ndarray, found: np.ndarray
    ) -> None:
        sounding = np.flatnonzero(np.isfinite(found)).tolist()
        step = min(self.width() / len(sounding), 70)
        for place, q in enumerate(sounding):
            pattern, direction = shares[q], found[q]
            colour, wash = QColor(theme.TALKERS[q]), QColor(theme.TALKERS[q])
            wash.setAlpha(40)
            painter.setPen(colour)
            painter.setBrush(wash)
            painter.drawPolygon(
                QPolygonF([self._point(*p) for p in zip(degrees[::2], pattern[::2], strict=True)])
            )
            left = self.width() / 2 + step * (place - len(sounding) / 2)
            box = QRectF(left, self.height() - _FOOTER, step, _FOOTER)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, f"{q + 1}: {direction:.0f}°")
            painter.setPen(QPen(colour, 2))
            painter.drawLine(self._point(0, 0), self._point(direction, 1))
