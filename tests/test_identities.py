"""The paper's identities, on small sizes; docs/algorithms.md says where each is used."""

import numpy as np
import pytest
from scipy import linalg

from scenes import FOUR, demo_scene
from unbabble._bss.auxiva import AuxIva, update_pairs
from unbabble._bss.source_models import BINWISE, Weighing
from unbabble._bss.trinicon.cost import add_volume_terms, transform_filters
from unbabble._bss.trinicon.natural_gradient import correlate_outputs, transform_own_taps
from unbabble._dsp.fft import forward
from unbabble._dsp.filtered import Filtered, convolve, transform_taps
from unbabble._native.arrays import (
    ComplexPacks2,
    Floats2,
    Floats3,
    copy_of,
    to_packs,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import Entry
from unbabble._native.record import Record
from unbabble._native.scheduler import run_whole
from unbabble._native.vectors import copy
from unpack import by_bin, holding

SEEDS = range(4)


class Block(Record):
    filtered: Filtered
    taps: Floats3
    inputs: Floats2
    spectra: ComplexPacks2
    outputs: Floats2


@Entry
def demix(block: Block) -> None:
    for q in range(len(block.outputs)):
        for m in range(len(block.inputs)):
            forward(block.filtered.long, block.inputs[m], block.spectra[m])
            transform_taps(block.filtered, block.taps[q, m], block.filtered.responses[q, m])
        copy(convolve(block.filtered, block.spectra, q), block.outputs[q])


def toeplitz(taps, rows, columns):
    """The paper's convolution matrix, for vectors that run from the newest sample back."""
    return linalg.toeplitz(np.pad(taps, (0, rows - len(taps))), np.pad(taps[:1], (0, columns - 1)))


def second_order_cost(correlation, size):
    blocks = [correlation[i : i + size, i : i + size] for i in range(0, len(correlation), size)]
    return np.linalg.slogdet(linalg.block_diag(*blocks))[1] - np.linalg.slogdet(correlation)[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_toeplitz_and_dft_forms_of_demixing_agree(seed):
    """The paper's matrix product, against the engine's convolution by transforms."""
    random, length, block = np.random.default_rng(seed), 256, Block()
    taps, inputs = random.standard_normal((2, 2, length)), random.standard_normal((2, 2 * length))
    block.filtered, block.taps, block.inputs = (
        Filtered(2, 2, length),
        copy_of(taps),
        copy_of(inputs),
    )
    block.spectra, block.outputs = zero_complex_packs(2, length // 8), zeros(2, length)
    demix(block)
    matrix = np.block(
        [[toeplitz(taps[q, p], 2 * length, length) for q in range(2)] for p in range(2)]
    )
    by_matrix = (matrix.T @ inputs[:, ::-1].ravel()).reshape(2, length)
    np.testing.assert_allclose(block.outputs[:, ::-1], by_matrix, atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_windows_trinicons_log_det_is_half_of_ivas(seed):
    """The engine's term, against the log-det of the time-domain matrix and against IVA's."""
    learning = holding(demo_scene(4, 2, FOUR).mixture[:8000, :3], 3)
    run_whole(learning.programs.update("trinicon", 1))
    cost, covariance = learning.programs.trinicon.cost, learning.observations.covariance
    covariance[...] = 0  # white inputs, for which the term depends on W alone
    covariance[:, range(3), range(3), 0] = 1
    # Every 256th tap: the matrix then falls into 256 equal blocks, small enough to write out.
    taps = np.random.default_rng(seed).standard_normal((3, 3, 16))
    cost.free[...], cost.sum[...] = 0, 0
    cost.free[..., ::256], cost.sum[..., ::256] = taps[:2], taps.sum(0)
    run_whole([(transform_filters, cost), (add_volume_terms, cost)])

    signs = np.where(np.tri(16), 1, -1)  # on the engine's half-bin grid, what wraps changes sign
    matrix = np.block([[signs * linalg.circulant(each) for each in row] for row in taps])
    bins = np.fft.fft(taps * np.exp(-1j * np.pi * np.arange(16) / 16))
    iva = 2 * np.linalg.slogdet(np.moveaxis(bins, -1, 0))[1].sum()
    assert -16 * cost.value == pytest.approx(np.linalg.slogdet(matrix)[1], abs=0.01)
    assert -16 * cost.value == pytest.approx(iva / 2, abs=0.01)


def test_with_independent_bins_ivas_cost_is_the_sum_of_fdicas():
    """The engine's IVA cost, given the bin-wise model, against one FD-ICA cost per bin."""
    learning = holding(demo_scene(4).mixture)
    programs, demixing = learning.programs, learning.demixing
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
    assert learning.estimate.cost * len(rows) == pytest.approx(sum(per_bin) - constant, rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_second_order_cost_is_zero_exactly_when_the_correlation_is_block_diagonal(seed):
    """The cost of trinicon-ng, for coloured outputs with a set correlation, against the paper's."""
    random, learning = np.random.default_rng(seed), holding(demo_scene(4).mixture[:8000])
    run_whole(learning.programs.update("trinicon-ng", 1))
    learner, observations = learning.programs.classical, learning.observations
    length = learner.taps.shape[2]
    learner.taps[...], observations.count, observations.weights[0] = 0, 1, 1
    learner.taps[..., 0] = np.eye(2)

    # This delay turns the phase full circle in every four bins, so the two have one colour and
    # no correlation in any band of the estimate.
    pulse = np.pad(random.standard_normal(8), (0, length - 8))
    first, second = pulse, np.roll(pulse, length // 2)
    for correlation in (0, 0.1, 0.5, -0.9):
        mixed = correlation * first + (1 - correlation**2) ** 0.5 * second
        block = np.pad([first, 3 * mixed], ((0, 0), (length, 0)))
        spectra = np.fft.fft(block * np.exp(-0.5j * np.pi * np.arange(2 * length) / length))
        observations.spectra[0] = to_packs(spectra[:, :length])
        run_whole([(transform_own_taps, learner), (correlate_outputs, learner)])
        lags = toeplitz(pulse[:8], 11, 4)
        matrix = np.kron([[1, 3 * correlation], [3 * correlation, 9]], lags.T @ lags)
        expected = second_order_cost(matrix, 4) / (2 * 4)
        assert learner.cost == pytest.approx(expected, rel=0.03, abs=2e-4)
        assert (learner.cost > 1e-3) == (correlation != 0)
