"""A device as the input: which of its channels to use, at what rate, and whether it still runs."""

from collections.abc import Sequence

import numpy as np

from unbabble._model.layout import MAX_CHANNELS, RATES, check_range
from unbabble.channels import check_channels, spread_channels
from unbabble.errors import InputError
from unbabble.live.callback import Live, input_callback
from unbabble.live.device import Device
from unbabble.live.discovery import behind_alias, named_profiles
from unbabble.live.failures import DeviceLostError
from unbabble.live.inputs import Capture, Duplex
from unbabble.live.mixer import EARS
from unbabble.live.profiles import ArrayProfile
from unbabble.live.streams import accepts_rate, open_stream, share_a_clock
from unbabble.live.timing import Delay

_FALLBACK_RATE = 48_000
_LARGEST_BLOCK = 1 << 16
_PATTERN_CHARACTERS = set("()[]{}*+?^$|\\")
_STALLED_POLLS = 100  # counted, not timed, so that a busy interpreter is not taken for a loss


def _why_no_inputs(device: Device) -> str:
    if device.node:
        return "It is an output. Choose an input; `unbabble devices` lists them."
    if device.host_api.startswith("JACK") and _PATTERN_CHARACTERS & set(device.name):
        return (
            "PortAudio takes a JACK client's name for a pattern, and so misses the ports of this "
            "one. Choose the same device under PipeWire, or give the client a name of plain words."
        )
    return (
        "If it is a microphone, it may be in use: close the program or sound server that holds "
        "it, then rescan."
    )


class Microphones:
    """An input device as a source: which of its channels to use, and at what rate.

    channels: counted from 1. By default a recognised array's raw ones, or else all.
    block: frames per callback; 0 leaves it to the driver.
    """

    def __init__(
        self,
        device: Device,
        channels: Sequence[int] | None = None,
        sample_rate: int | None = None,
        block: int = 0,
    ) -> None:
        device = behind_alias(device)
        self.device, self.name = device, device.name
        self.block = int(check_range("The block", block, (0, _LARGEST_BLOCK), " frames"))
        named = named_profiles(device)
        self.profile = next((p for p in named if p.channels == device.inputs), None)
        if not device.inputs:
            raise InputError(f'"{device.name}" shows no input channels. {_why_no_inputs(device)}')
        if channels is None:
            channels = self._own_channels(named)
        chosen = check_channels(channels, device.inputs, f'"{device.name}"')
        places = self.profile.positions(chosen) if self.profile else None
        self.channels = spread_channels(chosen, places)
        # Some arrays open only with all their channels; sound servers offer dozens of copies.
        whole = device.inputs <= MAX_CHANNELS or device.node
        self.width = device.inputs if whole else max(chosen)
        self.sample_rate = self._choose_rate(sample_rate)

    @property
    def positions(self) -> np.ndarray | None:
        """(channel, x and y) in metres, if known."""
        return self.profile.positions(self.channels) if self.profile else None

    @property
    def _silence_hint(self) -> str | None:
        return self.profile.silence_hint if self.profile else ""

    def _open(self, live: Live, monitor: Device | None) -> Capture:
        return _DeviceCapture(self, live, monitor)

    def _own_channels(self, named: list[ArrayProfile]) -> Sequence[int]:
        inputs = self.device.inputs
        if self.profile:
            return spread_channels(self.profile.raw, self.profile.positions(self.profile.raw))
        if named and inputs < named[0].channels:
            raise InputError(
                f'"{self.name}" offers {inputs} of the {named[0].channels} channels of a '
                f"{named[0].name}: its firmware gives processed audio only, with no raw "
                f"microphones. {named[0].firmware_hint or 'Install its raw firmware.'} "
                "To use it as it is, give --channels."
            )
        return range(1, (inputs if inputs <= MAX_CHANNELS else 2) + 1)

    def _choose_rate(self, wanted: int | None) -> int:
        if wanted is not None:
            return int(check_range("The sample rate", wanted, RATES, " Hz"))
        preferred = self.profile.rate if self.profile else None
        if preferred and accepts_rate(self.device, self.width, preferred):
            return preferred
        own = self.device.sample_rate
        return own if RATES[0] <= own <= RATES[1] else _FALLBACK_RATE


class _DeviceCapture(Capture):
    keeps_time = True

    def __init__(self, source: Microphones, live: Live, monitor: Device | None) -> None:
        device, sink = source.device, None
        if monitor and share_a_clock(device, monitor):
            sink = monitor, min(monitor.outputs, EARS)
            live.output_channels = sink[1]
        self._stream = open_stream(
            input_callback, live, source.sample_rate, source.block, (device, source.width), sink
        )
        self.duplex = Duplex(sink[0], self._stream.output_latency) if sink else None
        self._live, self._name = live, source.name
        self._frames = self._stalled = 0

    def delay(self) -> Delay:
        return Delay("input buffer", 1000 * self._stream.input_latency, "reported")

    def start(self) -> None:
        self._stream.start()

    def poll(self) -> bool:
        before, self._frames = self._frames, self._live.frames
        self._stalled = self._stalled + 1 if self._frames == before else 0
        if self._stalled > _STALLED_POLLS or not self._stream.active:
            raise DeviceLostError(
                f'The device "{self._name}" was lost: it was unplugged or stopped delivering '
                "audio. Plug it in again."
            )
        return True

    def close(self) -> None:
        self._stream.close()
