"""Stream one audio file or pipe, or several as the channels of one array."""

import functools
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from unbabble.errors import InputError
from unbabble.files.alignment import Alignment, align_tracks
from unbabble.files.blocks import delayed, fitted, resampled, side_by_side
from unbabble.files.decoders import Request, open_tracks
from unbabble.files.decoders.base import BLOCK_FRAMES, Origin, Track, unreadable
from unbabble.files.decoders.pcm import RawFormat
from unbabble.files.pipes import input_name, is_pipe, is_standard

_LOG = logging.getLogger("unbabble")
_OVERHANG_SECONDS = 0.05  # an aligned file that ends this soon after the first ends with it


class AudioReader:
    """The channels of all `paths`, side by side, at the first one's rate. `-` is standard input.

    Shorter files are continued with silence. Files from separate recorders need `align`.

    salvage: read a truncated or damaged file as far as it goes, instead of refusing it.
    raw: the format of input that has no header.
    tracks: which audio tracks to read, counted from 1, from files that have several.
    streaming: hand on a lone pipe's WAV or raw audio as it arrives, in blocks that may be short,
        and only once. Otherwise a pipe is first copied to a temporary file.
    note: called once with each thing that the user should know. By default these are logged.
    """

    def __init__(
        self,
        paths: Sequence[str | os.PathLike[str]],
        salvage: bool = False,
        *,
        raw: RawFormat | None = None,
        tracks: Sequence[int] = (),
        streaming: bool = False,
        note: Callable[[str], None] = _LOG.warning,
    ) -> None:
        if not paths or sum(map(is_standard, paths)) > 1:
            raise InputError("Give at least one input, and standard input at most once.")
        if len(set(tracks)) < len(tracks):
            raise InputError("A track is chosen twice. Choose each one once.")
        self._streaming = streaming and len(paths) == 1 and is_pipe(paths[0])
        request, note = Request(raw, tracks, self._streaming), functools.cache(note)
        self._files: list[list[Track]] = []
        with ExitStack() as stack:
            for path in map(Path, paths):
                name = input_name(path)
                self._files.append(open_tracks(Origin(name, path, salvage, note), request, stack))
            self._tracks = [track for file in self._files for track in file]
            if set(tracks) - {1} and not any(track.siblings for track in self._tracks):
                raise InputError(f"{name} has only one audio track. Leave out --track.")
            self._stack = stack.pop_all()
        first = self._tracks[0]
        self.sample_rate: int = first.sample_rate
        self.channels: int = sum(track.channels for track in self._tracks)
        self.time_reference: int | None = first.time_reference  # frames since midnight, in BWF
        self.lengths: list[int | None] = [
            track.frames and round(track.frames * self.sample_rate / track.sample_rate)
            for track in self._tracks
        ]
        self._placings = [(0.0, 0.0)] * len(self._tracks)  # (offset, drift in ppm)
        self._position: Iterator[np.ndarray] | None = None
        self._unread: list[np.ndarray] = []

    @property
    def frames(self) -> int | None:
        """The length, if it is known exactly."""
        return None if None in self.lengths else max(filter(None, self.lengths))

    @property
    def seconds(self) -> float | None:
        """The length or an estimate of it, to show progress."""
        if self.frames:
            return self.frames / self.sample_rate
        return max(track.seconds or 0 for track in self._tracks) or None

    def align(self) -> list[Alignment]:
        """Put every file on the first one's clock, and say how each of the others lay.

        Reads them through, and rewinds. Files that share a clock stay exactly as they are.
        """
        if len(self._files) == 1:
            return []
        found = align_tracks([file[0] for file in self._files])
        pairs = list(zip(found, self._files, strict=True))
        self._placings = [(each.offset, each.drift_ppm) for each, file in pairs for _ in file]
        ends = [round(each.end * self.sample_rate) for each in found]
        for index, each in enumerate(found):
            if each.moved and abs(each.end - found[0].end) < _OVERHANG_SECONDS:
                ends[index] = ends[0]
        # Further tracks of a file have not been read, and may be longer.
        self.lengths = [
            end if track is file[0] else None
            for end, file in zip(ends, self._files, strict=True)
            for track in file
        ]
        self.rewind()
        return found[1:]

    def rewind(self) -> None:
        if self._streaming and self._position:
            raise InputError("A pipe cannot be read twice. Open it without `streaming`.")
        self._position, self._unread = None, []

    def _placed(self, index: int) -> Iterator[np.ndarray]:
        track, (offset, drift_ppm) = self._tracks[index], self._placings[index]
        true_rate = track.sample_rate * (1 + drift_ppm / 1e6)
        blocks = resampled(track.blocks(), track.channels, true_rate, self.sample_rate)
        blocks = delayed(blocks, track.channels, round(offset * self.sample_rate))
        length = self.lengths[index]
        changed = offset or true_rate != self.sample_rate
        try:
            yield from fitted(blocks, track.channels, length) if changed and length else blocks
        except OSError as error:
            raise unreadable(track.name, error.strerror or error) from error

    def blocks(self, frames: int = 16_384) -> Iterator[np.ndarray]:
        """Yield float32 (frame, channel), from where the last call left off up to the end."""
        if self._position is None:
            streams = [self._placed(index) for index in range(len(self._tracks))]
            widths = [track.channels for track in self._tracks]
            self._position = streams[0]
            if len(streams) > 1:
                self._position = side_by_side(streams, widths, BLOCK_FRAMES)
        held = self._unread
        while True:
            count = sum(map(len, held))
            while count < (1 if self._streaming else frames):
                if (block := next(self._position, None)) is None:
                    break
                held.append(block)
                count += len(block)
            if not count:
                return
            joined = np.concatenate(held) if held[1:] else held[0]
            held[:] = [joined[frames:]] if count > frames else []
            yield joined[:frames]

    def close(self) -> None:
        self._position = None  # which closes the decoders
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
