"""Who and what is in the demo room, and the impulse responses that follow from it."""

import importlib
import itertools
import math
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

import unbabble_assets as assets
from unbabble_assets.rooms import demo_response

Place = tuple[float, float]  # metres

NAME = "Demo room"
CHANNELS = (2, 3, 5, 6)
VOICES = len(assets.VOICES)
FAN = VOICES  # its number among the sources
FAN_PLACE = (4.8, 2.0)  # unless it is dragged elsewhere
REVERBERATION_RANGE = (0.1, 0.6)
_WALL_CLEARANCE, _ARRAY_CLEARANCE = 0.3, 0.4
_SIMULATOR = "pyroomacoustics"
_SHOULDERS = 0.3  # a talker who comes nearer than this to another takes the very same spot


@dataclass(frozen=True)
class Arrangement:
    talkers: int = 3  # the first so many voices are in the room
    seats: tuple[Place, ...] = assets.SEATS
    silent: frozenset[int] = frozenset()
    fan: Place | None = None
    taking_turns: bool = False
    introductions: bool = True  # a run begins with a few words from each, before all speak at once
    turn: float = 0.0  # of the array, in degrees anticlockwise
    reverberation: float = assets.REVERBERATION

    @property
    def places(self) -> dict[int, Place]:
        """Of each source that is in the room."""
        return dict(enumerate(self.seats[: self.talkers])) | ({FAN: self.fan} if self.fan else {})

    @property
    def speakers(self) -> list[int]:
        return [voice for voice in range(self.talkers) if voice not in self.silent]

    @property
    def on_one_spot(self) -> set[int]:
        pairs = itertools.combinations(self.speakers, 2)
        return {voice for a, b in pairs if self.seats[a] == self.seats[b] for voice in (a, b)}


@dataclass(frozen=True, eq=False)
class Acoustics:
    """An arrangement, and its impulse responses (microphone, source, tap)."""

    arrangement: Arrangement
    responses: np.ndarray


def _clear_place(x: float, y: float) -> Place:
    """The nearest that is clear of the walls and the array."""
    place = np.clip((x, y), _WALL_CLEARANCE, np.array(assets.ROOM[:2]) - _WALL_CLEARANCE)
    offset = complex(*(place - assets.CENTRE[:2]))
    offset = complex(max(abs(offset), _ARRAY_CLEARANCE) * np.exp(1j * np.angle(offset)))
    return assets.CENTRE[0] + offset.real, assets.CENTRE[1] + offset.imag


def _import_simulator() -> None:
    with suppress(ImportError):  # the first change reports it
        importlib.import_module(_SIMULATOR)


class DemoRoom:
    """`arrangement` is the latest wish. `acoustics` follows it, as soon as it is simulated."""

    def __init__(self, arrangement: Arrangement | None = None) -> None:
        self.arrangement = Arrangement()
        stored = np.pad(assets.load_room(), ((0, 0), (0, 1), (0, 0)))
        self.acoustics = Acoustics(self.arrangement, stored)
        self.failure: str | None = None  # why the sound does not follow
        self._stored = {
            (seat, assets.REVERBERATION, 0.0): stored[:, voice]
            for voice, seat in enumerate(assets.SEATS)
        }
        self._latest: dict[tuple[Place, float, float], np.ndarray] = {}
        self._lock, self._idle = threading.Lock(), threading.Event()
        self._idle.set()
        if arrangement:
            self.arrange(arrangement)

    def arrange(self, arrangement: Arrangement) -> None:
        self._update(lambda _: arrangement)

    def change(self, **values: object) -> None:
        self._update(lambda now: replace(now, **values))  # type: ignore[arg-type]

    def move(self, source: int, x: float, y: float) -> None:
        place, seats = _clear_place(x, y), list(self.arrangement.seats)
        if source == FAN:
            self.change(fan=place)
            return
        others = (seats[voice] for voice in range(self.arrangement.talkers) if voice != source)
        seats[source] = next((s for s in others if math.dist(s, place) < _SHOULDERS), place)
        self.change(seats=tuple(seats))

    def warm_up(self) -> None:
        """Import the simulator, which takes a second, before the first change needs it."""
        if _SIMULATOR not in sys.modules:
            threading.Thread(target=_import_simulator, name="unbabble-import", daemon=True).start()

    def settle(self) -> None:
        """Wait until `acoustics` has caught up."""
        self._idle.wait()

    def _update(self, changed: Callable[[Arrangement], Arrangement]) -> None:
        with self._lock:
            self.arrangement = changed(self.arrangement)
            if self._idle.is_set():
                self._idle.clear()
                threading.Thread(target=self._run, name="unbabble-demo", daemon=True).start()

    def _run(self) -> None:
        """Catch up with the latest wish, skipping those that were overtaken."""
        try:
            self.failure = None
            while True:
                with self._lock:
                    wish = self.arrangement
                    if wish == self.acoustics.arrangement:
                        self._idle.set()
                        return
                self.acoustics = self._simulate(wish)
        except Exception as error:
            self.failure = f"Simulating the demo room failed with {error!r}. Try the change again."
            self._idle.set()

    def _simulate(self, wish: Arrangement) -> Acoustics:
        known, self._latest = self._stored | self._latest, {}
        responses = self.acoustics.responses.copy()  # one who has left still dies away
        for source, place in wish.places.items():
            key = place, wish.reverberation, wish.turn
            self._latest[key] = known[key] if key in known else demo_response(*key)
            responses[:, source] = self._latest[key]
        return Acoustics(wish, responses)
