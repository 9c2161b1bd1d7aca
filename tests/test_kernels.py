"""The compiled building blocks, against NumPy."""

import numba
import numpy as np
import pytest
from scipy import signal

from scenes import conversation
from unbabble import Variant
from unbabble._bss.demixing import Mixing, invert
from unbabble._dsp.fft import Fft, forward, inverse
from unbabble._dsp.matrices import factorise, log_determinant, solve
from unbabble._engine.engine import Engine
from unbabble._model.layout import plan_layout
from unbabble._native import compiler
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    Floats1,
    Floats2,
    Packs1,
    copy_of,
    to_packs,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry
from unbabble._native.record import Record
from unbabble._native.ring import AudioRing
from unbabble._native.scheduler import run_whole
from unbabble._render.convolver import Renderer, flip, render, transform_spare_bank
from unpack import holding, opening_steps, run, stall, unpack, works


class Bench(Record):
    fft: Fft
    samples: Floats1
    spectrum: ComplexPacks1
    matrix: ComplexPacks2
    result: Packs1
    inputs: Floats2


@Entry
def there_and_back(bench: Bench) -> None:
    forward(bench.fft, bench.samples, bench.spectrum)
    inverse(bench.fft, bench.spectrum, bench.samples)


@Entry
def solve_system(bench: Bench) -> None:
    factorise(bench.matrix)
    solve(bench.matrix, bench.spectrum)
    bench.result[0] = log_determinant(bench.matrix)


@Entry
def invert_rows(mixing: Mixing, rows: Bench, covariance: Bench) -> None:
    invert(mixing, rows.matrix, covariance.matrix)


@Entry
def render_quantum(renderer: Renderer, bench: Bench, flipping: int) -> int:
    if flipping:
        flip(renderer)
    return render(renderer, bench.inputs)


