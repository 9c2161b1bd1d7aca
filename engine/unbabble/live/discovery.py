"""List devices, and find the one that a user means."""

from unbabble.errors import InputError
from unbabble.live.device import Device
from unbabble.live.portaudio import query_devices
from unbabble.live.profiles import ArrayProfile, load_profiles

_LISTING = "`unbabble devices` lists what is plugged in."


def list_devices(rescan: bool = False) -> list[Device]:
    """Every device. A rescan notices new ones, but only while no stream is open."""
    return query_devices(rescan)


def named_profiles(device: Device) -> list[ArrayProfile]:
    return [p for p in load_profiles()[0] if p.match.casefold() in device.name.casefold()]


def _default_device(devices: list[Device], output: bool) -> Device:
    if output:
        choices = [d for d in devices if d.default_output] + [d for d in devices if d.outputs]
    else:
        arrays = sorted((d for d in devices if named_profiles(d)), key=lambda d: -d.inputs)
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
