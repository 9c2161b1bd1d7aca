"""Record the input and the talkers so that the two files line up sample for sample."""

from contextlib import suppress
from pathlib import Path
from typing import Protocol

import numpy as np
import soundfile as sf

from unbabble._replace import check_writable
from unbabble.errors import InputError, UnbabbleError
from unbabble.files.writer import _append, _command, _create
from unbabble.live.outputs import Signals
from unbabble.live.outputs.threaded import ThreadedOutput

_UPDATE_HEADER_AUTO = 0x1061  # a command of libsndfile


class Recording:
    """A float WAV whose header is brought up to date after every write, so a crash loses nothing.

    It turns into RF64 when it passes 4 GB.
    """

    def __init__(self, path: Path, sample_rate: int, channels: int) -> None:
        self.check(path)
        self.path = path
        try:
            self._sound = _create(path, sample_rate, channels, "RF64", "FLOAT")
        except sf.LibsndfileError as error:
            raise UnbabbleError(
                f"Cannot record to {path}: the disk is full or refuses it. Choose another place."
            ) from error
        _command(self._sound, _UPDATE_HEADER_AUTO, True)

    @staticmethod
    def check(path: Path) -> None:
        check_writable(path)
        if path.suffix.lower() not in ("", ".wav", ".rf64"):
            raise InputError(f"Recordings are WAV, which survives a crash. Rename {path} to .wav.")

    def write(self, block: np.ndarray) -> None:
        try:
            _append(self._sound, block)
        except OSError as error:
            raise UnbabbleError(
                f"Recording to {self.path} stopped: {error.strerror}. It is readable up to there. "
                "Free some space, or record elsewhere."
            ) from error

    def close(self) -> None:
        with suppress(sf.LibsndfileError):  # a failed write has been reported
            self._sound.close()


class Sink(Protocol):
    def write(self, block: np.ndarray) -> None: ...

    def close(self) -> None: ...


class Recorder(ThreadedOutput):
    """Both files share a ring, so that they line up even where the disk fell behind.

    They are created with the first audio: a run that fails to start leaves older ones alone.
    """

    def __init__(self, signals: Signals, talkers: Path | None, inputs: Path | None) -> None:
        columns = signals.columns
        super().__init__("Recording", signals, columns.chosen + columns.talkers)
        self._paths, self._widths = (talkers, inputs), (len(columns.talkers), len(columns.chosen))
        self._sinks: dict[int, Sink] = {}  # by their place in `_paths`
        self._latency = signals.latency
        self._waiting = np.zeros(
            (0, len(columns.chosen)), np.float32
        )  # its talkers are yet to come

    @property
    def loss(self) -> str | None:
        if not self.lost_seconds:
            return None
        return (
            f"The disk fell behind, and {self.lost_seconds:.2f} s of audio are missing from the "
            "recording. Record to a faster disk."
        )

    def create(self) -> None:
        """Now, instead of with the first audio."""
        try:
            for index, path in enumerate(self._paths):
                if path and index not in self._sinks:
                    self._sinks[index] = self._sink(path, self._widths[index])
        except UnbabbleError:
            self._end()
            raise

    def _sink(self, path: Path, channels: int) -> Sink:
        return Recording(path, self._rate, channels)

    def _consume(self, rows: np.ndarray) -> None:
        self.create()
        inputs, talkers = np.hsplit(rows, [self._widths[1]])
        self._waiting = np.vstack([self._waiting, inputs])
        count = len(self._waiting) - self._latency
        if count > 0:
            blocks = talkers[-count:], self._waiting[:count]
            for index, sink in self._sinks.items():
                sink.write(blocks[index])
            self._waiting = self._waiting[count:]

    def _end(self) -> None:
        for sink in self._sinks.values():
            sink.close()
