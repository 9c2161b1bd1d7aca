"""The study's results as CSV, as box plots and as a table."""

import csv
from pathlib import Path

import numpy as np

from unbabble.files import replacing
from unbabble_app.figures import saved_figure
from unbabble_app.study.trial import MEASURES, METHODS, ORACLES
from unbabble_app.terminal import plain, table

Results = dict[str, list[dict[str, list[float]]]]  # room, draw, method, measure


def write_csv(results: Results, path: Path) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["room", "draw", "method", *(f"{measure}_db" for measure in MEASURES)])
        for room, draws in results.items():
            name = f"'{room}" if room[:1] in "=+-@" else room  # or a spreadsheet would run it
            for draw, scores in enumerate(draws, 1):
                for method, figures in scores.items():
                    writer.writerow([plain(name), draw, method, *(f"{x:.2f}" for x in figures)])


def draw_boxes(results: Results, path: Path) -> None:
    with saved_figure(path, 12, 1.2 + 2.2 * len(results)) as figure:
        grid = figure.subplots(len(results), len(MEASURES), sharex=True, squeeze=False)
        for row, (room, draws) in zip(grid, results.items(), strict=True):
            for index, (axes, measure) in enumerate(zip(row, MEASURES, strict=True)):
                values = [[scores[method][index] for scores in draws] for method in METHODS]
                parts = axes.boxplot(values, patch_artist=True, medianprops={"color": "black"})
                for box, method in zip(parts["boxes"], METHODS, strict=True):
                    box.set_facecolor("#bbbbbb" if method in ORACLES else "#56b4e9")
                axes.set(title=plain(room), ylabel=f"{measure.upper()} (dB)")
                axes.grid(axis="y", alpha=0.4)
        for axes in grid[-1]:
            axes.set_xticks(range(1, len(METHODS) + 1), METHODS, rotation=40, ha="right")


def medians(results: Results) -> str:
    def cell(room: str, method: str) -> str:
        figures = np.median([scores[method] for scores in results[room]], axis=0)
        return " /".join(f"{figure:5.1f}" for figure in figures)

    rows = [(method, *(cell(room, method) for room in results)) for method in METHODS]
    return table([("Median SDR / SIR / SAR, dB", *results), *rows])
