"""What the headers of compressed files promise, set against what the files hold.

Decoders read a truncated file short without a word, and libsndfile stops where a header says.
"""

import io
import os
import re

_MPEG_SYNC = re.compile(rb"\xff[\xe0-\xff]")
_XING_HAS_FRAMES_AND_BYTES = 3
_MATROSKA, _SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip")
_BOXES_WITH_AUDIO = (b"moov", b"mdat", b"moof")
_LARGEST_OGG_PAGE = 65_307
_OGG_END_OF_STREAM = 4
_MP3_TAG_BYTES = 512  # more than this after the stated end may be audio


def _read(file: io.BufferedIOBase, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _after_id3(file: io.BufferedIOBase) -> int:
    start = 0
    while len(tag := _read(file, start, 10)) == 10 and tag[:3] == b"ID3":
        start += 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
    return start


def _is_mpeg_audio(file: io.BufferedIOBase) -> bool:
    return bool(_MPEG_SYNC.match(_read(file, _after_id3(file), 2)))


def is_mp4(file: io.BufferedIOBase) -> bool:
    return _read(file, 4, 4) in _FIRST_BOXES


def _mp3_size(file: io.BufferedIOBase) -> int | None:
    start = _after_id3(file)
    found = re.search(rb"(?:Xing|Info)\0\0\0(.)....(....)", _read(file, start, 56), re.S)
    if not found or ~found[1][0] & _XING_HAS_FRAMES_AND_BYTES:
        return None
    size = int.from_bytes(found[2])
    return start + size if size else None


def _mp4_size(file: io.BufferedIOBase) -> int | None:
    position, end = 0, None
    while len(box := _read(file, position, 16)) >= 8:
        size = int.from_bytes(box[:4])
        size = int.from_bytes(box[8:]) if size == 1 else size
        if not 8 <= size < 1 << 48:  # the box runs to the end, or this is a maker's trailer
            break
        position += size
        end = position if box[4:8] in _BOXES_WITH_AUDIO else end
    return end


def _matroska_size(start: bytes) -> int | None:
    at = start.find(_SEGMENT) + len(_SEGMENT)
    if not len(_SEGMENT) <= at < len(start):
        return None
    width = 9 - start[at].bit_length()
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(start[at : at + width]) & unknown
    return None if size == unknown else at + width + size


def _stated_size(file: io.BufferedIOBase) -> int | None:
    """The bytes that an MP3, MP4, AVI or Matroska file should have at least, if it says."""
    if _is_mpeg_audio(file):
        return _mp3_size(file)
    if is_mp4(file):
        return _mp4_size(file)
    start = _read(file, 0, 256)
    if start[:4] + start[8:12] == b"RIFFAVI " and start[4:8] != b"\xff" * 4:
        return 8 + int.from_bytes(start[4:8], "little")
    return _matroska_size(start) if start.startswith(_MATROSKA) else None


def _ogg_pages(file: io.BufferedIOBase) -> list[tuple[bytes, bytes]]:
    """The flags and the stream of the first and the last pages, if this is Ogg."""
    head = _read(file, 0, _LARGEST_OGG_PAGE)
    if not head.startswith(b"OggS"):
        return []
    tail = _read(file, max(file.seek(0, os.SEEK_END) - _LARGEST_OGG_PAGE, 0), _LARGEST_OGG_PAGE)
    return re.findall(rb"OggS\0(.).{8}(....)", head + tail, re.S)


def is_truncated(file: io.BufferedIOBase) -> bool:
    if pages := _ogg_pages(file):
        return not pages[-1][0][0] & _OGG_END_OF_STREAM
    return file.seek(0, os.SEEK_END) < (_stated_size(file) or 0)


def is_whole_mp3(file: io.BufferedIOBase) -> bool:
    """Whether a Xing frame gives the length of all that is here. Without one it is a guess."""
    stated = _mp3_size(file)
    return stated is not None and file.seek(0, os.SEEK_END) < stated + _MP3_TAG_BYTES


def misleads_libsndfile(file: io.BufferedIOBase) -> bool:
    """It reads only the first stream of an Ogg, and refuses a CAF of unknown length."""
    start = _read(file, 0, 8192)
    if start.startswith(b"caff"):
        return b"data" + b"\xff" * 8 in start
    if _is_mpeg_audio(file):
        return not is_whole_mp3(file)
    return len({stream for _, stream in _ogg_pages(file)}) > 1
