"""Stands in for the sounddevice module, to offer devices that no test machine has."""

import ctypes
import threading
import time
from types import SimpleNamespace

import numpy as np

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * 6)


class PortAudioError(Exception):
    pass


class FakeStream:
    """Calls the compiled callback from a thread, faster than real time."""

    pause = 0.003

    def __init__(self, owner, kind, samplerate, device, channels, callback, userdata, **options):
        self.options = options
        self.device, self.kind, self.channels = owner.devices[device], kind, channels
        owner.check_input_settings(device, channels, None, samplerate)
        if self.device.busy:
            raise PortAudioError("Device unavailable", -9985)
        self.latency, self.active, self.closed, self.played = 0.01, False, False, []
        self._call = lambda source, sink: _CALLBACK(callback)(source, sink, 256, 0, 0, userdata)
        self._thread = threading.Thread(target=self._run, daemon=True)
        owner.streams.append(self)

    def start(self):
        self.active = True
        self._thread.start()

    def close(self):
        self.active, self.closed = False, True
        if self._thread.ident:
            self._thread.join()

    def _run(self):
        position = 0
        while self.active:
            block = np.zeros((256, self.channels), np.float32)
            if self.kind == "output":
                self._call(0, block.ctypes.data)
                self.played.append(block)
            else:
                if (signal := self.device.signal) is not None:
                    block[:] = signal[np.arange(position, position + 256) % len(signal)]
                self._call(block.ctypes.data, 0)
            position += 256
            time.sleep(self.pause)


class FakePortAudio:
    PortAudioError = PortAudioError
    WasapiSettings = dict
    FIXED_FRAMES = 100  # of latency, beside the buffer
    _initialized = 1
    _ffi = SimpleNamespace(cast=lambda _type, address: address)

    def __init__(self):
        self.devices, self.streams, self._plugged = [], [], []
        self.default = SimpleNamespace(device=(-1, -1))

    def plug(
        self,
        name,
        inputs=0,
        outputs=0,
        rates=(48_000, 16_000),
        signal=None,
        busy=False,
        seen=True,
        api="ALSA",
    ):
        """A device that is not `seen` appears at the next initialisation, as with PortAudio."""
        device = SimpleNamespace(
            name=name,
            inputs=inputs,
            outputs=outputs,
            rates=rates,
            signal=signal,
            busy=busy,
            api=api,
        )
        self._plugged.append(device)
        if seen:
            self.devices = list(self._plugged)
        return device

    def unplug(self, device):
        self._plugged.remove(device)
        for stream in self.streams:
            stream.active &= stream.device is not device

    def _terminate(self):
        self.devices, self._initialized = [], self._initialized - 1

    def _initialize(self):
        """As in PortAudio, only the first of several initialisations looks for devices."""
        self.devices = self.devices if self._initialized else list(self._plugged)
        self._initialized += 1

    def query_hostapis(self, index):
        return {"name": self.devices[index].api}

    def query_devices(self):
        return [
            {
                "index": index,
                "name": device.name,
                "hostapi": index,
                "max_input_channels": device.inputs,
                "max_output_channels": device.outputs,
                "default_samplerate": device.rates[0],
                "default_low_input_latency": (self.FIXED_FRAMES + 64) / device.rates[0],
            }
            for index, device in enumerate(self.devices)
        ]

    def check_input_settings(self, device, _channels, _dtype, samplerate):
        if samplerate not in self.devices[device].rates:
            raise PortAudioError("Invalid sample rate", -9997)

    check_output_settings = check_input_settings

    def _StreamBase(self, kind, **options):
        return FakeStream(self, kind, **options)
