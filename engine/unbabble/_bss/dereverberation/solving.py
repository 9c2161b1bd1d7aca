"""Solve for each output's predictor, and fold it into that output's taps."""

import math

import numpy as np

from unbabble._bss.dereverberation.statistics import Statistics, forget_output, microphone_at
from unbabble._dsp.fft import inverse
from unbabble._dsp.matrices import factorise, load_diagonal, solve
from unbabble._model.layout import NOWHERE, Layout
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    Floats1,
    copy_of,
    zero_complex_packs,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import conj
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step, run_whole
from unbabble._native.vectors import all_finite, finite

_LOADING = 1e-6  # of the trace: as little as float32 can factorise
_PRIOR_GROWTH = 1.25  # per lag: a ridge of one frame's power, which rises as reverberation falls
_SPARED_SECONDS = 0.003  # after the direct sound, which no prediction may touch
_FRAMES_PER_TAP = 1.5  # of its talker, with no more than which a predictor is only chance
_WHOLE_PASSES = 3  # each weighs the cells by what the last one left of them


class Solving(Record):
    statistics: Statistics
    first: int  # tap that may change
    priors: Floats1  # of each lag
    overlap: Floats1  # the window's autocorrelation: what a frame's filter keeps at each delay
    matrix: ComplexPacks2
    spectrum: ComplexPacks1

    def __init__(self, layout: Layout, statistics: Statistics) -> None:
        window, (_, packs, order) = statistics.window, statistics.predictors.shape[:3]
        self.statistics = statistics
        self.first = layout.ahead + round(_SPARED_SECONDS * layout.learning_rate)
        self.priors = copy_of(_PRIOR_GROWTH ** np.arange(statistics.lags))
        self.overlap = copy_of(np.correlate(window, window, "full")[len(window) - 1 :])
        self.matrix, self.spectrum = zero_complex_packs(order, order), zero_complex_packs(packs)

    def steps(self) -> list[Step]:
        """Take the late reverberation out of the estimate's taps, if that is switched on."""
        return [*self.statistics.steps(), (solve_predictors, self), (fold_predictors, self)]

    def run_on_all_blocks(self) -> None:
        """For a whole recording, whose estimate is final."""
        statistics, estimate = self.statistics, self.statistics.demixing.estimate
        statistics.enabled, statistics.decay = 1, 1.0
        statistics.most_blocks, taps = statistics.serials.shape[1], estimate.taps.copy()
        for _ in range(_WHOLE_PASSES):
            estimate.taps[...], statistics.serials[:], statistics.frames[:] = taps, 0, 0
            run_whole(self.steps())


@Entry
def solve_predictors(solving: Solving, index: int) -> int:
    statistics, matrix = solving.statistics, solving.matrix
    q, k = divmod(index, len(solving.spectrum))
    if not statistics.enabled or not statistics.blocks or q == statistics.demixing.count:
        return DONE
    output = statistics.demixing.guide.outputs[q]
    if output == NOWHERE or not statistics.frames[output] > 0:
        return 1
    sums, predictor = statistics.sums[output, k], statistics.predictors[output, k]
    level, order = statistics.levels[output, k] / statistics.frames[output], len(matrix)
    for i in range(order):
        for j in range(i + 1):
            matrix[i, j] = sums[i * (i + 1) // 2 + j]
        matrix[i, i] += level * solving.priors[i // len(statistics.past)]
        predictor[i] = conj(sums[order * (order + 1) // 2 + i])
    load_diagonal(matrix, _LOADING)
    factorise(matrix)
    solve(matrix, predictor)
    sound = all_finite(predictor) and all_finite(sums) and all_finite(statistics.levels[output])
    if not (sound and finite(statistics.frames[output] + statistics.spoken[output])):
        forget_output(statistics, output)
    return order**2 * (order // 3 + 10)


@kernel
def _subtract_lag(solving: Solving, output: int, element: int, gain: float, taps: Floats1) -> None:
    statistics, response = solving.statistics, solving.statistics.samples
    for k in range(len(solving.spectrum)):
        solving.spectrum[k] = conj(statistics.predictors[output, k, element]) * gain
    inverse(statistics.fft, solving.spectrum, response)
    size = len(response)
    centre = statistics.ahead + (element // len(statistics.past) + 1) * size // 2
    for delay in range(max(1 - size, solving.first - centre), min(size, len(taps) - centre)):
        value = response[delay] if delay >= 0 else -response[size + delay]  # it wraps with a sign
        taps[centre + delay] -= value * solving.overlap[abs(delay)]


@Entry
def fold_predictors(solving: Solving, index: int) -> int:
    statistics, demixing = solving.statistics, solving.statistics.demixing
    q, element = divmod(index, len(solving.matrix))
    if not statistics.enabled or q == demixing.count:
        return DONE
    output = demixing.guide.outputs[q]
    m = microphone_at(statistics, element % len(statistics.past))
    if output == NOWHERE or m == NOWHERE:
        return 1
    least = _FRAMES_PER_TAP * len(solving.matrix)
    gain = min(statistics.spoken[output] / least - 1, 1.0)
    if not gain > 0:
        return 1
    taps = demixing.estimate.taps[q, m]
    _subtract_lag(solving, output, element, gain, taps)
    if not all_finite(taps):
        demixing.estimate.cost = math.nan
    return 6 * statistics.fft.work
