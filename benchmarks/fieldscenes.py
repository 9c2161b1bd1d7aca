"""Scenes as users meet them: noise, turn-taking, fidgeting, unknown numbers, personal microphones.

Each is drawn from a seed: the room, the seats, the voices and who speaks when. Rooms are simulated
by image sources, except in the scenes named `measured-`. `fieldcard.py` scores them.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
from scipy import signal

from scoring import data_file
from unbabble_assets import RATE
from unbabble_assets.rooms import absorption_for

SECONDS = 45
LENGTH = RATE * SECONDS
TIME = np.arange(LENGTH) / RATE
LEVEL = 0.02  # of a talker at their reference microphone, while speaking
SHOEBOX_DECAY = 0.84  # a shoebox decays slower than Eyring predicts, so ask for this share of T60

RING = np.array([(-32, 0, 0), (0, -32, 0), (32, 0, 0), (0, 32, 0)]) / 1000  # ReSpeaker v2
UMA8 = (
    np.array([(0, 0, 0), *((43 * np.sin(a), 43 * np.cos(a), 0) for a in np.arange(6) * np.pi / 3)])
    / 1000
)
LAPTOP = np.array([(0, -35, 0), (0, 35, 0)]) / 1000


@dataclass
class Scene:
    images: np.ndarray  # (talker, microphone, sample)
    noise: np.ndarray  # (microphone, sample)
    dry: np.ndarray  # (talker, sample)
    speaking: np.ndarray  # (talker, sample), boolean: whose turn it is
    references: Sequence[int]  # each talker's microphone, against which they are scored

    @property
    def mixture(self) -> np.ndarray:
        return self.images.sum(0) + self.noise


class Draw:
    """The random choices of one scene."""

    def __init__(self, name: str, seed: int, data: Path) -> None:
        self.rng = rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self.data = data
        paths = rng.permutation(sorted((data / "speech").glob("*.flac")))
        self.voices = [data_file(data, f"speech/{path.name}") for path in paths]
        self.size = rng.uniform((4.5, 4, 2.5), (7, 5.5, 3))
        self.t60 = rng.uniform(0.25, 0.45)
        self.centre = np.array([*(self.size[:2] * rng.uniform(0.45, 0.55, 2)), 0.8])

    def seats(self, count: int, apart: float | None = None, front: bool = False) -> np.ndarray:
        """Mouths around the table, or `apart` degrees from each other."""
        step = apart or (110 if front else 360) / max(count, 2 if front else 3)
        first = (
            -step * (count - 1) / 2 + self.rng.uniform(-15, 15)
            if front
            else self.rng.uniform(0, 360)
        )
        jitter = 0 if apart else self.rng.uniform(-0.2, 0.2, count)
        angles = np.radians(first + step * (np.arange(count) + jitter))
        distances = self.rng.uniform(0.7, 1.4, count)
        heights = self.rng.uniform(0.3, 0.45, count)
        return self.centre + np.c_[distances * np.cos(angles), distances * np.sin(angles), heights]

    def response(self, source: np.ndarray, microphones: np.ndarray) -> np.ndarray:
        """(microphone, tap), in double precision."""
        absorption = absorption_for(self.size, self.t60 * SHOEBOX_DECAY)
        room = pra.ShoeBox(self.size, fs=RATE, materials=pra.Material(absorption), max_order=26)
        room.add_microphone_array(microphones.T)
        room.add_source(source)
        room.compute_rir()
        taps = int(RATE * self.t60)
        return np.array([np.pad(m[0], (0, taps))[:taps] for m in room.rir])

    def turns(self, shares: Sequence[float]) -> np.ndarray:
        """A conversation: turns of 2 to 6 s, half of them cutting into the one before."""
        speaking, now, last = np.zeros((len(shares), LENGTH), bool), 0.3, -1
        opening = list(self.rng.permutation(len(shares)))
        while now < SECONDS:
            debt = speaking.sum(1) / np.array(shares) + self.rng.uniform(0, 4 * RATE, len(shares))
            debt[last] += np.inf if last >= 0 else 0
            last = opening.pop() if opening else int(debt.argmin())
            end = now + self.rng.uniform(2, 6) * min(1, shares[last] / max(shares) + 0.3)
            speaking[last, int(now * RATE) : int(end * RATE)] = True
            cut_in = self.rng.random() < 0.5
            now = (
                max(now + 0.5, end - self.rng.uniform(0.7, 2))
                if cut_in
                else end + self.rng.uniform(0.1, 0.7)
            )
        return speaking

    def speech(self, speaking: np.ndarray) -> np.ndarray:
        """Each talker reads on from where they stopped."""
        dry = np.zeros(speaking.shape)
        for q, mask in enumerate(speaking):
            voice = self.voices[q % len(self.voices)]
            dry[q, mask] = np.resize(np.roll(voice, -self.rng.integers(len(voice))), mask.sum())
            dry[q] *= signal.fftconvolve(mask, np.full(160, 1 / 160), "same") ** 4
        return dry

    def hiss(self, count: int) -> np.ndarray:
        """Ventilation: falls by 6 dB an octave above 250 Hz."""
        return signal.lfilter([1], [1, -0.9], self.rng.standard_normal((count, LENGTH)))

    def babble(self, count: int, talkers: int) -> np.ndarray:
        """Eight voices at once, not the talkers', played backwards so that they hold no words."""
        others = self.voices[talkers:]

        def pick(voice: np.ndarray) -> np.ndarray:
            backwards = np.roll(voice, self.rng.integers(len(voice)))[::-1]
            return np.resize(backwards, LENGTH) / voice.std()

        return np.array(
            [sum(pick(others[i % len(others)]) for i in range(8)) for _ in range(count)]
        )

    def music(self) -> np.ndarray:
        """Plucked chords and a drum, two beats a second."""
        beat, tune = RATE // 2, np.zeros(LENGTH + RATE)
        t = np.arange(RATE) / RATE
        for start in range(0, LENGTH, beat):
            notes = 110 * 2 ** (self.rng.choice([0, 3, 5, 7, 10, 12, 15, 17, 19, 22], 3) / 12)
            chord = sum(np.sin(2 * np.pi * f * h * t) / h for f in notes for h in range(1, 13))
            tune[start : start + RATE] += chord * np.exp(-4 * t) + self.rng.standard_normal(
                RATE
            ) * np.exp(-30 * t)
        return tune[:LENGTH]


