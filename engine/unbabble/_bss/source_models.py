"""Source models: the weight φ that each output gives each frame and bin, and so V = Σ β φ x xᴴ.

The model is all that separates FD-ICA from IVA; how V is then used separates gradient descent from
AuxIVA. The spherical Laplacian is from Kim, Attias, Lee and Lee, "Blind source separation
exploiting higher-order frequency dependencies" (2007).
"""

from unbabble._bss.demixing import Demixing, measure_outputs
from unbabble._dsp.smoothing import NEARBY_BINS, sum_nearby
from unbabble._native.arrays import (
    ComplexPacks4,
    Floats2,
    Packs2,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, Pack, log, pack, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import clear
from unbabble._observe.stft import covariance_work, weighted_covariances

# Gaussian: the variance is the power of the nearby bins, plus a little of the whole frame's.
# Laplacian: spherical over the frame, as in the paper. Bin-wise: Laplacian, each bin by itself.
GAUSSIAN, LAPLACIAN, BINWISE = range(3)

_BROADBAND, _FLOOR = 0.05, 1e-3  # of the variance, each bin's long-term power being 1
_ABSENT = 0.1  # of the variance, where the guide does not hear the talker: it may be wrong
_LEAST_POWER = 1e-10  # keeps φ finite in silence


class SourceModel(Record):
    demixing: Demixing
    guided: int  # whether the Gaussian model's variance heeds when the tracker hears each talker
    sums: Packs2  # (output, frame)
    activity: Floats2  # (output, frame): the mean power over all bins
    weights: Packs2  # (output, frame): β φ for one run of bins
    covariances: ComplexPacks4  # (pack, output, microphone, microphone): V

    def __init__(self, demixing: Demixing, guided: bool) -> None:
        packs, outputs, frames = demixing.powers.shape[:3]
        microphones = demixing.rows.shape[2]
        self.demixing, self.guided = demixing, guided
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
    powers, count = model.demixing.powers, model.demixing.observations.frame_count
    outputs = model.demixing.count
    if k == 0:
        clear(model.sums)
    for q in range(outputs):
        sums = model.sums[q]
        if k == model.demixing.packs:
            for t in range(count):
                model.activity[q, t] = total(sums[t]) / (LANES * k)
            continue
        scale = 1 / model.demixing.levels[k, q] if weighing.kind == GAUSSIAN else pack(1.0)
        for t in range(count):
            sums[t] += powers[k, q, t] * scale
    return DONE if k == model.demixing.packs else count * outputs * 3 // 2 + 20


@kernel
def _weigh_gaussian(model: SourceModel, k: int, q: int) -> Pack:
    """The weights ignore the scale of W, which therefore cannot drift."""
    powers, levels = model.demixing.powers, model.demixing.levels
    observations = model.demixing.observations
    below, above = max(k - 1, 0), min(k + 1, model.demixing.packs - 1)
    share = (1 - _BROADBAND) / NEARBY_BINS
    lows, middles, highs = powers[below, q], powers[k, q], powers[above, q]
    to_low, to_high = share / levels[below, q], share / levels[above, q]
    to_middle = share / levels[k, q]
    activity, weights, cost = model.activity[q], model.weights[q], log(levels[k, q])
    guide = model.demixing.guide
    presence, guided = guide.presence[q], model.guided and guide.identities[q] > 0
    least = 1 - guide.trust * (1 - _ABSENT)
    broadband, floor = pack(_BROADBAND), pack(_FLOOR)
    for t in range(observations.frame_count):
        low, middle, high = lows[t] * to_low, middles[t] * to_middle, highs[t] * to_high
        variance = sum_nearby(low, middle, high) + broadband * activity[t]
        variance = variance * (min(presence[t] + least, 1.0) if guided else 1.0) + floor
        weights[t] = observations.frame_weights[t] / variance
        if t % 4 == k % 4:  # the cost is only shown, so a quarter of the logarithms will do
            cost += log(variance) * (4 * observations.frame_weights[t])
    return 0.5 * cost


@kernel
def _weigh_laplacian(weighing: Weighing, k: int, q: int) -> Pack:
    model, cost = weighing.model, pack(0.0)
    observations, powers = model.demixing.observations, model.demixing.powers[k, q]
    for t in range(observations.frame_count):
        spread = powers[t] if weighing.kind == BINWISE else pack(model.activity[q, t])
        size = sqrt(spread + _LEAST_POWER)
        model.weights[q, t] = observations.frame_weights[t] / size
        cost += size * observations.frame_weights[t]
    return cost


@Entry
def weigh(weighing: Weighing, k: int) -> int:
    """V for one run of bins, and the sources' part of the cost."""
    model = weighing.model
    observations = model.demixing.observations
    if k == model.demixing.packs:
        return DONE
    outputs, cost = model.demixing.count, pack(0.0)
    for q in range(outputs):
        if weighing.kind == GAUSSIAN:
            cost += _weigh_gaussian(model, k, q)
        else:
            cost += _weigh_laplacian(weighing, k, q)
    model.demixing.costs[k] = total(cost)
    weighted_covariances(observations, k, model.weights[:outputs], model.covariances[k])
    return 5 * observations.frame_count * outputs + covariance_work(observations, outputs)
