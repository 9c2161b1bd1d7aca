"""What the demo's microphones hear: who speaks when, the fan, and the room."""

import functools
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

import unbabble_assets as assets
from unbabble.analysis import power_spectra
from unbabble.live import Playback
from unbabble_app.demo.room import CHANNELS, FAN, NAME, VOICES, Acoustics, Arrangement, DemoRoom
from unbabble_assets.rooms import DEMO_TAPS

RATE = assets.RATE
_BLOCK = 2048
_SIZE = 10_240  # a quick size of transform, that holds a block and the responses
_NOISE = 5e-4  # about 43 dB below two voices
_FAN_LEVEL, _FAN_HUM_HZ, _FAN_CORNER_HZ = 0.025, 120, 500  # 6 dB below a voice
_FAN_SECONDS = 20  # of its loop
_TURN_SECONDS, _INTRODUCTION_SECONDS = 2.6, 1.4  # at least; a turn ends at the next lull
_LULL, _LONGEST_WAIT_SECONDS = 0.015, 1.0  # a block's RMS, 10 dB below a voice's
_REMEMBERED = 100  # blocks, 13 s: longer than any are made ahead
_RAMP = np.linspace(0, 1, _BLOCK, dtype=np.float32)

assert _SIZE >= _BLOCK + DEMO_TAPS


def _fan() -> np.ndarray:
    """Rushing air over a motor's hum."""
    hertz = np.fft.rfftfreq(_FAN_SECONDS * RATE, 1 / RATE)
    spectrum = np.random.default_rng(1).standard_normal((len(hertz), 2)) @ (1, 1j)
    spectrum *= (hertz > _FAN_HUM_HZ / 2) / np.hypot(1, hertz / _FAN_CORNER_HZ)
    spectrum[_FAN_SECONDS * _FAN_HUM_HZ * np.arange(1, 4)] = (60, 40, 20)
    sound = np.fft.irfft(spectrum)
    return np.asarray(sound * _FAN_LEVEL / sound.std(), np.float32)


@functools.cache
def dry_sources() -> tuple[list[np.ndarray], np.ndarray]:
    """The voices and the fan, and their power spectra."""
    sounds = [*assets.load_voices(), _fan()]
    return sounds, power_spectra(sounds)


def _through(paths: np.ndarray, spectra: dict[int, np.ndarray]) -> np.ndarray:
    """The newest block at each microphone, from the spectra of the sources that sound."""
    mixture = np.zeros_like(paths[:, 0])
    for source, spectrum in spectra.items():
        mixture += paths[:, source] * spectrum
    return np.fft.irfft(mixture)[:, -_BLOCK:]


class _Floor:
    """Decides who speaks in each block."""

    def __init__(self, introductions: bool) -> None:
        self._introducing, self._holder, self._seconds = introductions, -1, np.inf

    def speakers(self, arrangement: Arrangement, levels: np.ndarray) -> list[int]:
        """levels: of what each voice would say next."""
        willing = arrangement.speakers
        if not willing or not (arrangement.taking_turns or self._introducing):
            return willing
        self._seconds += _BLOCK / RATE
        over = self._seconds - (_INTRODUCTION_SECONDS if self._introducing else _TURN_SECONDS)
        lull = levels[self._holder] < _LULL or over > _LONGEST_WAIT_SECONDS
        if self._holder not in willing or (over > 0 and lull):
            later = [voice for voice in willing if voice > self._holder]
            self._introducing &= bool(later)
            self._holder, self._seconds = (later or willing)[0], 0.0
        return [self._holder]


class DemoSound:
    """One run of the room. Everyone goes on with their text from where they last stopped."""

    def __init__(self, room: DemoRoom) -> None:
        self.room = room
        self._levels: deque[tuple[float, np.ndarray]] = deque(maxlen=_REMEMBERED)
        self._first_heard: dict[int, float] = {}

    def playback(self, channels: Sequence[int] | None, ahead: float | None = None) -> Playback:
        return Playback(
            self.blocks(),
            len(assets.MICROPHONES),
            RATE,
            channels or CHANNELS,
            name=NAME,
            positions=assets.MICROPHONES,
            ahead=ahead,
        )

    def levels_at(self, seconds: float) -> np.ndarray:
        """The RMS of each dry source, at a moment not long ago."""
        begun = (levels for start, levels in reversed(self._levels.copy()) if start <= seconds)
        return next(begun, np.zeros(VOICES + 1))

    def heard_by(self, seconds: float) -> set[int]:
        return {source for source, first in self._first_heard.copy().items() if first <= seconds}

    def blocks(self) -> Iterator[np.ndarray]:
        """(frame, microphone) for ever, by overlap-save. A change fades in over one block."""
        self.room.settle()
        random, past = np.random.default_rng(0), np.zeros((VOICES + 1, _SIZE), np.float32)
        acoustics: Acoustics = self.room.acoustics
        paths = np.fft.rfft(acoustics.responses, _SIZE)
        for dry in self._dry_blocks():
            past = np.hstack([past[:, _BLOCK:], dry])
            spectra = {n: np.fft.rfft(own) for n, own in enumerate(past) if own.any()}
            heard = _through(paths, spectra)
            if acoustics is not self.room.acoustics:
                acoustics = self.room.acoustics
                paths = np.fft.rfft(acoustics.responses, _SIZE)
                heard += _RAMP * (_through(paths, spectra) - heard)
            yield (heard + _NOISE * random.standard_normal(heard.shape, np.float32)).T

    def _dry_blocks(self) -> Iterator[np.ndarray]:
        sounds, floor = dry_sources()[0], _Floor(self.room.acoustics.arrangement.introductions)
        cursors, before, seconds = np.zeros(VOICES + 1, int), np.zeros(VOICES + 1, bool), 0.0
        while True:
            arrangement = self.room.acoustics.arrangement
            pairs = zip(sounds, cursors, strict=True)
            dry = np.array([s.take(np.arange(at, at + _BLOCK), mode="wrap") for s, at in pairs])
            on = np.zeros(VOICES + 1, bool)
            on[floor.speakers(arrangement, dry.std(1))], on[FAN] = True, bool(arrangement.fan)
            dry *= before[:, None] * (1 - _RAMP) + on[:, None] * _RAMP
            cursors = (cursors + _BLOCK * (on | before)) % [len(sound) for sound in sounds]
            self._levels.append((seconds, dry.std(1)))
            for source in np.flatnonzero(on).tolist():
                self._first_heard.setdefault(source, seconds)
            before, seconds = on, seconds + _BLOCK / RATE
            yield dry
