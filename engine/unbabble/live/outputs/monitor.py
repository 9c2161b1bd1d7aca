"""Python's side of listening: the output stream, and the gains of the mix."""

from collections.abc import Sequence

import numpy as np

from unbabble._native.ring import store_counter
from unbabble.live.callback import Live
from unbabble.live.drift import Bridge, output_callback
from unbabble.live.portaudio import Device, Stream
from unbabble.live.timing import Delay

_LOUDNESS_SECONDS = 3.0


class Listening:
    def __init__(self, live: Live, rate: int, talkers: int) -> None:
        self.device: Device | None = None
        self._live, self._rate = live, rate
        self._stream: Stream | None = None  # a separate one
        self._duplex: tuple[Device, Stream] | None = None
        self._bridges: list[Bridge] = []  # the last two: the callback may be inside the older
        self._talkers, self._raw, self._gain = list(range(talkers)), False, 1.0
        self._powers = np.zeros(talkers + 1)  # slow, of the talkers then the raw microphone

    def share_stream(self, device: Device, stream: Stream) -> None:
        self._duplex = device, stream

    def connect(self, device: Device | None) -> None:
        self.close()
        shared = self._duplex is not None and self._duplex[0] == device
        if device and not shared:
            channels = min(device.outputs, 2)
            bridge = Bridge(self._rate, device.sample_rate, channels)
            self._stream = Stream(
                output_callback, bridge, device.sample_rate, 0, sink=(device, channels)
            )
            self._bridges = [*self._bridges[-1:], bridge]
            self._stream.start()
            store_counter(self._live.bridge, 0, bridge.address)
        self.device, self._live.duplex_on = device, shared
        self._set_gains()

    def close(self) -> None:
        self.device = None
        self._set_gains()
        store_counter(self._live.bridge, 0, 0)
        if stream := self._stream:
            self._stream = None
            stream.close()

    @property
    def lost(self) -> bool:
        stream = self._stream
        return self.device is not None and stream is not None and not stream.active

    @property
    def underruns(self) -> int:
        return self._bridges[-1].underruns if self._bridges else 0

    def set_mix(self, talkers: Sequence[int], raw: bool, gain_db: float) -> None:
        self._talkers, self._raw, self._gain = list(talkers), raw, 10 ** (gain_db / 20)
        self._set_gains()

    def follow_loudness(self, reference: np.ndarray, talkers: np.ndarray) -> None:
        signals = np.nan_to_num(np.column_stack([talkers, reference]), posinf=0, neginf=0)
        share = min(len(signals) / self._rate / _LOUDNESS_SECONDS, 1)
        self._powers += share * (signals.var(0, dtype=float) - self._powers)
        self._set_gains()

    def _set_gains(self) -> None:
        """One talker is in both ears; several are spread from left to right."""
        gains, count = np.zeros_like(self._live.mixer.wanted), len(self._talkers)
        if self.device and count:
            place = np.linspace(0, np.pi / 2, count)
            gains[:, self._talkers] = (np.cos(place), np.sin(place)) if count > 1 else 1
        if self._raw:
            heard = (gains**2 @ self._powers).mean()
            gains[:] = 0
            gains[:, -1] = min(np.sqrt(heard / (self._powers[-1] + 1e-30)), 2)
        self._live.mixer.wanted[:] = gains * self._gain

    def delays(self) -> list[Delay]:
        if self._stream:
            bridge = self._bridges[-1]
            drift = bridge.delay + bridge.sinc.width / 2 / self._rate
            return [
                Delay("drift buffer", 1000 * drift, "measured"),
                Delay("output buffer", 1000 * self._stream.output_latency, "reported"),
            ]
        if self._duplex:
            return [
                Delay("drift buffer", None, "one clock"),
                Delay("output buffer", 1000 * self._duplex[1].output_latency, "reported"),
            ]
        return [Delay(stage, None, "no output") for stage in ("drift buffer", "output buffer")]
