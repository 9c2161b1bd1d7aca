"""How the learning goes, and its controls: separation, cost and filter change over time."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QPainter, QPen

from unbabble import ALGORITHMS, Status, Update
from unbabble_app.config import MAX_OUTPUTS
from unbabble_app.supervisor import RUNNING, Supervisor
from unbabble_app.view_model import Reading, ViewModel
from unbabble_app.window import theme
from unbabble_app.window.plotting import LINE_HEIGHT, Axes, Plot, Span, spread, ticks
from unbabble_app.window.widgets import (
    LEFT,
    RIGHT,
    Align,
    Button,
    Card,
    Choice,
    Signal,
    draw_elided,
    label,
)

_SECONDS, _SHORTEST_SECONDS = 60, 20
_MEMORIES = (1, 2, 5, 10, 20, 30, 60, 300)
_LEAST_SPAN, _GRID_DB = (0, 30), 10
_TICKS_WIDTH, _VALUES_WIDTH, _TITLE_HEIGHT = 26, 50, 16
_SIDE_SHARE, _LABEL_ROWS = 0.25, 2


def place_labels(
    lefts: Sequence[int], widths: Sequence[int], right: int
) -> list[tuple[int, int] | None]:
    """Each label's left edge and row. The newest come first; one that finds no room gets None."""
    places: list[tuple[int, int] | None] = []
    edges = [right] * _LABEL_ROWS
    for wanted, width in zip(reversed(lefts), reversed(widths), strict=True):
        left = min(wanted, right - width)
        line = next((n for n, edge in enumerate(edges) if left + width <= edge), None)
        places.append(None if line is None else (left, line))
        if line is not None:
            edges[line] = left - 2
    return places[::-1]


class ConvergencePlot(Plot):
    def __init__(self) -> None:
        super().__init__(
            "Separation, cost and filter change over the last minute",
            "Above 10 dB, the others sound half as loud. Each algorithm has a cost of its own",
        )
        self.readings: list[Reading] = []
        self.updates: list[Update] = []
        self.marks: list[tuple[float, str]] = []
        self._status: Status | None = None
        self._true, self._span = False, (0.0, float(_SHORTEST_SECONDS))

    def follow(self, model: ViewModel) -> None:
        if model.status is self._status:
            return
        self._status, now = model.status, model.status.seconds
        since, self._true = max(now - _SECONDS, 0), bool(model.demo)
        self._span = since, max(now, _SHORTEST_SECONDS)
        self.readings = [each for each in model.readings.copy() if each.seconds >= since]
        self.updates = [each for each in model.updates.copy() if each.seconds >= since]
        self.marks = [each for each in model.marks.copy() if each[0] >= since]
        self.update()

    @property
    def costs(self) -> list[Update]:
        """Since the last switch, because the algorithms' costs do not compare."""
        runs = itertools.groupby(reversed(self.updates), lambda update: update.algorithm)
        return next((list(run)[::-1] for _, run in runs), [])

    def paint(self, painter: QPainter) -> None:
        side, bottom = round(_SIDE_SHARE * self.width()), self.height() - LINE_HEIGHT - 2
        main = QRect(_TICKS_WIDTH, _TITLE_HEIGHT, 0, bottom - _TITLE_HEIGHT)
        main.setRight(self.width() - side - _VALUES_WIDTH)
        self._paint_separation(painter, main)
        half = bottom // 2 + 2
        for top, title, unit, points in (
            (0, "Cost", "{:.2f}", [(u.seconds, u.cost) for u in self.costs]),
            (half, "Filter change", "{:.0f} dB", [(u.seconds, u.change_db) for u in self.updates]),
        ):
            box = QRect(self.width() - side, top + _TITLE_HEIGHT, side, 0)
            box.setBottom(half - 4 if top == 0 else bottom - 1)
            axes = self._paint_small(painter, box, title, unit, np.reshape(points, (-1, 2)))
        axes.label_across(60, " s")

    def _paint_separation(self, painter: QPainter, box: QRect) -> None:
        times = np.array([reading.seconds for reading in self.readings])
        curves = {
            theme.TALKERS[q]: np.array([each.separations.get(q, np.nan) for each in self.readings])
            for q in range(MAX_OUTPUTS)
        }
        if self._true:
            curves = {theme.DIM: np.array([each.estimate for each in self.readings]), **curves}
        known = np.concatenate([_LEAST_SPAN, *curves.values()])
        low, high = max(np.nanmin(known), -2 * _GRID_DB), np.nanmax(known)
        up = (
            _GRID_DB * math.floor(low / _GRID_DB + 0.2) - 2,
            _GRID_DB * math.ceil(high / _GRID_DB) + 2,
        )
        axes = Axes(painter, box, self._span, up)
        axes.clear()
        axes.rule(ticks(up, box.height(), LINE_HEIGHT + 3))
        axes.label_across(50, " s")
        title = (
            "True SIR in dB; dashed, the estimated gain" if self._true else "Estimated gain in dB"
        )
        draw_elided(painter, QRect(box.left(), 0, box.width() + 40, LINE_HEIGHT), title)
        for ink, values in curves.items():
            axes.curve(times, values, ink, bold=ink != theme.DIM, dashed=ink == theme.DIM)
        self._paint_marks(axes)
        last = {ink: v[-1] for ink, v in curves.items() if len(v) and np.isfinite(v[-1])}
        limits: Span = box.top() + 4, box.bottom() - 4
        heights = spread([float(axes.y(value)) for value in last.values()], LINE_HEIGHT - 1, limits)
        painter.setFont(theme.font(11, bold=True))
        for (ink, value), y in zip(last.items(), heights, strict=True):
            painter.setPen(theme.colour(ink))
            place = QRect(box.right() + 4, round(y) - 7, _VALUES_WIDTH, 14)
            painter.drawText(place, LEFT, f"{theme.figure(value)} dB")
        painter.setFont(theme.font(11))

    def _paint_marks(self, axes: Axes) -> None:
        painter, box = axes.painter, axes.box
        lefts = [round(float(axes.x(seconds))) for seconds, _ in self.marks]
        widths = [painter.fontMetrics().horizontalAdvance(text) + 8 for _, text in self.marks]
        painter.setPen(QPen(theme.colour(theme.FAINT), 0, Qt.PenStyle.DotLine))
        for x in lefts:
            painter.drawLine(min(x, box.right()), box.top(), min(x, box.right()), box.bottom())
        painter.setPen(theme.colour(theme.TEXT))
        places = place_labels(lefts, widths, box.right())
        for (_, text), width, place in zip(self.marks, widths, places, strict=True):
            if place:
                top = box.bottom() - (place[1] + 1) * (LINE_HEIGHT + 2)
                tag = QRect(place[0], top, width, LINE_HEIGHT + 1)
                painter.fillRect(tag, theme.colour(theme.RAISED, 220))
                painter.drawText(tag, Align.AlignCenter, text)

    def _paint_small(
        self, painter: QPainter, box: QRect, title: str, unit: str, points: np.ndarray
    ) -> Axes:
        times, values = points[np.isfinite(points[:, 1])].T
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        margin = 0.15 * (high - low) + 1e-3
        axes = Axes(painter, box, self._span, (low - margin, high + margin))
        axes.clear()
        axes.curve(times, values, theme.MIXTURE)
        heading = QRect(box.left(), box.top() - _TITLE_HEIGHT, box.width(), LINE_HEIGHT)
        painter.setPen(theme.colour(theme.DIM))
        painter.drawText(heading, LEFT, title)
        if len(values):
            painter.setPen(theme.colour(theme.TEXT))
            painter.drawText(heading, RIGHT, unit.format(values[-1]).replace("-", "−"))
        return axes


