"""Play some of the callback's columns on a device with a clock of its own."""

import threading
from collections.abc import Sequence

from unbabble.errors import InputError
from unbabble.live.device import Device
from unbabble.live.drift import Bridge, output_callback
from unbabble.live.outputs import Output
from unbabble.live.portaudio import PortAudioStream
from unbabble.live.timing import Delay


class DeviceOutput(Output):
    def __init__(self, device: Device, channels: int, columns: Sequence[int], rate: int) -> None:
        if not device.outputs:
            raise InputError(f'"{device.name}" has no output channels. Choose another device.')
        self.device = device
        self._bridge = Bridge(columns, rate, device.sample_rate, channels)
        self.feeds = [self._bridge.feed]
        self._stream = PortAudioStream(
            output_callback, self._bridge, device.sample_rate, 0, sink=(device, channels)
        )
        try:
            self._stream.start()
        except BaseException:
            self._stream.close()
            raise

    @property
    def failure(self) -> str | None:
        return None if self._stream.active else f'The output "{self.device.name}" was lost.'

    @property
    def dropouts(self) -> int:
        return self._bridge.underruns

    def delays(self) -> list[Delay]:
        return [
            Delay("drift buffer", self._bridge.delay_ms, "measured", "monitor"),
            Delay("output buffer", 1000 * self._stream.output_latency, "reported", "monitor"),
        ]

    def close(self, hurry: threading.Event) -> None:
        self._stream.close()
