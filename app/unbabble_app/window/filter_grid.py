"""The talker × microphone grid of the filters being applied."""

import numpy as np
from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent, QPainter, QWheelEvent

from unbabble_app.inspection import Inspection
from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme
from unbabble_app.window.plotting import LINE_HEIGHT, Axes, Plot, Span
from unbabble_app.window.widgets import LEFT, Align, Button, Card, Choice, Key, draw_elided, label

NEAR, WHOLE, MAGNITUDE = VIEWS = "Impulse, near", "Impulse, whole", "Magnitude"
_NEAR_MS, _GAINS_DB, _GAIN_TICKS_DB = (-4.0, 12.0), (-45.0, 25.0), (-30.0, 0.0)
_NARROWEST = 0.2  # ms or kHz
_ZOOM, _PAN = 0.8, 0.2  # for each notch or key
_LEFT, _TOP, _GAP = 50, 15, 3
_HEIGHT_FOR_TICKS = 36


def _outline(along: np.ndarray, values: np.ndarray, pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """At most two points a pixel: the least and the greatest of the values there."""
    if len(along) <= 2 * pixels:
        return along, values
    starts = np.linspace(0, len(along), pixels, endpoint=False).astype(int)
    ends = [extreme.reduceat(values, starts, axis=-1) for extreme in (np.minimum, np.maximum)]
    return along[starts].repeat(2), np.stack(ends, -1).reshape(*values.shape[:-1], -1)


class FilterPlot(Plot):
    def __init__(self) -> None:
        super().__init__(
            "Demixing filters, from each microphone to each talker",
            "From each microphone to each talker. Scroll or ↑ ↓ to zoom, drag or ← → to pan",
        )
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.inspection: Inspection | None = None
        self.outputs: list[int] = []
        self.span: Span | None = None  # once the user has zoomed
        self._view, self._grabbed_at = NEAR, 0.0
        self._channels: tuple[int, ...] = ()
        self._left_out: dict[int, str] = {}

    def follow(self, model: ViewModel) -> None:
        outputs = list(model.conversation.people) or model.inspection.sounding
        state = model.inspection, outputs, model.source.channels, model.left_out
        if state != (self.inspection, self.outputs, self._channels, self._left_out):
            self.inspection, self.outputs, self._channels, self._left_out = state
            self.update()

    def set_view(self, view: str) -> None:
        self._view, self.span = view, None
        self.update()

    def curves(self) -> tuple[np.ndarray, np.ndarray]:
        """Milliseconds or kilohertz, and the gains (output, channel, along)."""
        assert self.inspection
        if self._view == MAGNITUDE:
            return self.inspection.magnitude[0] / 1000, self.inspection.magnitude[1]
        filters = self.inspection.filters
        taps = np.arange(filters.taps.shape[2]) - filters.lookahead
        return taps * 1000 / filters.sample_rate, filters.taps

    def _shown(self, along: np.ndarray) -> Span:
        whole = float(along[0]), float(along[-1])
        return self.span or (_NEAR_MS if self._view == NEAR else whole)

    def _move(self, zoom: float, pan: float) -> None:
        if self.inspection:
            along = self.curves()[0]
            start, end = self._shown(along)
            width = min(max((end - start) * zoom, _NARROWEST), along[-1] - along[0])
            fixed = 0 if self._view != MAGNITUDE and start < 0 < end else (start + end) / 2
            start = fixed + (start - fixed) * width / (end - start) + pan * width
            start = min(max(start, along[0]), along[-1] - width)
            self.span = start, start + width
            self.update()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            self._move(_ZOOM ** (event.angleDelta().y() / 120), 0)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        moves: dict[int, tuple[float, float]] = {
            Key.Key_Up: (_ZOOM, 0),
            Key.Key_Down: (1 / _ZOOM, 0),
            Key.Key_Left: (1, -_PAN),
            Key.Key_Right: (1, _PAN),
        }
        if event and event.key() in moves:
            self._move(*moves[event.key()])
        else:
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self._grabbed_at = event.position().x() if event else 0

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event:
            moved, self._grabbed_at = event.position().x() - self._grabbed_at, event.position().x()
            self._move(1, -moved * len(self._channels) / (self.width() - _LEFT))

    def paint(self, painter: QPainter) -> None:
        if not (self.inspection and self.outputs):
            painter.fillRect(self.rect(), theme.colour(theme.WELL))
            return
        along, values = self.curves()
        span, values = self._shown(along), values[self.outputs]
        top = float(abs(values).max()) + 1e-3
        tick = float(f"{0.55 * top:.1g}")
        up, rules = (-1.1 * top, 1.1 * top), (-tick, tick)
        if self._view == MAGNITUDE:
            up, rules = _GAINS_DB, _GAIN_TICKS_DB
        width = (self.width() - _LEFT + _GAP) // len(self._channels)
        height = (self.height() - _TOP - LINE_HEIGHT + 1) // len(self.outputs)
        seen = slice(*np.searchsorted(along, span))
        along, values = _outline(along[seen], values[..., seen], max(width - _GAP, 1))
        for line, q in enumerate(self.outputs):
            for place, own in enumerate(values[line]):
                box = QRect(
                    _LEFT + place * width, _TOP + line * height, width - _GAP, height - _GAP
                )
                axes = Axes(painter, box, span, up)
                axes.clear()
                if height >= _HEIGHT_FOR_TICKS:
                    axes.rule(rules, labelled=place == 0)
                axes.curve(along, own, theme.TALKERS[q])
                if line == 0:
                    self._paint_heading(painter, box, self._channels[place])
                if q == self.outputs[-1]:
                    axes.label_across(30)
            painter.setPen(theme.colour(theme.TALKERS[q]))
            painter.drawText(QRect(0, box.top(), _LEFT, box.height()), LEFT, str(q + 1))
        painter.setPen(theme.colour(theme.DIM))
        corner = QRect(0, box.bottom() + 2, _LEFT, LINE_HEIGHT)
        painter.drawText(corner, LEFT, "kHz" if self._view == MAGNITUDE else "ms")
        painter.drawText(
            QRect(0, 0, _LEFT, LINE_HEIGHT), LEFT, "dB" if self._view == MAGNITUDE else "Gain"
        )

    def _paint_heading(self, painter: QPainter, box: QRect, channel: int) -> None:
        why = self._left_out.get(channel)
        painter.setPen(theme.colour(theme.ALERT if why else theme.DIM))
        heading = QRect(box.left(), 0, box.width(), LINE_HEIGHT)
        draw_elided(
            painter, heading, f"{channel}: {why}" if why else f"Mic {channel}", Align.AlignCenter
        )


class FilterGrid(Card):
    def __init__(self) -> None:
        tip = "Impulse responses against time, or gains against frequency"
        self.view = Choice("View of the filters", tip, zip(VIEWS, VIEWS, strict=True))
        self.load = Button("Load…", "Use filters that were saved (Ctrl+L)", style="small")
        self.save = Button("Save…", "Save these filters, to use them later (Ctrl+S)", style="small")
        self.load.setAccessibleName("Load filters")
        self.save.setAccessibleName("Save filters")
        title = label("Demixing filters", "title")
        super().__init__("Demixing filters", title, 2, self.view, None, self.load, self.save)
        self.plot = FilterPlot()
        self.body.addWidget(self.plot, 1)
        self.view.currentTextChanged.connect(self.plot.set_view)
