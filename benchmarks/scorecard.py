"""Score a separator from outside, on real speech in measured and simulated rooms.

    python benchmarks/scorecard.py --data FOLDER [--suite pair|array|life] -- COMMAND...

COMMAND is run once per scene as `COMMAND MIX.wav -o OUT.wav --sources N`, for example
`unbabble separate --algorithm trinicon`. OUT.wav has one channel per talker and is aligned
with MIX.wav.

Figures are BSS Eval improvements over the first microphone, in dB, averaged over the talkers. The
reference is each talker's own signal at that microphone.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from scoring import (
    Row,
    Table,
    card_parser,
    chosen_scenes,
    data_file,
    improvement,
    run_command,
    write_mixture,
)
from unbabble_assets import RATE

COLUMNS = ("sdr_first", "sir_first", "sdr_second", "sir_second")

Span = tuple[float, float]


@dataclass
class Scene:
    images: np.ndarray  # (talker, microphone, sample)
    first: Span = (2, 6)
    second: Span = (10, 20)
    snr_db: float = 40

    @property
    def mixture(self) -> np.ndarray:
        """(microphone, sample), with sensor noise `snr_db` below the talkers."""
        clean = self.images.sum(0)
        level = clean[0, _samples(self.second)].std() * 10 ** (-self.snr_db / 20)
        return clean + level * np.random.default_rng(0).standard_normal(clean.shape)


def _samples(span: Span) -> slice:
    return slice(int(span[0] * RATE), int(span[1] * RATE))


def talker(
    data: Path,
    voice: str,
    place: str,
    mics: Sequence[int],
    seconds: int,
    spans: Sequence[Span] = (),
) -> np.ndarray:
    """One voice at one place, heard at `mics`; it speaks during `spans`, or all the time."""
    speech = data_file(data, f"speech/{voice}.flac")
    rir = data_file(data, f"rooms/{place}.wav")[list(mics)]
    gain = 0.03 / signal.fftconvolve(speech, rir[0]).std()
    dry = np.resize(speech, seconds * RATE) * gain
    if spans:
        gate = np.zeros(len(dry))
        for span in spans:
            gate[_samples(span)] = 1
        dry *= signal.fftconvolve(gate, np.full(160, 1 / 160), "same")
    return signal.fftconvolve(dry[None], rir, axes=1)[:, : len(dry)]


def room(
    name: str, places: str, mics: Sequence[int], voices: str, snr_db: float = 40, *, data: Path
) -> Scene:
    pairs = zip(voices.split(), places.split(), strict=True)
    return Scene(
        np.array([talker(data, v, f"{name}/{p}", mics, 20) for v, p in pairs]), snr_db=snr_db
    )


def recording(*names: str, data: Path) -> Scene:
    images = np.array([data_file(data, f"recordings/{name}.wav") for name in names])
    return Scene(images, second=(5, 10))


def story(
    seconds: int,
    a: Sequence[Span],
    b: Sequence[Span],
    first: Span,
    second: Span,
    b_elsewhere: Sequence[Span] = (),
    gain: float = 1,
    *,
    data: Path,
) -> Scene:
    """Two talkers who come and go in the 0.2 s room; the second may change seats."""
    one = talker(data, "f3080", "pair200/1m_az-045", (0, 1), seconds, a)
    two = talker(data, "m2033", "pair200/1m_az+045", (0, 1), seconds, b)
    if b_elsewhere:
        two += talker(data, "m2033", "pair200/1m_az+005", (0, 1), seconds, b_elsewhere)
    return Scene(np.array([one, two]) * gain, first, second)


Suite = dict[str, Callable[..., Scene]]  # each takes `data`, the folder, as a keyword
_SIDES, _NEAR, _FAR = "1m_az-045 1m_az+045", "0.5m_az045 0.5m_az135", "2m_az045 2m_az135"
_RING = ["1m_az+020", "1m_az+110", "1m_az+200", "1m_az+290"]
_LINE = "0.71m_az-31 0.68m_az+28"

SUITES: dict[str, Suite] = {
    # Two talkers, two microphones. Columns: seconds 2-6, then the settled state.
    "pair": {
        "pair050-fm": partial(room, "pair050", _SIDES, (0, 1), "f3080 m2033"),
        "pair050-mm": partial(room, "pair050", _SIDES, (0, 1), "m2414 m3005"),
        "pair200-fm": partial(room, "pair200", _SIDES, (0, 1), "f3331 m1688"),
        "pair200-ff": partial(room, "pair200", _SIDES, (0, 1), "f533 f3080"),
        "pair400-fm": partial(room, "pair400", _SIDES, (0, 1), "f367 m2414"),
        "pair400-mm": partial(room, "pair400", _SIDES, (0, 1), "m2033 m3005"),
        "pair900-fm": partial(room, "pair900", _SIDES, (0, 1), "f3080 m2414"),
        "pair900-ff": partial(room, "pair900", _SIDES, (0, 1), "f3331 f1998"),
        "reverb1-near": partial(room, "reverb1", _NEAR, (1, 3), "f3331 m2033"),
        "reverb1-far": partial(room, "reverb1", _FAR, (0, 4), "m2414 m2609"),
        "reverb3-near": partial(room, "reverb3", _NEAR, (1, 3), "f3080 f367"),
        "reverb3-far": partial(room, "reverb3", _FAR, (0, 4), "f533 m2033"),
        "surrey-wide": partial(room, "surrey", "1.5m_az-45 1.5m_az+45", (0, 1), "f367 m3005"),
        "surrey-close": partial(room, "surrey", "1.5m_az+00 1.5m_az+30", (0, 1), "f3331 m2414"),
        "polimi": partial(room, "polimi", _LINE, (3, 5), "f1998 m1688"),
        "sisec": partial(recording, "sisec_5cm_talker1", "sisec_5cm_talker2"),
    },
    # More microphones, named microphones x talkers. Same columns.
    "array": {
        "ring-4x2": partial(room, "ring300", " ".join(_RING[:2]), range(4), "f3080 m2033"),
        "ring-4x2-noisy": partial(
            room, "ring300", " ".join(_RING[1:3]), range(4), "f533 m2414", 20
        ),
        "ring-4x3": partial(room, "ring300", " ".join(_RING[:3]), range(4), "f3331 m2414 m3005"),
        "ring-4x4": partial(room, "ring300", " ".join(_RING), range(4), "f3080 m2033 f367 m1688"),
        "reverb1-4x2": partial(room, "reverb1", _FAR, (0, 2, 4, 6), "f3331 m2033"),
        "reverb3-8x2": partial(room, "reverb3", _FAR, range(8), "f533 m2033"),
        "polimi-4x3": partial(
            room, "polimi", f"{_LINE} 0.62m_az-02", (1, 3, 5, 7), "f3080 m2414 f533"
        ),
    },
    # What happens in a conversation. Columns: before the event, then after it. Each talker
    # must stay on the output they had before; if not, the second column is scored as it falls.
    "life": {
        "pause-60s": partial(
            story, 76, [(0, 12), (72, 76)], [(0, 12), (72, 76)], (8, 12), (72, 76)
        ),
        "monologue-30s": partial(story, 46, [(0, 46)], [(0, 12), (42, 46)], (8, 12), (42, 46)),
        "moves": partial(story, 24, [(0, 24)], [(0, 15)], (11, 15), (20, 24), [(15, 24)]),
        "takes-turns": partial(
            story,
            30,
            [(0, 4), (8, 12), (16, 20), (24, 30)],
            [(4, 8), (12, 16), (20, 30)],
            (14, 22),
            (24, 30),
        ),
        "joins-late": partial(story, 24, [(3, 24)], [(12, 24)], (16, 20), (20, 24)),
        "very-quiet": partial(story, 20, [(0, 20)], [(0, 20)], (6, 10), (10, 20), gain=0.003),
    },
}


def score(scene: Scene, outputs: np.ndarray, keep_order: bool) -> Row:
    """With `keep_order`, each talker is held to their first span's output in the second."""
    microphone, order, figures = scene.mixture[0], None, []
    for span in map(_samples, (scene.first, scene.second)):
        *gains, order = improvement(
            scene.images[:, 0, span],
            outputs[:, span],
            microphone[span],
            order if keep_order else None,
        )
        figures += gains
    return dict(zip(COLUMNS, figures, strict=True))


def main() -> None:
    parser = card_parser(__doc__, SUITES)
    args = parser.parse_args()
    names = chosen_scenes(parser, args, SUITES)
    scenes = ((name, SUITES[args.suite][name](data=args.data)) for name in names)
    if args.write:
        for name, scene in scenes:
            write_mixture(args.write / f"{name}.wav", scene.mixture)
        return
    table, rows = Table(args.suite, COLUMNS, args.json), []
    for name, scene in scenes:
        talkers = len(scene.images)
        outputs = run_command(args.command, scene.mixture, talkers)
        if len(outputs) != talkers:
            sys.exit(f"{args.command[0]} must write {talkers} channels. It wrote {len(outputs)}.")
        rows.append(score(scene, outputs, keep_order=args.suite == "life"))
        table.add(name, rows[-1])
    table.add("mean", {c: float(np.mean([row[c] for row in rows])) for c in COLUMNS})


if __name__ == "__main__":
    main()
