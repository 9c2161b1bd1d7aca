"""Open a stream on a device, through whichever sound system it belongs to."""

from unbabble._native.compiler import Entry
from unbabble._native.record import Record
from unbabble.live import portaudio
from unbabble.live.device import Device, Stream
from unbabble.live.pipewire import node_now
from unbabble.live.pipewire.stream import open_on_node


def accepts_rate(device: Device, channels: int, rate: int) -> bool:
    return bool(device.node) or portaudio.accepts_rate(device, channels, rate)


def share_a_clock(source: Device, sink: Device) -> bool:
    """Whether one duplex stream can serve both."""
    same = sink.index == source.index or source.host_api.startswith("JACK")
    return same and sink.host_api == source.host_api and not source.node


def open_stream(
    callback: Entry,
    state: Record,
    rate: int,
    block: int = 0,
    source: tuple[Device, int] | None = None,
    sink: tuple[Device, int] | None = None,
) -> Stream:
    """`source` and `sink` are (device, channels); give both only if PortAudio has both."""
    for device, channels in filter(None, (source, sink)):
        if device.node:
            return open_on_node(callback, state, rate, block, node_now(device), channels)
    return portaudio.PortAudioStream(callback, state, rate, block, source, sink)
