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


@dataclass
class Scene:
    images: np.ndarray  # (talker, frame, microphone)

    @functools.cached_property
    def mixture(self):
        noise = np.random.default_rng(0).standard_normal(self.images.shape[1:])
        return (self.images.sum(0) + 3e-4 * noise).astype(np.float32)

    def sir(self, outputs, start, end=None):
        """The SIR improvement of each talker in dB, and the output that each is on."""
        span = slice(int(start * RATE), end and int(end * RATE))
        references = self.images[:, span, 0].astype(float)
        padded = np.pad(references, ((0, 0), (0, 128)))
        heard = np.pad(outputs[span].T.astype(float), ((0, 0), (128, 0)))
        _, sir, _, order = fast_bss_eval.bss_eval_sources(padded, heard, clamp_db=60)
        powers = references.var(1)
        return sir - 10 * np.log10(powers / (powers.sum() - powers)), list(order)


def image(voice, seat, seconds, microphones=PAIR, spans=None):
    dry = np.resize(load_voices()[voice], int(seconds * RATE))
    if spans is not None:
        time = np.arange(len(dry)) / RATE
        dry = dry * sum((time >= start) & (time < end) for start, end in spans)
    responses = load_room()[list(microphones), seat]
    return signal.oaconvolve(dry[None], responses, axes=1)[:, : len(dry)].T


@functools.cache
def demo_scene(seconds, talkers=2, microphones=PAIR):
    return Scene(np.array([image(q, q, seconds, microphones) for q in range(talkers)]))


def aligned(separator, mixture):
    padded = np.pad(mixture, ((0, separator.latency), (0, 0)))
    return separator.process(padded)[separator.latency :]


def separate(mixture, rate=RATE, **options):
    return aligned(Separator(mixture.shape[1], rate, **options), mixture)


def convolved(filters, mixture):
    outputs = signal.fftconvolve(filters.taps.astype(float), mixture.T[None], axes=2).sum(1)
    return outputs[:, filters.lookahead :][:, : len(mixture)].T
