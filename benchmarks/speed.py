"""CPU time and quality beside the peers, callback times, memory, and the first and later starts.

python benchmarks/speed.py [--cold]  # --cold also compiles from nothing
python benchmarks/speed.py --search  # only score each of the peers' settings, to choose from
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product, starmap

import numpy as np
from scipy import signal

from peers import describe, pra_offline, pra_trinicon, textbook_auxiva, unbabble_live
from scoring import improvement
from unbabble import ALGORITHMS, Separator
from unbabble.live import time_callback
from unbabble_assets import RATE, load_room, load_voices

SECONDS = 40
SETTLED = slice(20 * RATE, None)
PAIR = [1, 4]  # opposite microphones of the demo's ring


def _textbook(frame: int, model: str, forgetting: float) -> partial:
    return partial(textbook_auxiva, frame=frame, hop=frame // 2, model=model, forgetting=forgetting)


def _offline(frame: int, n_iter: int) -> partial:
    options = {"frame": frame, "hop": frame // 2, "model": "gauss", "n_iter": n_iter}
    return partial(pra_offline, method="auxiva", **options)


def _trinicon(taps: int, mu: float, alpha_on: int) -> partial:
    return partial(pra_trinicon, filter_length=taps, mu=mu, alpha_on=alpha_on)


PEER_GRID = [
    *starmap(_textbook, product((2048, 4096), ("laplace", "gauss"), (0.96, 0.99))),
    _textbook(4096, "gauss", 0.997),
    _textbook(8192, "gauss", 0.99),
    *starmap(_offline, product((4096, 8192), (10, 30))),
    *starmap(_trinicon, product((512, 1024, 2048), (0.001, 0.003), (2,))),
    *starmap(_trinicon, product((512, 1024), (0.01,), (2,))),
    _trinicon(1024, 0.0003, 2),
    _trinicon(1024, 0.0003, 8),
    _trinicon(1024, 0.003, 8),  # its defaults
]
# Of the grid, each peer's setting with the most SIR. Offline AuxIVA also has a much cheaper one.
PEER_CHOICE = [
    _textbook(4096, "gauss", 0.99),
    _offline(8192, 30),
    _offline(8192, 10),
    _trinicon(1024, 0.003, 2),
]

_DIVERGED = 1e6  # times full scale
_START = "import os, unbabble.live; unbabble.Separator(2, 16000); os._exit(0)"
_VECTORS = """
import re, unbabble.live
from unbabble._native.compiler import _entries
unbabble.prepare()
hot = "transform process measure_outputs weigh profile_bands update_pairs add_block_terms".split()
for entry in _entries:
    if entry.function.__name__ in hot:
        code = entry.llvm()
        wide, narrow = (len(re.findall(rf"fmul [a-z ]*{kind}", code)) for kind in ("<8 x", "float"))
        print(f"  {entry.function.__name__:16} {wide:4} 8-wide and {narrow:3} scalar multiplies")
"""


def images(microphones: list[int], talkers: int) -> np.ndarray:
    """(microphone, talker, sample) in the demo room."""
    dry = np.array([np.resize(voice, SECONDS * RATE) for voice in load_voices()[:talkers]])
    return signal.oaconvolve(dry[None], load_room()[microphones, :talkers], axes=2)


def mixture(microphones: list[int], talkers: int) -> np.ndarray:
    """(frame, microphone), with a little noise."""
    heard = images(microphones, talkers).sum(1)
    noise = 3e-4 * np.random.default_rng(0).standard_normal(heard.shape)
    return np.ascontiguousarray((heard + noise).T[: SECONDS * RATE], np.float32)


def compare(methods: dict[str, Callable[[np.ndarray], np.ndarray]], repeats: int) -> None:
    samples = mixture(PAIR, 2).T.astype(float)
    references = images(PAIR, 2)[0, :, : SECONDS * RATE][:, SETTLED].astype(float)
    costs = dict.fromkeys(methods, np.inf)
    print(f"2 × 2 at 16 kHz. CPU seconds per second of audio, the least of {repeats};")
    print("SDR and SIR improvement in seconds 20-40, dB")
    for left in reversed(range(repeats)):  # interleaved, so that a slow spell hits all alike
        for name, method in methods.items():
            start = time.process_time()
            outputs = method(samples)
            costs[name] = min(costs[name], (time.process_time() - start) / SECONDS)
            if left:
                continue
            quality = "diverged"
            if abs(outputs).max() < _DIVERGED:
                sdr, sir, _ = improvement(references, outputs[:, SETTLED], samples[0, SETTLED])
                quality = f"{sdr:5.1f} {sir:5.1f}"
            print(f"  {costs[name]:.3f} {quality:>11}  {name}", flush=True)


def callbacks() -> None:
    print("Thread CPU time per callback as a share of its period (target: 99.9 % under 0.5)")
    cases = [(PAIR, 2, RATE, 128), ([1, 2, 4, 5], 3, RATE, 256), (list(range(7)), 3, 48_000, 256)]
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--search", action="store_true")
    args = parser.parse_args()
    if args.search:
        compare({describe(setting): setting for setting in PEER_GRID}, repeats=1)
        return
    Separator(2, RATE)
    ours = {f"Unbabble {name}": partial(unbabble_live, algorithm=name) for name in ALGORITHMS}
    compare({describe(setting): setting for setting in PEER_CHOICE} | ours, repeats=3)
    callbacks()
    print(f"Later start: {min(timed(_START) for _ in range(3)):.2f} s (target 2)", flush=True)
    if args.cold:
        with tempfile.TemporaryDirectory() as cache:
            print(f"First start: {timed(_VECTORS, NUMBA_CACHE_DIR=cache):.0f} s (target 90)")


if __name__ == "__main__":
    main()