def diffuse(noises: np.ndarray, microphones: np.ndarray) -> np.ndarray:
    """Give independent noises the coherence of sound that comes from everywhere."""
    hertz, _, spectra = signal.stft(noises, RATE, nperseg=1024)
    distances = np.linalg.norm(microphones[:, None] - microphones, axis=2)
    values, vectors = np.linalg.eigh(np.sinc(2 * hertz[:, None, None] * distances / 343))
    root = vectors * np.sqrt(values.clip(0))[:, None] @ vectors.transpose(0, 2, 1)
    return signal.istft(np.einsum("fmn,nft->mft", root, spectra), nperseg=1024)[1][:, :LENGTH]


def heard(
    dry: np.ndarray, responses: Sequence[np.ndarray], place: np.ndarray | float = 0.0
) -> np.ndarray:
    """A source at `place`, a fractional index into `responses` for each sample."""
    parts = (dry * np.clip(1 - abs(place - i), 0, 1) for i in range(len(responses)))
    return sum(
        signal.oaconvolve(p[None], r, axes=1)[:, :LENGTH]
        for p, r in zip(parts, responses, strict=True)
    )


def assemble(
    draw: Draw,
    images: np.ndarray,
    dry: np.ndarray,
    speaking: np.ndarray,
    microphones: np.ndarray,
    noise: np.ndarray | None = None,
    snr_db: float = 0,
    gains_db: Sequence[float] = (),
    references: Sequence[int] = (),
) -> Scene:
    """Set the levels, and add ventilation at −25 dB, self-noise at −40 and ±1 dB of mismatch."""
    references = references or [0] * len(images)
    for q, image in enumerate(images):
        image *= (
            LEVEL
            * 10 ** ((gains_db[q] if gains_db else 0) / 20)
            / image[references[q], speaking[q]].std()
        )
    count = len(microphones)
    parts = [
        (diffuse(draw.hiss(count), microphones), 25),
        (draw.rng.standard_normal((count, LENGTH)), 40),
    ]
    parts += [] if noise is None else [(noise, snr_db)]
    background = sum(part * LEVEL * 10 ** (-below / 20) / part[0].std() for part, below in parts)
    mismatch = 10 ** (draw.rng.uniform(-1, 1, (count, 1)) / 20)
    return Scene(images * mismatch, background * mismatch, dry, speaking, references)


def table(
    draw: Draw,
    talkers: int,
    array: np.ndarray = RING,
    *,
    shares: Sequence[float] = (),
    noise: str = "",
    snr_db: float = 0,
    motion: str = "",
    apart: float | None = None,
    gains_db: Sequence[float] = (),
) -> Scene:
    """Talkers around an array. With `shares` they take turns; without, all speak all the time."""
    microphones, seats = draw.centre + array, draw.seats(talkers, apart, front=array is LAPTOP)
    speaking = draw.turns(shares) if shares else np.ones((talkers, LENGTH), bool)
    dry, images = draw.speech(speaking), []
    for q, seat in enumerate(seats):
        places, arrays, place = [seat], [microphones], 0.0
        if motion == "sway":  # heads wander by up to 5 cm each way, over seconds
            heading = draw.rng.uniform(0, np.pi)
            places = [
                seat + cm / 100 * np.array([np.cos(heading), np.sin(heading), 0])
                for cm in range(-5, 6)
            ]
            hertz, phases = draw.rng.uniform(0.05, 0.3, (2, 1)), draw.rng.uniform(0, 7, (2, 1))
            place = 5 + 2.5 * np.sin(2 * np.pi * hertz * TIME + phases).sum(0)
        elif motion == "stroll" and q == 0:  # 40 cm sideways and back, every 8 s
            sideways = np.cross(seat - draw.centre, (0, 0, 1))
            places = [
                seat + cm / 100 * sideways / np.linalg.norm(sideways) for cm in range(-20, 21)
            ]
            place = 20 + 20 * np.sin(2 * np.pi * TIME / 8)
        elif motion == "nudge":  # someone turns the array by 30 degrees, at 25 s
            c, s = np.cos(np.pi / 6), np.sin(np.pi / 6)
            arrays.append(
                draw.centre + array @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]) + (0.03, 0, 0)
            )
            place = np.clip((TIME - 25) / 0.2, 0, 1)
        images.append(heard(dry[q], [draw.response(p, a) for p in places for a in arrays], place))
    corner = partial(draw.response, np.array([0.6, 0.7, 1.0]), microphones)
    noises: dict[str, Callable[[], np.ndarray | None]] = {
        "": lambda: None,
        "hiss": lambda: diffuse(draw.hiss(len(array)), microphones),
        "babble": lambda: diffuse(draw.babble(len(array), talkers), microphones),
        "fan": lambda: heard(draw.hiss(1)[0], [corner()]),
        "music": lambda: heard(draw.music(), [corner()]),
    }
    return assemble(
        draw, np.array(images), dry, speaking, microphones, noises[noise](), snr_db, gains_db
    )


