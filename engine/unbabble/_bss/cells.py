"""Share each cell of the stored frames among the talkers and the noise, a run of bins at a time.

The learner's outputs, and the rest that they leave of the microphone, are shared under the local
Gaussian model of Duong, Vincent and Gribonval, "Under-determined reverberant audio source
separation using a full-rank spatial covariance model" (2010). A talker's variance is the power of
their own output above its noise, while the guide has them present.
"""

from unbabble._bss.demixing import Demixing, Mixing, invert
from unbabble._bss.noise import Noise, noise_level
from unbabble._dsp.matrices import TINY
from unbabble._dsp.smoothing import NEARBY_BINS, sum_nearby
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Floats2,
    Packs1,
    Packs2,
    Packs3,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import kernel, view_kernel
from unbabble._native.packs import at_least, pack, power, total
from unbabble._native.record import Record
from unbabble._native.vectors import copy

# Each output's long-term power is 1 here. A talker is expected to fill this much of the rest, and
# of another's output: little until more is measured, as it is when they sway.
_REST, _LEAST_LEAK, _MOST_LEAK = 0.5, 0.005, 0.15
_NO_LEAK = 0.3  # of the others' power: an output with more holds its own talker after all
_UNMEASURED = 0.02  # of the others' power: with no more in a talker's absence, half counts
_FLOOR = 1e-3  # of a variance, so that a cell of noise alone has an owner
_LOADING = 0.02  # tapering can leave two outputs almost alike in a bin
_RING = 3  # runs of bins whose outputs are kept: one, and those on either side


class Cells(Record):
    demixing: Demixing
    noise: Noise
    mixing: Mixing
    rows: ComplexPacks3  # (pack, source, microphone): the learner's filters
    gates: Floats2  # (source, frame): from 0 to 1, how far each may be present
    outputs: ComplexPacks3  # (ring, source, frame)
    powers: Packs3  # likewise, over their mean
    levels: Packs2  # (ring, source): that mean

    # In the run of bins in hand.
    smoothed: Packs2  # (source, frame)
    noises: Packs1  # of each source
    leaks: Floats1  # the share of the others' variance that each output holds
    variances: Packs2  # (source, frame): of each talker,
    voices: Packs1  # and their sum
    shares: ComplexPacks2  # each output over its whole variance
    rest: ComplexPacks1  # of the reference microphone in hand, likewise
    rest_powers: Packs1

    def __init__(self, layout: Layout, demixing: Demixing) -> None:
        sources, frames = demixing.powers.shape[1:3]
        self.demixing, self.mixing = demixing, Mixing(*layout.shape, _LOADING)
        self.noise, self.gates = Noise(demixing.observations), zeros(sources, frames)
        self.rows = zero_complex_packs(layout.packs, *layout.shape)
        self.outputs = zero_complex_packs(_RING, sources, frames)
        self.powers, self.levels = zero_packs(_RING, sources, frames), zero_packs(_RING, sources)
        self.smoothed, self.variances = zero_packs(2, sources, frames)
        self.noises, self.shares = zero_packs(sources), zero_complex_packs(sources, frames)
        self.voices, self.rest_powers = zero_packs(2, frames)
        self.rest, self.leaks = zero_complex_packs(frames), zeros(sources)


@view_kernel
def output_levels(cells: Cells, k: int) -> Packs1:
    return cells.levels[k % _RING]


@kernel
def _measure(cells: Cells, k: int) -> None:
    observations = cells.demixing.observations
    spectra = observations.frames[k]
    for q in range(cells.demixing.count):
        row, level = cells.rows[k, q], pack(TINY)
        outputs, powers = cells.outputs[k % _RING, q], cells.powers[k % _RING, q]
        for t in range(observations.frame_count):
            output = row[0] * spectra[0, t] + row[1] * spectra[1, t]
            for m in range(2, len(row)):
                output += row[m] * spectra[m, t]
            outputs[t], powers[t] = output, power(output)
            level += powers[t] * observations.frame_weights[t]
        cells.levels[k % _RING, q], scale = level, 1 / (NEARBY_BINS * level)
        for t in range(observations.frame_count):
            powers[t] *= scale


