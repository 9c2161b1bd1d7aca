"""Four talkers come and go: nobody may change output while they stay, nor memory grow. Linux only.

python benchmarks/endurance.py [--minutes 60] [--algorithm NAME] [--seed N]

The demo's voices take turns in the demo's room, on four microphones, and the number of talkers is
left open. A talker's output is the loudest one while they speak alone, once they have had two
seconds to be found. The exit status is 1 if anybody changed output or shared one.
"""

import argparse
import resource
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal

from unbabble import ALGORITHMS, Separator
from unbabble_assets import RATE, load_room, load_voices

MICROPHONES = [1, 2, 4, 5]
TURN_SECONDS = (3.5, 7)
STAY_SECONDS, AWAY_SECONDS = (60, 600), (45, 240)
FINDING = 2 * RATE  # a newcomer's first samples, which may be on any output
CUT_IN = RATE  # every other turn begins while the last talker finishes
NOISE = 3e-4
REPORTS = 6


@dataclass(frozen=True)
class Turn:
    talker: int
    present: frozenset[int]
    mixture: np.ndarray  # (frame, microphone)


def turns(random: np.random.Generator, seconds: float) -> Iterator[Turn]:
    """A short run has its stays and absences shortened too."""
    voices, room, pace = load_voices(), load_room()[MICROPHONES], min(1, seconds / 900)
    present = np.arange(len(voices)) < 2
    changes = pace * random.uniform(*AWAY_SECONDS, len(voices))
    ringing, now, last = np.zeros((room.shape[2] - 1, len(room))), 0.0, -1
    while now < seconds:
        for q in np.flatnonzero(changes < now).tolist():
            present[q] = not present[q] or present.sum() == 1
            changes[q] = now + pace * random.uniform(*STAY_SECONDS if present[q] else AWAY_SECONDS)
        others = [int(q) for q in np.flatnonzero(present) if q != last]
        talker, frames = int(random.choice(others or [last])), random.uniform(*TURN_SECONDS) * RATE
        lengths = {last: CUT_IN} if last >= 0 and present[last] and random.random() < 0.5 else {}
        heard = np.pad(ringing, ((0, int(frames)), (0, 0)))
        for q, length in (lengths | {talker: int(frames)}).items():
            start = random.integers(len(voices[q]) - length)
            image = signal.oaconvolve(voices[q][None, start : start + length], room[:, q], axes=1).T
            heard[: len(image)] += image
        mixture, ringing = np.split(heard, [int(frames)])
        mixture += NOISE * random.standard_normal(mixture.shape)
        yield Turn(talker, frozenset(np.flatnonzero(present).tolist()), mixture)
        now, last = now + len(mixture) / RATE, talker


def main(minutes: float, algorithm: str, seed: int) -> int:
    separator = Separator(len(MICROPHONES), RATE, "auto", algorithm)
    outputs: dict[int, int] = {}  # of those who have spoken since they came
    count = stays = changed = shared = reports = 0
    for turn in turns(np.random.default_rng(seed), 60 * minutes):
        output = int(separator.process(turn.mixture)[FINDING:].var(0).argmax())
        minute = separator.status().seconds / 60
        outputs = {q: held for q, held in outputs.items() if q in turn.present}
        before = outputs.pop(turn.talker, None)
        count, stays = count + 1, stays + (before is None)
        shared += output in outputs.values()
        if before not in (None, output):
            changed += 1
            print(
                f"minute {minute:.1f}: talker {turn.talker} went from output {before} to {output}"
            )
        outputs[turn.talker] = output
        if minute >= minutes * (reports + 1) / REPORTS:
            reports, peak = reports + 1, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            print(
                f"to minute {minute:.1f}: {stays} stays, {count} turns, {changed} output changes, "
                f"{shared} turns on another's output; peak memory {peak:.0f} MB",
                flush=True,
            )
    return int(changed + shared > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--algorithm", choices=ALGORITHMS, default=ALGORITHMS[0])
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if not 0 < args.minutes < float("inf") or args.seed < 0:
        parser.error("--minutes must be above 0, and --seed counts from 0")
    sys.exit(main(args.minutes, args.algorithm, args.seed))
