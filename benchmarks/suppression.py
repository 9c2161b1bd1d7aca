"""What the post-filter costs, beside all that `auxiva` does without it.

    python benchmarks/suppression.py

The demo's voices speak all the time, so that no output is idle. Times are this thread's CPU time:
the least of several passes that take turns.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy import signal

from unbabble import Separator
from unbabble._engine.buffer import add_frame
from unbabble._engine.engine import Engine
from unbabble._native.arrays import frames_at
from unbabble._native.compiler import Entry
from unbabble._native.system import flush_denormals, restore_denormals
from unbabble._render.convolver import render
from unbabble._render.suppressor import suppress_rest

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from scenes import FOUR, RATE, demo_scene

SECONDS, PASSES = 20, 3


@Entry
def signal_path(engine: Engine, address: int, frames: int, suppressing: int) -> int:
    mode = flush_denormals()
    for frame in frames_at(address, frames, engine.channels):
        if add_frame(engine.buffer, frame):
            render(engine.renderer, engine.buffer.samples)
            if suppressing:
                suppress_rest(engine.suppressor)
    restore_denormals(mode)
    return 0


def measure(talkers: int, rate: int, latency_ms: int) -> None:
    mixture = signal.resample_poly(demo_scene(SECONDS, talkers, FOUR).mixture, rate, RATE)
    mixture = np.ascontiguousarray(mixture, np.float32)
    on, off = (
        Separator(4, rate, talkers, "auxiva", latency_ms=latency_ms, suppress=depth)
        for depth in (30, 0)
    )
    on.process(mixture)
    off.process(mixture)
    samples = mixture.ctypes.data, len(mixture)
    jobs = [
        lambda: signal_path(on._engine, *samples, 0),
        lambda: signal_path(on._engine, *samples, 1),
        lambda: signal_path(off._engine, *samples, 1),
        lambda: off.process(mixture),
    ]
    times = np.zeros((PASSES, len(jobs)))
    for row, column in np.ndindex(times.shape):
        start = time.thread_time()
        jobs[column]()
        times[row, column] = 100 * (time.thread_time() - start) / SECONDS
    rendering, suppressing, listening, whole = times.min(0)
    stage, idle = suppressing - rendering, listening - rendering
    print(
        f"4 × {talkers} at {rate} Hz, {latency_ms} ms: {stage:.2f} % of a core "
        f"({idle:.2f} at 0 dB), {stage / (whole - idle):.0%} of auxiva's {whole - idle:.2f}",
        flush=True,
    )


if __name__ == "__main__":
    for set_up in ((2, 16_000, 40), (4, 16_000, 40), (4, 16_000, 10), (4, 48_000, 40)):
        measure(*set_up)