def podcast(draw: Draw, talkers: int) -> Scene:
    """Each talker has their own microphone, 25 cm from the mouth, and bleeds into the others."""
    seats = draw.seats(talkers)
    seats[:, :2] = draw.centre[:2] + 0.7 * (seats[:, :2] - draw.centre[:2])
    inward = draw.centre - seats
    microphones = seats + 0.25 * inward / np.linalg.norm(inward, axis=1, keepdims=True)
    speaking = draw.turns([1] * talkers)
    dry = draw.speech(speaking)
    images = np.array(
        [heard(d, [draw.response(seat, microphones)]) for d, seat in zip(dry, seats, strict=True)]
    )
    return assemble(draw, images, dry, speaking, microphones, references=range(talkers))


def measured(draw: Draw, room: str, talkers: int, channels: Sequence[int], snr_db: float) -> Scene:
    """A conversation in a REVERB Challenge room, on its ring of 10 cm radius, with babble."""
    places = ("0.5m_az045", "2m_az135", "0.5m_az135")[:talkers]  # both angles, near and far
    angles = np.pi / 4 * np.array(channels)
    microphones = 0.1 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    speaking = draw.turns([1] * talkers)
    dry = draw.speech(speaking)
    responses = [data_file(draw.data, f"rooms/{room}/{p}.wav")[list(channels)] for p in places]
    images = np.array([heard(d, [r]) for d, r in zip(dry, responses, strict=True)])
    babble = diffuse(draw.babble(len(channels), talkers), microphones)
    return assemble(draw, images, dry, speaking, microphones, babble, snr_db)


SUITES: dict[str, dict[str, Callable[[Draw], Scene]]] = {
    "meeting": {
        "two": partial(table, talkers=2, shares=(1, 1)),
        "three": partial(table, talkers=3, shares=(1, 1, 1)),
        "four": partial(table, talkers=4, shares=(1, 1, 1, 1)),
        "four-uma8": partial(table, talkers=4, array=UMA8, shares=(1, 1, 1, 1)),
        "one-is-shy": partial(table, talkers=3, shares=(1, 1, 0.25)),
        "one-is-soft": partial(table, talkers=2, shares=(1, 1), gains_db=(0, -12)),
        "side-by-side": partial(table, talkers=2, shares=(1, 1), apart=25),
        "laptop": partial(table, talkers=2, array=LAPTOP, shares=(1, 1)),
        "measured-two": partial(
            measured, room="reverb1", talkers=2, channels=(0, 2, 4, 6), snr_db=25
        ),
        "measured-three": partial(
            measured, room="reverb3", talkers=3, channels=range(8), snr_db=25
        ),
    },
    "noise": {
        "hiss": partial(table, talkers=2, noise="hiss", snr_db=8),
        "cafe": partial(table, talkers=2, noise="babble", snr_db=8),
        "fan": partial(table, talkers=2, noise="fan", snr_db=3),
        "music": partial(table, talkers=2, noise="music", snr_db=3),
        "turns-cafe": partial(table, talkers=2, shares=(1, 1), noise="babble", snr_db=8),
        "turns-fan": partial(table, talkers=2, shares=(1, 1), noise="fan", snr_db=3),
        "alone-fan": partial(table, talkers=1, noise="fan", snr_db=0),
        "alone-cafe": partial(table, talkers=1, array=UMA8, noise="babble", snr_db=5),
    },
    "motion": {
        "still": partial(table, talkers=2),
        "sway": partial(table, talkers=2, motion="sway"),
        "sway-laptop": partial(table, talkers=2, array=LAPTOP, motion="sway"),
        "sway-three": partial(table, talkers=3, shares=(1, 1, 1), motion="sway"),
        "stroll": partial(table, talkers=2, motion="stroll"),
        "nudge": partial(table, talkers=2, shares=(1, 1), motion="nudge"),
    },
    "podcast": {
        "two-hosts": partial(podcast, talkers=2),
        "three-hosts": partial(podcast, talkers=3),
    },
}
