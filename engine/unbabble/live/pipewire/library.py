"""libpipewire's functions, and the description of a format that it takes. For 64-bit systems."""

import ctypes
import functools
import re
import struct
from collections.abc import Sequence
from ctypes import c_bool, c_char_p, c_int, c_size_t, c_uint32, c_void_p

from unbabble.errors import UnbabbleError

_LEAST_VERSION = (0, 3, 50)  # from then on it says how much it wants, and how late it is
_SIGNATURES = {  # the result, then the arguments
    "pw_init": (None, c_void_p, c_void_p),
    "pw_get_library_version": (c_char_p,),
    "pw_properties_new_string": (c_void_p, c_char_p),
    "pw_properties_set": (c_int, c_void_p, c_char_p, c_char_p),
    "pw_properties_free": (None, c_void_p),
    "pw_thread_loop_new": (c_void_p, c_char_p, c_void_p),
    "pw_thread_loop_get_loop": (c_void_p, c_void_p),
    "pw_thread_loop_start": (c_int, c_void_p),
    "pw_thread_loop_stop": (None, c_void_p),
    "pw_thread_loop_lock": (None, c_void_p),
    "pw_thread_loop_unlock": (None, c_void_p),
    "pw_thread_loop_destroy": (None, c_void_p),
    "pw_context_new": (c_void_p, c_void_p, c_void_p, c_size_t),
    "pw_context_connect": (c_void_p, c_void_p, c_void_p, c_size_t),
    "pw_context_destroy": (None, c_void_p),
    "pw_stream_new": (c_void_p, c_void_p, c_char_p, c_void_p),
    "pw_stream_add_listener": (None, c_void_p, c_void_p, c_void_p, c_void_p),
    "pw_stream_connect": (c_int, c_void_p, c_int, c_uint32, c_int, c_void_p, c_uint32),
    "pw_stream_set_active": (c_int, c_void_p, c_bool),
    "pw_stream_update_properties": (c_int, c_void_p, c_void_p),
    "pw_stream_get_state": (c_int, c_void_p, c_void_p),
    "pw_stream_get_time_n": (c_int, c_void_p, c_void_p, c_size_t),
    "pw_stream_destroy": (None, c_void_p),
}

# Numbers from SPA's headers, which are part of its stable interface.
_ID, _INT, _ARRAY, _OBJECT = 3, 4, 13, 15
_FORMAT_OBJECT, _ENUM_FORMAT = 0x40003, 3
_MEDIA_TYPE, _MEDIA_SUBTYPE, _AUDIO, _RAW = 1, 2, 1, 1
_SAMPLES, _RATE, _CHANNELS, _POSITIONS = 0x10001, 0x10003, 0x10004, 0x10005
_FLOAT32, _FIRST_AUX = 0x11B, 0x1000
_POSITION_NAMES = (  # noqa: SIM905
    "UNK NA MONO FL FR FC LFE SL SR FLC FRC RC RL RR TC TFL TFC TFR TRL TRC TRR RLC RRC FLW FRW "
    "LFE2 FLH FCH FRH TFLC TFRC TSL TSR LLFE RLFE BC BLC BRC"
).split()


class Time(ctypes.Structure):
    """The start of `struct pw_time`."""

    _fields_ = (
        ("now", ctypes.c_int64),
        ("tick_numerator", c_uint32),  # of a tick's length in seconds
        ("tick_denominator", c_uint32),
        ("ticks", ctypes.c_uint64),
        ("delay", ctypes.c_int64),  # ticks to or from the device
        ("queued", ctypes.c_uint64),
        ("buffered", ctypes.c_uint64),  # frames in the resampler
    )


def version(library: ctypes.CDLL) -> tuple[int, ...]:
    library.pw_get_library_version.restype = c_char_p
    return tuple(map(int, re.findall(rb"\d+", library.pw_get_library_version())[:3]))


@functools.cache
def load() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libpipewire-0.3.so.0")
    except OSError as error:
        raise UnbabbleError(
            "PipeWire's library is missing. Install it (Debian and Ubuntu: libpipewire-0.3-0)."
        ) from error
    if version(library) < _LEAST_VERSION:
        least = ".".join(map(str, _LEAST_VERSION))
        raise UnbabbleError(f"This PipeWire is too old for Unbabble. Install {least} or later.")
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    library.pw_init(None, None)
    return library


def _position(name: str) -> int:
    if aux := re.fullmatch(r"AUX(\d+)", name):
        return _FIRST_AUX + int(aux[1])
    name = "LLFE" if name == "LLFR" else name  # as some versions spell it
    return _POSITION_NAMES.index(name) if name in _POSITION_NAMES else 0


def _pod(kind: int, body: bytes) -> bytes:
    return struct.pack("=II", len(body), kind) + body + bytes(-len(body) % 8)


def audio_format(rate: int, positions: Sequence[str]) -> bytes:
    """Interleaved float32, as a SPA POD."""

    def words(*values: int) -> bytes:
        return struct.pack(f"={len(values)}I", *values)

    properties = {
        _MEDIA_TYPE: _pod(_ID, words(_AUDIO)),
        _MEDIA_SUBTYPE: _pod(_ID, words(_RAW)),
        _SAMPLES: _pod(_ID, words(_FLOAT32)),
        _RATE: _pod(_INT, words(rate)),
        _CHANNELS: _pod(_INT, words(len(positions))),
        _POSITIONS: _pod(_ARRAY, words(4, _ID, *map(_position, positions))),
    }
    body = b"".join(words(key, 0) + value for key, value in properties.items())
    return _pod(_OBJECT, words(_FORMAT_OBJECT, _ENUM_FORMAT) + body)
