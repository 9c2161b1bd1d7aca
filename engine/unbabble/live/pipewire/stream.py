"""A PipeWire stream whose callback is compiled code. It ends with this process."""

import atexit
import ctypes
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from unbabble._native.compiler import Entry
from unbabble._native.record import Record
from unbabble.errors import InputError, UnbabbleError
from unbabble.live.pipewire import library
from unbabble.live.pipewire.graph import OWN_PREFIX, Node
from unbabble.live.pipewire.process import Exchange, process

_CONNECTING = 1  # below it, a stream has failed; above, it is a node
_ANY_TARGET = 0xFFFFFFFF
_AUTOCONNECT, _INACTIVE, _MAP_BUFFERS, _RT_PROCESS = 1, 2, 4, 16
_EVENT_SLOTS, _PROCESS_SLOT = 12, 8  # of pw_stream_events, whose version stays 0
_HOOK_SLOTS = 6  # of spa_hook
_ONE_CLIENT_CONFIG = (1, 3, 81)  # before this version, only client-rt.conf gives real time
_PERIOD = "512/48000"  # 11 ms, about what PortAudio calls low latency
_CONNECT_SECONDS, _POLL_SECONDS = 10, 0.005
_EVERY_NODE = {
    "media.type": "Audio",
    "node.group": "unbabble",  # one clock for all our streams
    "node.latency": _PERIOD,
}


def _checked(result: int | None) -> int:
    if not result:
        raise UnbabbleError(
            "PipeWire refused the stream, or does not answer. Plug the device in again, or restart "
            "it: systemctl --user restart pipewire wireplumber."
        )
    return result


