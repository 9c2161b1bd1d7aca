"""A set of demixing filters, and its file."""

import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unbabble._model.layout import latency_for
from unbabble._replace import replacing
from unbabble.errors import InputError

_FORMAT, _VERSION = "unbabble-filters", 1
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, OverflowError, TypeError, ValueError


def _is_whole(value: object) -> bool:
    number = np.asarray(value)
    return number.ndim == 0 and number.dtype.kind in "iuf" and float(number).is_integer()


@dataclass(frozen=True, eq=False)
class Filters:
    """FIR filters from channels to talkers.

    Talker q, aligned with the input x (frame, channel), is

        sum(np.convolve(x[:, c], taps[q, c]) for c in range(channels))[lookahead:]
    """

    taps: np.ndarray  # (talker, channel, tap)
    sample_rate: int
    lookahead: int  # the tap that means "now"

    def __post_init__(self) -> None:
        taps = self.taps
        floats = isinstance(taps, np.ndarray) and taps.dtype.kind == "f"
        if not (floats and taps.ndim == 3 and np.isfinite(taps).all()):
            raise InputError("Filter taps must be finite floats of shape (talker, channel, tap).")
        if not _is_whole(self.sample_rate) or self.sample_rate < 1:
            raise InputError(f"The filters' rate is {self.sample_rate!r}; give it in whole hertz.")
        if not _is_whole(self.lookahead) or not 0 <= self.lookahead < taps.shape[2]:
            raise InputError(f"The look-ahead must be one of the {taps.shape[2]} taps.")
        for name in ("sample_rate", "lookahead"):
            object.__setattr__(self, name, int(getattr(self, name)))

    @property
    def latency_ms(self) -> int:
        """A `Separator` has room for the look-ahead at this latency, and at any higher."""
        return latency_for(self.lookahead, self.sample_rate)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy .npz archive under exactly this name."""
        with replacing(Path(path)) as draft, draft.open("wb") as file:
            np.savez(
                file,
                format=_FORMAT,
                version=_VERSION,
                taps=self.taps,
                sample_rate=self.sample_rate,
                lookahead=self.lookahead,
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Filters":
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
                if str(archive["format"]) != _FORMAT:
                    raise KeyError("format")
                version = int(archive["version"])
                if version <= _VERSION:
                    rate, lookahead = int(archive["sample_rate"]), int(archive["lookahead"])
                    return cls(archive["taps"], rate, lookahead)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
        except _DAMAGE as error:
            raise InputError(
                f"{path} is not a filters file, or is damaged. Make one with --save-filters."
            ) from error
        raise InputError(
            f"{path} is in filters format {version}, and this Unbabble reads up to {_VERSION}. "
            "Upgrade Unbabble."
        )
