"""A file for each talker, under their name, and never over an older one."""

import itertools
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from unbabble.files import AudioReader, writing
from unbabble_app.spool import keep_outputs
from unbabble_app.task import Progress

_UNFIT = re.compile(r'[\\/:*?"<>|\x00-\x1f\x7f]+')  # for a file's name, on some system
_STEM_BYTES, _NAME_BYTES = 140, 100  # together within the usual limit of 255


def unused(path: Path, taken: Sequence[Path] = ()) -> Path:
    """The path itself, or with -2, -3 and so on. Case does not make two of `taken` differ."""
    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    lowered = [str(each).lower() for each in taken]
    return next(
        each
        for each in itertools.chain([path], numbered)
        if not os.path.lexists(each) and str(each).lower() not in lowered
    )


def _cut(text: str, size: int) -> str:
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def named(stem: Path, name: str, suffix: str) -> Path:
    own = _UNFIT.sub("_", _cut(name, _NAME_BYTES)).rstrip(". ")
    return stem.with_name(f"{_UNFIT.sub('_', _cut(stem.name, _STEM_BYTES))}-{own}{suffix}")


def write_talkers(
    blocks: Iterable[np.ndarray],
    like: AudioReader,
    stem: Path,
    names: dict[int, str],
    progress: Progress,
) -> list[Path]:
    """One file for each named output of (frame, output). They appear only if all goes well."""
    paths: list[Path] = []
    for name in names.values():
        paths.append(unused(named(stem, name, ".wav"), paths))
    shape, done = (like.sample_rate, 1, like.frames), 0
    with ExitStack() as stack:
        writers = [
            stack.enter_context(writing(path, *shape, time_reference=like.time_reference))
            for path in paths
        ]
        for block in blocks:
            for write, own in zip(writers, keep_outputs(block, list(names), 1).T, strict=True):
                write(np.ascontiguousarray(own[:, None]))
            done += len(block)
            progress(done / like.sample_rate / like.seconds if like.seconds else None)
    return paths
