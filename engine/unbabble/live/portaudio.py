"""All that touches PortAudio, and all use of sounddevice's private names."""

import atexit
import ctypes
import functools
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from unbabble._native.compiler import Entry
from unbabble._native.record import Record
from unbabble.errors import InputError, UnbabbleError
from unbabble.live.device import Device

_INVALID_CHANNELS, _INVALID_RATE, _UNAVAILABLE = -9998, -9997, -9985
_COMMON_RATES = (8_000, 11_025, 16_000, 22_050, 32_000, 44_100, 48_000, 88_200, 96_000)
_CLOSE_SECONDS = 0.7  # a sound close takes a few periods
_QUANTUM_SECONDS = 0.004  # the most that the engine works on at a time

_open_streams: set["PortAudioStream"] = set()
_retired: list[Any] = []  # libraries and memory that a stuck stream may still use
# Closes that have overrun, each with the initialisations that PortAudio had then. Until they
# return, this copy of it cannot be shut down.
_overdue: dict[threading.Thread, int] = {}


_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_turn = threading.RLock()
_thread = threading.local()
_SINGLE_THREADED_APARTMENT = 2  # as PortAudio and Qt ask for


def _join_com() -> None:
    """WASAPI needs COM in every thread that calls it. PortAudio sees only to its first caller's."""
    if (windows := getattr(ctypes, "windll", None)) and not hasattr(_thread, "joined"):
        _thread.joined = True
        windows.ole32.CoInitializeEx(None, _SINGLE_THREADED_APARTMENT)


