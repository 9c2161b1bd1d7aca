"""The options of every command that runs a separator."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

from unbabble import ALGORITHMS, DEFAULT_LATENCY_MS, DEFAULT_MEMORY, DEFAULT_SUPPRESS
from unbabble_app.options.values import channel_list, number, number_or_auto, path_or_dash


def _effort(text: str) -> float:
    try:
        return number(float, 0.05, 1)(text)
    except argparse.ArgumentTypeError as error:
        source = "; it comes from UNBABBLE_EFFORT" * (text == os.environ.get("UNBABBLE_EFFORT"))
        raise argparse.ArgumentTypeError(f"{error}{source}") from error


def add_turns(add: Callable[..., object]) -> None:
    add(
        "--turns",
        type=path_or_dash,
        metavar="FILE",
        help="write who spoke when: .rttm, .json, or .txt for Audacity labels; "
        "- is RTTM on standard output",
    )


def add_separation(parser: argparse.ArgumentParser) -> None:
    """Defaults are None, so that the window can tell them from a user's choice."""
    add = parser.add_argument_group("separation").add_argument
    add("--algorithm", choices=ALGORITHMS, help=f"default: {ALGORITHMS[0]}, which scores best")
    add(
        "--sources",
        type=number_or_auto,
        metavar="auto|N",
        help="find the talkers, or give 1 to 4 an output (default: 2; in the window, auto)",
    )
    add(
        "--reference",
        type=number_or_auto,
        metavar="auto|N",
        help="the channel as which talkers are heard (default: auto, each one's own or the first)",
    )
    add(
        "--dereverb",
        action="store_true",
        default=None,
        help="take out late reverberation too, with no added delay",
    )
    add(
        "--suppress",
        type=float,
        metavar="DB",
        help="the most that is removed of other talkers and noise after the filters "
        f"(default: {DEFAULT_SUPPRESS:g} with --sources auto, else 0)",
    )
    add(
        "--effort",
        type=_effort,
        default=os.environ.get("UNBABBLE_EFFORT") or None,
        metavar="SHARE",
        help="of the full work that learning may take, 0.05 to 1 (default: 1; live, measured)",
    )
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
