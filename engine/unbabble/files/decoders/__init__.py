"""Choose the decoder for a file or a pipe. The content decides, not the name."""

import io
import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from unbabble.errors import InputError, UnbabbleError
from unbabble.files.decoders import headers, sndfile, wav
from unbabble.files.decoders.base import Origin, Track, unreadable
from unbabble.files.decoders.pcm import RawFormat, decode, whole_frames
from unbabble.files.pipes import is_standard, open_standard_input


@dataclass(frozen=True)
class Request:
    raw: RawFormat | None
    tracks: Sequence[int]
    streaming: bool


def _open_with_ffmpeg(origin: Origin, request: Request, endless_wav: bool = False) -> list[Track]:
    try:
        from unbabble.files.decoders import ffmpeg  # large, and most files do without it
    except ImportError as error:
        raise InputError(
            f"Reading {origin.name} needs PyAV, which does not load ({error}). Run "
            "`pip install av`, or convert it: ffmpeg -i IN -vn -c:a pcm_f32le OUT.wav"
        ) from error
    if tracks := ffmpeg.open_tracks(origin, request.tracks, endless_wav):
        return tracks
    with origin.path.open("rb") as file:
        if headers.is_mp4(file):
            raise InputError(
                f"{origin.name} is truncated or damaged: its index is missing, as when a "
                "recording is cut off. Get a whole copy."
            )
    raise InputError(
        f"{origin.name} is not audio in a known format. Use WAV, FLAC, MP3, M4A, MP4, WebM or the "
        "like, or describe bare samples with --raw, such as --raw s16le:16000:6."
    )


def _open_wav(
    file: io.BufferedIOBase, origin: Origin, request: Request, header: wav.WavHeader
) -> list[Track]:
    start, endless = file.tell(), wav.runs_to_the_end(file, origin, header)
    held = file.seek(0, os.SEEK_END) - start
    if header.form and (endless or header.padded):
        if not endless and held < header.size:
            origin.truncated()
        size = held if endless else min(held, header.size)
        return [wav.open_samples(origin, header.form, start, size, header.padded)]
    if not endless and (track := sndfile.open_track(origin)):
        return [track]
    if not endless and held < header.size:
        origin.truncated()
    return _open_with_ffmpeg(origin, request, endless)


def _read_wav_header(
    file: io.BufferedIOBase, origin: Origin, request: Request
) -> tuple[wav.WavHeader | None, bytes]:
    if not (magic := file.read(4)):
        raise InputError(f"{origin.name} is empty (0 bytes). Record or copy it again.")
    header, seen = wav.read_header(file, magic)
    if header and request.raw and request.raw != header.form:
        origin.note(f"{origin.name} has a WAV header, which is followed instead of --raw.")
    return header, seen


def _open_file(origin: Origin, request: Request) -> list[Track]:
    with origin.path.open("rb") as file:
        if header := _read_wav_header(file, origin, request)[0]:
            tracks = _open_wav(file, origin, request, header)
            return [replace(track, time_reference=header.time_reference) for track in tracks]
        size = file.seek(0, os.SEEK_END)
        if request.raw:
            return [wav.open_samples(origin, request.raw, 0, size, padded=False)]
        if headers.is_truncated(file):
            origin.truncated()
        misleads, whole_mp3 = headers.misleads_libsndfile(file), headers.is_whole_mp3(file)
    track = None if misleads else sndfile.open_track(origin, whole_mp3)
    return [track] if track else _open_with_ffmpeg(origin, request)


def _spool(file: io.BufferedIOBase, origin: Origin, seen: bytes, stack: ExitStack) -> Origin:
    origin.note(f"Reading {origin.name} to its end first, since it is needed whole.")
    try:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="unbabble-")), "input")
        with path.open("wb") as copy:
            copy.write(seen)
            shutil.copyfileobj(file, copy)
    except OSError as error:
        raise UnbabbleError(
            f"Cannot copy {origin.name} to the temporary folder: {error.strerror}. Free some "
            "space, set TMPDIR to another folder, or give a file instead."
        ) from error
    return replace(origin, path=path)


def _open_pipe(
    file: io.BufferedIOBase, origin: Origin, request: Request, stack: ExitStack
) -> list[Track]:
    header, seen = _read_wav_header(file, origin, request)
    if request.streaming and header and header.form:
        return [wav.open_stream(file, origin, header)]
    if request.streaming and not header and (form := request.raw):
        blocks = (decode(data, form) for data in whole_frames(file, origin, form, None, seen))
        return [Track(origin.name, form.sample_rate, form.channels, None, lambda: blocks)]
    return _open_file(_spool(file, origin, seen, stack), request)


def open_tracks(origin: Origin, request: Request, stack: ExitStack) -> list[Track]:
    """The audio of one input. `stack` gets what must stay open meanwhile."""
    try:
        file = open_standard_input() if is_standard(origin.path) else origin.path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {origin.name}: {error.strerror}. Check the name.") from error
    stack.enter_context(file)
    try:
        if file.seekable() and not is_standard(origin.path):
            return _open_file(origin, request)
        return _open_pipe(file, origin, request, stack)
    except OSError as error:
        raise unreadable(origin.name, error.strerror or error) from error
