"""How well the indicator agrees with the true SIR improvement, over the scorecard's steady scenes.

python benchmarks/indicator.py PATH_TO_SCORECARD.py
"""

import runpy
import sys
from collections import defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from unbabble import Separator

SPANS = ((0, 2), (2, 5), (7, 10))  # seconds; the indicator is read at the end of each


def main(path: str) -> None:
    card = runpy.run_path(path)
    rate, by_state, pairs = card["RATE"], defaultdict(list), []
    for build in (*card["SUITES"]["pair"].values(), *card["SUITES"]["array"].values()):
        scene = build()
        mixture = scene.mixture.T
        for algorithm in ("trinicon", "trinicon-ng"):  # the second supplies the poor cases
            separator = Separator(mixture.shape[1], rate, len(scene.images), algorithm)
            outputs, statuses = [], []
            for second in range(SPANS[-1][1]):
                outputs.append(separator.process(mixture[second * rate : (second + 1) * rate]))
                statuses.append(separator.status())
            talkers = np.roll(np.vstack(outputs), -separator.latency, axis=0).T
            for start, end in SPANS:
                span = slice(start * rate, end * rate - separator.latency)
                heard = np.vstack([talkers[:, span], mixture[span, 0]])
                sir = card["bss_eval"](scene.images[:, 0, span], heard)[1]
                rows, columns = linear_sum_assignment(sir[:, :-1], maximize=True)
                truth = float(np.mean(sir[rows, columns] - sir[:, -1]))
                by_state[statuses[end - 1].state].append(truth)
                pairs.append((statuses[end - 1].separation_db, truth))
    estimates, truths = np.array(pairs).T
    print(
        f"{len(pairs)} readings: correlation {np.corrcoef(estimates, truths)[0, 1]:.2f}, ", end=""
    )
    print(f"RMS error {np.sqrt(np.mean((estimates - truths) ** 2)):.1f} dB")
    for state, values in by_state.items():
        good = np.mean(np.array(values) >= 10)
        print(f"{state:16} {len(values):3}: median {np.median(values):.1f} dB, {good:.0%} over 10")


if __name__ == "__main__":
    main(sys.argv[1])
