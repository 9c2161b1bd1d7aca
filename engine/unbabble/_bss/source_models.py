"""Source models: the weight φ that each output gives each frame and bin, and so V = Σ β φ x xᴴ.

The model is all that separates FD-ICA from IVA; how V is then used separates gradient descent from
AuxIVA.
"""

from unbabble._bss.demixing import Demixing, measure_outputs
from unbabble._native.arrays import (
    ComplexPacks4,
    Floats2,
    Packs2,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, Pack, log, pack, shuffler, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import clear
from unbabble._observe.stft import covariance_work, weighted_covariances

# Gaussian: the variance is the power of the nearby bins, plus a little of the whole frame's.
# Laplacian: spherical over the frame, as in the paper. Bin-wise: Laplacian, each bin by itself.
GAUSSIAN, LAPLACIAN, BINWISE = range(3)

_shift_1, _shift_2, _shift_3, _shift_5, _shift_6, _shift_7 = (
    shuffler(*range(lanes, lanes + LANES)) for lanes in (1, 2, 3, 5, 6, 7)
)
_BROADBAND, _FLOOR = 0.05, 1e-3  # of the variance, each bin's long-term power being 1
_LEAST_POWER = 1e-10


class SourceModel(Record):
    demixing: Demixing
    sums: Packs2  # (output, frame)
    activity: Floats2  # (output, frame): the mean power over all bins
    weights: Packs2  # (output, frame): β φ for one run of bins
    covariances: ComplexPacks4  # (pack, output, microphone, microphone): V

    def __init__(self, demixing: Demixing) -> None:
        packs, outputs, frames = demixing.powers.shape[:3]
        microphones = demixing.rows.shape[2]
        self.demixing = demixing
        self.sums, self.weights = zero_packs(outputs, frames), zero_packs(outputs, frames)
        self.activity = zeros(outputs, frames)
        self.covariances = zero_complex_packs(packs, outputs, microphones, microphones)


class Weighing(Record):
    """One way of using the shared `SourceModel`."""

    model: SourceModel
    kind: int

    def __init__(self, model: SourceModel, kind: int) -> None:
        self.model, self.kind = model, kind

    def steps(self, repair: list[Step]) -> list[Step]:
        """From W to V. The `repair` steps reorder the bins on the way."""
        model = self.model
        return [(measure_outputs, model.demixing), *repair, (sum_activity, self), (weigh, self)]


@Entry
def sum_activity(weighing: Weighing, k: int) -> int:
    model = weighing.model
    powers, count = model.demixing.powers, model.demixing.frames.count
    if k == 0:
        clear(model.sums)
    for q in range(len(model.sums)):
        sums = model.sums[q]
        if k == len(powers):
            for t in range(count):
                model.activity[q, t] = total(sums[t]) / (LANES * k)
            continue
        scale = 1 / model.demixing.levels[k, q] if weighing.kind == GAUSSIAN else pack(1.0)
        for t in range(count):
            sums[t] += powers[k, q, t] * scale
    return DONE if k == len(powers) else count * len(model.sums) * 3 // 2 + 20


@kernel
def _weigh_gaussian(model: SourceModel, k: int, q: int) -> Pack:
    """The weights ignore the scale of W, which therefore cannot drift."""
    powers, levels, frames = model.demixing.powers, model.demixing.levels, model.demixing.frames
    below, above, share = max(k - 1, 0), min(k + 1, len(powers) - 1), (1 - _BROADBAND) / 7
    lows, middles, highs = powers[below, q], powers[k, q], powers[above, q]
    to_low, to_high = share / levels[below, q], share / levels[above, q]
    to_middle = share / levels[k, q]
    activity, weights, cost = model.activity[q], model.weights[q], log(levels[k, q])
    broadband, floor = pack(_BROADBAND), pack(_FLOOR)
    for t in range(frames.count):
        low, middle, high = lows[t] * to_low, middles[t] * to_middle, highs[t] * to_high
        variance = middle + broadband * activity[t] + floor
        variance += _shift_5(low, middle) + _shift_6(low, middle) + _shift_7(low, middle)
        variance += _shift_1(middle, high) + _shift_2(middle, high) + _shift_3(middle, high)
        weights[t] = frames.weights[t] / variance
        if t % 4 == k % 4:  # the cost is only shown, so a quarter of the logarithms will do
            cost += log(variance) * (4 * frames.weights[t])
    return 0.5 * cost


@kernel
def _weigh_laplacian(weighing: Weighing, k: int, q: int) -> Pack:
    model, cost = weighing.model, pack(0.0)
    frames, powers = model.demixing.frames, model.demixing.powers[k, q]
    for t in range(frames.count):
        spread = powers[t] if weighing.kind == BINWISE else pack(model.activity[q, t])
        size = sqrt(spread + _LEAST_POWER)
        model.weights[q, t] = frames.weights[t] / size
        cost += size * frames.weights[t]
    return cost


@Entry
def weigh(weighing: Weighing, k: int) -> int:
    """V for one run of bins, and the sources' part of the cost."""
    model = weighing.model
    frames, publisher, packs = (
        model.demixing.frames,
        model.demixing.publisher,
        len(model.covariances),
    )
    if k == packs:
        return DONE
    if k == 0:
        publisher.cost = 0.0
    outputs, cost = len(model.weights), pack(0.0)
    for q in range(outputs):
        if weighing.kind == GAUSSIAN:
            cost += _weigh_gaussian(model, k, q)
        else:
            cost += _weigh_laplacian(weighing, k, q)
    publisher.cost += total(cost) / (LANES * packs)
    weighted_covariances(frames, k, model.weights, model.covariances[k])
    return 5 * frames.count * outputs + covariance_work(frames, outputs)
