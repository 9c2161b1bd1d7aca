"""The command line's grammar."""

import argparse
import math
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from unbabble import ALGORITHMS, DEFAULT_LATENCY_MS, DEFAULT_MEMORY

_MOST_CHANNELS = 1024


def channel_list(text: str) -> tuple[int, ...]:
    channels: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–]\s*(\d{1,4})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= _MOST_CHANNELS:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a list of channels; write 2,3 or 2-5, counting from 1"
            )
        channels += range(first, last + 1)
    return tuple(channels)


def _number(kind: type, low: float, high: float = math.inf) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (low <= value <= high and math.isfinite(value)):
            span = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
            noun = "whole number" if kind is int else "number"
            raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} {span}")
        return value

    return convert


def _add_separation(parser: argparse.ArgumentParser) -> None:
    """Defaults are None, so that the window can tell them from a user's choice."""
    add = parser.add_argument_group("separation").add_argument
    add("--algorithm", choices=ALGORITHMS, help=f"default: {ALGORITHMS[0]}, which scores best")
    add("--sources", type=int, metavar="N", help="number of talkers, 2 to 4 (default: 2)")
    add(
        "--channels",
        type=channel_list,
        metavar="LIST",
        help="microphones to use, counted from 1: 2,3 or 2-5",
    )
    add(
        "--memory",
        type=float,
        metavar="SECONDS",
        help=f"time constant of forgetting, in seconds of speech (default: {DEFAULT_MEMORY:g})",
    )
    add(
        "--latency-ms",
        type=float,
        metavar="MS",
        help=f"most delay that the engine may add, 5 or more (default: {DEFAULT_LATENCY_MS:g})",
    )
    add("--filters", type=Path, metavar="FILE", help="start from saved filters")
    add("--freeze", action="store_true", help="keep the --filters as they are")
    add("--save-filters", type=Path, metavar="FILE", help="save the filters applied at the end")
    add = parser.add_argument_group("variants, for comparing methods").add_argument
    add(
        "--source-model",
        choices=("gaussian", "laplacian"),
        default="gaussian",
        help="of auxiva and trinicon-ng: second or higher order (default: gaussian)",
    )
    add(
        "--no-permutation-repair",
        action="store_true",
        help="leave the bins in any order, to show fdica's permutation problem",
    )
    add("--weighting", choices=("block-online", "online"), default="block-online",
        help="of trinicon-ng: iterate between blocks, or take one step per block")  # fmt: skip


def _add_devices(parser: argparse.ArgumentParser, duration: str) -> None:
    group = parser.add_argument_group("devices")
    add, either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    either(
        "--device",
        metavar="D",
        help="input, by number or part of its name (default: a known array, else the system's)",
    )
    either("--demo", action="store_true", help="use the simulated room instead of a device")
    add("--output-device", metavar="D", help="listen on this device; use headphones")
    add("--rate", type=int, metavar="HZ", help="input sample rate (default: the device's own)")
    add(
        "--block",
        type=_number(int, 0, 8192),
        default=0,
        metavar="FRAMES",
        help="frames per callback (default: the driver's own)",
    )
    add("--duration", type=_number(float, 0.01, 1e9), metavar="S", help=duration)  # fmt: skip


def _add_live(parser: argparse.ArgumentParser) -> None:
    _add_devices(parser, "stop after this many seconds of audio")
    add = parser.add_argument_group("listening and recording").add_argument
    add(
        "--listen",
        type=_number(int, 1, 4),
        metavar="N",
        help="hear only this talker, on the output device or the system's",
    )
    add(
        "--gain-db",
        type=_number(float, -60, 60),
        metavar="DB",
        help="listening volume (default: 0)",
    )
    add("--record", type=Path, metavar="OUT", help="record the talkers, one per channel, as WAV")
    add("--record-input", type=Path, metavar="RAW", help="record the chosen channels too")
    _add_separation(parser)


def _add_separate(parser: argparse.ArgumentParser) -> None:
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
    _add_separation(parser)


def _add_profile(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--round-trip", action="store_true", help="play a burst of noise and find it in the input")
    add("--json", action="store_true", help="print JSON instead of tables")
    add("--plot", type=Path, metavar="PNG", help="also draw the results")
    _add_devices(parser, "seconds of the real-time run (default: 3)")
    _add_separation(parser)


def _add_study(parser: argparse.ArgumentParser) -> None:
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
    add("--draws", type=_number(int, 1, 1000), metavar="N", help="pairs of voices (default: 20)")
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
    add("--jobs", type=_number(int, 1, 1024), metavar="N", help="default: every core")  # fmt: skip


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="unbabble",
        description="Hear each talker at a microphone array alone. With no command: the window.",
    )
    parser.add_argument("--version", action="version", version=f"unbabble {version('unbabble')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, job: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")

    gui = command("gui", "open the window")
    gui.add_argument("--screenshot", type=Path, metavar="PNG",
                     help="save a picture at the end of the duration (default: 10 s)")  # fmt: skip
    _add_live(gui)
    _add_live(command("live", "separate live, in the terminal"))
    _add_separate(command("separate", "separate a recording"))
    devices = command("devices", "list what is plugged in, and how it would be used")
    devices.add_argument("--json", action="store_true", help="print JSON instead of text")
    _add_profile(command("profile", "measure latency and load"))
    _add_study(command("study", "run the paper's comparison of the algorithms"))
    if not arguments or (
        arguments[0][:1] == "-" and arguments[0] not in ("-h", "--help", "--version")
    ):
        arguments = ["gui", *arguments]
    return parser.parse_args(arguments)
