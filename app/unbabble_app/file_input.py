"""Open what `separate` reads, and tell the user what was done to it."""

import argparse
from collections.abc import Generator
from contextlib import nullcontext

import numpy as np

from unbabble.files import Alignment, AudioReader
from unbabble.files.pipes import input_name
from unbabble_app.terminal import say, seconds_bar, warn

_NOTABLE_LOSS_SECONDS = 0.05


def open_inputs(options: argparse.Namespace) -> AudioReader:
    return AudioReader(
        options.inputs,
        options.salvage,
        raw=options.raw,
        tracks=options.track or (),
        streaming=not options.offline,
        note=lambda text: say(f"unbabble: {text}"),
    )


def _describe(alignment: Alignment, first: str) -> str:
    offset, drift = alignment.offset, alignment.drift_ppm
    text = (
        f"Aligned {alignment.name} to {first}: offset {offset:+.3f} s (it starts "
        f"{'earlier' if offset < 0 else 'later'}), drift {drift:+.1f} ppm."
    )
    if offset < -_NOTABLE_LOSS_SECONDS:
        text += f" Its first {-offset:.1f} s are left out; name it first to keep them."
    return text


def align_inputs(reader: AudioReader, options: argparse.Namespace) -> None:
    first = input_name(options.inputs[0])
    alignments = [] if options.no_align else reader.align()
    for each in alignments:
        if each.moved:
            say(_describe(each, first))
        if not each.shares_sound:
            warn(
                f"{each.name} shares no sound with {first}, so it is left as it is. Check that "
                "they start within a minute of each other, and hear the same talk for 10 s or more."
            )
        elif not each.steady:
            warn(
                f"Part of {each.name} lies at another offset, as after a pause or an edit, and "
                "will not separate. Cut the files there, and separate each part."
            )
    if len(set(reader.lengths) - {None}) > 1:
        warn("The files differ in length; the shorter ones are continued with silence.")


def read(
    reader: AudioReader, channels: tuple[int, ...], label: str | None
) -> Generator[np.ndarray, None, None]:
    """The chosen channels, under a progress bar if there is a `label`."""
    with seconds_bar(label, reader.seconds) if label else nullcontext() as bar:
        for block in reader.blocks():
            yield block[:, np.array(channels) - 1]
            if bar is not None:
                seconds = len(block) / reader.sample_rate
                bar.update(min(seconds, bar.total - bar.n) if bar.total else seconds)
