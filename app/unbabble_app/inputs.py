"""Turn the command line's words about devices into a source and an output."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from unbabble import InputError
from unbabble.files import AudioReader, check_distinct
from unbabble.live import Device, Microphones, Playback, Session, find_device, load_profiles
from unbabble_app.demo import DemoRoom
from unbabble_app.recipe import Recipe
from unbabble_app.terminal import compile_engine, warn

FEEDBACK_WARNING = "Use headphones: a loudspeaker near the microphones will feed back."


def open_source(options: argparse.Namespace, recipe: Recipe) -> Microphones | Playback:
    """Refuses what cannot work before it waits for a first compilation."""
    if options.demo:
        recipe.check(len(options.channels or range(4)), 16_000)
        compile_engine()
        return DemoRoom().open(recipe.sources, options.channels)
    for problem in load_profiles()[1]:
        warn(problem)
    source = Microphones(find_device(options.device), options.channels, options.rate, options.block)
    recipe.check(len(source.channels), source.sample_rate)
    compile_engine()
    return source


def open_file(path: Path, channels: Sequence[int] | None) -> Playback:
    reader = AudioReader([path])

    def blocks() -> Iterator[np.ndarray]:
        with reader:
            yield from reader.blocks()

    return Playback(blocks(), reader.channels, reader.sample_rate, channels, name=path.name)


def wants_output(options: argparse.Namespace) -> bool:
    return options.output_device is not None or options.listen is not None


def find_output(options: argparse.Namespace) -> Device | None:
    return find_device(options.output_device, output=True) if wants_output(options) else None


def check_live_options(options: argparse.Namespace, recipe: Recipe) -> None:
    """Refuse now what would otherwise fail after minutes of audio."""
    if options.listen is not None and options.listen > recipe.sources:
        raise InputError(f"There is no talker {options.listen}. Choose from 1 to {recipe.sources}.")
    names = ("record", "record_input", "save_filters", "screenshot")
    outputs = [path for name in names if (path := getattr(options, name, None))]
    kept = [options.filters] if options.filters and options.filters != options.save_filters else []
    check_distinct(outputs, kept)


def recording_problems(session: Session) -> list[str]:
    found = [session.recording_failure] if session.recording_failure else []
    if session.lost_seconds:
        found.append(
            f"The disk fell behind, and {session.lost_seconds:.2f} s of audio are missing from the "
            "recording. Record to a faster disk."
        )
    return found


def describe(source: Microphones | Playback) -> str:
    profile = source.profile if isinstance(source, Microphones) else None
    channels = ",".join(map(str, source.channels))
    known = f" ({profile.name})" if profile else ""
    return f"{source.name}{known}, channels {channels} at {source.sample_rate} Hz"