@pytest.mark.parametrize("size", [128, 256, 512, 2048, 8192])
def test_fft_is_the_half_bin_dft_and_inverts(size):
    samples = np.random.default_rng(size).standard_normal(size)
    bench = Bench()
    bench.fft, bench.samples = Fft(size), copy_of(samples)
    bench.spectrum = zero_complex_packs(size // 16)
    there_and_back(bench)
    expected = np.fft.fft(samples * np.exp(-1j * np.pi * np.arange(size) / size))[: size // 2]
    np.testing.assert_allclose(unpack(bench.spectrum), expected, atol=1e-4)
    np.testing.assert_allclose(bench.samples, samples, atol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 5, 8])
def test_hermitian_systems_are_solved_in_every_lane(size):
    random = np.random.default_rng(size)
    data = (
        random.standard_normal((8, size, 40, 2)) @ (1, 1j) * 10 ** random.uniform(-3, 3, (8, 1, 1))
    )
    matrices, vectors = data @ data.conj().mT, data[..., :1]
    bench = Bench()
    bench.matrix = to_packs(np.moveaxis(matrices, 0, -1).reshape(size, -1))
    bench.spectrum, bench.result = to_packs(vectors[..., 0].T.ravel()), zero_packs(1)
    solve_system(bench)
    solved = unpack(bench.spectrum).reshape(size, 8).T
    np.testing.assert_allclose(solved, np.linalg.solve(matrices, vectors)[..., 0], rtol=1e-3)
    np.testing.assert_allclose(bench.result[0], np.linalg.slogdet(matrices)[1], atol=1e-4)


def test_two_outputs_that_are_alike_in_a_bin_share_its_sound_and_do_not_blow_it_up():
    mixing = holding(conversation(1, [[(0, 1)]]).mixture).programs.wiener.cells.mixing
    rows, covariance, row = Bench(), Bench(), np.array([1, 0.5j, -0.5, 0.2])
    rows.matrix = to_packs(np.repeat([row, row * [1, 1.004, 1, 1]], 8, axis=1))
    covariance.matrix = to_packs(np.repeat(np.eye(4, dtype=complex), 8, axis=1))
    invert_rows(mixing, rows, covariance)
    half = row.conj() / np.vdot(row, row) / 2
    np.testing.assert_allclose(unpack(mixing.columns)[:2, ::8], [half, half], atol=0.05)


@pytest.mark.parametrize("with_tail", [False, True])
@pytest.mark.parametrize(
    ("quantum", "length"), [(8, 100), (8, 700), (32, 1000), (64, 4096), (256, 3001)]
)
def test_renderer_is_direct_convolution_with_cross_fades(quantum, length, with_tail):
    random, total, fade = np.random.default_rng(quantum), 16_384, 512
    banks = random.standard_normal((5, 2, 3, length)) / length**0.5
    inputs = random.standard_normal((3, total))
    renderer, bench = Renderer((2, 3), length, quantum, fade, with_tail=with_tail), Bench()
    bench.inputs, block, outputs, starts, due = zeros(3, quantum), renderer.tail.block, [], [], 0
    assert bool(block) == (with_tail and length > 128)
    for start in range(0, total, quantum):
        if flipping := start >= due and len(starts) < len(banks):
            renderer.stage(banks[len(starts)])
            run_whole([(transform_spare_bank, renderer)])
            starts.append(start + (-start % block + block if block else 0))  # once the tail is made
            due = starts[-1] + fade + (len(starts) % 2) * random.integers(1500)  # or at once
        bench.inputs[:] = inputs[:, start : start + quantum]
        render_quantum(renderer, bench, int(flipping))
        outputs.append(renderer.outputs.copy())
    expected, ramp = np.zeros((2, total)), np.sin(np.linspace(0, np.pi / 2, fade)) ** 2
    for start, bank in zip(starts, banks, strict=True):
        new = signal.fftconvolve(bank, inputs[None], axes=2).sum(1)[:, :total]
        expected += (new - expected) * np.r_[np.zeros(start), ramp, np.ones(total)][:total]
    np.testing.assert_allclose(np.hstack(outputs), expected, atol=1e-4)


@pytest.mark.parametrize(("rate", "latency_ms"), [(16_000, 5), (48_000, 10)])
def test_the_largest_set_up_does_its_work_in_small_slices(rate, latency_ms):
    """In counted work, of about a nanosecond a unit; the benchmarks measure the time."""
    layout = plan_layout(8, rate, 4, latency_ms)
    engine, bench = Engine(layout, Variant(), 0, 10, frozen=True), Bench()
    learning, bench.inputs = engine.learning, zeros(8, layout.quantum)
    turns = [[(start, start + 2.5), (start + 10, start + 12.5)] for start in (0, 2.5, 5, 7.5)]
    ring = conversation(20, turns, range(7)).mixture
    mixture = signal.resample_poly(np.c_[ring, ring[:, 1] - ring[:, 0] + ring[:, 2]], rate, 16_000)
    mixture = np.vstack([mixture, mixture[: 4 * rate]])  # enough to fill every slot
    run(engine, mixture[: -rate // 2])
    stall(learning)
    run(engine, mixture[-rate // 2 :])
    learning.roster.tracker.signatures.half = 0  # wherever the pass was stalled
    steps = [*opening_steps(learning), *learning.programs.update("trinicon")]
    period, largest = 1e9 * layout.quantum / rate, {}
    for entry, record in [*steps, *learning.closing_steps()]:
        name = entry.function.__name__
        largest[name] = max([largest.get(name, 0), *works(entry, record)])
    assert (learning.guide.count, learning.guide.sound) == (4, 0b1111_1111)
    assert learning.observations.count == len(learning.blocks.serials)
    assert {name: work / period for name, work in largest.items() if work >= 0.15 * period} == {}
    assert max(render_quantum(engine.renderer, bench, 0) for _ in range(99)) < 0.05 * period


def test_ring_keeps_order_and_refuses_what_does_not_fit():
    random, ring, sent, received = np.random.default_rng(0), AudioRing(37, 1), 0, []
    for _ in range(300):
        free, offered = 37 - len(ring), random.integers(60)
        accepted = ring.put(np.arange(sent, sent + offered)[:, None])
        assert accepted == min(free, offered)
        sent += accepted
        received += ring.take(random.integers(50))[:, 0].tolist()
    assert received + ring.take()[:, 0].tolist() == list(range(sent))


def test_a_kernel_that_allocates_does_not_compile(monkeypatch):
    monkeypatch.setattr(compiler, "_entries", [])

    def allocating(count: int) -> int:
        return len(np.zeros(count))

    with pytest.raises(numba.NumbaError):
        Entry(allocating)(3)


def test_records_refuse_arrays_of_another_type():
    with pytest.raises(TypeError, match="samples must be"):
        Bench().samples = np.zeros(8)
