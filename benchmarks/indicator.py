"""How well the indicator agrees with the true SIR improvement, over the scorecard's steady scenes.

python benchmarks/indicator.py --data FOLDER
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from scorecard import SUITES
from scoring import data_parser, improvement
from unbabble import Separator
from unbabble_assets import RATE

SPANS = ((0, 2), (2, 5), (7, 10))  # seconds; the indicator is read at the end of each


def main(data: Path) -> None:
    by_state, pairs = defaultdict(list), []
    for build in (*SUITES["pair"].values(), *SUITES["array"].values()):
        scene = build(data=data)
        mixture = scene.mixture.T
        for algorithm in ("trinicon", "trinicon-ng"):  # the second supplies the poor cases
            separator = Separator(mixture.shape[1], RATE, len(scene.images), algorithm)
            outputs, statuses = [], []
            for second in range(SPANS[-1][1]):
                outputs.append(separator.process(mixture[second * RATE : (second + 1) * RATE]))
                statuses.append(separator.status())
            talkers = np.roll(np.vstack(outputs), -separator.latency, axis=0).T
            for start, end in SPANS:
                span = slice(start * RATE, end * RATE - separator.latency)
                truth = improvement(scene.images[:, 0, span], talkers[:, span], mixture[span, 0])[1]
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
    main(data_parser(__doc__).parse_args().data)