@kernel
def _find_variances(cells: Cells, k: int) -> None:
    frames, scales = cells.demixing.observations.frame_count, cells.noise.scales
    below, above = max(k - 1, 0) % _RING, min(k + 1, len(cells.rows) - 1) % _RING
    for q in range(cells.demixing.count):
        lows, highs = cells.powers[below, q], cells.powers[above, q]
        middles, smoothed = cells.powers[k % _RING, q], cells.smoothed[q]
        for t in range(frames):
            smoothed[t] = sum_nearby(lows[t], middles[t], highs[t])
        noise = cells.noises[q] = noise_level(cells.noise, smoothed)
        for t in range(frames):
            voice = at_least(smoothed[t] - noise * scales[t], 0.0) + _FLOOR
            cells.variances[q, t] = voice * cells.gates[q, t]


@kernel
def _measure_leak(cells: Cells, q: int) -> float:
    """In the cells without its talker: the guide says so, and the output is not too loud."""
    weights, scales = cells.demixing.observations.frame_weights, cells.noise.scales
    leaked, whole = pack(0.0), pack(_UNMEASURED)
    for t in range(cells.demixing.observations.frame_count):
        held = cells.smoothed[q, t] - cells.noises[q] * scales[t]
        others = cells.voices[t] - cells.variances[q, t]
        excess = at_least(held, 0.0) / (_NO_LEAK * others + TINY)
        weight = weights[t] * (1 - cells.gates[q, t]) ** 2 / (1 + excess * excess)
        leaked, whole = leaked + held * weight, whole + others * weight
    return min(max(total(leaked) / total(whole), _LEAST_LEAK), _MOST_LEAK)


@kernel
def divide_outputs(cells: Cells, k: int) -> None:
    """Take up a run of bins. They must come in order, from the first."""
    demixing, scales = cells.demixing, cells.noise.scales
    for ahead in range(k + 1 if k else 0, min(k + 2, len(cells.rows))):
        _measure(cells, ahead)
    _find_variances(cells, k)
    for t in range(demixing.observations.frame_count):
        voices = cells.variances[0, t]
        for q in range(1, demixing.count):
            voices += cells.variances[q, t]
        cells.voices[t] = voices
    for q in range(demixing.count):
        cells.leaks[q] = _measure_leak(cells, q)
        leak = pack(cells.leaks[q])
        for t in range(demixing.observations.frame_count):
            variance = cells.variances[q, t] + leak * (cells.voices[t] - cells.variances[q, t])
            variance += cells.noises[q] * scales[t]
            variance += cells.smoothed[q, t] * demixing.guide.others[t]
            cells.shares[q, t] = cells.outputs[k % _RING, q, t] * (1 / variance)
    invert(cells.mixing, cells.rows[k][: demixing.count], demixing.observations.covariance[k])


@kernel
def divide_rest(cells: Cells, k: int, reference: int) -> None:
    """Then take up a microphone."""
    observations, others = cells.demixing.observations, cells.demixing.guide.others
    rest, powers, level = cells.rest, cells.rest_powers, TINY
    columns, outputs = cells.mixing.columns, cells.outputs[k % _RING]
    for t in range(observations.frame_count):
        value = observations.frames[k, reference, t]
        for q in range(cells.demixing.count):
            value -= columns[q, reference] * outputs[q, t]
        rest[t], mean = value, total(power(value))
        powers[t], level = pack(mean), level + mean * observations.frame_weights[t]
    for t in range(observations.frame_count):
        powers[t] *= 1 / level
    noise = noise_level(cells.noise, powers)
    for t in range(observations.frame_count):
        variance = _REST * cells.voices[t] + noise * cells.noise.scales[t] + powers[t] * others[t]
        rest[t] *= _REST / variance


@kernel
def estimate_talker(cells: Cells, q: int, reference: int, estimate: ComplexPacks1) -> None:
    """Then fill in each frame's estimate of a talker, as that microphone hears them."""
    copy(cells.rest, estimate)
    for r in range(cells.demixing.count):
        gain = cells.mixing.columns[r, reference] * (1.0 if r == q else cells.leaks[r])
        for t in range(len(estimate)):
            estimate[t] += gain * cells.shares[r, t]
    for t in range(len(estimate)):
        estimate[t] *= cells.variances[q, t]