def _in_turn(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """PortAudio is not thread-safe: a rescan frees what any other call is reading."""

    @functools.wraps(function)
    def locked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with _turn:
            _join_com()
            return function(*arguments, **keywords)

    return locked


@functools.cache
def _sounddevice() -> Any:
    try:
        import sounddevice
    except OSError as error:
        raise UnbabbleError(
            "PortAudio is missing, so no audio device can be used. Install it (Debian and Ubuntu: "
            "sudo apt-get install libportaudio2). `unbabble separate` and the demo work without it."
        ) from error
    except Exception as error:
        raise UnbabbleError(f"PortAudio cannot start: {error}. Check the sound system.") from error
    if sys.platform != "win32":  # elsewhere, sounddevice raises on a name that is not UTF-8
        raw = sounddevice._ffi_string
        sounddevice._ffi_string = lambda text: raw(text).decode(errors="replace").encode()
    atexit.register(_close_all)
    return sounddevice


def _close_all() -> None:
    """Runs before sounddevice's own handler, while the callbacks' memory still exists."""
    for stream in list(_open_streams):
        stream.close()
    if _jack_has_died(sd := _sounddevice()):
        sd._initialized = 0


def _jack_has_died(sd: Any) -> bool:
    """If so, shutting PortAudio down would abort the process. Only opening a stream tells."""
    with suppress(sd.PortAudioError):
        for info in sd.query_devices() if sd._initialized else ():
            if "JACK" in sd.query_hostapis(info["hostapi"])["name"]:
                stream = sd.RawInputStream if info["max_input_channels"] else sd.RawOutputStream
                try:
                    stream(device=info["index"], channels=1, dtype="float32").close()
                except sd.PortAudioError:
                    return True
                break
    return False


def _load_fresh_copy(sd: Any) -> None:
    """A stuck PortAudio can neither close nor rescan. The same library under another name can."""
    with suppress(OSError, StopIteration), tempfile.TemporaryDirectory() as folder:
        lines = Path("/proc/self/maps").read_text().splitlines()
        library = next(x for x in lines if "libportaudio" in x and not x.endswith("(deleted)"))
        copy = shutil.copy(library.split(maxsplit=5)[5], folder)
        _retired.append(sd._lib)
        sd._lib = sd._ffi.dlopen(copy)
        _overdue.clear()


def _restart(sd: Any) -> None:
    if any(closer.is_alive() for closer in _overdue):
        _load_fresh_copy(sd)
    elif _overdue:  # they were only slow
        sd._initialized = max(_overdue.values())
        _overdue.clear()
    if not _overdue and _jack_has_died(sd):
        sd._initialized = 0
        _load_fresh_copy(sd)
    if not _overdue:
        if sd._initialized:
            sd._terminate()
        sd._initialize()


@_in_turn
def query_devices(rescan: bool) -> list[Device]:
    sd = _sounddevice()
    try:
        if rescan and not _open_streams:
            _restart(sd)
        default_in, default_out = sd.default.device
        return [
            Device(
                index=info["index"],
                name=info["name"],
                host_api=sd.query_hostapis(info["hostapi"])["name"],
                inputs=info["max_input_channels"],
                outputs=info["max_output_channels"],
                sample_rate=round(info["default_samplerate"]),
                default_input=info["index"] == default_in,
                default_output=info["index"] == default_out,
            )
            for info in sd.query_devices()
        ]
    except sd.PortAudioError as error:
        raise UnbabbleError(f"Cannot list devices: {error}. Check the sound system.") from error


@_in_turn
def accepts_rate(device: Device, channels: int, rate: int, output: bool = False) -> bool:
    """False only for a refusal of the rate itself; other faults are named when opening."""
    sd = _sounddevice()
    check = sd.check_output_settings if output else sd.check_input_settings
    try:
        check(device.index, channels, "float32", samplerate=rate)
    except sd.PortAudioError as error:
        return bool(error.args[1:2] != (_INVALID_RATE,))
    return True


def _explain(error: Exception, device: Device, channels: int, rate: int) -> UnbabbleError:
    code = error.args[1] if len(error.args) > 1 else None
    if code == _INVALID_RATE:
        rates = [
            str(r) for r in _COMMON_RATES if accepts_rate(device, channels, r, not device.inputs)
        ]
        return InputError(
            f'"{device.name}" does not support the sample rate {rate} Hz. Leave out --rate, or '
            f"choose from {', '.join(rates) or device.sample_rate}."
        )
    if code == _UNAVAILABLE:
        return UnbabbleError(
            f'"{device.name}" is busy or unplugged. Close the program that is using it (a sound '
            "server such as PipeWire may hold it), then try again."
        )
    if code == _INVALID_CHANNELS:
        return InputError(
            f'"{device.name}" does not open with {channels} channels. It may be in use; '
            "`unbabble devices` shows what it offers."
        )
    return UnbabbleError(f'Cannot open "{device.name}": {error.args[0]}. Try another device.')


def _latency(sd: Any, device: Device, rate: int, end: str) -> float | str:
    """Core Audio's "low" is 64 of the device's frames, and fewer still at a lower rate.

    PortAudio multiplies the latency by the stream's rate, and takes that for the device's frames.
    """
    if device.host_api != "Core Audio":
        return "low"
    low = sd.query_devices()[device.index][f"default_low_{end}_latency"]
    return float((low + _QUANTUM_SECONDS) * max(device.sample_rate / rate, 1))


def _settings(sd: Any, device: Device) -> Any:
    """Left to itself, WASAPI opens only with the rate and channels of Windows' mixer."""
    return sd.WasapiSettings(auto_convert=True) if device.host_api == "Windows WASAPI" else None


def _ask_for_real_time(sd: Any, stream: Any) -> None:
    """ALSA's thread is an ordinary one unless this is called, for which sounddevice has no name."""
    import resource

    if os.geteuid() == 0 or resource.getrlimit(resource.RLIMIT_RTPRIO)[0]:
        with suppress(OSError, AttributeError):
            address = ctypes.c_void_p(int(sd._ffi.cast("intptr_t", stream._ptr)))
            ctypes.CDLL(sd._libname).PaAlsa_EnableRealtimeScheduling(address, 1)


class PortAudioStream:
    """A PortAudio stream of float32 whose callback is compiled code.

    `source` and `sink` are (device, channels); with both, the stream is duplex.
    """

    @_in_turn
    def __init__(
        self,
        callback: Entry,
        state: Record,
        rate: int,
        block: int,
        source: tuple[Device, int] | None = None,
        sink: tuple[Device, int] | None = None,
    ) -> None:
        sd = _sounddevice()
        ends = {name: end for name, end in (("input", source), ("output", sink)) if end}
        first = next(iter(ends.values()))
        self._state, self._blame = state, (*first, rate)

        def for_each_end(value: Callable[[Device, int, str], Any]) -> Any:
            values = tuple(value(*end, name) for name, end in ends.items())
            return values if len(ends) == 2 else values[0]

        try:
            self._stream = sd._StreamBase(
                "duplex" if len(ends) == 2 else next(iter(ends)),
                samplerate=rate,
                blocksize=block,  # 0 is the driver's own; on JACK any other adds delay
                device=for_each_end(lambda device, *_: device.index),
                channels=for_each_end(lambda _, channels, _name: channels),
                dtype="float32",
                latency=for_each_end(lambda device, _, name: _latency(sd, device, rate, name)),
                extra_settings=for_each_end(lambda device, *_: _settings(sd, device)),
                callback=sd._ffi.cast("void*", callback.address),
                userdata=sd._ffi.cast("void*", state.address),
                wrap_callback=None,
            )
        except sd.PortAudioError as error:
            raise _explain(error, *self._blame) from error
        latency = self._stream.latency
        self.input_latency, self.output_latency = latency if len(ends) == 2 else (latency, latency)
        _open_streams.add(self)
        if sys.platform == "linux" and first[0].host_api == "ALSA":
            _ask_for_real_time(sd, self._stream)

    @_in_turn
    def start(self) -> None:
        try:
            self._stream.start()
        except _sounddevice().PortAudioError as error:
            raise _explain(error, *self._blame) from error

    @property
    @_in_turn
    def active(self) -> bool:
        with suppress(_sounddevice().PortAudioError):
            return self in _open_streams and bool(self._stream.active)
        return False

    @_in_turn
    def close(self) -> None:
        """Returns even if PortAudio does not, as happens once a JACK server has died."""
        if self not in _open_streams:
            return
        _open_streams.discard(self)
        closer = threading.Thread(target=self._close_now, daemon=True)
        try:
            closer.start()
        except RuntimeError:  # no new threads while the interpreter exits
            pass
        else:
            closer.join(_CLOSE_SECONDS)
        if closer.is_alive() or closer.ident is None:
            _retired.append(self._state)
            _overdue[closer] = _sounddevice()._initialized
            _sounddevice()._initialized = 0  # or its exit handler would hang too

    def _close_now(self) -> None:
        _join_com()
        self._stream.close()
