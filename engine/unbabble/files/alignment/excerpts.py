"""A track reduced to what alignment needs, and kept on disk so that any part can be read."""

import tempfile
from collections.abc import Iterator

import numpy as np

from unbabble.errors import UnbabbleError
from unbabble.files.blocks import resampled
from unbabble.files.decoders.base import Track

RATE = 8000  # holds most of speech's energy, and every recorder has it
_FLOOR = 1e-4  # of a frame's strongest bin: fainter ones may be only its leakage
_LOUDEST = 1e3  # keeps the products of broken float samples finite


class Excerpts:
    """The sum of a track's channels at `RATE`."""

    def __init__(self, track: Track) -> None:
        self.sample_rate, self.frames, self.length = track.sample_rate, 0, 0
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            for block in resampled(self._mono(track), 1, track.sample_rate, RATE):
                self._file.write(block.tobytes())
                self.length += len(block)
            self._file.flush()
        except OSError as error:
            raise UnbabbleError(
                f"Cannot copy {track.name} to the temporary folder to align it: {error.strerror}. "
                "Free some space, or set TMPDIR to another folder."
            ) from error

    def _mono(self, track: Track) -> Iterator[np.ndarray]:
        for block in track.blocks():
            self.frames += len(block)
            yield np.nan_to_num(block).clip(-_LOUDEST, _LOUDEST).sum(1, keepdims=True)

    def read(self, start: int, count: int) -> np.ndarray:
        """Samples from `start` on, with silence before and after the track."""
        samples = np.zeros(count, np.float32)
        first, last = max(start, 0), min(start + count, self.length)
        if first < last:
            self._file.seek(samples.itemsize * first)
            self._file.readinto(samples[first - start : last - start].data)
        return samples

    def close(self) -> None:
        self._file.close()


def phases(samples: np.ndarray, frame: int) -> np.ndarray:
    """(frame, bin) spectra of half-overlapping frames, at unit magnitude: the phase transform."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, frame)[:: frame // 2]
    frames = frames - frames.mean(1, keepdims=True)
    spectra = np.fft.rfft(frames * np.hanning(frame + 1)[:-1].astype(np.float32))
    sizes = abs(spectra)
    return np.asarray(spectra / (sizes + _FLOOR * sizes.max(1, keepdims=True) + 1e-20))
