"""The engine's latency, the whole budget, and the callback's time against its deadline."""

import numpy as np
from PyQt6.QtCore import QRect, QRectF
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QGridLayout, QWidget

from unbabble.live import Delay, Timing, total_delay_ms
from unbabble_app.window import theme
from unbabble_app.window.plotting import LINE_HEIGHT, Axes, Plot
from unbabble_app.window.widgets import RIGHT, column, label

_ROUTES = ("virtual microphones", "talker device")  # shown only while in use
_TO_THE_EAR = ("input buffer", "engine", "drift buffer", "output buffer")
_STAGES = (*_TO_THE_EAR, *_ROUTES, "total", "load", "dropouts")
_BINS, _MOST_COUNT = 50, 20_000


class CallbackHistogram(Plot):
    def __init__(self) -> None:
        super().__init__(
            "Callback time against its deadline",
            "How many callbacks took how long, on a logarithmic scale. Past the line, audio drops",
        )
        self.counts, self._deadline = np.zeros(_BINS), 1.0

    def show_timing(self, timing: Timing) -> None:
        if len(timing.wall_ms):
            self._deadline = float(np.median(timing.period_ms))
            edges = np.linspace(0, 1.15 * self._deadline, _BINS + 1)
            self.counts = np.histogram(np.minimum(timing.wall_ms, edges[-1]), edges)[0]
            self.update()

    def paint(self, painter: QPainter) -> None:
        box = self.rect().adjusted(0, 0, 0, -LINE_HEIGHT - 2)
        axes = Axes(painter, box, (0, 1.15 * self._deadline), (0, np.log10(_MOST_COUNT)))
        axes.clear()
        axes.label_across(60, " ms")
        painter.drawText(
            QRect(0, 2, round(float(axes.x(self._deadline))) - 70, LINE_HEIGHT),
            RIGHT,
            "Callback time",
        )
        width = box.width() / _BINS
        for index, top in enumerate(axes.y(np.log10(np.maximum(2 * self.counts, 1))).tolist()):
            bar = QRectF(index * width, top, 0.8 * width, box.bottom() - top)
            painter.fillRect(bar, theme.colour(theme.MIXTURE))
        x = round(float(axes.x(self._deadline)))
        painter.fillRect(x, 0, 1, box.height(), theme.colour(theme.ALERT))
        painter.setPen(theme.colour(theme.ALERT))
        painter.drawText(QRect(0, 2, x - 4, LINE_HEIGHT), RIGHT, "deadline")


class LatencyView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.figures = {stage: label("–", "notice") for stage in _STAGES}
        self.histogram = CallbackHistogram()
        self._notes = {stage: label("", "dim") for stage in _STAGES}
        self._rows: dict[str, tuple[QWidget, ...]] = {}
        grid, table = QGridLayout(), QWidget()
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setHorizontalSpacing(14)
        grid.setVerticalSpacing(1)
        grid.setColumnMinimumWidth(1, 70)
        grid.setColumnStretch(2, 1)
        for index, stage in enumerate(_STAGES):
            self.figures[stage].setAlignment(RIGHT)
            name = label(stage.capitalize(), "title" if stage == "total" else "notice")
            self._rows[stage] = name, self.figures[stage], self._notes[stage]
            for place, widget in enumerate(self._rows[stage]):
                grid.addWidget(widget, index, place)
        table.setLayout(grid)
        self._show_routes([])
        self.setLayout(column(table, self.histogram, spacing=8))

    def _show_routes(self, budget: list[Delay]) -> None:
        for stage in _ROUTES:
            for widget in self._rows[stage]:
                widget.setHidden(all(delay.stage != stage for delay in budget))

    def show_timing(self, budget: list[Delay], timing: Timing, effort: float) -> None:
        self._show_routes(budget)
        for delay in budget:
            self.figures[delay.stage].setText("–" if delay.ms is None else f"{delay.ms:.1f} ms")
            self._notes[delay.stage].setText(delay.basis)
        self.figures["total"].setText(f"{total_delay_ms(budget):.1f} ms")
        self.figures["load"].setText(f"{100 * timing.load:.0f} %")
        self._notes["load"].setText(f"of one core, at effort {effort:g}")
        self.figures["dropouts"].setText(str(timing.dropouts))
        self.histogram.show_timing(timing)
