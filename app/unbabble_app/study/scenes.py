"""The study's voices and rooms."""

import math
from pathlib import Path

import numpy as np
from scipy import signal

from unbabble import InputError
from unbabble.files import AudioReader
from unbabble_assets import RATE
from unbabble_assets.rooms import absorption_for, simulate

SAMPLES = 10 * RATE
ROOMS = {0.05: (3.0, 2.8, 2.3), 0.2: (5.0, 4.2, 2.7), 0.4: (6.2, 5.0, 2.9), 0.9: (9.0, 7.0, 3.4)}
_SPACING, _DISTANCE = 0.042, 1.0
_NOISE_DB = -50  # the paper adds none; without any, the driest room's statistics are singular
_SUFFIXES = (".wav", ".flac", ".ogg", ".mp3", ".aif", ".aiff", ".caf", ".w64")
_LONGEST_SECONDS = 120
_ABOVE_RUMBLE = signal.butter(4, 300, "high", fs=RATE, output="sos")


def simulated_room(reverberation: float) -> np.ndarray:
    """(microphone, talker, tap), with the absorption adjusted until the measured T60 is right."""
    from pyroomacoustics.experimental import measure_rt60

    size = ROOMS[reverberation]
    centre = np.array([0.47 * size[0], 0.38 * size[1], 1.2])
    microphones = centre + np.outer((-0.5, 0.5), (_SPACING, 0, 0))
    talkers = centre + _DISTANCE * np.array([(-1, 1, 0), (1, 1, 0)]) / math.sqrt(2)
    order, taps = min(round(100 * reverberation) + 10, 70), round(max(reverberation, 0.1) * RATE)
    nominal = reverberation
    for _ in range(4):
        room = simulate(size, absorption_for(size, nominal), order, microphones, talkers, taps)
        speech_band = signal.sosfilt(_ABOVE_RUMBLE, room[0, 0])
        nominal *= reverberation / measure_rt60(speech_band, RATE, decay_db=30)
    return room


def _audio_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Check the name.")
    files = (p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and p.name[0] != ".")
    return sorted(files)


def _load(path: Path) -> np.ndarray:
    """(channel, sample) at the study's rate."""
    with AudioReader([path]) as reader:
        audio = next(reader.blocks(_LONGEST_SECONDS * reader.sample_rate))
    if not (np.isfinite(audio).all() and audio[:, 0].any()):
        raise InputError(f"{path} is silent or holds NaN. Take it out of the folder.")
    return np.asarray(signal.resample_poly(audio, RATE, reader.sample_rate).T)


def given_voices(folder: Path) -> list[np.ndarray]:
    files = _audio_files(folder)
    if len(files) < 2:
        raise InputError(
            f"{folder} holds {len(files)} audio files. Give it one per voice, 2 or more."
        )
    return [_load(path)[0] for path in files]


def given_rooms(folder: Path) -> dict[str, np.ndarray]:
    """A room is a sub-folder, or else the folder; its first and last file are the seats."""
    places = [folder] if _audio_files(folder) else sorted(p for p in folder.iterdir() if p.is_dir())
    rooms = {}
    for place in places or [folder]:
        files = _audio_files(place)
        seats = [_load(path)[:2] for path in files[:1] + files[1:][-1:]]
        if len(seats) < 2 or min(map(len, seats)) < 2:
            raise InputError(
                f"{place} needs two impulse responses, one per talker, of 2 or more channels each."
            )
        taps = max(seat.shape[1] for seat in seats)
        padded = [np.pad(seat, ((0, 0), (0, taps - seat.shape[1]))) for seat in seats]
        rooms[place.resolve().name] = np.stack(padded, axis=1)
    return rooms


def draw_voices(voices: list[np.ndarray], draw: int) -> np.ndarray:
    """(talker, sample): ten seconds of two different voices, the same in every room."""
    random = np.random.default_rng(draw)
    chosen = [voices[index] for index in random.choice(len(voices), 2, replace=False)]
    starts = [random.integers(max(len(voice) - SAMPLES, 1)) for voice in chosen]
    return np.array(
        [np.resize(v[start:], SAMPLES) for v, start in zip(chosen, starts, strict=True)]
    )


def record(dry: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each talker's images (talker, microphone, sample) at equal level, and their noisy mixture."""
    images = signal.fftconvolve(dry[:, None], room.swapaxes(0, 1), axes=2)[..., :SAMPLES]
    images = 0.05 * images / (images[:, :1].std(2, keepdims=True, dtype=float) + 1e-12)
    noise = np.random.default_rng(0).standard_normal(images.shape[1:])
    return images, images.sum(0) + 0.05 * 10 ** (_NOISE_DB / 20) * noise
