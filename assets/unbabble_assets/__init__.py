"""The demo's voices and room. `assets/make_demo.py` makes the files."""

from pathlib import Path

import numpy as np
import soundfile as sf

FOLDER = Path(__file__).parent
RATE = 16_000
VOICES = ("slt", "rms", "awb", "kal16")  # flite's names

ROOM = (5.5, 4.4, 2.7)  # metres
CENTRE = (2.75, 2.0, 1.1)  # of the array
MOUTH_HEIGHT = 1.25
REVERBERATION = 0.25  # T60, seconds
SEATS = ((1.8, 2.8), (3.75, 2.7), (2.3, 0.85), (3.8, 1.25))

# One microphone in the middle of a ring of six: (x, y) from the centre.
_ANGLES = np.arange(6) * np.pi / 3
MICROPHONES = np.vstack([(0, 0), 0.043 * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])])


def load_voices() -> list[np.ndarray]:
    return [sf.read(FOLDER / f"voice-{name}.flac", dtype="float32")[0] for name in VOICES]


def load_room() -> np.ndarray:
    """Impulse responses (microphone, seat, tap)."""
    return np.asarray(np.load(FOLDER / "room.npy"))
