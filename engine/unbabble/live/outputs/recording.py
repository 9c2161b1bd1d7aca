"""Record the input and the talkers so that the two files line up sample for sample."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile as sf

from unbabble._replace import check_writable
from unbabble.errors import InputError, UnbabbleError
from unbabble.files.writer import _append, _command, _create, check_distinct
from unbabble.separator import Separator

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


class Recorder:
    def __init__(self, separator: Separator, talkers: Path | None, inputs: Path | None) -> None:
        paths = [path for path in (talkers, inputs) if path]
        check_distinct(paths)
        for path in paths:
            Recording.check(path)
        rate = separator.sample_rate
        self.frames, self._latency = 0, separator.latency
        self._waiting = np.zeros((0, separator.channels), np.float32)  # input whose talkers are due
        self._talkers = Recording(talkers, rate, separator.sources) if talkers else None
        self._inputs = Recording(inputs, rate, separator.channels) if inputs else None

    def write(self, inputs: np.ndarray, talkers: np.ndarray) -> None:
        self._waiting = np.vstack([self._waiting, inputs])
        count = len(self._waiting) - self._latency
        if count <= 0:
            return
        if self._talkers:
            self._talkers.write(talkers[-count:])
        if self._inputs:
            self._inputs.write(self._waiting[:count])
        self._waiting, self.frames = self._waiting[count:], self.frames + count

    def close(self) -> None:
        for recording in (self._talkers, self._inputs):
            if recording:
                recording.close()
