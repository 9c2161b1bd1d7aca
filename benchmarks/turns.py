"""Errors in who spoke when, on the scenes of `fieldscenes.py`, from the first second to the last.

    python benchmarks/turns.py --data FOLDER [--scenes two three four] [--seeds 3 4 5]

It scores the RTTM file of `unbabble separate --sources auto --turns`, with no collar, in per cent
of the speech. Each talker is matched to one name for the whole scene. A pause within a turn, in
which the dry voice stays 25 dB under its level for 0.2 s, counts as either speech or silence.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize

from fieldscenes import SECONDS, SUITES, Draw, Scene
from scoring import Row, Table, data_parser, run_command
from unbabble_assets import RATE

SCENES = {name: scene for suite in SUITES.values() for name, scene in suite.items()}
SEPARATE = sys.executable, "-m", "unbabble_app", "separate", "--sources", "auto"
COLUMNS = ("missed", "false", "confused", "total")
STEPS = 100  # a second
PAUSE_DB, PAUSE_STEPS, MOST_TALKERS = 25, 20, 4


def read_rttm(text: str) -> np.ndarray:
    """(talker, step)"""
    heard = np.zeros((MOST_TALKERS, SECONDS * STEPS), bool)
    for fields in map(str.split, text.splitlines()):
        start, length = float(fields[3]), float(fields[4])
        talker = int(fields[7].removeprefix("talker")) - 1
        heard[talker, round(start * STEPS) : round((start + length) * STEPS)] = True
    return heard


def score(scene: Scene, heard: np.ndarray) -> Row:
    turns = scene.speaking[:, :: RATE // STEPS]
    powers = (scene.dry.reshape(*turns.shape, -1) ** 2).mean(2)
    quiet = powers < np.average(powers, 1, turns, keepdims=True) * 10 ** (-PAUSE_DB / 10)
    pauses = ndimage.binary_opening(quiet, np.ones((1, PAUSE_STEPS)))
    matched = heard[optimize.linear_sum_assignment(turns @ heard.T.astype(int), maximize=True)[1]]
    truth = turns & (matched | ~pauses)
    speaking, found, right = truth.sum(0), heard.sum(0), (truth & matched).sum(0)
    errors = [(speaking - found).clip(0), (found - speaking).clip(0)]
    errors.append(np.minimum(speaking, found) - right)
    shares = 100 * np.sum(errors, axis=1) / truth.sum()
    return dict(zip(COLUMNS, [*shares, shares.sum()], strict=True))


def measure(scene: Scene) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "turns.rttm")
        run_command([*SEPARATE, "--turns", str(path)], scene.mixture, None)
        return score(scene, read_rttm(path.read_text()))


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=["two", "three", "four"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], metavar="N")
    args, table = parser.parse_args(), Table("scene", (*COLUMNS, "worst"))
    for name in args.scenes:
        rows = [measure(SCENES[name](Draw(name, seed, args.data))) for seed in args.seeds]
        means = {column: float(np.mean([row[column] for row in rows])) for column in COLUMNS}
        table.add(name, {**means, "worst": max(row["total"] for row in rows)})


if __name__ == "__main__":
    main()
