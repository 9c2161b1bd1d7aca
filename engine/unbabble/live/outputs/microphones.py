"""Offer each talker as a microphone that any program on the desktop can choose."""

import threading
from collections.abc import Sequence
from typing import Self

from unbabble._model.layout import MAX_SOURCES, check_range
from unbabble.errors import InputError
from unbabble.live.drift import Bridge
from unbabble.live.outputs import Output, Signals
from unbabble.live.pipewire import graph, library
from unbabble.live.pipewire.outlet import Outlet, outlet_callback
from unbabble.live.pipewire.stream import PipeWireStream
from unbabble.live.timing import Delay

_RATE = 48_000  # the desktop's usual one, so that it need not resample again
_NODE = graph.OWN_PREFIX + "talker"


class VirtualMicrophones:
    """PipeWire sources named "Unbabble talker 1" and so on, until `close` or the process ends.

    `Session(virtual_mics=True)` makes its own. Give it one of these instead to keep a call on its
    microphone from one session to the next; between sessions they are silent.
    """

    def __init__(self, count: int = 2) -> None:
        count = int(check_range("The number of microphones", count, (1, MAX_SOURCES), ""))
        self.check()
        self._streams: dict[int, PipeWireStream] = {}
        self._names: dict[int, str] = {}
        self._outlets = [Outlet() for _ in range(MAX_SOURCES)]
        self._lock, self._in_use, self._closed = threading.RLock(), False, False
        try:
            self._resize(count)
        except BaseException:
            self.close()
            raise

    @staticmethod
    def check() -> None:
        """Raise what making them would, without compiling or changing anything."""
        if not graph.is_running():
            raise InputError(
                "Virtual microphones need PipeWire, which is not running here. Use a virtual cable "
                "instead (BlackHole on macOS, VB-CABLE on Windows, any client on JACK): "
                "--talker-device NAME plays each talker on a channel of their own."
            )
        library.load()
        if any(node.name.startswith(_NODE) for node in graph.read_nodes()):
            raise InputError("Another Unbabble offers its talkers as microphones. Stop that first.")

    def set_names(self, names: Sequence[str]) -> None:
        """Show them as "Ana (Unbabble talker 1)" and so on, at once. An empty name is left out."""
        with self._lock:
            printable = ("".join(filter(str.isprintable, name)).strip() for name in names)
            self._names = dict(enumerate(printable))
            for talker, stream in self._streams.items():
                stream.update({"node.description": self._description(talker)})

    def close(self) -> None:
        with self._lock:
            self._resize(0)
            self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _description(self, talker: int) -> str:
        plain, name = f"Unbabble talker {talker + 1}", self._names.get(talker)
        return f"{name} ({plain})" if name else plain

    def _resize(self, count: int) -> None:
        """Those that are still wanted and still work stay as they are."""
        for talker, stream in list(self._streams.items()):
            if talker >= count or not stream.active:
                self._streams.pop(talker).close()
        for talker in range(count):
            if talker not in self._streams:
                properties = {
                    "media.class": "Audio/Source",
                    "node.name": f"{_NODE}{talker + 1}",
                    "node.description": self._description(talker),
                    "media.name": f"Unbabble talker {talker + 1}",  # its volume is kept by this
                    "priority.session": "0",  # so that it does not become the desktop's default
                }
                outlet = self._outlets[talker]
                stream = PipeWireStream(outlet_callback, outlet, _RATE, ["MONO"], properties)
                self._streams[talker] = stream
                stream.start()

    def _play(self, bridges: list[Bridge]) -> None:
        with self._lock:
            if self._closed or self._in_use:
                raise InputError(
                    "These virtual microphones are closed, or another session has them."
                )
            self._resize(len(bridges))
            self._in_use = True
            for outlet, bridge in zip(self._outlets, bridges, strict=False):
                outlet.bridge.point_to(bridge)

    def _fall_silent(self) -> None:
        with self._lock:
            for outlet in self._outlets:
                outlet.bridge.point_to(None)
            self._in_use = False

    @property
    def _active(self) -> bool:
        with self._lock:
            return not self._closed and all(stream.active for stream in self._streams.values())


class MicrophoneOutput(Output):
    """A ring for each talker, because each has a thread, and may be paused by itself."""

    def __init__(self, signals: Signals, borrowed: VirtualMicrophones | None) -> None:
        self._bridges = [Bridge([q], signals.rate, _RATE, 1) for q in signals.columns.talkers]
        self.feeds = [bridge.feed for bridge in self._bridges]
        self._own = borrowed is None
        self._microphones = borrowed or VirtualMicrophones(len(self._bridges))
        self._microphones._play(self._bridges)

    @property
    def failure(self) -> str | None:
        if self._microphones._active:
            return None
        return "The virtual microphones were lost. See that PipeWire runs, then start again."

    @property
    def dropouts(self) -> int:
        return sum(bridge.underruns for bridge in self._bridges)

    def delays(self) -> list[Delay]:
        """Up to the program that records, whose own buffer comes on top."""
        slowest = max(self._bridges, key=lambda bridge: bridge.delay)
        if not slowest.delay:
            return [Delay("virtual microphones", None, "not yet running", "microphones")]
        return [Delay("virtual microphones", slowest.delay_ms, "measured", "microphones")]

    def close(self, hurry: threading.Event) -> None:
        self._microphones._fall_silent()
        if self._own:
            self._microphones.close()
