"""The devices as of the last scan, under keys that a person can read and settings can hold."""

from contextlib import suppress
from dataclasses import dataclass, field

from unbabble import InputError, UnbabbleError
from unbabble.live import Device, Microphones, find_device, list_devices

_SOUND_SERVER_INPUTS = 16  # devices with more are mostly a sound server's copies of one channel


def device_key(device: Device) -> str:
    return f"{device.name}, {device.host_api}"


def present_key(name: str | None) -> str | None:
    """The key of the input that this name or key finds now; a replug may have changed it."""
    with suppress(UnbabbleError):
        return device_key(find_device(name))
    return None


def _as_source(device: Device) -> Microphones | None:
    with suppress(InputError):
        source = Microphones(device)
        return source if source.device == device else None
    return None


@dataclass(frozen=True)
class DeviceList:
    devices: list[Device] = field(default_factory=list)
    arrays: dict[str, str] = field(default_factory=dict)  # the recognised ones, and what they are
    channels: dict[str, tuple[int, ...]] = field(default_factory=dict)  # that each uses by default

    @classmethod
    def scan(cls) -> "DeviceList":
        devices = list_devices(rescan=True)
        sources = {device_key(d): source for d in devices if (source := _as_source(d))}
        arrays = {key: source.profile.name for key, source in sources.items() if source.profile}
        return cls(devices, arrays, {key: source.channels for key, source in sources.items()})

    def choose(self, remembered: str) -> str | None:
        """That device if it is there, else a recognised array, else what looks like an array."""
        many = [d for d in self.devices if 2 < d.inputs <= _SOUND_SERVER_INPUTS]
        preferred = {present_key(None)} & self.arrays.keys()
        present = remembered and present_key(remembered)
        return next(filter(None, [present, *preferred, *self.arrays, *map(device_key, many)]), None)
