"""What every decoder offers, and the errors that they share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unbabble.errors import InputError, UnbabbleError

BLOCK_FRAMES = 16_384
SALVAGE = "Get a whole copy, or add --salvage to use what is there."


def unreadable(name: str, cause: object) -> UnbabbleError:
    return UnbabbleError(
        f"Reading {name} failed: {cause}. Check the disk, card or connection, and try again."
    )


@dataclass(frozen=True)
class Origin:
    """Where audio comes from, and how to treat faults in it."""

    name: str  # as the user knows it
    path: Path  # where it is now, which for a pipe may be a copy
    salvage: bool
    note: Callable[[str], None]

    def fault(self, what: str, kind: type[UnbabbleError] = InputError) -> None:
        """Refuse the file or, when salvaging, say what is wrong and return."""
        if not self.salvage:
            raise kind(f"{self.name} {what}. {SALVAGE}")
        self.note(f"{self.name} {what}. What can be read of it is used.")

    def truncated(self) -> None:
        self.fault("is truncated: it ends before its header says")

    def ended_early(self, seconds: float, promised: float) -> None:
        what = f"is truncated or damaged: it gave {seconds:.2f} s of the {promised:.2f} s promised"
        self.fault(what, UnbabbleError)

    def empty(self) -> InputError:
        return InputError(f"{self.name} is empty: it has a header and no audio. Record it again.")


@dataclass(frozen=True)
class Track:
    """Channels that were recorded together."""

    name: str
    sample_rate: int
    channels: int
    frames: int | None  # if it is known exactly
    blocks: Callable[[], Iterator[np.ndarray]]  # float32 (frame, channel) of any length, anew
    rough_seconds: float | None = None  # where `frames` is unknown
    time_reference: int | None = None  # of Broadcast WAV: the start, in frames since midnight
    siblings: int = 0  # other audio tracks in the same file

    @property
    def seconds(self) -> float | None:
        return self.rough_seconds if self.frames is None else self.frames / self.sample_rate
