"""An hour of audio through one separator: neither quality nor memory may drift. Linux only.

python benchmarks/endurance.py [ALGORITHM]
"""

import resource
import sys

import numpy as np
from scipy import signal

from unbabble import ALGORITHMS, Separator
from unbabble.analysis import power_spectra, true_sir
from unbabble_assets import RATE, load_room, load_voices

PIECE = 20 * RATE


def main(algorithm: str) -> None:
    voices, room = load_voices()[:2], load_room()[[1, 4], :2]
    spectra, random = power_spectra(voices), np.random.default_rng(0)
    separator, scores = Separator(2, RATE, algorithm=algorithm), []
    for piece in range(180):
        moments = np.arange(piece * PIECE - room.shape[2] + 1, (piece + 1) * PIECE)
        dry = np.array([voice[moments % len(voice)] for voice in voices])
        heard = np.array([signal.oaconvolve(dry, row, "valid", axes=1).sum(0) for row in room])
        separator.process(heard.T + 3e-4 * random.standard_normal((PIECE, 2)))
        scores.append(true_sir(separator.filters(), room, spectra)[:, 0])
        if len(scores) == 30:
            first, second = np.mean(scores, axis=0)  # a swap of outputs would change their signs
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            print(
                f"to minute {(piece + 1) // 3}: voice 1 over voice 2 is {first:.1f} dB on output 1 "
                f"and {second:.1f} dB on output 2; peak memory {peak:.0f} MB",
                flush=True,
            )
            scores = []


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else ALGORITHMS[0])
