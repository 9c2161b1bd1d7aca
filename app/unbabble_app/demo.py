"""The demo: recorded voices in a simulated room that the user can rearrange."""

import itertools
import threading
from collections.abc import Iterator, Sequence

import numpy as np

import unbabble_assets as assets
from unbabble import Filters
from unbabble.analysis import power_spectra, true_sir
from unbabble.live import Playback
from unbabble_assets.rooms import demo_response

NAME = "Demo room"
CHANNELS, RATE = (2, 3, 5, 6), assets.RATE
VOICES = 2  # unless a number of talkers is stated
REVERBERATION_RANGE = (0.1, 0.6)
_NOISE = 5e-4  # about 43 dB below two voices
_WALL_CLEARANCE, _ARRAY_CLEARANCE = 0.3, 0.4


def _loop(voices: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    for start in itertools.count(0, assets.RATE):
        moments = np.arange(start, start + assets.RATE)
        yield np.column_stack([voice[moments % len(voice)] for voice in voices])


class DemoRoom:
    """Change `seats`, `silent` and `reverberation` by the methods; the sound soon follows."""

    def __init__(self) -> None:
        self.seats = list(assets.SEATS)
        self.silent: set[int] = set()
        self.reverberation = assets.REVERBERATION
        self.generation = 0  # counts the changes to the responses
        self.failure: str | None = None  # why the sound does not follow
        self._voices = assets.load_voices()
        self._spectra = power_spectra(self._voices)
        self._responses = assets.load_room()
        self._simulated = [(seat, self.reverberation) for seat in self.seats]
        self._playback: Playback | None = None
        self._talkers = VOICES
        self._lock, self._busy = threading.Lock(), False

    def open(self, talkers: int, channels: Sequence[int] | None) -> Playback:
        with self._lock:  # so that the former playback never gets a room of the new shape
            self._playback, self._talkers = None, talkers
        self._playback = Playback(
            _loop(self._voices[:talkers]),
            talkers,
            assets.RATE,
            channels or CHANNELS,
            name=NAME,
            room=self._heard(),
            noise=_NOISE,
            positions=assets.MICROPHONES,
        )
        self._follow()
        return self._playback

    def move(self, talker: int, x: float, y: float) -> None:
        """To the nearest place that is clear of the walls and the array."""
        place = np.clip((x, y), _WALL_CLEARANCE, np.array(assets.ROOM[:2]) - _WALL_CLEARANCE)
        offset = complex(*(place - assets.CENTRE[:2]))
        offset = max(abs(offset), _ARRAY_CLEARANCE) * np.exp(1j * np.angle(offset))
        self.seats[talker] = (assets.CENTRE[0] + offset.real, assets.CENTRE[1] + offset.imag)
        self._follow()

    def set_silent(self, talker: int, silent: bool) -> None:
        self.silent = self.silent | {talker} if silent else self.silent - {talker}
        self._follow()

    def set_reverberation(self, seconds: float) -> None:
        self.reverberation = seconds
        self._follow()

    def true_sir(self, filters: Filters, channels: Sequence[int]) -> np.ndarray:
        """(output, voice) in dB, as if everyone were speaking."""
        talkers = self._talkers
        room = self._responses[np.array(channels) - 1, :talkers]
        return true_sir(filters, room, self._spectra[:talkers])

    def _heard(self) -> np.ndarray:
        speaking = [talker not in self.silent for talker in range(self._talkers)]
        return np.asarray(self._responses[:, : self._talkers] * np.array(speaking)[:, None])

    def _follow(self) -> None:
        with self._lock:
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._run, name="unbabble-demo", daemon=True).start()

    def _run(self) -> None:
        try:
            self.failure = None
            self._simulate()
        except Exception as error:
            self.failure = f"Simulating the demo room failed with {error!r}. Try the change again."
            self._busy = False

    def _simulate(self) -> None:
        """Catch up with the latest wishes, skipping those that were overtaken."""
        while True:
            with self._lock:
                wishes = [(seat, self.reverberation) for seat in self.seats[: self._talkers]]
                stale = [i for i, wish in enumerate(wishes) if wish != self._simulated[i]]
                if self._playback:
                    self._playback.set_room(self._heard())
                if not stale:
                    self._busy = False
                    return
            for talker in stale:
                self._responses[:, talker] = demo_response(*wishes[talker])
                self._simulated[talker] = wishes[talker]
                self.generation += 1
