"""How the learning goes: the indicator in words, separation, cost and filter change over time."""

from collections import deque
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt

from unbabble import Status
from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme

_SECONDS, _SHORTEST_SECONDS = 60, 15
_WORDS = {
    "listening": "○ Listening",
    "converging": "◐ Converging",
    "separated": "● Separated",
    "cannot-separate": "✕ Cannot separate",
}


class _Series:
    """The last minute of one curve."""

    def __init__(self, plot: pg.PlotItem, colour: str, **pen: Any) -> None:
        self.points: deque[tuple[float, float]] = deque(maxlen=2000)
        self.curve = pg.PlotCurveItem(pen=pg.mkPen(colour, width=1, **pen), connect="finite")
        plot.addItem(self.curve)

    def draw(self, since: float) -> np.ndarray:
        while self.points and self.points[0][0] < since:
            self.points.popleft()
        times, values = np.array(self.points).reshape(-1, 2).T
        self.curve.setData(times, values)
        return np.asarray(values[np.isfinite(values)])


class ConvergencePanel(theme.Card):
    def __init__(self) -> None:
        self.state, self.reason = theme.label(), theme.ElidedLabel()
        self.state.setToolTip("Judged from the outputs alone, without knowing the true voices")
        super().__init__(theme.label("Convergence", "title"), 6, self.state, self.reason)
        view = pg.GraphicsLayoutWidget()
        view.ci.setContentsMargins(0, 0, 6, 0)
        view.ci.setSpacing(0)
        self.body.addWidget(view, 1)
        self._plots, self._titles = [], []
        for index in range(3):
            self._titles.append(view.addLabel(row=2 * index, col=0, justify="left", size="9pt"))
            plot = theme.quiet_plot(view.addPlot(row=2 * index + 1, col=0))
            plot.setMouseEnabled(False, False)
            plot.getAxis("left").setWidth(42)
            plot.showAxis("bottom", index == 2)
            plot.getViewBox().setBackgroundColor(theme.WELL)
            view.ci.layout.setRowStretchFactor(2 * index + 1, (5, 4, 4)[index])
            self._plots.append(plot)
        separation, cost, change = self._plots
        self.true_sir = [_Series(separation, colour) for colour in theme.TALKERS]
        self.estimate = _Series(separation, theme.MIXTURE, style=Qt.PenStyle.DashLine)
        self.cost, self.change = _Series(cost, theme.TEXT), _Series(change, theme.TEXT)
        self.marks: deque[tuple[float, str, list[pg.InfiniteLine]]] = deque()
        self._titles[2].setText("Filter change per update (dB)")
        self.restart(False, "")

    def restart(self, truth_known: bool, algorithm: str) -> None:
        for series in (*self.true_sir, self.estimate, self.cost, self.change):
            series.points.clear()
        self._changes, self._now, self._inspected = 0, 0.0, -1.0
        self._drop_marks(np.inf)
        known = "true SIR of each talker in colour, " if truth_known else ""
        self._titles[0].setText(f"Separation (dB): {known}estimated improvement dashed")
        self._begin_cost(algorithm)
        self._draw()

    def mark(self, text: str) -> None:
        """A line across the plots, at the present moment."""
        last = self.marks[-1] if self.marks else None
        if last and last[1] == text and self._now - last[0] < 2:
            return
        lines = []
        for plot in self._plots:
            lines.append(
                pg.InfiniteLine(self._now, pen=pg.mkPen(theme.DIM, style=Qt.PenStyle.DotLine))
            )
            plot.addItem(lines[-1])
        host = lines[1 + len(self.marks) % 2]  # in turn, so that close marks do not overprint
        pg.InfLineLabel(host, text, position=0.82, color=theme.TEXT, fill=theme.RAISED)
        self.marks.append((self._now, text, lines))

    def show_state(self, words: str, reason: str, colour: str = theme.RAISED) -> None:
        if words != self.state.text():
            ink = theme.TEXT if colour == theme.RAISED else theme.BACKGROUND
            self.state.setText(words)
            self.state.setStyleSheet(
                f"background: {colour}; color: {ink}; border-radius: 10px;"
                "padding: 3px 10px; font-weight: 600"
            )
        self.reason.show_text(reason)

    def follow(self, model: ViewModel, status: Status) -> None:
        updates, frozen = model.separator.updates(), model.separator.frozen
        colour = {"separated": theme.TEXT, "cannot-separate": theme.ALERT}.get(
            status.state, theme.RAISED
        )
        reason = "The filters are frozen." if frozen else status.reason
        self.show_state(_WORDS[status.state], reason, colour)
        if status.seconds == self._now:
            return
        self._now = status.seconds
        self.estimate.points.append((status.seconds, status.separation_db))
        for update in updates:
            if update.algorithm != self._algorithm:
                self._begin_cost(update.algorithm)
            self.cost.points.append((update.seconds, update.cost))
            self.change.points.append((update.seconds, update.change_db))
        if (truth := model.truth) and model.inspected_seconds > self._inspected:
            self._inspected = model.inspected_seconds
            for series, value in zip(self.true_sir, truth.sir, strict=False):
                series.points.append((self._inspected, value))
        if status.scene_changes > self._changes:
            self.mark("change found")
        self._changes = status.scene_changes
        self._draw()

    def _begin_cost(self, algorithm: str) -> None:
        """Each algorithm has a cost of its own, so the curve and its scale start afresh."""
        self._algorithm = algorithm
        self.cost.points.clear()
        self._titles[1].setText(f"Cost of {algorithm} alone (nats)" if algorithm else "Cost (nats)")

    def _drop_marks(self, before: float) -> None:
        while self.marks and self.marks[0][0] < before:
            for plot, line in zip(self._plots, self.marks.popleft()[2], strict=True):
                plot.removeItem(line)

    def _draw(self) -> None:
        since, until = max(self._now - _SECONDS, 0), max(self._now, _SHORTEST_SECONDS)
        self._drop_marks(since)
        groups = [(*self.true_sir, self.estimate), (self.cost,), (self.change,)]
        for plot, group, least, grid in zip(
            self._plots, groups, ([0, 20], [], [-20, 0]), (10, 0.1, 10), strict=True
        ):
            values = np.concatenate([least, *(series.draw(since) for series in group)])
            low, high = (values.min(), values.max()) if len(values) else (0, 1)
            low, high = (
                grid * np.floor(low / grid),
                grid * np.ceil(high / grid + 1e-9 * (low == high)),
            )
            margin = 0.17 * (high - low)
            plot.setRange(xRange=(since, until), yRange=(low - margin, high + margin), padding=0)
            plot.getAxis("left").setTicks(
                [[(v, f"{round(v, 1) + 0:g}".replace("-", "−")) for v in (low, high)]]
            )
        step = 5 if until - since < 40 else 10
        seconds = range(
            step * int(since // step + 1), int(until - 0.03 * (until - since)) + 1, step
        )
        self._plots[2].getAxis("bottom").setTicks([[(t, f"{t} s") for t in seconds]])
