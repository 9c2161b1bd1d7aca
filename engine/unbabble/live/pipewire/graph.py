"""The devices that PipeWire has, as its own `pw-dump` describes them."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from unbabble.errors import UnbabbleError

OWN_PREFIX = "unbabble."  # of the names of all nodes that any Unbabble makes
_ANSWER_SECONDS = 5  # it takes a twentieth of a second unless the server hangs
_USUAL_RATE = 48_000


@dataclass(frozen=True)
class Node:
    name: str  # the same each time that it is plugged in
    serial: int  # never used for another
    description: str
    is_source: bool
    positions: tuple[str, ...]  # what the desktop takes each channel for, in the device's order
    rate: int
    is_default: bool

    @property
    def is_own(self) -> bool:
        return self.name.startswith(OWN_PREFIX)


def is_running() -> bool:
    """Whether there is a socket where its library would look for one."""
    if not sys.platform.startswith("linux"):
        return False
    name = os.environ.get("PIPEWIRE_REMOTE") or "pipewire-0"
    folders = (
        os.environ.get("PIPEWIRE_RUNTIME_DIR") or os.environ.get("XDG_RUNTIME_DIR"),
        "/run/pipewire",
    )
    return any(folder and os.path.exists(Path(folder, name)) for folder in folders)


def read_nodes() -> list[Node]:
    """Sources, then sinks."""
    if not shutil.which("pw-dump"):
        raise UnbabbleError(
            "PipeWire's devices cannot be listed without pw-dump. Install it (Debian and Ubuntu: "
            "pipewire-bin; Fedora: pipewire-utils)."
        )
    try:
        done = subprocess.run(
            ["pw-dump"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_ANSWER_SECONDS,
            check=True,
        )
        return parse_nodes(done.stdout.decode(errors="replace"))
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        raise UnbabbleError(
            "PipeWire does not answer, so its devices are not listed. Restart it: "
            "systemctl --user restart pipewire wireplumber."
        ) from error


def parse_nodes(dump: str) -> list[Node]:
    objects = {each["id"]: each for each in _objects(dump)}.values()  # the last word on each
    settings = {
        entry.get("key"): entry.get("value")
        for each in objects
        for entry in each.get("metadata") or ()
        if entry.get("subject") == 0
    }
    found = [node for each in objects for node in _nodes(each.get("info") or {}, settings)]
    return sorted(found, key=lambda node: (not node.is_source, node.name))


def _objects(dump: str) -> Iterator[dict[str, Any]]:
    """A graph that changes during the dump adds further arrays to it."""
    decoder = json.JSONDecoder(strict=False)
    while dump := dump.lstrip():
        objects, end = decoder.raw_decode(dump)
        yield from objects
        dump = dump[end:]


def _preferred(value: Any) -> Any:
    return value.get("default") if isinstance(value, dict) else value


def _nodes(info: dict[str, Any], settings: dict[str, Any]) -> Iterator[Node]:
    props, params = info.get("props") or {}, info.get("params") or {}
    kind, name = str(props.get("media.class")), str(props.get("node.name"))
    ends = {"Source": ["source"], "Sink": ["sink"], "Duplex": ["source", "sink"]}
    if not kind.startswith("Audio/") or kind.endswith("/Internal"):
        return
    # The ports are what can be linked to. The formats come before them, and know the rate.
    ports = [each["format"] for each in params.get("PortConfig") or () if each.get("format")]
    formats = [*(params.get("Format") or ()), *(params.get("EnumFormat") or ())]
    formats = [each for each in formats if each.get("mediaSubtype") == "raw"]
    layout = next((each for each in ports + formats if each.get("channels")), None)
    if layout is None or "object.serial" not in props:
        return
    channels, positions = _preferred(layout["channels"]), layout.get("position") or ()
    positions = positions if len(positions) == channels else ["UNK"] * channels
    rates = [*(_preferred(each.get("rate")) for each in formats), settings.get("clock.rate")]
    rate = next((rate for rate in rates if isinstance(rate, int) and rate > 0), _USUAL_RATE)
    description = str(props.get("node.description") or props.get("node.nick") or name)
    for end in ends.get(kind.split("/")[1], ()):
        default = settings.get(f"default.audio.{end}")
        is_default = isinstance(default, dict) and str(default.get("name")) == name
        yield Node(
            name,
            int(props["object.serial"]),
            description,
            end == "source",
            tuple(map(str, positions)),
            rate,
            is_default,
        )
