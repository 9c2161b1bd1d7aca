"""The talker × microphone grid of the filters being applied."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QComboBox

from unbabble_app.view_model import Inspection
from unbabble_app.window import theme

_NEAR_MS = (-4, 12)
_VIEWS = {  # the name, and what the axes are
    "Impulse, near": "gain against time (ms)",
    "Impulse, whole": "gain against time (ms)",
    "Magnitude": "gain (dB) against frequency (kHz)",
}


class FilterGrid(theme.Card):
    def __init__(self, talkers: int) -> None:
        self.view, self._axes = QComboBox(), theme.ElidedLabel()
        self.view.addItems(_VIEWS)
        self.view.setToolTip(
            "Show impulse or magnitude responses; scroll on them to zoom, drag to pan"
        )
        self.save = theme.button(
            "Save…", "Save these filters, to start from them later", "Ctrl+S", style="small"
        )
        super().__init__(
            theme.label("Demixing filters", "title"), 4, self._axes, self.view, self.save
        )
        self._canvas = pg.GraphicsLayoutWidget()
        self._canvas.ci.setContentsMargins(0, 0, 0, 0)
        self._canvas.ci.setSpacing(4)
        self.body.addWidget(self._canvas, 1)
        self.curves: list[list[pg.PlotDataItem]] = []
        self._plots: list[pg.PlotItem] = []
        self._shown: Inspection | None = None
        self.view.currentIndexChanged.connect(self._change_view)
        self.restart(talkers, range(1, talkers + 1))

    def restart(self, talkers: int, channels: Sequence[int]) -> None:
        canvas, grid = self._canvas, self._canvas.ci.layout
        canvas.clear()
        self.curves, self._plots, self._shown = [], [], None
        for m in range(grid.columnCount()):
            grid.setColumnStretchFactor(m, 0)
        for q in range(grid.rowCount()):
            grid.setRowStretchFactor(q, 0)
        # The axes have cells of their own, so that all the plots are of one size.
        self._gain_axes = [self._add_axis("left", q + 1, 0) for q in range(talkers)]
        self._along_axes = [
            self._add_axis("bottom", talkers + 1, m + 1) for m in range(len(channels))
        ]
        for m, channel in enumerate(channels):
            canvas.addLabel(f"Mic {channel}", row=0, col=m + 1, size="9pt")
            grid.setColumnStretchFactor(m + 1, 1)
            grid.setColumnPreferredWidth(m + 1, 40)
        for q in range(talkers):
            self.curves.append([self._add_cell(q, m) for m in range(len(channels))])
            self._gain_axes[q].linkToView(self._plots[-1].getViewBox())
            self._gain_axes[q].setLabel(
                f"Talker {q + 1}" if talkers < 4 else f"{q + 1}",
                color=theme.TALKERS[q],
                **{"font-size": "9pt"},
            )
            grid.setRowStretchFactor(q + 1, 1)
        for axis, plot in zip(self._along_axes, self._plots, strict=False):
            axis.linkToView(plot.getViewBox())
        self._plots[0].sigXRangeChanged.connect(self._label_along)
        canvas.resizeEvent(None)  # while it was empty, the grid shrank
        self._change_view()

    def show_filters(self, inspection: Inspection) -> None:
        if inspection is not self._shown:
            first, self._shown = self._shown is None, inspection
            self._draw(first)

    def _add_axis(self, side: str, row: int, column: int) -> pg.AxisItem:
        axis = theme.quiet_axis(pg.AxisItem(side))
        axis.setTicks([[]])
        if side == "left":
            axis.setWidth(52)
        self._canvas.addItem(axis, row, column)
        return axis

    def _add_cell(self, q: int, m: int) -> pg.PlotDataItem:
        plot = theme.quiet_plot(self._canvas.addPlot(row=q + 1, col=m + 1))
        plot.showAxes(False)
        plot.setMouseEnabled(True, False)
        plot.getViewBox().setBackgroundColor(theme.WELL)
        plot.sigXRangeChanged.connect(self._zoom_all)
        self._plots.append(plot)
        curve = plot.plot(pen=pg.mkPen(theme.TALKERS[q], width=1), antialias=False)
        curve.setDownsampling(auto=True, method="peak")
        curve.setClipToView(True)
        return curve

    def _zoom_all(self, _view: pg.ViewBox, span: tuple[float, float]) -> None:
        for plot in self._plots:
            if not np.allclose(plot.viewRange()[0], span):
                plot.setXRange(*span, padding=0)

    def _label_along(self, _view: pg.ViewBox, span: tuple[float, float]) -> None:
        """Two or three round values, clear of the cells' edges."""
        width = span[1] - span[0]
        steps = np.outer(10.0 ** np.arange(-3, 5), (1, 2, 5)).ravel()
        step = steps[np.searchsorted(steps, width / 4.5)]
        values = step * np.arange(
            np.ceil((span[0] + 0.08 * width) / step), (span[1] - 0.12 * width) / step
        )
        for axis in self._along_axes:
            axis.setTicks([[(value, f"{value + 0:g}") for value in values]])

    def _change_view(self) -> None:
        self._axes.show_text(_VIEWS[self.view.currentText()])
        self._draw(True)

    def _draw(self, new_view: bool) -> None:
        if self._shown is None:
            return
        filters = self._shown.filters
        if self.view.currentText() == "Magnitude":
            along, values = self._shown.magnitude[0] / 1000, self._shown.magnitude[1]
            limits, ticks = (-45.0, 25.0), (-30.0, 0.0)
        else:
            values = filters.taps
            along = (np.arange(values.shape[2]) - filters.lookahead) * 1000 / filters.sample_rate
            top = float(abs(values).max()) + 1e-3
            tick = float(f"{0.5 * top:.1g}")
            limits, ticks = (-1.1 * top, 1.1 * top), (-tick, tick)
        for axis in self._gain_axes:
            axis.setTicks([[(value, f"{value:g}".replace("-", "−")) for value in ticks]])
        for plot in self._plots:
            plot.setYRange(*limits, padding=0)
            if new_view:
                plot.setLimits(xMin=along[0], xMax=along[-1], minXRange=0.2)
        if new_view:
            span = _NEAR_MS if self.view.currentIndex() == 0 else (along[0], along[-1])
            self._plots[0].setXRange(*span, padding=0)
        for curves, row in zip(self.curves, values, strict=True):
            for curve, own in zip(curves, row, strict=True):
                curve.setData(along, own)
