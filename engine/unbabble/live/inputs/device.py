"""Find devices, and decide how to use one as a microphone array."""

from collections.abc import Sequence

import numpy as np

from unbabble._model.layout import MAX_CHANNELS, RATES, check_range
from unbabble.channels import check_channels, spread_channels
from unbabble.errors import InputError
from unbabble.live.portaudio import Device, accepts_rate, query_devices
from unbabble.live.profiles import ArrayProfile, load_profiles

_LISTING = "`unbabble devices` lists what is plugged in."
_FALLBACK_RATE = 48_000


def list_devices(rescan: bool = False) -> list[Device]:
    """Every device. A rescan notices new ones, but only while no stream is open."""
    return query_devices(rescan)


def _named_profiles(device: Device) -> list[ArrayProfile]:
    return [p for p in load_profiles()[0] if p.match.casefold() in device.name.casefold()]


def _default_device(devices: list[Device], output: bool) -> Device:
    if output:
        choices = [d for d in devices if d.default_output] + [d for d in devices if d.outputs]
    else:
        arrays = sorted((d for d in devices if _named_profiles(d)), key=lambda d: -d.inputs)
        choices = (
            arrays + [d for d in devices if d.default_input] + [d for d in devices if d.inputs]
        )
    if choices:
        return choices[0]
    if output:
        raise InputError("There is no output device. Plug in headphones, then try again.")
    raise InputError("There is no input device. Plug in a microphone array, or try --demo.")


def find_device(name: str | None = None, output: bool = False) -> Device:
    """The device with this number, or with this text in its name and host API.

    Without a name: a recognised array, else the system's default.
    """
    devices = list_devices()
    if name is None:
        return _default_device(devices, output)
    wanted = name.casefold().strip()
    found = (
        [d for d in devices if str(d.index) == wanted]
        or [
            d
            for d in devices
            if wanted in (d.name.casefold(), f"{d.name}, {d.host_api}".casefold())
        ]
        or [d for d in devices if wanted in f"{d.name}, {d.host_api}".casefold()]
    )
    if not found:
        raise InputError(f'No device matches "{name}". {_LISTING}')
    usable = [d for d in found if (d.outputs if output else d.inputs)]
    if output and not usable:
        raise InputError(f'"{found[0].name}" has no output channels. {_LISTING}')
    if len({d.name for d in usable}) > 1:
        options = "; ".join(f"{d.index}: {d.name}" for d in usable)
        raise InputError(f'"{name}" matches several devices ({options}). Give the number of one.')
    return max(usable, key=lambda d: d.outputs if output else d.inputs, default=found[0])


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
        self.device, self.name, self.block = device, device.name, block
        named = _named_profiles(device)
        self.profile = next((p for p in named if p.channels == device.inputs), None)
        if not device.inputs:
            raise InputError(
                f'"{device.name}" shows no input channels. If it is a microphone, it may be in '
                "use: close the program or sound server that holds it, then rescan."
            )
        if channels is None:
            channels = self._own_channels(named)
        chosen = check_channels(channels, device.inputs, f'"{device.name}"')
        places = self.profile.positions(chosen) if self.profile else None
        self.channels = spread_channels(chosen, places)
        # Some arrays open only with all their channels; sound servers offer dozens of copies.
        self.width = device.inputs if device.inputs <= MAX_CHANNELS else max(chosen)
        self.sample_rate = self._choose_rate(sample_rate)

    @property
    def positions(self) -> np.ndarray | None:
        """(channel, x and y) in metres, if known."""
        return self.profile.positions(self.channels) if self.profile else None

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
