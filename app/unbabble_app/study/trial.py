"""One draw of voices in one room, through every method."""

from dataclasses import replace

import fast_bss_eval
import numpy as np
from scipy import signal

from unbabble import Variant, learn_filters
from unbabble_app.study import oracles
from unbabble_app.study.scenes import record
from unbabble_assets import RATE

MEASURES = ("sdr", "sir", "sar")
_PAPER = Variant(frames="paper", source_model="laplacian", repair_permutations=False)
_OURS = Variant(frames="paper")

# The name in the results: the algorithm, its variant and its iterations.
LEARNERS = {
    "fdica": ("fdica", replace(_PAPER, repair_permutations=True), 1000),
    "gradiva": ("gradiva", _PAPER, 1000),
    "trinicon-ng": ("trinicon-ng", _OURS, 1000),
    "auxiva": ("auxiva", _PAPER, 100),
    "auxiva-gaussian": ("auxiva", _OURS, 100),  # trinicon's start, and so its fair opponent
    "trinicon": ("trinicon", _OURS, 100),
}
ORACLES = {"oracle-FD": oracles.frequency_domain, "oracle-TD": oracles.time_domain}
METHODS = (*LEARNERS, *ORACLES)

_ALLOWED_TAPS, _TAPS_AHEAD = 1024, 256  # of the distortion filter that BSS Eval forgives


def evaluate(references: np.ndarray, outputs: np.ndarray) -> list[float]:
    """SDR, SIR and SAR in dB, each the mean over the talkers."""
    references = np.pad(references, ((0, 0), (0, _TAPS_AHEAD)))
    outputs = np.pad(outputs, ((0, 0), (_TAPS_AHEAD, 0)))
    figures = fast_bss_eval.bss_eval_sources(
        references, outputs, filter_length=_ALLOWED_TAPS, clamp_db=80, load_diag=1e-10
    )
    return [float(np.mean(figure)) for figure in figures[:3]]


def run_trial(dry: np.ndarray, room: np.ndarray, effort: float) -> dict[str, list[float]]:
    images, mixture = record(dry, room)
    outputs = {name: oracle(images, mixture) for name, oracle in ORACLES.items()}
    for name, (algorithm, variant, iterations) in LEARNERS.items():
        count = max(round(iterations * effort), 1)
        filters = learn_filters(
            [mixture.T], 2, RATE, 2, algorithm, variant=variant, iterations=count
        )
        talkers = signal.fftconvolve(filters.taps, mixture[None], axes=2).sum(1)
        outputs[name] = talkers[:, filters.lookahead :][:, : mixture.shape[1]]
    return {name: evaluate(images[:, 0], outputs[name]) for name in METHODS}
