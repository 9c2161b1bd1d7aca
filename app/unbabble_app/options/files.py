"""The options of the commands that work on files."""

import argparse
from pathlib import Path

from unbabble_app.options.separation import add_separation
from unbabble_app.options.values import number


def add_separate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs", nargs="+", type=Path, metavar="IN", help="a recording, or one file per microphone"
    )
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="OUT",
        help="one channel per talker, aligned with the input; the extension chooses the format",
    )
    add("--offline", action="store_true", help="learn from the whole file first")
    add("--split", action="store_true", help="one file per talker: OUT-1.wav, OUT-2.wav, ...")
    add("--salvage", action="store_true", help="use what there is of a truncated file")  # fmt: skip
    add_separation(parser)


def add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("unbabble-study"),
        metavar="FOLDER",
        help="for results.csv and results.png (default: %(default)s)",
    )
    add("--quick", action="store_true", help="2 draws and a fifth of the iterations")
    add("--draws", type=number(int, 1, 1000), metavar="N", help="pairs of voices (default: 20)")
    add(
        "--voices",
        type=Path,
        metavar="FOLDER",
        help="one audio file per voice (default: the demo's)",
    )
    add(
        "--rooms",
        type=Path,
        metavar="FOLDER",
        help="a sub-folder per room, each with two stereo impulse responses (default: simulated)",
    )
    add("--jobs", type=number(int, 1, 1024), metavar="N", help="default: every core")  # fmt: skip