class PipeWireStream:
    """properties: of its node. They are handed over one by one, and never parsed as a whole."""

    def __init__(
        self,
        callback: Entry,
        state: Record,
        rate: int,
        positions: Sequence[str],
        properties: Mapping[str, str],
        capturing: bool = False,
    ) -> None:
        pw = self._pw = library.load()
        self._state, self._rate, self._started = state, rate, False
        self._lock = threading.Lock()  # against closing
        exchange = self._exchange = Exchange()
        exchange.dequeue = ctypes.cast(pw.pw_stream_dequeue_buffer, ctypes.c_void_p).value or 0
        exchange.queue = ctypes.cast(pw.pw_stream_queue_buffer, ctypes.c_void_p).value or 0
        exchange.callback, exchange.state = callback.address, state.address
        exchange.capturing, exchange.stride = capturing, 4 * len(positions)
        self._events = (ctypes.c_int64 * _EVENT_SLOTS)()
        self._events[_PROCESS_SLOT] = process.address
        self._hook = (ctypes.c_int64 * _HOOK_SLOTS)()
        self._handle = self._context = self._loop = 0
        atexit.register(self.close)  # keeps this memory for as long as PipeWire may use it
        try:
            self._create(properties)
            self._connect(library.audio_format(rate, positions), "target.object" in properties)
        except BaseException:
            self.close()
            raise

    def _table(self, properties: Mapping[str, str]) -> int:
        table = _checked(self._pw.pw_properties_new_string(b""))
        for key, value in properties.items():
            self._pw.pw_properties_set(table, key.encode(), value.encode())
        return table

    def _create(self, properties: Mapping[str, str]) -> None:
        """With a connection and a real-time thread of its own, which no other stream can delay."""
        pw, exchange, client = self._pw, self._exchange, {"application.name": "Unbabble"}
        if library.version(pw) < _ONE_CLIENT_CONFIG:
            client["config.name"] = "client-rt.conf"
        self._loop = _checked(pw.pw_thread_loop_new(b"unbabble", None))
        loop = pw.pw_thread_loop_get_loop(self._loop)
        self._context = _checked(pw.pw_context_new(loop, self._table(client), 0))
        core = _checked(pw.pw_context_connect(self._context, None, 0))
        table = self._table({**_EVERY_NODE, **properties})
        exchange.stream = self._handle = _checked(pw.pw_stream_new(core, b"Unbabble", table))
        pw.pw_stream_add_listener(exchange.stream, self._hook, self._events, exchange.address)

    def _connect(self, form: bytes, link: bool) -> None:
        pw, stream, pod = self._pw, self._exchange.stream, ctypes.create_string_buffer(form)
        formats = (ctypes.c_void_p * 1)(ctypes.addressof(pod))
        direction = 0 if self._exchange.capturing else 1
        flags = _INACTIVE | _MAP_BUFFERS | _RT_PROCESS | _AUTOCONNECT * link
        _checked(pw.pw_stream_connect(stream, direction, _ANY_TARGET, flags, formats, 1) >= 0)
        _checked(pw.pw_thread_loop_start(self._loop) >= 0)
        deadline = time.monotonic() + _CONNECT_SECONDS
        while self._read_state() == _CONNECTING and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        _checked(self._read_state() > _CONNECTING)

    @contextmanager
    def _stream(self) -> Iterator[int]:
        """The pw_stream, while its own thread leaves it alone; 0 once it is closed."""
        with self._lock:
            if not self._handle:
                yield 0
                return
            try:
                self._pw.pw_thread_loop_lock(self._loop)
                yield self._handle
            finally:
                self._pw.pw_thread_loop_unlock(self._loop)

    def _read_state(self) -> int:
        with self._stream() as stream:
            return int(self._pw.pw_stream_get_state(stream, None)) if stream else 0

    @property
    def input_latency(self) -> float:
        """Seconds. The device's own delay counts one period already, where it states any."""
        now = library.Time()
        with self._stream() as stream:
            if stream:
                self._pw.pw_stream_get_time_n(stream, ctypes.byref(now), ctypes.sizeof(now))
        device = now.delay * now.tick_numerator / (now.tick_denominator or 1)
        return float(max(device, self._exchange.frames / self._rate) + now.buffered / self._rate)

    output_latency = input_latency

    @property
    def active(self) -> bool:
        return self._started and self._read_state() >= _CONNECTING

    def start(self) -> None:
        with self._stream() as stream:
            if stream:
                self._pw.pw_stream_set_active(stream, True)
        self._started = True

    def update(self, properties: Mapping[str, str]) -> None:
        """Change some of its node's properties. Programs that are linked to it stay so."""
        table = self._table(properties)  # which begins with the spa_dict that is asked for
        with self._stream() as stream:
            if stream:
                self._pw.pw_stream_update_properties(stream, table)
        self._pw.pw_properties_free(table)

    def close(self) -> None:
        with self._lock:
            pw, stream, context, loop = self._pw, self._handle, self._context, self._loop
            self._handle = self._context = self._loop = 0
            for step, handle in (
                (pw.pw_thread_loop_stop, loop),
                (pw.pw_stream_destroy, stream),
                (pw.pw_context_destroy, context),
                (pw.pw_thread_loop_destroy, loop),
            ):
                if handle:
                    step(handle)
        atexit.unregister(self.close)


def open_on_node(
    callback: Entry, state: Record, rate: int, block: int, node: Node, channels: int
) -> PipeWireStream:
    """Stays on this node, and fails with it.

    With as many channels as the node has, they are its own, unmixed. Fewer are mono or stereo.
    """
    named = [position for position in node.positions if position != "UNK"]
    if channels == len(node.positions) and len(set(named)) < len(named):
        raise InputError(
            f'PipeWire takes several channels of "{node.description}" for the same one '
            f"({','.join(node.positions)}), and loses all but one of them. Give the device the "
            "Pro Audio profile in the sound settings."
        )
    role = "Capture" if node.is_source else "Playback"
    properties = {
        "node.name": OWN_PREFIX + role.lower(),
        "media.category": role,
        "target.object": str(node.serial),
        "node.dont-reconnect": "true",
        "node.dont-fallback": "true",
        "node.dont-move": "true",
        "state.restore-target": "false",
    }
    if block:
        properties["node.latency"] = f"{block}/{rate}"
    if node.is_source:
        properties["state.restore-props"] = "false"  # a remembered balance would skew the array
    positions: Sequence[str] = ("FL", "FR") if channels > 1 else ("MONO",)
    if channels == len(node.positions):
        positions, properties["stream.dont-remix"] = node.positions, "true"
    return PipeWireStream(callback, state, rate, positions, properties, node.is_source)
