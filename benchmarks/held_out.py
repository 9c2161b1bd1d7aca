"""Live Unbabble against offline pyroomacoustics AuxIVA, on scenes that nothing was tuned on.

python benchmarks/held_out.py FOLDER_OF_VOICES

Never choose a setting by these scenes: make others with another seed.
"""

import sys
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
from scipy import signal

from unbabble import ALGORITHMS, Separator
from unbabble_app.study.scenes import given_voices
from unbabble_app.study.trial import evaluate
from unbabble_assets import RATE
from unbabble_assets.rooms import absorption_for, simulate

SEED = 20261220
SPACINGS = (0.02, 0.03, 0.06, 0.1, 0.15, 0.25, 0.5, 1.0) * 2
SAMPLES, SETTLED = 20 * RATE, slice(10 * RATE, None)


def make_scene(voices: list[np.ndarray], index: int) -> tuple[str, np.ndarray, np.ndarray]:
    """A description, the talkers at the first microphone, and the (microphone, sample) mixture."""
    random = np.random.default_rng((SEED, index))
    size, decay = random.uniform((4.5, 4.2, 2.5), (8, 6.5, 3.3)), random.uniform(0.12, 0.45)
    centre = np.r_[size[:2] / 2 + random.uniform(-0.3, 0.3, 2), 1.2]
    angles = np.radians(random.uniform(10, 65) + np.array([0, random.uniform(40, 105)]))
    places = np.column_stack([np.cos(angles), np.sin(angles), random.uniform(0, 0.3, 2)])
    talkers = centre + places * random.uniform(0.8, 1.6, (2, 1))
    microphones = centre + np.outer((-0.5, 0.5), (SPACINGS[index], 0, 0))
    room = simulate(size, absorption_for(size, decay), 45, microphones, talkers, RATE // 2 + 2000)
    chosen = (voices[i] for i in random.choice(len(voices), 2, replace=False))
    dry = np.array([np.resize(np.roll(v, random.integers(len(v))), SAMPLES) for v in chosen])
    images = signal.fftconvolve(dry[None], room, axes=2)[..., :SAMPLES]
    weaker_db = random.uniform(0, 8)
    images *= 0.03 * np.array([[1], [10 ** (-weaker_db / 20)]]) / images[0].std(1, keepdims=True)
    mixture = images.sum(1) + 4e-4 * random.standard_normal((2, SAMPLES))
    name = f"{100 * SPACINGS[index]:3.0f} cm, T60 {decay:.2f} s, {weaker_db:.0f} dB apart"
    return name, images[0], mixture


def offline_auxiva(mixture: np.ndarray) -> np.ndarray:
    stft = signal.ShortTimeFFT(signal.get_window("hamming", 2048), 1024, RATE)
    return stft.istft(pra.bss.auxiva(stft.stft(mixture).T, n_iter=100).T, k1=SAMPLES)


def live(mixture: np.ndarray, algorithm: str) -> np.ndarray:
    separator = Separator(2, RATE, algorithm=algorithm)
    padded = np.pad(mixture.T, ((0, separator.latency), (0, 0)))
    return separator.process(padded)[separator.latency :].T


def main(folder: Path) -> None:
    voices, rows = given_voices(folder), []
    print(f"{'SDR improvement in seconds 10-20, dB':36}", "theirs", *ALGORITHMS[:2])
    for index in range(len(SPACINGS)):
        name, references, mixture = make_scene(voices, index)
        outputs = [mixture[[0, 0]], offline_auxiva(mixture)]
        outputs += [live(mixture, algorithm) for algorithm in ALGORITHMS[:2]]
        before, *after = (evaluate(references[:, SETTLED], y[:, SETTLED])[0] for y in outputs)
        rows.append(np.array(after) - before)
        print(f"{name:35}", *(f"{figure:7.1f}" for figure in rows[-1]), flush=True)
    print(f"{'mean':35}", *(f"{figure:7.1f}" for figure in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
