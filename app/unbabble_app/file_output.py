"""Where `separate` puts the talkers: one file or pipe, or one for each."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from unbabble import InputError, UnbabbleError
from unbabble.files import (
    AudioReader,
    ClosedPipeError,
    TurnWriter,
    check_distinct,
    is_pipe,
    writing,
)
from unbabble.files.writer import keeps_time_reference
from unbabble_app.spool import Spool, keep_outputs
from unbabble_app.terminal import warn


def plan_outputs(options: argparse.Namespace, talkers: int) -> list[Path]:
    """The paths, checked against each other and against what is read."""
    path: Path = options.output
    paths = [path]
    if options.split:
        if is_pipe(path):
            raise InputError("--split writes several files. Give -o a name, or leave --split out.")
        path = path / "talker.wav" if path.is_dir() else path
        names = (f"{path.stem}-{n + 1}{path.suffix or '.wav'}" for n in range(talkers))
        paths = list(map(path.with_name, names))
    if options.save_filters and is_pipe(options.save_filters):
        raise InputError("--save-filters cannot write to a pipe. Give the name of a file.")
    turns = [options.turns] if options.turns else []
    check_distinct([*paths, *turns, *filter(None, [options.save_filters])], options.inputs)
    check_distinct([*paths, *turns], [options.filters] if options.filters else [])
    if options.turns:
        TurnWriter.check(options.turns)
    return paths


@contextmanager
def open_outputs(
    paths: list[Path], talkers: int, like: AudioReader
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield a function that appends (frame, talker). Files appear if the block succeeds."""
    shape, start = (like.sample_rate, talkers // len(paths), like.frames), like.time_reference
    if start and not all(map(keeps_time_reference, paths)):
        warn("The input's BWF time reference is dropped. Write a .wav file to keep it.")
    with ExitStack() as stack:
        writers = [
            stack.enter_context(writing(path, *shape, time_reference=start)) for path in paths
        ]

        def write_all(block: np.ndarray) -> None:
            try:
                for write, part in zip(writers, np.hsplit(block, len(writers)), strict=True):
                    write(part)
            except ClosedPipeError as error:
                if len(paths) == 1:
                    raise
                raise UnbabbleError(f"{error} The other outputs were given up.") from error

        yield write_all


class _RehearsalError(Exception):
    """Abandons a file that was opened only to see whether it can be."""


@contextmanager
def open_chosen_outputs(
    paths: list[Path], outputs: int, like: AudioReader, choose: Callable[[], list[int]]
) -> Iterator[Callable[[np.ndarray], None]]:
    """As `open_outputs`, for the outputs that `choose` names at the end, and the first paths."""
    with suppress(_RehearsalError), writing(paths[0], like.sample_rate, 1, like.frames):
        raise _RehearsalError
    with Spool(paths[0], outputs) as spool:
        yield spool.write
        kept = choose()
        with open_outputs(paths[: len(kept)], len(kept), like) as write:
            for block in spool.blocks():
                write(keep_outputs(block, kept, axis=1))
