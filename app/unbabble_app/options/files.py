"""The options of the commands that work on files."""

import argparse
from pathlib import Path

from unbabble import InputError
from unbabble.files import RawFormat
from unbabble_app.options.separation import add_separation, add_turns
from unbabble_app.options.values import channel_list, number, path_or_dash


def _raw_format(text: str) -> RawFormat:
    try:
        return RawFormat.parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _track_list(text: str) -> tuple[int, ...]:
    try:
        return channel_list(text)
    except argparse.ArgumentTypeError as error:
        message = f"{text!r} is not a track; write 2 or 1,2, counting from 1"
        raise argparse.ArgumentTypeError(message) from error


def add_separate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=path_or_dash,
        metavar="IN",
        help="a recording or video, one file per microphone or recorder, or - for standard input",
    )
    add(
        "-o",
        "--output",
        required=True,
        type=path_or_dash,
        metavar="OUT",
        help="one channel per talker, aligned with the input; the extension chooses the format, "
        "and - is WAV on standard output",
    )
    add("--offline", action="store_true", help="learn from the whole file first")
    add("--split", action="store_true", help="one file per talker: OUT-1.wav, OUT-2.wav, ...")
    add("--salvage", action="store_true", help="use what there is of a truncated file")
    add(
        "--raw",
        type=_raw_format,
        metavar="FORMAT:RATE:CHANNELS",
        help="describes input that has no header, such as s16le:16000:6",
    )
    add(
        "--track",
        type=_track_list,
        metavar="LIST",
        help="of a file with several audio tracks: 2, or 1,2 as one array",
    )
    add("--no-align", action="store_true", help="take several files as they are, side by side")
    add_turns(add)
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
