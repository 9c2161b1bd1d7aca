"""Where a session's audio comes from."""

from typing import NamedTuple, Protocol

import numpy as np

from unbabble.live.callback import Live
from unbabble.live.device import Device
from unbabble.live.profiles import ArrayProfile
from unbabble.live.timing import Delay


class Duplex(NamedTuple):
    """An output that the input's own stream drives."""

    device: Device
    latency: float  # seconds


class Capture(Protocol):
    """An input, open for one session. It calls the audio callback from `start` until `close`."""

    duplex: Duplex | None = None
    keeps_time: bool = False  # so that audio which it does not deliver on time is lost

    def delay(self) -> Delay: ...

    def start(self) -> None: ...

    def poll(self) -> bool:
        """Called many times a second. False at the input's end; raises if it has failed."""

    def close(self) -> None: ...


class Input(Protocol):
    """What `Microphones` and `Playback` have in common."""

    name: str
    sample_rate: int
    width: int  # channels in all
    channels: tuple[int, ...]  # those in use, counted from 1
    profile: ArrayProfile | None

    @property
    def positions(self) -> np.ndarray | None:
        """(channel in use, x and y) in metres, if known."""

    @property
    def _silence_hint(self) -> str | None:
        """As `Health` takes it."""

    def _open(self, live: Live, monitor: Device | None) -> Capture:
        """`monitor` is the device that will be listened on, in case it can share the stream."""
