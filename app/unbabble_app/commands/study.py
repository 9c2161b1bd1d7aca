"""`unbabble study`: the paper's experiment."""

import argparse
import multiprocessing
import os
import signal
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed

from tqdm import tqdm

from unbabble import InputError, UnbabbleError
from unbabble.files import check_distinct
from unbabble_app.study import report, scenes
from unbabble_app.study.trial import run_trial
from unbabble_app.terminal import compile_engine, say
from unbabble_assets import load_voices

_DRAWS, _QUICK_DRAWS, _QUICK_EFFORT = 20, 2, 0.2


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def run(options: argparse.Namespace) -> None:
    voices = scenes.given_voices(options.voices) if options.voices else load_voices()
    rooms = scenes.given_rooms(options.rooms) if options.rooms else {}
    draws = options.draws or (_QUICK_DRAWS if options.quick else _DRAWS)
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {options.output}: {error.strerror}. Choose another with -o."
        ) from error
    table, picture = options.output / "results.csv", options.output / "results.png"
    check_distinct([table, picture])
    compile_engine()

    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(options.jobs or _cores(), context, _leave_interrupts_to_parent)
    try:
        if not rooms:
            simulated = tqdm(
                pool.map(scenes.simulated_room, scenes.ROOMS), "rooms", len(scenes.ROOMS)
            )
            rooms = dict(zip((f"T60 {t} s" for t in scenes.ROOMS), simulated, strict=True))
        pairs = [scenes.draw_voices(voices, draw) for draw in range(draws)]
        effort = _QUICK_EFFORT if options.quick else 1
        trials = {
            name: [pool.submit(run_trial, dry, room, effort) for dry in pairs]
            for name, room in rooms.items()
        }
        everything = [trial for row in trials.values() for trial in row]
        for trial in tqdm(as_completed(everything), "trials", len(everything), unit="trial"):
            trial.result()
    except BrokenExecutor as error:
        raise UnbabbleError("A worker died, perhaps out of memory. Try fewer --jobs.") from error
    finally:
        pool.shutdown(cancel_futures=True)

    results = {name: [trial.result() for trial in row] for name, row in trials.items()}
    report.write_csv(results, table)
    report.draw_boxes(results, picture)
    print(report.medians(results))
    say(f"Wrote {table} and {picture}")
