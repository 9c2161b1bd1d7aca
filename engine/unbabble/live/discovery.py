"""List devices, and find the one that a user means."""

import os
import re
from dataclasses import replace

from unbabble.errors import InputError, UnbabbleError
from unbabble.live import pipewire, portaudio
from unbabble.live.device import PIPEWIRE, Device
from unbabble.live.profiles import ArrayProfile, load_profiles

_LISTING = "`unbabble devices` lists what is plugged in."
# Where a device is offered several times, the lowest rank wins. PipeWire shares it with other
# programs. DirectSound and MME add about 100 ms each way; WDM-KS and ASIO take it for themselves.
_RANKS = {PIPEWIRE: 0, "Windows WASAPI": 0, "Windows DirectSound": 2, "MME": 3}
_USUAL_RANK = 1
_MME_NAME_LENGTH = 30  # it cuts names at 31 characters, of which the last may be a space
_WINDOWS_ALIASES = ("Microsoft Sound Mapper", "Primary Sound ")
_SERVER_ALIASES = ("default", "pipewire", "pulse")  # ALSA's names for the desktop's default
_PULSE_CHANNELS, _PIPEWIRE_CHANNELS = 32, 64  # that their ALSA plug-ins offer, at least
_SOCKET_NUMBER = re.compile(r"(?<=\(hw:)\d+|(?<=\()\d+- ")  # ALSA's and Windows'; replugs change it


def _rank(device: Device) -> int:
    return _RANKS.get(device.host_api, _USUAL_RANK)


def _channels(device: Device, output: bool) -> int:
    return device.outputs if output else device.inputs


def _every_device(rescan: bool = False) -> list[Device]:
    nodes = pipewire.query_nodes(rescan) or []
    try:
        devices = portaudio.query_devices(rescan)
    except UnbabbleError:
        if not nodes:
            raise
        devices = []
    if nodes:  # then the desktop's defaults are the ones that count
        devices = [replace(d, default_input=False, default_output=False) for d in devices]
    return devices + pipewire.as_devices(nodes, len(devices))


def _is_twin(device: Device, better: Device) -> bool:
    """Whether Windows offers the same device, as fully, through a better host API."""
    if better.host_api != "Windows WASAPI" or bool(device.inputs) != bool(better.inputs):
        return False
    if device.host_api == "Windows WDM-KS":  # it may reach channels that Windows' mixer hides
        fuller = device.inputs > better.inputs or device.outputs > better.outputs
        return device.name == better.name and not fuller
    cut = device.host_api == "MME" and len(device.name) >= _MME_NAME_LENGTH
    same = better.name.startswith(device.name) if cut else better.name == device.name
    return same and _rank(device) > _USUAL_RANK


def _without_twins(devices: list[Device]) -> list[Device]:
    def stands_for(device: Device) -> list[Device]:
        return [device, *(other for other in devices if _is_twin(other, device))]

    has_wasapi = any(device.host_api == "Windows WASAPI" for device in devices)
    return [
        replace(
            device,
            default_input=any(each.default_input for each in stands_for(device)),
            default_output=any(each.default_output for each in stands_for(device)),
        )
        for device in devices
        if not any(_is_twin(device, other) for other in devices)
        and not (has_wasapi and device.name.startswith(_WINDOWS_ALIASES))
    ]


def list_devices(rescan: bool = False) -> list[Device]:
    """Every device, once. A rescan notices new ones; PortAudio's, only while none is open."""
    return _without_twins(_every_device(rescan))


def named_profiles(device: Device) -> list[ArrayProfile]:
    names = [device.name]
    if device.host_api == "MME":
        names += [other.name for other in _every_device() if _is_twin(device, other)]
    profiles = load_profiles()[0]
    return [p for p in profiles if any(p.match.casefold() in name.casefold() for name in names)]


def _default_device(devices: list[Device], output: bool) -> Device:
    devices = sorted(devices, key=_rank)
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


def _matching(wanted: str, devices: list[Device]) -> list[Device]:
    """By the strictest rule that finds any."""

    def label(device: Device) -> str:
        return f"{device.name}, {device.host_api}".casefold()

    anywhere = _SOCKET_NUMBER.sub("", wanted)
    return (
        [d for d in devices if str(d.index) == wanted]
        or [
            d for d in devices if wanted in (d.name.casefold(), label(d), d.node.casefold() or None)
        ]
        or [d for d in devices if wanted in label(d)]
        or [d for d in devices if anywhere == _SOCKET_NUMBER.sub("", label(d))]
        or [d for d in devices if anywhere == _SOCKET_NUMBER.sub("", d.name.casefold())]
    )


def _has_raw_channels(device: Device) -> bool:
    return any(profile.channels == device.inputs for profile in named_profiles(device))


def find_device(name: str | None = None, output: bool = False) -> Device:
    """The device with this number, or with this text in its name and host API.

    Without a name: a recognised array, else the system's default.
    """
    every = _every_device()
    listed = _without_twins(every)
    if name is None:
        return _default_device(listed, output)
    wanted = name.casefold().strip()
    indices = {device.index: device for device in listed}
    found = _matching(wanted, every)
    if not wanted.isdigit() and any(device.index not in indices for device in found):
        found = _matching(wanted, listed) or found  # a twin only if nothing else will do
    found = [indices.get(device.index, device) for device in found]
    if not found:
        raise InputError(f'No device matches "{name}". {_LISTING}')
    usable = [d for d in found if _channels(d, output)]
    if output and not usable:
        raise InputError(f'"{found[0].name}" has no output channels. {_LISTING}')
    if not output and any(map(named_profiles, usable)):
        whole = [d for d in usable if _has_raw_channels(d)]
        usable = [d for d in usable if d in whole or not (whole and named_profiles(d))]
    usable = [d for d in usable if _rank(d) == min(map(_rank, usable))]
    if len({d.name for d in usable}) > 1:
        options = "; ".join(f"{d.index}: {d.name}" for d in usable)
        raise InputError(f'"{name}" matches several devices ({options}). Give the number of one.')
    return max(usable, key=lambda d: _channels(d, output), default=found[0])


def behind_alias(device: Device) -> Device:
    """The input that ALSA's `default`, `pipewire` or `pulse` stands for just now; others as given.

    The alias itself mixes channels, moves on when its device is unplugged, and would follow the
    desktop's default to one of Unbabble's own microphones.
    """
    alias = device.host_api == "ALSA" and device.name in _SERVER_ALIASES
    nodes = pipewire.query_nodes() if alias and device.inputs >= _PULSE_CHANNELS else None
    if nodes is None or not (nodes or device.inputs >= _PIPEWIRE_CHANNELS):
        return device
    asked = os.environ.get("PIPEWIRE_NODE")
    names = [node.name for node in nodes if asked in (node.name, str(node.serial))]
    for each in _every_device():
        if each.node and each.inputs and (each.node in names if names else each.default_input):
            return each
    raise InputError(
        f'"{device.name}" is the desktop\'s default microphone, which is missing or is one of '
        f"Unbabble's own. Choose the array by its name. {_LISTING}"
    )
