"""Stream one audio file, or several as the channels of one array."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import soundfile as sf

from unbabble.errors import InputError
from unbabble.files.headers import Tail, is_truncated, unfinished_wav_data

_UNKNOWN_FORMAT = 1  # libsndfile's error code
_UNKNOWN_LENGTH = 1 << 62
_SALVAGE = "Get a whole copy, or add --salvage to use what is there."


class _Stream(sf.SoundFile):
    """Read front to back. soundfile otherwise seeks after each read, which some FLACs refuse."""

    def seekable(self) -> bool:
        return False


def _decode(path: Path, file: Any, kind: type[sf.SoundFile]) -> sf.SoundFile:
    file.seek(0)
    try:
        return kind(Tail(file, 0))  # nameless, so that the content decides and not the extension
    except sf.LibsndfileError as error:
        if error.code == _UNKNOWN_FORMAT:
            raise InputError(
                f"{path} is not audio in a known format. Use WAV, FLAC, OGG, MP3, AIFF, CAF or W64."
            ) from error
        raise InputError(
            f"{path} is damaged, truncated or in an unsupported encoding "
            f"({error.error_string.rstrip('.')}). Export it again as 16, 24 or 32-bit WAV."
        ) from error


def _open_seekable(path: Path, stack: ExitStack) -> Any:
    try:
        file = stack.enter_context(path.open("rb"))
        if file.seekable():
            return file
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(file, spool)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    return spool


def _open(path: Path, file: Any, salvage: bool) -> sf.SoundFile:
    if file.seek(0, os.SEEK_END) == 0:
        raise InputError(f"{path} is empty (0 bytes). Record or copy it again.")
    unfinished = unfinished_wav_data(file)
    with _decode(path, file, sf.SoundFile) as probe:
        details = probe.samplerate, probe.channels, probe.subtype
        known_length = not unfinished and probe.frames < _UNKNOWN_LENGTH
        if (known_length or probe.format == "OGG") and not salvage and is_truncated(probe):
            raise InputError(f"{path} is truncated: it ends before its header says. {_SALVAGE}")
    if unfinished and sf.check_format("RAW", details[2]):
        sound = _Stream(Tail(file, unfinished[0]), "r", *details, unfinished[1], "RAW")
    else:
        sound = _decode(path, file, _Stream)
    if sound.frames == 0:
        raise InputError(f"{path} is empty: it has a header and no audio. Record it again.")
    return sound


class AudioReader:
    """The channels of all `paths`, side by side. Shorter files are continued with silence.

    salvage: read a truncated or damaged file as far as it goes, instead of refusing it.
    """

    def __init__(self, paths: Sequence[str | os.PathLike[str]], salvage: bool = False) -> None:
        self._paths, self._salvage = [Path(path) for path in paths], salvage
        with ExitStack() as stack:
            self._files = [_open_seekable(path, stack) for path in self._paths]
            self._stack = stack
            self.rewind()
            self.sample_rate: int = self._sounds[0].samplerate
            for path, sound in zip(self._paths, self._sounds, strict=True):
                if sound.samplerate != self.sample_rate:
                    raise InputError(
                        f"{path} is at {sound.samplerate} Hz and {self._paths[0]} at "
                        f"{self.sample_rate} Hz. The files of one array must share a sample rate."
                    )
            self._stack = stack.pop_all()
        self.channels: int = sum(sound.channels for sound in self._sounds)
        self.lengths: list[int | None] = [
            sound.frames if sound.frames < _UNKNOWN_LENGTH else None for sound in self._sounds
        ]

    @property
    def frames(self) -> int | None:
        """The length, if the headers state it."""
        return None if None in self.lengths else max(filter(None, self.lengths))

    def rewind(self) -> None:
        pairs = zip(self._paths, self._files, strict=True)
        self._sounds = [self._stack.enter_context(_open(*pair, self._salvage)) for pair in pairs]

    def blocks(self, frames: int = 16_384) -> Iterator[np.ndarray]:
        """Yield float32 (frame, channel), up to the end."""
        ended: set[int] = set()
        while True:
            parts = [self._read(index, frames, ended) for index in range(len(self._sounds))]
            length = max(map(len, parts))
            if not length:
                return
            yield np.hstack([np.pad(part, ((0, length - len(part)), (0, 0))) for part in parts])

    def _read(self, index: int, frames: int, ended: set[int]) -> np.ndarray:
        sound = self._sounds[index]
        try:
            if index not in ended:
                return np.asarray(sound.read(frames, "float32", always_2d=True))
        except sf.LibsndfileError as error:
            if not self._salvage:
                cause = error.error_string.rstrip(".")
                raise InputError(
                    f"{self._paths[index]} is damaged ({cause}). {_SALVAGE}"
                ) from error
            ended.add(index)
        return np.zeros((0, sound.channels), np.float32)

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