class ConvergencePanel(Card):
    wished = Signal(str, object)  # a field of the configuration, and its value

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.algorithm = Choice(
            "Algorithm",
            "The learner, best first. A switch keeps each talker on their output (G)",
            zip(ALGORITHMS, ALGORITHMS, strict=True),
        )
        self.memory = Choice(
            "Memory",
            "Seconds of speech to learn from: longer is cleaner, shorter follows change sooner",
            [(f"{seconds} s", float(seconds)) for seconds in _MEMORIES],
            captioned=True,
        )
        self.freeze = Button("Freeze", "Keep the filters as they are (F)", True, "small")
        self.reset = Button("Reset", "Forget everything and learn again (Backspace)", style="small")
        super().__init__(
            "Convergence",
            *(label("Convergence", "title"), 2, self.algorithm, None),
            *(self.memory, self.freeze, self.reset),
        )
        self.plot = ConvergencePlot()
        self.body.addWidget(self.plot, 1)
        self.algorithm.picked.connect(self._switch)
        self.memory.picked.connect(lambda seconds: self.wished.emit("memory", seconds))
        self.freeze.clicked.connect(self._freeze)
        self.reset.clicked.connect(self._reset)

    def follow_controls(self) -> None:
        config, running = self._supervisor.config, self._supervisor.phase == RUNNING
        self.algorithm.show_value(config.algorithm)
        self.memory.show_value(config.memory, f"{config.memory:g} s")
        self.freeze.setChecked(config.frozen)
        self.freeze.setEnabled(running or config.frozen)
        self.reset.setEnabled(running or bool(config.filters))

    def next_algorithm(self) -> None:
        index = ALGORITHMS.index(self._supervisor.config.algorithm)
        self._switch(ALGORITHMS[(index + 1) % len(ALGORITHMS)])

    def _switch(self, name: str) -> None:
        if name != self._supervisor.config.algorithm:
            self._supervisor.mark(name)
            self.wished.emit("algorithm", name)

    def _freeze(self, on: bool) -> None:
        self._supervisor.change(frozen=on)
        self._supervisor.mark("frozen" if on else "unfrozen")

    def _reset(self) -> None:
        self._supervisor.reset()
        self._supervisor.mark("reset")
