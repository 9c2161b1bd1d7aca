"""What a file's header promises, set against what the file holds.

libsndfile quietly reads a truncated file short, and reads nothing of a WAV whose length was never
filled in. These helpers tell the two apart.
"""

import io
import re
import struct
from typing import Any, BinaryIO

import soundfile as sf

# What recorders write when they cannot seek back: sox, arecord, ffmpeg and others.
_PLACEHOLDERS = (range(1), range(0x7FFF0000, 0x80000100), range(0xFFFF0000, 1 << 32))
_SIZE_COMPLAINT = re.compile(r"^\s*(data|SSND|riff|Riff size)\s*: (\d+) \(should be (\d+)\)", re.M)
_OGG_CUT = "lacks an end-of-stream"


class Tail(io.RawIOBase):
    """A file from some offset on, as a file of its own."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        self._file, self._start = file, start
        file.seek(start)

    def readinto(self, buffer: Any) -> int:
        return int(self._file.readinto(buffer))  # type: ignore[attr-defined]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        start = self._start if whence == io.SEEK_SET else 0
        return self._file.seek(offset + start, whence) - self._start

    def tell(self) -> int:
        return self._file.tell() - self._start


def _chunk_follows(file: BinaryIO, order: str, room: int) -> bool:
    head = file.read(8)
    named = re.fullmatch(rb"[A-Za-z][\w ]{3}", head[:4])
    return len(head) == 8 and bool(named) and struct.unpack(f"{order}I", head[4:])[0] <= room


def unfinished_wav_data(file: BinaryIO) -> tuple[int, str] | None:
    """Where the samples start and their byte order, if this is a WAV with no usable length."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    kind = file.read(12)[:4]
    if kind not in (b"RIFF", b"RIFX", b"RF64"):
        return None
    order, long_length = ">" if kind == b"RIFX" else "<", None
    while len(head := file.read(8)) == 8:
        (length,), start = struct.unpack(f"{order}I", head[4:]), file.tell()
        if head[:4] == b"ds64":
            long_length = int.from_bytes(file.read(16)[8:], "little")
        if head[:4] == b"data":
            if long_length is not None:
                unknown = long_length in (0, (1 << 64) - 1)
            else:
                unknown = any(length in values for values in _PLACEHOLDERS)
            length = length if long_length is None else long_length
            file.seek(min(start + length, size))
            if unknown and start + length != size and not _chunk_follows(file, order, size - start):
                return start, "BIG" if order == ">" else "LITTLE"
            return None
        file.seek(start + length + length % 2)
    return None


def is_truncated(sound: sf.SoundFile) -> bool:
    log = sound.extra_info
    for _, promised, held in _SIZE_COMPLAINT.findall(log):
        if int(promised) > int(held) + 1:  # a missing pad byte loses nothing
            return True
    if _OGG_CUT in log:
        return True
    if sound.format not in ("FLAC", "MP3") or not sound.frames:
        return False
    if sound.format == "MP3" and not _states_length(sound):
        return False
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 0
    except sf.LibsndfileError:
        return True


def _states_length(sound: sf.SoundFile) -> bool:
    """Without a Xing or Info frame an MP3's length is a guess, and falling short proves nothing."""
    position = sound.name.tell()
    sound.name.seek(0)
    start = sound.name.read(1 << 16)
    sound.name.seek(position)
    return b"Xing" in start or b"Info" in start
