"""The window's frame rate, CPU time and memory on the demo at 1600 × 900. Linux only.

xvfb-run -s "-screen 0 1600x900x24" python benchmarks/window.py [SECONDS [gui options]]
"""

import os
import resource
import sys
import tempfile
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication

import unbabble.live
from unbabble_app.options import parse
from unbabble_app.window.launch import build_window
from unbabble_app.window.theme import apply_theme


def main(seconds: float, options: list[str]) -> None:
    unbabble.prepare()
    app = QApplication([])
    apply_theme(app)
    window = build_window(parse(["gui", "--demo", *options]))
    window.resize(1600, 900)
    window.show()

    def counters() -> list[float]:
        return [time.monotonic(), window.frames, time.thread_time(), time.process_time()]

    before = counters()
    for _ in range(6):
        QTimer.singleShot(round(1000 * seconds / 6), app.exit)
        app.exec()
        now = counters()
        wall, frames, drawing, whole = (a - b for a, b in zip(now, before, strict=True))
        before, peak = now, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"{frames / wall:.1f} frames/s; of a core: window {drawing / wall:.0%}, whole process "
            f"{whole / wall:.0%}; peak memory {peak:.0f} MB",
            flush=True,
        )
    window.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["UNBABBLE_CONFIG_DIR"]:
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 120, sys.argv[2:])
