"""Standard input and output, FIFOs, and WAV written to them as it comes."""

import errno
import io
import os
import select
import stat
import struct
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from unbabble.errors import InputError, UnbabbleError

_UNKNOWN_SIZE = 0xFFFFFFFF  # ffmpeg and libsndfile then read to the end
_IEEE_FLOAT = 3
_HEADER = struct.Struct("<4sI4s4sIHHIIHHH4sI")
_WINDOWS_PIPES = "\\\\.\\pipe\\"


class ClosedPipeError(UnbabbleError):
    """The program at the other end has stopped reading. That is its right, and no failure."""


def is_standard(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path) in ("-", "/dev/stdin", "/dev/stdout")


def is_pipe(path: str | os.PathLike[str]) -> bool:
    """Whether this is `-`, a FIFO or a device, which is written in place and front to back."""
    if is_standard(path) or os.fspath(path).startswith(_WINDOWS_PIPES):
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def input_name(path: str | os.PathLike[str]) -> str:
    return "standard input" if is_standard(path) else os.fspath(path)


def output_name(path: str | os.PathLike[str]) -> str:
    return "standard output" if is_standard(path) else os.fspath(path)


def check_standard_output() -> None:
    if sys.stdout is None:
        raise InputError("Standard output is closed. Pipe it to a program, or name a file.")
    if sys.stdout.isatty():
        raise InputError("Standard output is a terminal. Pipe it to a program, or name a file.")


def open_standard_input() -> io.BufferedReader:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe audio to it, or name a file.")
    descriptor = os.dup(sys.stdin.fileno())
    if sys.platform != "win32":
        os.set_blocking(descriptor, True)  # or a pause in the audio would look like its end
    return open(descriptor, "rb")


class Pipe:
    """Standard output (`-`) or a FIFO, unbuffered.

    Opening a FIFO waits for its reader, and `send` waits for a slow one. Both raise
    `ClosedPipeError` once the reader has gone, and `UnbabbleError` for any other cause.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        try:
            if is_standard(path):
                check_standard_output()
                descriptor = os.dup(sys.stdout.fileno())
            else:
                descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0))
        except OSError as error:
            raise self._failure(error) from error
        self._file = open(descriptor, "wb", buffering=0)  # noqa: SIM115

    def _failure(self, error: OSError) -> UnbabbleError:
        name = output_name(self.path)
        windows_says_closed = sys.platform == "win32" and error.errno == errno.EINVAL
        if isinstance(error, ConnectionError) or windows_says_closed:
            return ClosedPipeError(f"The program that read {name} has stopped reading.")
        return UnbabbleError(
            f"Cannot write {name}: {error.strerror or error}. What was written is incomplete. "
            "Free some space, or send it elsewhere."
        )

    def send(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                if (sent := self._file.write(rest)) is None:  # the parent made it non-blocking
                    select.select([], [self._file], [])
                rest = rest[sent or 0 :]
        except OSError as error:
            raise self._failure(error) from error

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class WavPipe(Pipe):
    """Float WAV, as it comes.

    frames: the exact length, for the header. Without it the header says "to the end", and is
        corrected on closing if standard output turns out to be a file.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sample_rate: int,
        channels: int,
        frames: int | None = None,
    ) -> None:
        super().__init__(path)
        self._shape, self._frames = (sample_rate, channels), 0
        self._start = self._file.tell() if self._can_go_back() else None
        try:
            self.send(self._header(frames))
        except BaseException:
            self._file.close()
            raise

    def _can_go_back(self) -> bool:
        if sys.platform == "win32" or not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            return False
        import fcntl

        return not fcntl.fcntl(self._file, fcntl.F_GETFL) & os.O_APPEND

    def _header(self, frames: int | None) -> bytes:
        (rate, channels), rest = self._shape, _HEADER.size - 8
        size = _UNKNOWN_SIZE if frames is None else 4 * channels * frames
        sizes = (rest + size, size) if rest + size < _UNKNOWN_SIZE else (_UNKNOWN_SIZE,) * 2
        form = _IEEE_FLOAT, channels, rate, 4 * channels * rate, 4 * channels, 32, 0
        return _HEADER.pack(b"RIFF", sizes[0], b"WAVE", b"fmt ", 18, *form, b"data", sizes[1])

    def write(self, block: np.ndarray) -> None:
        """Append (frame, channel)."""
        self.send(np.asarray(block, "<f4").tobytes())
        self._frames += len(block)

    def close(self) -> None:
        if self._start is not None and not self._file.closed:
            with suppress(OSError):  # the first header serves too
                os.pwrite(self._file.fileno(), self._header(self._frames), self._start)
        super().close()
