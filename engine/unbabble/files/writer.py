"""Write results that appear whole or not at all."""

import os
import stat
import struct
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile as sf

from unbabble._replace import check_writable, replacing
from unbabble.errors import InputError
from unbabble.files.pipes import WavPipe, check_standard_output, is_pipe, is_standard

_FORMATS = {
    "": ("WAV", "FLOAT"),
    ".wav": ("WAV", "FLOAT"),
    ".rf64": ("RF64", "FLOAT"),
    ".w64": ("W64", "FLOAT"),
    ".caf": ("CAF", "FLOAT"),
    ".aif": ("AIFF", "FLOAT"),
    ".aiff": ("AIFF", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}
_STDIN, _STDOUT = 0, 1
_MP3_CHANNELS = 2
_WAV_BYTES = (1 << 32) - (1 << 20)
_ADD_PEAK_CHUNK, _RF64_AUTO_DOWNGRADE = 0x1050, 0x1210
_SET_BROADCAST_INFO = 0x10F1
_BROADCAST_INFO = struct.Struct("=340xII516x")  # SF_BROADCAST_INFO, blank but for the time


def _same(first: Path, second: Path, streams: tuple[int, int]) -> bool:
    """`streams` are the descriptors that `-` stands for in each."""
    try:
        one, other = (
            os.stat(stream if is_standard(path) else path)
            for path, stream in zip((first, second), streams, strict=True)
        )
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)
    if is_standard(first) and is_standard(second) and not stat.S_ISREG(one.st_mode):
        return streams[0] == streams[1]  # one socket may serve both ways
    return os.path.samestat(one, other) and bool(one.st_ino) and not stat.S_ISCHR(one.st_mode)


def check_distinct(outputs: Sequence[Path], inputs: Sequence[Path] = ()) -> None:
    """Refuse outputs that are an input or each other, under any name."""
    for index, output in enumerate(outputs):
        if is_standard(output):
            if any(map(is_standard, outputs[:index])):
                raise InputError(
                    "Only one output can go to standard output. Give the other a name."
                )
            check_standard_output()
        elif not is_pipe(output):
            check_writable(output)
        others = [(path, _STDIN) for path in inputs] + [(path, _STDOUT) for path in outputs[:index]]
        for other, stream in others:
            if _same(output, other, (_STDOUT, stream)):
                role = "the input" if stream == _STDIN else "another output,"
                raise InputError(
                    f"Writing {output} would overwrite {role} {other}. Choose another name."
                )


def _create(path: Path, rate: int, channels: int, kind: str, subtype: str) -> sf.SoundFile:
    name = str(path) if sys.platform == "win32" else os.fsencode(path)
    sound = sf.SoundFile(name, "w", rate, channels, subtype, format=kind)
    _command(sound, _ADD_PEAK_CHUNK, False)  # it holds the time, so equal runs would differ
    if kind == "RF64":
        _command(sound, _RF64_AUTO_DOWNGRADE, True)  # plain WAV for as long as that fits
    return sound


def _command(sound: sf.SoundFile, command: int, value: bool) -> None:
    sf._snd.sf_command(sound._file, command, sf._ffi.NULL, value)  # soundfile has no name for these


def keeps_time_reference(path: Path) -> bool:
    return not is_pipe(path) and _FORMATS.get(path.suffix.lower(), ("",))[0] in ("WAV", "RF64")


def _stamp(sound: sf.SoundFile, time_reference: int) -> None:
    info = _BROADCAST_INFO.pack(time_reference & 0xFFFFFFFF, time_reference >> 32)
    if not sf._snd.sf_command(
        sound._file, _SET_BROADCAST_INFO, sf._ffi.from_buffer(info), len(info)
    ):
        raise OSError(0, "its time reference was refused")


def _append(sound: sf.SoundFile, block: np.ndarray) -> None:
    """Write, and report a short write as the OSError that it is."""
    expected = sound.frames + len(block)
    with suppress(AssertionError, sf.LibsndfileError):
        sound.write(block)
        if sound.frames == expected:
            return
    cause = sf._ffi.string(sf._snd.sf_strerror(sound._file)).decode(errors="replace")
    cause = cause.removeprefix("System error : ").rstrip(".")
    raise OSError(0, "the disk is full" if cause == "No Error" else cause)


@contextmanager
def writing(
    path: Path,
    sample_rate: int,
    channels: int,
    frames: int | None,
    *,
    time_reference: int | None = None,
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield a function that appends (frame, channel). The file appears when the block succeeds.

    The extension chooses the format. A WAV of over 4 GB, or of unknown `frames`, may become RF64.
    `-` and FIFOs get float WAV as it comes, and raise `ClosedPipeError` if their reader leaves.

    time_reference: the start in frames since midnight, which a WAV file keeps as Broadcast WAV.
    """
    if is_pipe(path):
        with WavPipe(path, sample_rate, channels, frames) as pipe:
            yield pipe.write
        return
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write {path}: end its name in one of{' '.join(_FORMATS)}.")
    kind, subtype = _FORMATS[path.suffix.lower()]
    if kind == "MP3" and channels > _MP3_CHANNELS:
        raise InputError(
            f"Cannot write {channels} channels as {path}: MP3 holds two. Use a .flac or .wav name, "
            "or --split for a file each."
        )
    if kind == "WAV" and (frames is None or 4 * frames * channels > _WAV_BYTES):
        kind = "RF64"
    with replacing(path) as draft:
        try:
            sound = _create(draft, sample_rate, channels, kind, subtype)
        except sf.LibsndfileError as error:
            raise InputError(
                f"Cannot write {channels} channels at {sample_rate} Hz as {path} "
                f"({error.error_string.rstrip('.')}). Use a .wav name."
            ) from error
        with sound:
            if time_reference is not None and keeps_time_reference(path):
                _stamp(sound, time_reference)
            yield lambda block: _append(sound, block)
