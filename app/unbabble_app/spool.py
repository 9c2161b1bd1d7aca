"""Hold all the outputs on disk until it is known which of them had a talker."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np

from unbabble import UnbabbleError

_FRAMES = 16_384


def keep_outputs(signals: np.ndarray, kept: Sequence[int], axis: int) -> np.ndarray:
    """The `kept` outputs, with the rest added to the first so that no word is lost."""
    outputs = np.moveaxis(signals, axis, 0)
    result = outputs[list(kept)]
    result[0] += np.delete(outputs, kept, 0).sum(0)
    return np.ascontiguousarray(np.moveaxis(result, 0, axis))


class Spool:
    """Float32 (frame, output) in a file beside `result`. It has no name, so no crash leaves it."""

    def __init__(self, result: Path, outputs: int) -> None:
        self._result, self._outputs = result, outputs
        with self._explained():
            self._file = tempfile.TemporaryFile(dir=result.resolve().parent)  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # on a full disk, closing tries the failed write again
            self._file.close()

    def write(self, block: np.ndarray) -> None:
        with self._explained():
            self._file.write(block.astype(np.float32).tobytes())

    def blocks(self) -> Iterator[np.ndarray]:
        with self._explained():
            self._file.seek(0)
            while data := self._file.read(_FRAMES * self._outputs * np.float32().nbytes):
                yield np.frombuffer(data, np.float32).reshape(-1, self._outputs)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnbabbleError(
                f"Cannot write {self._result}: {error.strerror or error}. Free some space or "
                "choose another place; nothing was replaced."
            ) from error
