"""CPU time beside two baselines, callback times, memory, and the first and later starts.

python benchmarks/speed.py [--cold]      # --cold also compiles from nothing
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import pyroomacoustics as pra
from scipy import signal

from unbabble import ALGORITHMS, Separator
from unbabble.live import time_callback
from unbabble_assets import RATE, load_room, load_voices

SECONDS = 40
_START = "import os, unbabble.live; unbabble.Separator(2, 16000); os._exit(0)"
_VECTORS = """
import re, unbabble.live
from unbabble._native.compiler import _entries
unbabble.prepare()
hot = "transform process measure_outputs weigh profile_bands update_pairs add_block_terms".split()
for entry in _entries:
    if entry.function.__name__ in hot:
        code = entry._compiled.inspect_llvm()
        wide, narrow = (len(re.findall(rf"fmul [a-z ]*{kind}", code)) for kind in ("<8 x", "float"))
        print(f"  {entry.function.__name__:16} {wide:4} 8-wide and {narrow:3} scalar multiplies")
"""


def mixture(microphones: list[int], talkers: int, seconds: int = SECONDS) -> np.ndarray:
    """(frame, microphone) in the demo room."""
    dry = np.array([np.resize(voice, seconds * RATE) for voice in load_voices()[:talkers]])
    heard = signal.oaconvolve(dry[None], load_room()[microphones, :talkers], axes=2).sum(1)
    noise = 3e-4 * np.random.default_rng(0).standard_normal(heard.shape)
    return np.ascontiguousarray((heard + noise).T[: seconds * RATE], np.float32)


def textbook_auxiva(samples: np.ndarray, size: int = 2048, forgetting: float = 0.98) -> np.ndarray:
    """Frame-wise online AuxIVA: recursive covariances and one IP sweep per frame, in NumPy."""
    count, window = samples.shape[1], signal.get_window("hann", size)[:, None]
    demixing = np.tile(np.eye(count, dtype=complex), (size // 2 + 1, 1, 1))
    covariances, outputs = 1e-3 * np.array([demixing] * count), np.zeros(samples.shape)
    for start in range(0, len(samples) - size, size // 4):
        frame = np.fft.rfft(samples[start : start + size] * window, axis=0)[..., None]
        products = frame @ frame.conj().mT
        norms = np.linalg.norm(demixing @ frame, axis=(0, 2)) + 1e-9
        for q in range(count):
            covariances[q] += (1 - forgetting) * (products / norms[q] - covariances[q])
            row = np.linalg.solve(demixing @ covariances[q], np.eye(count)[:, q : q + 1])
            row /= np.sqrt(row.conj().mT @ covariances[q] @ row)
            demixing[:, q] = row[..., 0].conj()
        scaled = np.linalg.inv(demixing)[:, 0] * (demixing @ frame)[..., 0]
        outputs[start : start + size] += np.fft.irfft(scaled, axis=0) * window / 1.5
    return outputs


def compare() -> None:
    samples = mixture([1, 4], 2)
    runs: dict[str, Callable[[], object]] = {
        "textbook AuxIVA, NumPy": lambda: textbook_auxiva(samples),
        "pyroomacoustics TRINICON": lambda: pra.bss.trinicon(samples.T),
    }
    for name in ALGORITHMS:
        runs[name] = lambda name=name: Separator(2, RATE, algorithm=name).process(samples)
    best = dict.fromkeys(runs, np.inf)
    for _ in range(3):  # interleaved, so that a slow spell of the machine hits all alike
        for name, run in runs.items():
            start = time.process_time()
            run()
            best[name] = min(best[name], (time.process_time() - start) / SECONDS)
    print("CPU seconds per second of audio, 2 × 2 at 16 kHz, best of 3")
    for name, cost in best.items():
        print(f"  {name:26} {cost:.4f}")
    textbook, theirs = list(best.values())[:2]
    print(f"  auxiva / textbook: {best['auxiva'] / textbook:.2f} (target 0.20)")
    print(f"  trinicon / pyroomacoustics: {best['trinicon'] / theirs:.2f} (target 0.67)")


def callbacks() -> None:
    print("Thread CPU time per callback as a share of its period (target: 99.9 % under 0.5)")
    cases = [([1, 4], 2, RATE, 128), ([1, 2, 4, 5], 3, RATE, 256), (list(range(7)), 3, 48_000, 256)]
    for microphones, talkers, rate, block in cases:
        samples = signal.resample_poly(mixture(microphones, talkers), rate, RATE)
        for name in ALGORITHMS[:2]:
            tracemalloc.start()
            separator = Separator(len(microphones), rate, talkers, name)
            state = tracemalloc.get_traced_memory()[0]
            tracemalloc.stop()
            timing = time_callback(separator, samples, [block])[0]
            median, tail, most = np.percentile(timing.cpu_ms / timing.period_ms, (50, 99.9, 100))
            print(
                f"  {len(microphones)} × {talkers}, {rate} Hz, {block} frames, {name:8}: "
                f"median {median:.2f}, 99.9 % {tail:.2f}, max {most:.2f}; {state / 1e6:.0f} MB"
            )


def timed(code: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)
    return time.perf_counter() - start


if __name__ == "__main__":
    Separator(2, RATE)
    compare()
    callbacks()
    print(f"Later start: {min(timed(_START) for _ in range(3)):.2f} s (target 2)", flush=True)
    if "--cold" in sys.argv:
        with tempfile.TemporaryDirectory() as cache:
            print(f"First start: {timed(_VECTORS, NUMBA_CACHE_DIR=cache):.0f} s (target 90)")
