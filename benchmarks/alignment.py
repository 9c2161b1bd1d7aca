"""How well files from two recorders are aligned, in simulated rooms.

python benchmarks/alignment.py [ROOMS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy import signal

from unbabble.files import Alignment, AudioReader
from unbabble_assets import RATE, load_voices
from unbabble_assets.rooms import absorption_for, simulate

LENGTHS = (10, 20, 60)  # seconds that both recorders hear
TURN_SECONDS, NOISE_DB = (2, 6), -25


def conversation(rng: np.random.Generator) -> np.ndarray:
    """(recorder, frame): three talkers take turns, and all five stand anywhere in a room."""
    size, reverberation = rng.uniform((4, 3.5, 2.5), (7, 5.5, 3)), rng.uniform(0.2, 0.6)
    places = rng.uniform((0.2, 0.2, 0.3), (0.8, 0.8, 0.5), (5, 3)) * size
    paths = simulate(size, absorption_for(size, reverberation), 24, places[:2], places[2:], 8000)
    frames = 2 * max(LENGTHS) * RATE
    ends = np.cumsum(rng.uniform(*TURN_SECONDS, max(LENGTHS))) * RATE
    turn, heard = np.searchsorted(ends, np.arange(frames)) % 3, np.zeros((2, frames))
    for talker, voice in enumerate(load_voices()[:3]):
        dry = np.zeros(frames)
        dry[turn == talker] = np.resize(voice, (turn == talker).sum())
        heard += signal.oaconvolve(dry[None], paths[:, talker], axes=1)[:, :frames]
    return heard + heard.std() * 10 ** (NOISE_DB / 20) * rng.standard_normal(heard.shape)


def align(*signals: np.ndarray) -> Alignment:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.wav") for index in range(2)]
        for path, samples in zip(paths, signals, strict=True):
            sf.write(path, samples, RATE, "FLOAT")
        with AudioReader(paths) as reader:
            return reader.align()[0]


def main(rooms: int) -> None:
    errors: dict[int, list[tuple[float, float]]] = {length: [] for length in LENGTHS}
    moved = dict.fromkeys(LENGTHS, 0)
    for seed in range(rooms):
        heard = conversation(rng := np.random.default_rng(seed))
        for length in LENGTHS:
            moved[length] += align(*heard[:, : length * RATE]).moved
            lead, early = int(rng.uniform(0, 60) * RATE), rng.integers(2)
            first, second = (
                heard[index, 0 if index == early else lead : lead + length * RATE]
                for index in range(2)
            )
            frames = round(len(second) * (1 + rng.uniform(-300e-6, 300e-6)))
            found = align(first, signal.resample(second, frames))
            offset, drift = (-lead if early else lead) / RATE, 1e6 * (frames / len(second) - 1)
            if found.shares_sound:
                errors[length].append((1e3 * (found.offset - offset), found.drift_ppm - drift))
    print("shared s  found  offset ms: median, worst  drift ppm: median, worst  one clock, moved")
    for length, rows in errors.items():
        (offset_ms, ppm), worst = np.median(np.abs(rows), 0), np.abs(rows).max(0)
        print(
            f"{length:8}  {len(rows):2}/{rooms}  {offset_ms:17.1f} {worst[0]:6.1f}  "
            f"{ppm:17.2f} {worst[1]:6.2f}  {moved[length]:13}/{rooms}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
