"""Record the input and the talkers so that the two files line up sample for sample."""

from pathlib import Path

import numpy as np

from unbabble.files.writer import Recording, check_distinct
from unbabble.separator import Separator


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
