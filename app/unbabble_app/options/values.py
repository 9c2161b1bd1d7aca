"""Kinds of value that options take."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path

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


def number_or_auto(text: str) -> int | str:
    """The range depends on the source, and is checked against it."""
    if text.strip().lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from error


def number(kind: type, low: float, high: float = math.inf) -> Callable[[str], float]:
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


def path_or_dash(text: str) -> Path:
    """`./-` is a file, though Path would shorten it to `-`."""
    return Path(text).absolute() if text != "-" and Path(text) == Path("-") else Path(text)
