"""The paper's identities, on small sizes; docs/algorithms.md says where each is used."""

import numpy as np
import pytest
from scipy import linalg

from scenes import demo_scene
from unbabble._bss.auxiva import AuxIva, update_pairs
from unbabble._bss.source_models import BINWISE, Weighing
from unbabble._native.scheduler import run_whole
from unpack import by_bin, holding

SEEDS = range(4)


def toeplitz(taps, rows, columns):
    """The paper's convolution matrix, for vectors that run from the newest sample back."""
    return linalg.toeplitz(np.pad(taps, (0, rows - len(taps))), np.pad(taps[:1], (0, columns - 1)))


def second_order_cost(correlation, size):
    blocks = [correlation[i : i + size, i : i + size] for i in range(0, len(correlation), size)]
    return np.linalg.slogdet(linalg.block_diag(*blocks))[1] - np.linalg.slogdet(correlation)[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_toeplitz_and_dft_forms_of_demixing_agree(seed):
    random, length, depth = np.random.default_rng(seed), 6, 4
    taps, inputs = random.standard_normal((2, 2, length)), random.standard_normal((2, 2 * length))
    matrix = np.block(
        [[toeplitz(taps[q, p], 2 * length, depth) for q in range(2)] for p in range(2)]
    )
    by_matrix = (matrix.T @ inputs[:, ::-1].ravel()).reshape(2, depth)
    by_dft = np.fft.irfft((np.fft.rfft(taps, 2 * length) * np.fft.rfft(inputs)).sum(1))
    np.testing.assert_allclose(by_matrix, by_dft[:, ::-1][:, :depth], atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_windows_trinicons_log_det_is_half_of_ivas(seed):
    taps = np.pad(np.random.default_rng(seed).standard_normal((3, 3, 4)), ((0, 0), (0, 0), (0, 4)))
    circulant = np.block([[linalg.circulant(each) for each in row] for row in taps])
    iva = 2 * np.linalg.slogdet(np.moveaxis(np.fft.fft(taps), -1, 0))[1].sum()
    assert np.linalg.slogdet(circulant)[1] == pytest.approx(iva / 2)


def test_with_independent_bins_ivas_cost_is_the_sum_of_fdicas():
    """The engine's IVA cost, given the bin-wise model, against one FD-ICA cost per bin."""
    engine = holding(demo_scene(4).mixture)
    programs, demixing = engine.programs, engine.demixing
    run_whole(programs.update("auxiva", 2))
    rows, covariance = by_bin(demixing.rows), by_bin(demixing.observations.covariance)
    run_whole(
        [*Weighing(programs.model, BINWISE).steps([]), (update_pairs, AuxIva(programs.model))]
    )
    frames = by_bin(demixing.observations.frames)[..., : demixing.observations.frame_count]
    per_bin = [
        abs(w @ x).mean(1).sum() - np.log(abs(np.linalg.det(w)))
        for w, x in zip(rows, frames, strict=True)
    ]
    constant = 0.5 * np.linalg.slogdet(covariance)[1].sum()
    assert engine.estimate.cost * len(rows) == pytest.approx(sum(per_bin) - constant, rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_second_order_cost_is_zero_exactly_when_the_correlation_is_block_diagonal(seed):
    random, size = np.random.default_rng(seed), 4
    diagonal = linalg.block_diag(
        *(a @ a.T + np.eye(size) for a in random.standard_normal((2, size, size)))
    )
    assert second_order_cost(diagonal, size) == pytest.approx(0, abs=1e-12)
    for i, j in np.ndindex(size, size):
        coupled = diagonal.copy()
        coupled[i, size + j] = coupled[size + j, i] = 0.1
        assert second_order_cost(coupled, size) > 1e-6
