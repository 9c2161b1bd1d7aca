"""The window's frame rate, CPU time and memory on the demo at 1600 × 900. Linux only.

xvfb-run -s "-screen 0 1600x900x24" python benchmarks/window.py [SECONDS [PEOPLE [gui options]]]
"""

import os
import resource
import sys
import tempfile
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from PyQt6.QtCore import QEvent, QObject, QTimer
from PyQt6.QtWidgets import QApplication, QWidget

import unbabble.live
from unbabble_app.options import parse
from unbabble_app.window.launch import build_window
from unbabble_app.window.theme import apply_theme


class PaintCounter(QObject):
    """Frames that reached the screen, and not just ticks of the window's timer."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        self.count = 0
        widget.installEventFilter(self)

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        self.count += event.type() == QEvent.Type.Paint
        return False


def main(seconds: float, people: int, options: list[str]) -> None:
    unbabble.prepare()
    app = QApplication([])
    apply_theme(app)
    window = build_window(parse(["gui", "--demo", *options]))
    window.resize(1600, 900)
    window.show()
    window.supervisor.director.room.change(talkers=people)
    painted = PaintCounter(window.talkers.mixture.spectrogram)

    def counters() -> list[float]:
        return [time.monotonic(), painted.count, time.thread_time(), time.process_time()]

    before = counters()
    for _ in range(6):
        QTimer.singleShot(round(1000 * seconds / 6), app.exit)
        app.exec()
        now = counters()
        wall, frames, drawing, whole = (a - b for a, b in zip(now, before, strict=True))
        before, peak = now, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"{len(window.supervisor.view_model.status.talkers)} talkers: "
            f"{frames / wall:.1f} frames/s; of a core: window {drawing / wall:.0%}, whole process "
            f"{whole / wall:.0%}; peak memory {peak:.0f} MB",
            flush=True,
        )
    window.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["UNBABBLE_CONFIG_DIR"]:
        seconds, people = [*sys.argv[1:3], *("120", "4")[len(sys.argv) - 1 :]]
        main(float(seconds), int(people), sys.argv[3:])
