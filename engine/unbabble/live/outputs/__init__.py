"""Where a session's talkers go."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from unbabble.live.callback import Columns
from unbabble.live.feeds import Feed
from unbabble.live.timing import Delay


@dataclass(frozen=True)
class Signals:
    """What an output can have of a session."""

    columns: Columns
    rate: int
    latency: int  # frames by which the talkers follow the input
    until: int  # the frame at which the session ends


class Output(Protocol):
    """Empties its own rings at its own pace, so that no output can hold up another."""

    feeds: Sequence[Feed] = ()

    @property
    def stopped(self) -> bool:
        """Whether it has ended by itself."""
        return self.failure is not None

    @property
    def failure(self) -> str | None:
        return None

    @property
    def loss(self) -> str | None:
        """What it has missed by falling behind."""
        return None

    @property
    def lost_seconds(self) -> float:
        return 0.0

    @property
    def dropouts(self) -> int:
        return 0

    def delays(self) -> list[Delay]:
        return []

    def start(self) -> None:
        """Its feeds are connected."""
        return None

    def close(self, hurry: threading.Event) -> None:
        """Its feeds get no more. Pass on what they hold; once `hurry` is set, do not linger."""
