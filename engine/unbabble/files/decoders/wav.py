"""WAV where libsndfile falls short: from a pipe, with a wrong length, or with 24 bits in 32."""

import io
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from unbabble.errors import InputError
from unbabble.files.decoders.base import Origin, Track
from unbabble.files.decoders.pcm import (
    RawFormat,
    decode,
    decode_padded,
    shown_padding,
    whole_frames,
)

MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64")
# What recorders write when they cannot seek back: sox, arecord, ffmpeg and others.
_PLACEHOLDERS = (range(1), range(0x7FFF0000, 0x80000100), range(0xFFFF0000, 1 << 32))
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TIME_REFERENCE = slice(338, 346)  # in the bext chunk, by EBU Tech 3285
_LARGEST_HEADER_CHUNK = 1 << 26
_PEEK = 4096  # bytes after the stated end that show whether audio goes on
_TAGS_AND_CHUNKS = re.compile(
    rb"\0?(ID3|TAG|APETAGEX|LIST|JUNK|RIFF|iXML|[A-Za-z_][\w ]{3}...[\0-\3])", re.S
)


@dataclass(frozen=True)
class WavHeader:
    form: RawFormat | None  # None unless the samples are plain integers or floats
    padded: bool  # 24 bits in four bytes, at either end
    size: int  # of the samples, in bytes, as stated
    placeholder: bool  # the size looks as if it was never filled in
    time_reference: int | None


def _sample_format(chunk: bytes, order: str) -> tuple[RawFormat | None, bool]:
    if len(chunk) < 16:
        return None, False
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    extensible = tag == _EXTENSIBLE and len(chunk) >= 26
    if extensible:
        bits, _, tag = struct.unpack_from(f"{order}HIH", chunk, 18)
    width, rest = divmod(frame_bytes, channels or 1)
    if tag not in (_INTEGER, _FLOAT) or rest or bits > 8 * width:
        return None, False
    name = f"{'s' if tag == _INTEGER else 'f'}{8 * width}{'le' if order == '<' else 'be'}"
    padded = (name, bits) == ("s32le", 24)
    if padded and not extensible:
        name = "s24_le"  # this header is arecord's
    try:
        return RawFormat("u8" if width == 1 else name, rate, channels), padded
    except InputError:
        return None, False


def read_header(file: io.BufferedIOBase, magic: bytes) -> tuple[WavHeader | None, bytes]:
    """Read on from the first four bytes to the first sample. Also returns all that was read."""
    seen = bytearray(magic)

    def read(count: int) -> bytes:
        seen.extend(data := file.read(count))
        return data

    chunks: dict[bytes, bytes] = {}
    order = ">" if magic == b"RIFX" else "<"
    if magic not in MAGIC or read(8)[4:] != b"WAVE":
        return None, bytes(seen)
    while len(head := read(8)) == 8:
        (size,) = struct.unpack(f"{order}I", head[4:])
        if head[:4] == b"data":
            placeholder = any(size in values for values in _PLACEHOLDERS)
            if b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
                placeholder = not 0 < size < 1 << 62
            stamp = chunks.get(b"bext", b"")[_TIME_REFERENCE]
            start = int.from_bytes(stamp, "little") if stamp else None
            form, padded = _sample_format(chunks.get(b"fmt ", b""), order)
            return WavHeader(form, padded, size, placeholder, start), bytes(seen)
        if len(seen) + size > _LARGEST_HEADER_CHUNK:
            break
        chunks[head[:4]] = read(size + size % 2)
    return None, bytes(seen)


def _is_audio(following: bytes) -> bool:
    """Whether what follows the stated end is more samples, not tags or padding."""
    full = len(following) == _PEEK
    return full and any(following) and not _TAGS_AND_CHUNKS.match(following)


def _note_excess(origin: Origin, following: bytes) -> None:
    if following.startswith(MAGIC):
        origin.note(f"{origin.name} is followed by another WAV, which is left out.")
    elif _is_audio(following):
        origin.note(f"{origin.name} holds more than its header says, and is read to its end.")


def runs_to_the_end(file: io.BufferedIOBase, origin: Origin, header: WavHeader) -> bool:
    """Whether the header's size must be ignored. `file` stands at the first sample, and stays."""
    start = file.tell()
    end = file.seek(0, os.SEEK_END)
    file.seek(min(start + header.size, end))
    following = file.read(_PEEK)
    file.seek(start)
    if header.placeholder:
        return start + header.size != end and not _TAGS_AND_CHUNKS.match(following)
    _note_excess(origin, following)
    return _is_audio(following)


def open_samples(origin: Origin, form: RawFormat, start: int, size: int, padded: bool) -> Track:
    """`size` bytes of a file, from `start`."""

    def chunks() -> Iterator[bytes]:
        with origin.path.open("rb") as file:
            file.seek(start)
            yield from whole_frames(file, origin, form, size)

    if padded:
        shown = next(filter(None, map(shown_padding, chunks())), form.encoding)
        if shown == "s24_le":  # one louder sample anywhere overturns that
            shown = "s32le" if "s32le" in map(shown_padding, chunks()) else shown
        form = replace(form, encoding=shown)
    if not (frames := size // form.frame_bytes):
        raise origin.empty()
    shape = form.sample_rate, form.channels, frames
    return Track(origin.name, *shape, lambda: (decode(data, form) for data in chunks()))


def open_stream(file: io.BufferedIOBase, origin: Origin, header: WavHeader) -> Track:
    """The rest of a pipe, whose header has been read."""
    form = header.form
    assert form is not None
    size = None if header.placeholder else header.size - header.size % form.frame_bytes

    def chunks() -> Iterator[bytes]:
        yield from whole_frames(file, origin, form, size)
        if size is not None:
            _note_excess(origin, following := file.read(_PEEK))
            if _is_audio(following):
                yield from whole_frames(file, origin, form, None, following)
            while file.read1(1 << 16):  # or its writer would fail on a closed pipe
                pass

    def blocks() -> Iterator[np.ndarray]:
        if header.padded:
            return decode_padded(chunks(), origin, form)
        return (decode(data, form) for data in chunks())

    seconds = size and size / form.frame_bytes / form.sample_rate
    shape = form.sample_rate, form.channels, None
    return Track(origin.name, *shape, blocks, seconds, header.time_reference)
