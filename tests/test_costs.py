"""The learners' costs, gradients and fixed points, against independent NumPy."""

import numpy as np
import pyroomacoustics as pra
import pytest

from scenes import FOUR, PAIR, demo_scene
from unbabble._bss.trinicon.cost import _SLACK, BROADBAND, FLOOR
from unbabble._native.scheduler import run_whole
from unpack import by_bin, holding


def half_bin_dft(samples):
    size = samples.shape[-1]
    return np.fft.fft(samples * np.exp(-1j * np.pi * np.arange(size) / size))[..., : size // 2]


def half_bin_inverse(spectrum):
    size = 2 * spectrum.shape[-1]
    return 2 * (np.fft.ifft(spectrum, size) * np.exp(1j * np.pi * np.arange(size) / size)).real


def trinicon_cost(cost, free):
    """The cost in float64, by direct convolution."""
    taps = np.concatenate([free, cost.sum[None] - free.sum(0)])
    observations, length = cost.observations, taps.shape[2]
    blocks = np.fft.rfft(observations.samples[: observations.count].astype(float), 4 * length)
    outputs = np.fft.irfft(np.einsum("qmk,nmk->nqk", np.fft.rfft(taps, 4 * length), blocks))
    outputs = outputs[..., : 2 * length] - outputs[..., 2 * length :]  # it wraps with a sign
    length //= cost.decimation
    outputs = half_bin_inverse(half_bin_dft(outputs)[..., :length]) / np.sqrt(cost.decimation)
    window = np.sin(np.pi * (np.arange(length // 2) + 0.5) / (length // 2)) * np.sqrt(4 / length)
    frames = np.stack(
        [outputs[..., length + j * length // 4 :][..., : length // 2] for j in range(3)]
    )
    whitening = cost.whitening[: len(taps)].reshape(len(taps), -1)
    power = abs(half_bin_dft(frames * window)) ** 2 * whitening
    padded = np.pad(power, [(0, 0)] * 3 + [(1, 1)])
    near = (padded[..., :-2] + power + padded[..., 2:]) / 3
    variance = (1 - BROADBAND) * near + BROADBAND * power.mean(-1, keepdims=True) + FLOOR
    matrices = np.moveaxis(half_bin_dft(taps), -1, 0)[: length // 2]
    covariance, change = (
        by_bin(cost.observations.covariance)[: length // 2],
        matrices - by_bin(cost.anchors[:, : len(taps)]),
    )
    volume = np.linalg.slogdet(matrices @ covariance @ matrices.conj().mT)[1].mean()
    changed = np.einsum("kqi,kij,kqj->qk", change, covariance, change.conj()).real
    shares = changed * whitening.repeat(2, 1)
    tether = cost.tether * (np.maximum(shares - _SLACK, 0) ** 2).mean(1).sum()
    weights = observations.weights[: observations.count]
    return 0.5 * ((weights @ np.log(variance).mean((0, 3))).sum() + tether - volume)


@pytest.mark.parametrize(("memory", "decimation"), [(np.inf, 1), (10, 4)], ids=["offline", "live"])
@pytest.mark.parametrize(("talkers", "microphones"), [(2, PAIR), (3, FOUR)])
def test_trinicons_gradient_equals_finite_differences(talkers, microphones, memory, decimation):
    learning = holding(demo_scene(4, talkers, microphones).mixture, talkers, memory)
    run_whole(learning.programs.update("trinicon", 2))
    cost, random = learning.programs.trinicon.cost, np.random.default_rng(0)
    cost.tether = 10
    run_whole(cost.steps())
    free, gradient = cost.free[: talkers - 1].astype(float), cost.gradient[: talkers - 1]
    assert (learning.guide.count, cost.decimation) == (talkers, decimation)
    assert cost.value == pytest.approx(trinicon_cost(cost, free), abs=1e-4)
    scale = float(np.linalg.norm(gradient))
    for direction in (gradient / scale, *random.standard_normal((3, *free.shape))):
        above, below = (trinicon_cost(cost, free + step * direction) for step in (1e-8, -1e-8))
        assert (gradient * direction).sum() == pytest.approx(
            (above - below) / 2e-8, abs=0.01 * scale
        )


@pytest.mark.parametrize(
    ("algorithm", "model"),
    [
        ("auxiva", "gaussian"),
        ("auxiva", "laplacian"),
        ("gradiva", "laplacian"),
        ("fdica", "laplacian"),
        ("trinicon-ng", "gaussian"),
        ("trinicon-ng", "laplacian"),
    ],
)
def test_each_cost_falls_on_fixed_data(algorithm, model):
    learning = holding(demo_scene(4).mixture, source_model=model, repair_permutations=False)
    costs, steps = [], learning.programs.update(algorithm, 1)
    for _ in range(12):
        run_whole(steps)
        costs.append(learning.estimate.cost)
    # The classical form reports a narrowband stand-in for its cost, which may wobble on the way.
    assert np.diff(costs).max() < (0.01 if algorithm == "trinicon-ng" else 1e-4)
    assert costs[-1] < costs[0] - 0.02


def test_trinicons_cost_falls_with_more_evaluations():
    costs = []
    for evaluations in (1, 3, 6, 20):
        learning = holding(demo_scene(4).mixture)
        run_whole(learning.programs.update("trinicon", evaluations))
        costs.append(learning.estimate.cost)
    assert np.diff(costs).max() < -1e-3


def test_laplacian_auxiva_agrees_with_pyroomacoustics():
    settings = {"frames": "paper", "source_model": "laplacian", "repair_permutations": False}
    learning = holding(demo_scene(8).mixture, **settings)
    demixing = learning.demixing
    run_whole([*learning.programs.stft.steps(), *demixing.opening_steps()])
    frames = by_bin(demixing.observations.frames)[
        ..., : demixing.observations.frame_count
    ]  # (bin, microphone, frame)
    start = by_bin(demixing.rows)
    run_whole(learning.programs.update("auxiva", 100))
    ours = by_bin(demixing.columns)[:, :, :1] * by_bin(demixing.rows) @ frames
    options = {"n_iter": 1000, "W0": start, "proj_back": False, "return_filters": True}
    rows = pra.bss.auxiva(frames.transpose(2, 0, 1), **options)[1]
    theirs = np.linalg.inv(rows)[:, 0, :, None] * rows @ frames  # its own scale is by least squares
    errors = [
        np.linalg.norm(ours - each) / np.linalg.norm(ours) for each in (theirs, theirs[:, ::-1])
    ]
    assert 20 * np.log10(min(errors)) < -40
