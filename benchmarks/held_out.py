"""Live Unbabble against pyroomacoustics' offline methods, on scenes that nothing was tuned on.

    python benchmarks/held_out.py --data FOLDER                       # all of the peer's settings
    python benchmarks/held_out.py --data FOLDER --peers 'fastmnmf2*'  # those that match
    python benchmarks/held_out.py --data FOLDER --peers               # none: Unbabble alone

The peer's best setting is chosen on these very scenes, which favours it. Never choose a setting of
Unbabble's by them: make others with another seed.
"""

from fnmatch import fnmatch
from functools import partial

import numpy as np
from scipy import signal

from peers import describe, pra_offline, unbabble_live
from scoring import data_parser, improvement
from unbabble import ALGORITHMS
from unbabble_app.study.scenes import given_voices
from unbabble_assets import RATE
from unbabble_assets.rooms import absorption_for, simulate

SEED = 20261220
SPACINGS = (0.02, 0.03, 0.06, 0.1, 0.15, 0.25, 0.5, 1.0) * 2
SAMPLES, SETTLED = 20 * RATE, slice(10 * RATE, None)


def _setting(method: str, frame: int, hop: int, **options: object) -> partial:
    return partial(pra_offline, method=method, frame=frame, hop=hop, **options)


PEER_SETTINGS = [
    _setting("auxiva", 4096, 2048, model="laplace", n_iter=30),
    _setting("auxiva", 2048, 1024, model="gauss", n_iter=30),
    _setting("auxiva", 4096, 2048, model="gauss", n_iter=30),
    _setting("auxiva", 4096, 1024, model="gauss", n_iter=30),
    _setting("auxiva", 8192, 4096, model="gauss", n_iter=30),
    _setting("auxiva", 8192, 2048, model="gauss", n_iter=30),
    _setting("auxiva", 16384, 4096, model="gauss", n_iter=30),
    _setting("ilrma", 4096, 2048, n_iter=50),
    _setting("ilrma", 8192, 4096, n_iter=50),
    _setting("fastmnmf2", 4096, 2048, n_iter=30),
]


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


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--peers", nargs="*", default=["*"], metavar="PATTERN")
    args = parser.parse_args()
    peers = {describe(setting): setting for setting in PEER_SETTINGS}
    chosen = [name for name in peers if any(fnmatch(name, pattern) for pattern in args.peers)]
    if args.peers and not chosen:
        parser.error("--peers matches none of\n  " + "\n  ".join(peers))
    ours = [f"{algorithm}, live" for algorithm in ALGORITHMS[:2]]
    methods = [partial(unbabble_live, algorithm=algorithm) for algorithm in ALGORITHMS[:2]]
    methods += [peers[name] for name in chosen]

    voices, rows = given_voices(args.data / "speech"), []
    print(f"SDR improvement in seconds 10-20, dB: {'; '.join(ours + chosen)}")
    for index in range(len(SPACINGS)):
        name, references, mixture = make_scene(voices, index)
        outputs = (method(mixture)[:, SETTLED] for method in methods)
        rows.append(
            [improvement(references[:, SETTLED], y, mixture[0, SETTLED])[0] for y in outputs]
        )
        print(f"{name:32}", *(f"{figure:5.1f}" for figure in rows[-1]), flush=True)

    scores = dict(zip(ours + chosen, np.transpose(rows), strict=True))
    print(f"\n{'':56} {'mean':>5} {'worst':>5}")
    for name, figures in scores.items():
        print(f"{name:56} {figures.mean():5.1f} {figures.min():5.1f}")
    if chosen:
        best = max(chosen, key=lambda name: scores[name].mean())
        print(f"\nAgainst the best of these, {best}:")
        for name in ours:
            lead = scores[name] - scores[best]
            print(f"  {name}: {lead.mean():+.1f} dB, ahead in {(lead > 0).sum()} of {len(lead)}")


if __name__ == "__main__":
    main()
