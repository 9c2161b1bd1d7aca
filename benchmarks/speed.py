"""CPU time and quality beside the peers, callback times and memory.

python benchmarks/speed.py
python benchmarks/speed.py --search  # only score each of the peers' settings, to choose from
python benchmarks/speed.py --meetings DATA OLD  # against the checkout OLD, on four microphones
python benchmarks/speed.py --quarter  # live, on a core shared with three busy programs; Linux only
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product, starmap
from pathlib import Path

import numpy as np
from scipy import signal

import fieldscenes
from peers import describe, pra_offline, pra_trinicon, textbook_auxiva, unbabble_live
from scoring import improvement
from unbabble import ALGORITHMS, Separator, prepare
from unbabble._native.compiler import _entries
from unbabble.live import Playback, Session, time_callback
from unbabble_assets import RATE, load_room, load_voices

SECONDS = 40
SETTLED = slice(20 * RATE, None)
PAIR = [1, 4]  # opposite microphones of the demo's ring
FOUR = [1, 2, 4, 5]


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
# Of the grid, each peer's setting with the most SIR. Offline AuxIVA also has a much cheaper one,
# and TRINICON its defaults.
PEER_CHOICE = [
    _textbook(4096, "gauss", 0.99),
    _offline(8192, 30),
    _offline(8192, 10),
    _trinicon(1024, 0.003, 2),
    _trinicon(1024, 0.003, 8),
]

_DIVERGED = 1e6  # times full scale
_HOT = "transform process measure_outputs weigh profile_bands update_pairs add_block_terms"
_MEETINGS = "two", "three", "four", "one-is-shy", "one-is-soft", "side-by-side"
_CPU_TIME = """
import sys, time, numpy, unbabble
samples, sources = numpy.load(sys.argv[1]), int(sys.argv[2]) or "auto"
separator = unbabble.Separator(4, 16000, sources, sys.argv[3], **dict.fromkeys(sys.argv[4:], True))
start = time.thread_time()
separator.process(samples)
print((time.thread_time() - start) * 16000 / len(samples))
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
    eight = [*range(7), 0]  # the demo's ring has seven; the last has its own noise, so is no twin
    cases = [(PAIR, 2, RATE, 128, 40), (FOUR, 3, RATE, 256, 40), (eight, 4, 48_000, 64, 10)]
    for microphones, talkers, rate, block, latency_ms in cases:
        samples = signal.resample_poly(mixture(microphones, talkers), rate, RATE)
        for name in ALGORITHMS[:2]:
            tracemalloc.start()
            separator = Separator(len(microphones), rate, talkers, name, latency_ms=latency_ms)
            state = tracemalloc.get_traced_memory()[0]
            tracemalloc.stop()
            runs = []  # all do the same work, so their least is free of the machine's stalls
            for _ in range(3):
                timing = time_callback(separator, samples, [block])[0]
                runs.append(timing.cpu_ms / timing.period_ms)
                separator = Separator(len(microphones), rate, talkers, name, latency_ms=latency_ms)
            median, tail, most = np.percentile(np.min(runs, 0), (50, 99.9, 100))
            each = ", ".join(f"{np.percentile(run, 99.9):.2f}" for run in runs)
            print(
                f"  {len(microphones)} × {talkers}, {rate} Hz, {block} frames, {name:8}: "
                f"99.9 % {each}; of each callback's least: median {median:.2f}, 99.9 % {tail:.2f}, "
                f"max {most:.2f}; {state / 1e6:.0f} MB"
            )


def vectors() -> None:
    for entry in _entries:
        if entry.function.__name__ in _HOT.split():
            code, kinds = entry.llvm(), ("<8 x", "float")
            wide, narrow = (len(re.findall(rf"fmul [a-z ]*{kind}", code)) for kind in kinds)
            print(
                f"  {entry.function.__name__:16} {wide:4} 8-wide and {narrow:3} scalar multiplies"
            )


def meetings(data: Path, old: Path) -> None:
    """Each run is a process of its own, since both versions have one name."""
    earlier = {"PYTHONPATH": str(old / "engine")}
    runs = {"old auxiva, 4 sources": ("4", "auxiva", earlier)}
    runs["old trinicon, 2 sources"] = "2", "trinicon", earlier
    runs |= {f"{name}, auto": ("0", name, {}) for name in ALGORITHMS[:2]}
    runs["trinicon, auto, dereverb"] = "0", "trinicon", "dereverb", {}
    costs = np.zeros(len(runs))
    with tempfile.TemporaryDirectory() as folder:
        for name in _MEETINGS:
            scene = fieldscenes.SUITES["meeting"][name](fieldscenes.Draw(name, 3, data))
            np.save(f"{folder}/mix.npy", scene.mixture.T.astype(np.float32))
            for index, (*options, environment) in enumerate(runs.values()):
                command = [sys.executable, "-c", _CPU_TIME, f"{folder}/mix.npy", *options]
                costs[index] += float(
                    subprocess.check_output(command, env=os.environ | environment)
                )
    for name, cost in zip(runs, costs, strict=True):
        print(f"  {cost / len(_MEETINGS):.3f} s/s, {cost / costs[0]:.2f} times  {name}")


def quarter() -> None:
    samples, separator = mixture(FOUR, 3), Separator(4, RATE, "auto")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rivals, heard = [subprocess.Popen([sys.executable, "-c", "while 1: 0"]) for _ in range(3)], []
    try:
        source = Playback(np.array_split(samples, 400), 4, RATE)
        options = {"on_audio": lambda _, talkers: heard.append(talkers), "adapt_effort": True}
        with Session(source, separator, **options) as session:
            start = time.perf_counter()
            session.start()
            session.wait()
            seconds, timing = time.perf_counter() - start, session.timing()
    finally:
        for rival in rivals:
            rival.kill()
    span = slice(SETTLED.start, len(samples))
    outputs = np.vstack(heard)[separator.latency :].T[:3, span].astype(float)
    references = images(FOUR, 3)[0, :, span].astype(float)
    sir = improvement(references, outputs, samples[span, 0].astype(float))[1]
    print(
        f"{SECONDS} s took {seconds:.1f} s, with {timing.dropouts} dropouts. At the end: effort "
        f"{separator.effort:g}, load {timing.load:.0%}, SIR improvement {sir:.1f} dB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--meetings", type=Path, nargs=2, metavar=("DATA", "OLD"))
    parser.add_argument("--quarter", action="store_true")
    parser.add_argument("--search", action="store_true")
    args = parser.parse_args()
    if args.search:
        compare({describe(setting): setting for setting in PEER_GRID}, repeats=1)
    elif args.meetings:
        meetings(*args.meetings)
    elif args.quarter:
        quarter()
    else:
        prepare()
        ours = {f"Unbabble {name}": partial(unbabble_live, algorithm=name) for name in ALGORITHMS}
        compare({describe(setting): setting for setting in PEER_CHOICE} | ours, repeats=3)
        callbacks()
        vectors()


if __name__ == "__main__":
    main()
