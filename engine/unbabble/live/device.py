"""A device, and a stream on it, whichever sound system they belong to."""

from dataclasses import dataclass
from typing import Protocol

PIPEWIRE = "PipeWire"  # as a host API


@dataclass(frozen=True)
class Device:
    index: int  # valid until the next rescan; remember a device by `name` and `host_api`
    name: str
    host_api: str
    inputs: int
    outputs: int
    sample_rate: int
    default_input: bool = False
    default_output: bool = False
    node: str = ""  # PipeWire's own name for it, if it is one of its nodes


class Stream(Protocol):
    """Calls compiled code, with PortAudio's signature, on interleaved float32."""

    @property
    def input_latency(self) -> float:
        """Seconds, as the sound system reports them."""

    @property
    def output_latency(self) -> float: ...

    @property
    def active(self) -> bool:
        """False before `start`, after `close`, and once the device is lost."""

    def start(self) -> None: ...

    def close(self) -> None: ...
