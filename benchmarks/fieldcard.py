"""Score a separator from outside on the scenes of `fieldscenes.py`, as a listener would.

    python benchmarks/fieldcard.py --data FOLDER [--suite NAME] [--seeds 0 1 2] -- COMMAND...

COMMAND is run once per scene and seed as `COMMAND MIX.wav -o OUT.wav`, for example
`unbabble separate`. With `--told`, `--sources N` is added. OUT.wav is aligned with MIX.wav and may
have any number of channels. Each talker is matched to one channel for the whole scene. Every seed
gives other rooms, seats and turns, so tune on several.

The figures cover seconds 15 to 45, and are means over the talkers:

sdr      BSS Eval SDR improvement over the talker's reference microphone, in dB. Noise counts
         against it.
overlap  The same, over only the stretches in which two or more speak.
estoi    Intelligibility against the dry voice, 0 to 100, over the talker's turns.
mic      The reference microphone's `estoi`.
leak     While the talker speaks alone: the loudest other channel against their own, in dB.
voices   How many channels are within 20 dB of the loudest, less the number of talkers. 0 is right.

A scene's row is its mean over the seeds. `mean` is over all runs. In a row of several runs `voices`
counts those that got it wrong. `worst` is the single run with the least `sdr`. `harmed` are the
runs whose `estoi` is more than 2 under `mic`.
"""

import argparse
import itertools
import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from pystoi import stoi
from scipy import ndimage, optimize, signal

from fieldscenes import SUITES, Draw, Scene
from scoring import Row, Table, bss_eval, card_parser, chosen_scenes, run_command, write_mixture
from unbabble_assets import RATE

SETTLED = slice(15 * RATE, None)
COLUMNS = ("sdr", "overlap", "estoi", "mic", "leak", "voices")
Run = tuple[str, int]  # a scene's name and a seed


def sdr_gains(scene: Scene, outputs: np.ndarray, window: np.ndarray | float = 1.0) -> np.ndarray:
    """(talker, output). A talker who is silent within the window gets NaN."""
    gains = np.full((len(scene.images), len(outputs)), np.nan)
    mixture = scene.mixture
    for q, mic in enumerate(scene.references):
        if (scene.speaking[q] * window)[SETTLED].sum() > RATE / 2:
            heard = np.vstack([outputs, mixture[mic]]) * window
            sdr = bss_eval((scene.images[q, mic] * window)[None, SETTLED], heard[:, SETTLED])[0][0]
            gains[q] = np.maximum(sdr[:-1] - sdr[-1], -20)
    return gains


def intelligibility(dry: np.ndarray, heard: np.ndarray, speaking: np.ndarray) -> float:
    near = slice(len(dry) - 1 - 800, len(dry) + 800)
    lag = int(abs(signal.correlate(heard, dry)[near]).argmax()) - 800
    turns = np.flatnonzero(speaking[SETTLED]) + SETTLED.start
    return 100 * stoi(dry[turns], np.roll(heard, -lag)[turns], RATE, extended=True)


def leak(scene: Scene, outputs: np.ndarray, order: np.ndarray) -> float:
    ringing = ndimage.maximum_filter1d(scene.speaking, RATE, axis=1)  # half a second either side
    figures = []
    for q, own in enumerate(order):
        alone = (scene.speaking[q] & (ringing.sum(0) == 1))[SETTLED]
        if alone.sum() > RATE / 2:
            power = (outputs[:, SETTLED][:, alone] ** 2).mean(1) + 1e-20
            figures.append(
                np.clip(10 * np.log10(np.delete(power, own).max() / power[own]), -50, 20)
            )
    return float(np.mean(figures)) if figures else np.nan


def score(scene: Scene, outputs: np.ndarray) -> Row:
    talkers = np.arange(len(scene.images))
    outputs = np.pad(outputs, ((0, max(0, max(2, len(talkers)) - len(outputs))), (0, 0)))
    gains = sdr_gains(scene, outputs)
    order = optimize.linear_sum_assignment(np.nan_to_num(gains), maximize=True)[1]
    together = signal.fftconvolve(scene.speaking.sum(0) > 1, np.full(800, 1 / 800), "same")
    overlap = sdr_gains(scene, outputs, together)[talkers, order]
    power = (outputs[:, SETTLED] ** 2).mean(1)

    def estoi(heard: np.ndarray) -> float:
        return float(
            np.mean(
                [intelligibility(*z) for z in zip(scene.dry, heard, scene.speaking, strict=True)]
            )
        )

    return {
        "sdr": float(np.nanmean(gains[talkers, order])),
        "overlap": float(np.nanmean(overlap)) if np.isfinite(overlap).any() else np.nan,
        "estoi": estoi(outputs[order]),
        "mic": estoi(scene.mixture[list(scene.references)]),
        "leak": leak(scene, outputs, order),
        "voices": int((power > power.max() / 100).sum()) - len(talkers),
    }


def summarise(rows: Sequence[Row]) -> Row:
    """Means, skipping what a run lacks; `voices` counts the runs that got it wrong."""
    figures = {c: np.ma.masked_invalid([row[c] for row in rows]) for c in COLUMNS}
    means = {c: float(v.mean()) if v.count() else np.nan for c, v in figures.items()}
    return {**means, "voices": int(np.count_nonzero(figures["voices"]))}


def draw(args: argparse.Namespace, run: Run) -> Scene:
    name, seed = run
    return SUITES[args.suite][name](Draw(name, seed, args.data))


def save(args: argparse.Namespace, run: Run) -> None:
    name, seed = run
    stem = f"{name}-{seed}" if len(args.seeds) > 1 else name
    write_mixture(args.write / f"{stem}.wav", draw(args, run).mixture)


def measure(args: argparse.Namespace, run: Run) -> Row:
    scene = draw(args, run)
    sources = len(scene.images) if args.told else None
    return score(scene, run_command(args.command, scene.mixture, sources))


def main() -> None:
    parser = card_parser(__doc__, SUITES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], metavar="N")
    parser.add_argument("--told", action="store_true", help="give the number of talkers")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="runs at once")
    args = parser.parse_args()
    if args.jobs < 1 or min(args.seeds) < 0:
        parser.error("--jobs counts from 1, and --seeds from 0")
    args.seeds = sorted(set(args.seeds))
    names = chosen_scenes(parser, args, SUITES)
    runs = list(itertools.product(names, args.seeds))

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers: a job is one core
    with ProcessPoolExecutor(args.jobs, multiprocessing.get_context("spawn")) as pool:
        if args.write:
            list(pool.map(partial(save, args), runs))
            return
        table, rows = Table(args.suite, COLUMNS, args.json), {}
        results = pool.map(partial(measure, args), runs)
        for name in names:
            own = {(name, seed): next(results) for seed in args.seeds}
            rows |= own
            table.add(name, summarise([*own.values()]) if len(own) > 1 else own.popitem()[1])
    table.add("mean", summarise([*rows.values()]))
    worst = min(rows, key=lambda run: rows[run]["sdr"])
    table.add("worst", rows[worst], of=worst[0], seed=worst[1])
    for (name, seed), row in rows.items():
        if row["estoi"] < row["mic"] - 2:
            table.add("harmed", row, of=name, seed=seed)


if __name__ == "__main__":
    main()
