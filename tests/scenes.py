"""Scenes from the demo's voices and room, and their scores."""

import functools
from dataclasses import dataclass

import fast_bss_eval
import numpy as np
from scipy import signal

from unbabble import Separator
from unbabble_assets import RATE, load_room, load_voices

PAIR = (1, 4)  # opposite microphones of the ring, 8.6 cm apart
FOUR = (1, 2, 4, 5)
STATUS_SECONDS = 0.25


@dataclass
class Scene:
    images: np.ndarray  # (talker, frame, microphone)
    noise: np.ndarray | float = 0.0  # (frame, microphone), besides the microphones' own

    @functools.cached_property
    def mixture(self):
        noise = np.random.default_rng(0).standard_normal(self.images.shape[1:])
        return (self.images.sum(0) + self.noise + 3e-4 * noise).astype(np.float32)

    def sir(self, outputs, start, end=None):
        """The SIR improvement of each talker in dB, and the output that each is on."""
        span = during(start, end)
        references = self.images[:, span, 0].astype(float)
        padded = np.pad(references, ((0, 0), (0, 128)))
        heard = np.pad(outputs[span].T.astype(float), ((0, 0), (128, 0)))
        _, sir, _, order = fast_bss_eval.bss_eval_sources(padded, heard, clamp_db=60)
        powers = references.var(1)
        return sir - 10 * np.log10(powers / (powers.sum() - powers)), list(order)

    def gains(self, outputs, start, end=None, microphone=0):
        """The gain in SDR over a microphone, (talker, output) in dB. Noise counts against it."""
        span = during(start, end)
        heard = np.c_[outputs[span], self.mixture[span, microphone]].T.astype(float)
        references = np.pad(self.images[:, span, microphone].astype(float), ((0, 0), (0, 128)))
        heard = np.pad(heard, ((0, 0), (128, 0)))
        sdr = -fast_bss_eval.sdr_loss(heard, references, clamp_db=60, load_diag=1e-9, pairwise=True)
        return sdr[:, :-1] - sdr[:, -1:]


@dataclass
class Run:
    outputs: np.ndarray  # (frame, output), aligned with the mixture
    statuses: list  # one after each `STATUS_SECONDS`

    def at(self, seconds):
        return self.statuses[round(seconds / STATUS_SECONDS) - 1]

    def between(self, start, end=np.inf):
        return [status for status in self.statuses if start <= status.seconds <= end]

    def levels(self, start, end=None):
        return level(self.outputs[during(start, end)])


def during(start, end=None):
    return slice(int(start * RATE), end and int(end * RATE))


def level(samples):
    """Of each column, in dB."""
    return 10 * np.log10(np.mean(np.square(samples, dtype=float), axis=0) + 1e-30)


def in_room(dry, responses):
    """(frame, microphone), from responses (microphone, tap)."""
    return signal.oaconvolve(dry[None], responses, axes=1)[:, : len(dry)].T


def speech(voice, seconds, spans=None):
    dry = np.resize(load_voices()[voice], int(seconds * RATE))
    if spans is None:
        return dry
    time = np.arange(len(dry)) / RATE
    return dry * sum((time >= start) & (time < end) for start, end in spans)


def image(voice, seat, seconds, microphones=PAIR, spans=None):
    return in_room(speech(voice, seconds, spans), load_room()[list(microphones), seat])


def conversation(seconds, turns, microphones=FOUR):
    """Talker q has voice q and seat q, and speaks in the spans `turns[q]`."""
    return Scene(np.array([image(q, q, seconds, microphones, t) for q, t in enumerate(turns)]))


@functools.cache
def demo_scene(seconds, talkers=2, microphones=PAIR):
    return Scene(np.array([image(q, q, seconds, microphones) for q in range(talkers)]))


def aligned(separator, mixture):
    padded = np.pad(mixture, ((0, separator.latency), (0, 0)))
    return separator.process(padded)[separator.latency :]


def separate(mixture, rate=RATE, **options):
    return aligned(Separator(mixture.shape[1], rate, **options), mixture)


def follow(mixture, sources="auto", algorithm="auxiva", **options):
    """Separate live, and read the status on the way."""
    options, step = {"suppress": 0} | options, STATUS_SECONDS
    separator = Separator(mixture.shape[1], RATE, sources, algorithm, **options)
    outputs, statuses = [], []
    for block in np.split(mixture, range(int(step * RATE), len(mixture), int(step * RATE))):
        outputs.append(separator.process(block))
        statuses.append(separator.status())
    outputs.append(separator.process(np.zeros((separator.latency, mixture.shape[1]))))
    return Run(np.vstack(outputs)[separator.latency :], statuses)


def convolved(filters, mixture):
    outputs = signal.fftconvolve(filters.taps.astype(float), mixture.T[None], axes=2).sum(1)
    return outputs[:, filters.lookahead :][:, : len(mixture)].T
