"""How well each talker's indicator agrees with their true gain over everything else.

    python benchmarks/indicator.py --data FOLDER [--seeds 0 1 2] [--only TEXT]

The scenes are those of `fieldcard.py`, for each seed and with the number of talkers left open, and
the steady ones of `scorecard.py`, with the number given. Use seeds that nothing was tuned on.

Every two seconds, each talker's indicator is read. The truth is what the filters of that moment do
to the last ten seconds: the ratio of the talker to all other sound in their output, over that ratio
in their reference microphone. An output belongs to the talker who gains most on it.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal

import fieldscenes
import scorecard
from scoring import data_parser
from unbabble import ALGORITHMS, Separator
from unbabble_assets import RATE

STEP, SPAN = 2 * RATE, 10 * RATE
SEPARATED_DB = 10
HEARD = 1e-3  # the share of the microphone's power under which a talker, or the rest, is not there


@dataclass(frozen=True)
class Reading:
    state: str
    alone: bool  # a lone talker is called separated without any claim of a gain
    estimate: float
    truth: float


def true_gain(parts: np.ndarray, taps: np.ndarray, microphone: int) -> float:
    """Of (each talker and then the noise, microphone, sample). NaN if there is nothing to gain."""
    outputs = signal.fftconvolve(parts, taps[None], axes=2).sum(1)
    after, before = (outputs**2).sum(1) + 1e-30, (parts[:, microphone] ** 2).sum(1) + 1e-30
    shares = before[:-1] / before.sum()
    gains = after[:-1] / (after.sum() - after[:-1] + 1e-30) * (1 - shares) / shares
    judged = (shares > HEARD) & (shares < 1 - HEARD)
    return float(10 * np.log10(gains[judged].max())) if judged.any() else np.nan


def read(
    images: np.ndarray, mixture: np.ndarray, sources: int | str, algorithm: str
) -> Iterator[Reading]:
    separator = Separator(len(mixture), RATE, sources, algorithm)
    parts = np.concatenate([images, [mixture - images.sum(0)]]).astype(np.float32)
    for end in range(STEP, mixture.shape[1] + 1, STEP):
        separator.process(mixture[:, end - STEP : end].T)
        status, taps = separator.status(), separator.filters().taps
        recent, alone = parts[..., max(end - SPAN, 0) : end], len(status.talkers) == 1
        for talker in status.talkers:
            truth = true_gain(recent, taps[talker.output], talker.reference - 1)
            # An output whose talker has been silent throughout cannot be judged.
            if np.isfinite(truth) and status.seconds - talker.last_heard < SPAN / RATE / 2:
                lone = alone and not status.extra_talkers
                yield Reading(talker.state, lone, talker.separation_db, truth)


def scenes(args: argparse.Namespace) -> Iterator[tuple[str, np.ndarray, np.ndarray, int | str]]:
    """(name, images, mixture, sources)."""
    for suite, builders in fieldscenes.SUITES.items():
        for name in (name for name in builders if args.only in f"{suite}/{name}"):
            for seed in args.seeds:
                field = builders[name](fieldscenes.Draw(name, seed, args.data))
                yield f"{suite}/{name} {seed}", field.images, field.mixture, "auto"
    for suite in ("pair", "array"):
        for name, build in scorecard.SUITES[suite].items():
            if args.only in f"{suite}/{name}":
                steady = build(data=args.data)
                yield f"{suite}/{name}", steady.images, steady.mixture, len(steady.images)


def agreement(readings: list[Reading]) -> str:
    if len(readings) < 2:
        return f"{len(readings):4} readings"
    estimates, truths = np.array([(each.estimate, each.truth) for each in readings]).T
    errors = estimates - truths
    correlation = np.corrcoef(estimates, truths)[0, 1] if estimates.std() else np.nan
    return (
        f"{len(readings):4} readings: correlation {correlation:.2f}, bias {errors.mean():+.1f} dB, "
        f"RMS error {np.sqrt(np.mean(errors**2)):.1f} dB"
    )


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], metavar="N")
    parser.add_argument("--only", default="", metavar="TEXT", help="scenes with this in SUITE/NAME")
    parser.add_argument("--algorithm", choices=ALGORITHMS, default=ALGORITHMS[0])
    args, readings = parser.parse_args(), []
    if min(args.seeds) < 0:
        parser.error("--seeds counts from 0")
    for name, images, mixture, sources in scenes(args):
        own = list(read(images, mixture, sources, args.algorithm))
        print(f"{name:28}{agreement(own)}", flush=True)
        readings += own
    if not readings:
        parser.error("--only matches no scene in which a talker was found")
    print(f"{'all':28}{agreement(readings)}")
    for state, alone in sorted({(each.state, each.alone) for each in readings}):
        truths = np.array([r.truth for r in readings if (r.state, r.alone) == (state, alone)])
        print(
            f"{state + ', alone' * alone:28}{len(truths):4} readings: true median "
            f"{np.median(truths):.1f} dB, least {truths.min():.1f}, "
            f"{np.mean(truths >= SEPARATED_DB):.0%} over {SEPARATED_DB}"
        )


if __name__ == "__main__":
    main()
