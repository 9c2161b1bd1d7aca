"""PipeWire, through its own library: its devices by name, and microphones of our own."""

import logging
from collections import Counter

from unbabble.errors import UnbabbleError
from unbabble.live.device import PIPEWIRE, Device
from unbabble.live.pipewire import graph, library
from unbabble.live.pipewire.graph import Node

_scan: dict[str, list[Node] | None] = {}  # kept, so that devices keep their numbers until a rescan
_told: set[str] = set()


def query_nodes(rescan: bool = False) -> list[Node] | None:
    """All but Unbabble's own. None without a PipeWire that works, which is logged if it runs."""
    if not graph.is_running():
        _scan.clear()
        return None
    if rescan or not _scan:
        try:
            library.load()
            _scan["nodes"] = [node for node in graph.read_nodes() if not node.is_own]
        except UnbabbleError as error:
            _scan["nodes"] = None
            if str(error) not in _told:
                _told.add(str(error))
                logging.getLogger("unbabble").warning("%s", error)
    return _scan.get("nodes")


def as_devices(nodes: list[Node], first_index: int) -> list[Device]:
    """Where two have one description, the later ones are numbered."""
    seen: Counter[tuple[str, bool]] = Counter()
    devices = []
    for index, node in enumerate(nodes, first_index):
        seen[node.description, node.is_source] += 1
        count, channels = seen[node.description, node.is_source], len(node.positions)
        devices.append(
            Device(
                index=index,
                name=node.description if count == 1 else f"{node.description} #{count}",
                host_api=PIPEWIRE,
                inputs=channels if node.is_source else 0,
                outputs=0 if node.is_source else channels,
                sample_rate=node.rate,
                default_input=node.is_default and node.is_source,
                default_output=node.is_default and not node.is_source,
                node=node.name,
            )
        )
    return devices


def node_now(device: Device) -> Node:
    """Looked up afresh, since a device that was plugged in again is another node."""
    wanted = device.node, bool(device.inputs), device.inputs or device.outputs
    for node in graph.read_nodes():
        if (node.name, node.is_source, len(node.positions)) == wanted and not node.is_own:
            return node
    raise UnbabbleError(f'"{device.name}" is unplugged, or has changed. Plug it in, then rescan.')
