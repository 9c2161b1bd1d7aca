"""The latency budget, and the callback's time against its deadline."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QHBoxLayout, QWidget

from unbabble.live import Delay, Timing, total_delay_ms
from unbabble_app.window import theme

_ROUTES = ("virtual microphones", "talker device")  # shown only while in use
_STAGES = (
    "input buffer",
    "engine",
    "drift buffer",
    "output buffer",
    *_ROUTES,
    "total",
    "load",
    "dropouts",
)
_BINS = 50


class LatencyView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.figures = {stage: theme.label("–") for stage in _STAGES}
        self._notes = {stage: theme.label("", "dim") for stage in _STAGES}
        self._rows: dict[str, tuple[QWidget, ...]] = {}
        grid = QGridLayout()
        grid.setHorizontalSpacing(10)
        grid.setVerticalSpacing(0)
        for index, stage in enumerate(_STAGES):
            self.figures[stage].setAlignment(
                Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            )
            name = theme.label(stage.capitalize(), "title" if stage == "total" else "")
            self._rows[stage] = name, self.figures[stage], self._notes[stage]
            for column, widget in enumerate(self._rows[stage]):
                grid.addWidget(widget, index, column)
        self._show_routes([])
        grid.setColumnMinimumWidth(1, 60)
        view = pg.PlotWidget()
        self._plot = theme.quiet_plot(view.getPlotItem())
        self._plot.setMouseEnabled(False, False)
        self._plot.getViewBox().setBackgroundColor(theme.WELL)
        self._plot.setLabel(
            "bottom", "Callback time (ms)", **{"font-size": "9pt", "color": theme.DIM}
        )
        self._plot.setLabel("left", "Callbacks", **{"font-size": "9pt", "color": theme.DIM})
        self._plot.getAxis("left").setTicks([[(n + 0.3, str(10**n)) for n in range(4)]])
        self.bars = pg.BarGraphItem(x0=[0], width=1, height=[0], brush=theme.MIXTURE, pen=None)
        self._deadline = pg.InfiniteLine(0, pen=theme.ALERT)
        pg.InfLineLabel(
            self._deadline, "deadline", position=0.9, color=theme.ALERT, anchors=[(1, 0.5)] * 2
        )
        self._plot.addItem(self.bars)
        self._plot.addItem(self._deadline)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(grid)
        layout.addWidget(view, 1)

    def _show_routes(self, budget: list[Delay]) -> None:
        for stage in _ROUTES:
            for widget in self._rows[stage]:
                widget.setHidden(all(delay.stage != stage for delay in budget))

    def show_timing(self, budget: list[Delay], timing: Timing) -> None:
        self._show_routes(budget)
        for delay in budget:
            self.figures[delay.stage].setText("–" if delay.ms is None else f"{delay.ms:.1f} ms")
            self._notes[delay.stage].setText(delay.basis)
        self.figures["total"].setText(f"{total_delay_ms(budget):.1f} ms")
        self.figures["load"].setText(f"{100 * timing.load:.0f} %")
        self._notes["load"].setText("of one core")
        self.figures["dropouts"].setText(str(timing.dropouts))
        if not len(timing.wall_ms):
            return
        deadline = float(np.median(timing.period_ms))
        edges = np.linspace(0, 1.15 * deadline, _BINS + 1)
        counts = np.histogram(np.minimum(timing.wall_ms, edges[-1]), edges)[0]
        self.bars.setOpts(
            x0=edges[:-1], width=0.85 * edges[1], height=np.log10(np.maximum(2 * counts, 1))
        )
        self._deadline.setValue(deadline)
        self._plot.setRange(xRange=(0, edges[-1]), yRange=(0, 4.3), padding=0)
