"""Listening: the gains of the mix, and the device that plays it."""

import threading
from collections.abc import Sequence

import numpy as np

from unbabble.live.callback import Live
from unbabble.live.device import Device
from unbabble.live.inputs import Duplex
from unbabble.live.mixer import EARS, Mixer
from unbabble.live.outputs import Output
from unbabble.live.outputs.device import DeviceOutput
from unbabble.live.timing import Delay

NO_MONITOR = [Delay(s, None, "no output", "monitor") for s in ("drift buffer", "output buffer")]
_LOUDNESS_SECONDS = 3.0  # long enough to span the pauses in speech
_MOST_RAW_GAIN = 2.0  # the talkers add up to the microphone, so more means that it is faulty


class Mix:
    """The one writer of the mixer's wanted gains. Any thread may call it."""

    def __init__(self, mixer: Mixer, rate: int, talkers: int) -> None:
        self._mixer, self._rate, self._lock = mixer, rate, threading.RLock()
        self._talkers, self._raw, self._gain, self._on = list(range(talkers)), False, 1.0, False
        self._present = list(range(talkers))
        self._powers = np.zeros(talkers + 1)  # slow, of the talkers then the raw microphone

    def switch(self, on: bool) -> None:
        with self._lock:
            self._on = on
            self._set_gains()

    def choose(self, talkers: Sequence[int], raw: bool, gain_db: float) -> None:
        with self._lock:
            self._talkers, self._raw, self._gain = list(talkers), raw, 10 ** (gain_db / 20)
            self._set_gains()

    def follow_talkers(self, present: Sequence[int]) -> None:
        """Spread only these outputs. The others stay audible, in the middle."""
        with self._lock:
            self._present = list(present)
            self._set_gains()

    def follow_loudness(self, reference: np.ndarray, talkers: np.ndarray) -> None:
        signals = np.nan_to_num(np.column_stack([talkers, reference]), posinf=0, neginf=0)
        share = min(len(signals) / self._rate / _LOUDNESS_SECONDS, 1)
        with self._lock:
            self._powers += share * (signals.var(0, dtype=float) - self._powers)
            self._set_gains()

    def _set_gains(self) -> None:
        """One talker is in both ears; several are spread from left to right."""
        gains = np.zeros_like(self._mixer.wanted)
        spread = [talker for talker in self._talkers if talker in self._present]
        if self._on:
            gains[:, self._talkers] = np.sqrt(0.5) if len(spread) > 1 else 1
        if self._on and len(spread) > 1:
            place = np.linspace(0, np.pi / 2, len(spread))
            gains[:, spread] = np.cos(place), np.sin(place)
        if self._raw:
            heard = (gains**2 @ self._powers).mean()
            gains[:] = 0
            gains[:, -1] = min(np.sqrt(heard / (self._powers[-1] + 1e-30)), _MOST_RAW_GAIN)
        self._mixer.wanted[:] = gains * self._gain


class DuplexMonitor(Output):
    """The callback writes the mix straight into its own stream, so this needs no ring."""

    def __init__(self, live: Live, duplex: Duplex) -> None:
        self._live, self._latency = live, duplex.latency
        live.duplex_on = 1

    def delays(self) -> list[Delay]:
        return [
            Delay("drift buffer", None, "one clock", "monitor"),
            Delay("output buffer", 1000 * self._latency, "reported", "monitor"),
        ]

    def close(self, hurry: threading.Event) -> None:
        self._live.duplex_on = 0


def open_monitor(device: Device, live: Live, rate: int, duplex: Duplex | None) -> Output:
    if duplex and duplex.device == device:
        return DuplexMonitor(live, duplex)
    return DeviceOutput(device, min(device.outputs, EARS), live.columns.ears, rate)
