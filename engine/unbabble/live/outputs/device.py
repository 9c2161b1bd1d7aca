"""Play some of the callback's columns on a device with a clock of its own."""

import threading
from collections.abc import Sequence

from unbabble.errors import InputError
from unbabble.live.device import Device
from unbabble.live.drift import Bridge, output_callback
from unbabble.live.outputs import Output, Signals
from unbabble.live.streams import open_stream
from unbabble.live.timing import Delay

_MOST_REAL_CHANNELS = 16  # a device with more is a sound server that takes any number


class DeviceOutput(Output):
    def __init__(self, device: Device, channels: int, columns: Sequence[int], rate: int) -> None:
        if not device.outputs:
            raise InputError(f'"{device.name}" has no output channels. Choose another device.')
        self.device = device
        self._bridge = Bridge(columns, rate, device.sample_rate, channels)
        self.feeds = [self._bridge.feed]
        self._stream = open_stream(
            output_callback, self._bridge, device.sample_rate, sink=(device, channels)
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


class TalkerDevice(DeviceOutput):
    """Talker 1 on channel 1, and so on: for a virtual cable or a mixing desk."""

    def __init__(self, device: Device, signals: Signals) -> None:
        talkers = signals.columns.talkers
        if device.outputs < len(talkers):
            raise InputError(
                f'"{device.name}" has {device.outputs} of the {len(talkers)} output channels that '
                "the talkers need. Choose a device with more, or fewer talkers."
            )
        # Fewer than all of a desktop's channels, or a lone one, would be spread over the others.
        whole = device.node or device.outputs <= _MOST_REAL_CHANNELS
        channels = device.outputs if whole else max(len(talkers), 2)
        super().__init__(device, channels, talkers, signals.rate)

    def delays(self) -> list[Delay]:
        total = sum(delay.ms or 0 for delay in super().delays())
        return [Delay("talker device", total, "reported", "talker device")]
