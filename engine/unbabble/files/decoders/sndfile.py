"""WAV, FLAC, OGG, MP3, AIFF, CAF and W64, through libsndfile."""

import os
import re
from collections.abc import Iterator

import numpy as np
import soundfile as sf

from unbabble.errors import InputError
from unbabble.files.decoders.base import BLOCK_FRAMES, Origin, Track, unreadable

_UNKNOWN_FORMAT, _SYSTEM_ERROR = 1, 2  # libsndfile's codes
_UNKNOWN_CODEC = re.compile("unsupported encoding|unimplemented format", re.I)
_UNKNOWN_LENGTH = 1 << 62
_SIZE_COMPLAINT = re.compile(r"^\s*(data|SSND|riff|Riff size)\s*: (\d+) \(should be (\d+)\)", re.M)
_OGG_CUT = "lacks an end-of-stream"


class _Stream(sf.SoundFile):
    """Read front to back. soundfile otherwise seeks after each read, which some FLACs refuse."""

    def seekable(self) -> bool:
        return False


def _open(origin: Origin, kind: type[sf.SoundFile]) -> sf.SoundFile:
    """By descriptor. A name would let the extension decide the format, and a file object would be
    read in cffi callbacks, which swallow I/O errors and Ctrl-C.
    """
    return kind(os.open(origin.path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def _cause(error: sf.LibsndfileError) -> str:
    return str(error.error_string).rstrip(".")


def _is_truncated(sound: sf.SoundFile) -> bool:
    log = sound.extra_info
    for _, promised, held in _SIZE_COMPLAINT.findall(log):
        if int(held) + 1 < int(promised) < _UNKNOWN_LENGTH:  # a missing pad byte loses nothing
            return True
    if _OGG_CUT in log:
        return True
    if sound.format != "FLAC" or not 0 < sound.frames < _UNKNOWN_LENGTH:
        return False
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 0
    except sf.LibsndfileError:
        return True


def _blocks(origin: Origin, frames: int | None) -> Iterator[np.ndarray]:
    count = 0
    try:
        with _open(origin, _Stream) as sound:
            while len(block := sound.read(BLOCK_FRAMES, "float32", always_2d=True)):
                count += len(block)
                yield block
            if frames and count < frames:
                origin.ended_early(count / sound.samplerate, frames / sound.samplerate)
    except sf.LibsndfileError as error:
        if error.code == _SYSTEM_ERROR:
            raise unreadable(origin.name, "input/output error") from error
        origin.fault(f"is damaged ({_cause(error)})")


def open_track(origin: Origin, whole_mp3: bool = False) -> Track | None:
    """None if libsndfile does not know the format or the codec, or would guess an MP3's length."""
    try:
        probe = _open(origin, sf.SoundFile)
    except sf.LibsndfileError as error:
        if error.code == _SYSTEM_ERROR:
            raise unreadable(origin.name, "input/output error") from error
        if error.code == _UNKNOWN_FORMAT or _UNKNOWN_CODEC.search(error.error_string):
            return None
        raise InputError(
            f"{origin.name} is damaged, truncated or in an unsupported encoding "
            f"({_cause(error)}). Export it again as 16, 24 or 32-bit WAV."
        ) from error
    with probe:
        if probe.subtype.startswith("MPEG") and not whole_mp3:
            return None
        rate, channels, stated = probe.samplerate, probe.channels, probe.frames
        if _is_truncated(probe):
            origin.truncated()
    if not stated:
        raise origin.empty()
    frames = stated if stated < _UNKNOWN_LENGTH else None
    seconds = frames and frames / rate
    exact = None if origin.salvage and probe.format in ("FLAC", "OGG", "MP3") else frames
    return Track(origin.name, rate, channels, exact, lambda: _blocks(origin, frames), seconds)
