"""What phones and cameras save: M4A, MP4, MOV, WebM and more, through PyAV."""

import errno
import os
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import av
import numpy as np

from unbabble.errors import InputError
from unbabble.files.blocks import silence
from unbabble.files.decoders.base import Origin, Track, unreadable
from unbabble.files.decoders.pcm import as_floats

# Formats that hold their own audio. Playlists would have FFmpeg open other files and addresses.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dts,dv,eac3,flac,flv,loas,matroska,mov,mp3,mpeg,mpegts,"
    "mxf,nut,ogg,tta,w64,wav,wv"
)
_EXACT_DURATIONS = {"mov", "wv", "ape", "tta", "avi", "mxf"}  # the others' may be estimates
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_MP3_TAGS = re.compile(rb"ID3|TAG|LYRICS")
_SLACK_SECONDS = 0.25  # codec delay and padding, which a stated duration may include
_GAP_SECONDS = (0.05, 3600)  # less is jitter in the time stamps, and more a reset of the clock
_LATE_START_SECONDS = 0.002  # Matroska counts in milliseconds


def _open(origin: Origin, endless_wav: bool) -> Any:
    options = {"protocol_whitelist": "file", "format_whitelist": _FORMATS}
    options |= {"ignore_length": "1"} if endless_wav else {}
    name = f"file:{os.path.abspath(origin.path)}"  # so that no file name is taken for an address
    return av.open(name, container_options=options, metadata_errors="replace")


def _samples(frame: Any) -> np.ndarray:
    channels, kind = frame.layout.nb_channels, _SAMPLE_TYPES[frame.format.packed.name]
    if frame.format.is_planar:  # PyAV miscounts eight or more planes, so have FFmpeg interleave
        (frame,) = av.AudioResampler(frame.format.packed).resample(frame)
    values = np.frombuffer(frame.planes[0], kind, frame.samples * channels)
    return as_floats(values).reshape(-1, channels)


def _packets(origin: Origin, container: Any, stream: Any) -> Iterator[Any]:
    try:
        yield from container.demux(stream)
    except IndexError:  # PyAV, at the very end, if a stream has turned up that it did not list
        return
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise unreadable(origin.name, error.strerror) from error
        origin.fault(f"is damaged ({error.strerror})")


def _frames(origin: Origin, container: Any, stream: Any) -> Generator[Any, None, None]:
    """An MP3 may start and end anywhere, and have tags between its frames. That is no damage."""
    lenient, started, doubt = container.format.name == "mp3", False, None
    for packet in _packets(origin, container, stream):
        try:
            frames = packet.decode()
        except av.FFmpegError as error:
            if not lenient:
                origin.fault(f"is damaged ({error.strerror})")
            elif started and not _MP3_TAGS.search(bytes(packet)):
                doubt = error.strerror
            continue
        if frames and doubt:
            origin.fault(f"is damaged ({doubt})")
        started = started or bool(frames)
        yield from frames


def _seconds(container: Any, stream: Any) -> float | None:
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return container.duration and container.duration / av.time_base


def _blocks(
    origin: Origin, endless_wav: bool, index: int, rate: int, channels: int
) -> Iterator[np.ndarray]:
    """The track on the file's own time line: silence stands in where it has no sound."""
    with _open(origin, endless_wav) as container:
        stream, count, missing = container.streams[index], 0, 0.0
        due, least_gap, padding = None, _LATE_START_SECONDS, None
        longest_gap = (container.duration or 0) / av.time_base or _GAP_SECONDS[1]
        kind = container.format.name.split(",")[0]
        stated = stream.duration if kind in _EXACT_DURATIONS else None
        promised, is_mp4 = round((stated or 0) * stream.time_base * rate), kind == "mov"
        if len(container.streams) > 1:
            due = max((container.start_time or 0) / av.time_base, 0)
        for frame in _frames(origin, container, stream):
            if (frame.sample_rate, frame.layout.nb_channels) != (rate, channels):
                origin.fault(f"changes its rate or channels at {count / rate:.1f} s")
                return
            gap = 0 if due is None or frame.time is None else frame.time - due
            if least_gap < gap < longest_gap:
                yield from silence(round(gap * rate), channels)
                missing += gap if count else 0
                promised += 0 if count or not is_mp4 else round(gap * rate)
                count += round(gap * rate)
            block = _samples(frame)
            if is_mp4 and count < promised < count + len(block):  # AAC pads its last frame
                padding, block = block[promised - count :], block[: promised - count]
            elif padding is not None:  # it was not the last
                padding, block = None, np.concatenate([padding, block])
            yield block
            count, least_gap = count + frame.samples, _GAP_SECONDS[0]
            due = None if frame.time is None else frame.time + frame.samples / rate
        if missing:
            origin.note(f"{origin.name} lacks {missing:.2f} s of sound, which is taken as silence.")
        if count < promised - _SLACK_SECONDS * rate:
            origin.ended_early(count / rate, promised / rate)


def _describe(number: int, stream: Any) -> str:
    codec, labels = stream.codec_context, stream.metadata
    facts = [labels.get("title") or labels.get("name"), labels.get("language")]
    facts += [f"{codec.name}, {codec.layout.nb_channels} ch" if codec else "unknown codec"]
    text = ", ".join(fact for fact in facts if fact and fact != "und")
    return f"{number} ({''.join(filter(str.isprintable, text))})"  # a file's own text


def _choose(origin: Origin, streams: Sequence[Any], wanted: Sequence[int]) -> Sequence[int]:
    if not streams:
        raise InputError(f"{origin.name} has no audio track. Choose a file with sound.")
    if len(streams) == 1:
        return [1]
    listing = "; ".join(_describe(number, stream) for number, stream in enumerate(streams, 1))
    if absent := [number for number in wanted if not 1 <= number <= len(streams)]:
        raise InputError(f"{origin.name} has no track {absent[0]}. Choose from: {listing}.")
    if wanted:
        return wanted
    codecs = [stream.codec_context for stream in streams]
    widths = [min(codec.layout.nb_channels, 2) if codec else 0 for codec in codecs]
    first = widths.index(max(widths)) + 1  # that can be separated
    origin.note(
        f"{origin.name} has {len(streams)} audio tracks: {listing}. Track {first} is used; choose "
        "another with --track N, or several as one array with --track 1,2."
    )
    return [first]


def _open_track(origin: Origin, endless_wav: bool, number: int) -> Track:
    with _open(origin, endless_wav) as container:
        stream, siblings = container.streams.audio[number - 1], len(container.streams.audio) - 1
        name = f"track {number} of {origin.name}" if siblings else origin.name
        if stream.codec_context is None:
            raise InputError(f"{name} is in an unsupported encoding. Export it again as WAV.")
        with closing(_frames(origin, container, stream)) as frames:
            if (first := next(frames, None)) is None:
                raise origin.empty()
        shape = first.sample_rate, first.layout.nb_channels  # headers misstate these for HE-AAC
        blocks = partial(_blocks, origin, endless_wav, stream.index, *shape)
        return Track(name, *shape, None, blocks, _seconds(container, stream), siblings=siblings)


def open_tracks(origin: Origin, wanted: Sequence[int], endless_wav: bool) -> list[Track] | None:
    """The `wanted` tracks, counted from 1, or else the likeliest. None for an unknown format."""
    try:
        with _open(origin, endless_wav) as container:
            numbers = _choose(origin, container.streams.audio, wanted)
    except av.FFmpegError as error:
        if error.errno == errno.EIO:
            raise unreadable(origin.name, error.strerror) from error
        return None
    return [_open_track(origin, endless_wav, number) for number in numbers]
