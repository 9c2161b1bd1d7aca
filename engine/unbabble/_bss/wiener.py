"""From a learner's filters to each talker's multichannel Wiener filter.

A learner nulls the other talkers, whatever that costs in noise, and drops the part of a voice that
no single direction holds. `cells` gives a better estimate of each talker than any filter could, but
only for the stored frames. The new filter is the one nearest to it in least squares.

Where the outputs say nothing of who is who, that filter is a share of the microphone: no harm.
"""

from unbabble._bss.cells import Cells, divide_outputs, divide_rest, estimate_talker, output_levels
from unbabble._bss.company import Company, measure_company, set_gates
from unbabble._bss.demixing import Demixing, inversion_work, take_filter
from unbabble._bss.fitting import Fitting, fit_taps
from unbabble._bss.noise import follow_blocks
from unbabble._dsp.matrices import TINY, factorise, inner, solve
from unbabble._dsp.smoothing import sum_nearby
from unbabble._model.layout import NOWHERE, Layout
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    ComplexPacks3,
    Floats1,
    Packs1,
    Packs2,
    copy_of,
    zero_complex_packs,
    zero_packs,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import at_least, conj, if_above, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Step
from unbabble._native.vectors import copy

# With this many frames, chance alone moves a filter's output by as much power as it leaves
# unexplained. It is so many because a few loud frames decide each bin.
_CHANCE_FRAMES = 150.0
_DISTRUST = 5.0  # how much more the power that a filter cannot explain counts than the power it can
_BAND_REACH = 0.15  # of its frequency, to each side: about a third of an octave
_LEAST_GAIN, _MOST_GAIN, _LEAST_SHARE = 0.3, 1.5, 0.1


class Wiener(Record):
    demixing: Demixing
    cells: Cells
    company: Company
    fitting: Fitting
    loudness: Floats1
    strength: float  # of this update's correction, from 0 to 1
    packs: int  # that it solves: all, unless the last update's solutions still hold
    chance: float  # of the unexplained power, given this update's frames
    solutions: ComplexPacks3  # (pack, source, microphone), conjugated
    explained: Packs2  # (source, pack): the power of each talker's estimate that the filter gives,
    unexplained: Packs2  # and the rest
    gains: Packs1  # of the talker in hand
    target: ComplexPacks1
    factor: ComplexPacks2
    cross: ComplexPacks1

    def __init__(self, layout: Layout, fitting: Fitting) -> None:
        demixing, (sources, microphones) = fitting.projection.demixing, layout.shape
        self.demixing, self.fitting = demixing, fitting
        self.cells, self.loudness = Cells(layout, demixing), copy_of(layout.loudness)
        self.company = Company(layout, self.cells)
        self.solutions = zero_complex_packs(layout.packs, *layout.shape)
        self.explained, self.unexplained = zero_packs(2, sources, layout.packs)
        self.gains = zero_packs(layout.packs)
        self.target = zero_complex_packs(demixing.powers.shape[2])
        self.factor = zero_complex_packs(microphones, microphones)
        self.cross = zero_complex_packs(microphones)

    def steps(self) -> list[Step]:
        """Correct the estimate's taps in place."""
        own = [(entry, self) for entry in (take_estimate, solve_bins, want_correction)]
        return [*own, (fit_taps, self.fitting)]


@Entry
def take_estimate(wiener: Wiener, index: int) -> int:
    demixing, (q, m) = wiener.demixing, divmod(index, len(wiener.cross))
    if q < demixing.count:
        take_filter(demixing, demixing.estimate.taps[q, m], wiener.cells.rows, q, m)
        return 2 * demixing.fft.work
    follow_blocks(wiener.cells.noise)
    wiener.packs = demixing.packs if wiener.strength > 0 else len(wiener.solutions)
    wiener.strength, wiener.chance = set_gates(wiener.company), 0.0
    for t in range(demixing.observations.frame_count):
        wiener.chance += _CHANCE_FRAMES * demixing.observations.frame_weights[t] ** 2
    return DONE


@kernel
def _solve_source(wiener: Wiener, k: int, q: int) -> None:
    observations, solution = wiener.demixing.observations, wiener.solutions[k, q]
    target, cross, energy = wiener.target[: observations.frame_count], wiener.cross, pack(0.0)
    estimate_talker(wiener.cells, q, wiener.demixing.guide.references[q], target)
    for t in range(len(target)):
        energy += power(target[t]) * observations.frame_weights[t]
        target[t] = conj(target[t]) * observations.frame_weights[t]
    for m in range(len(cross)):
        spectra, value = observations.frames[k, m], pack(0j)
        for t in range(len(target)):
            value += target[t] * spectra[t]
        cross[m] = solution[m] = value
    solve(wiener.factor, solution)
    explained = wiener.explained[q, k] = inner(solution, cross).real
    wiener.unexplained[q, k] = at_least(energy - explained, 0.0)


@kernel
def _shrink(wiener: Wiener, k: int, q: int) -> None:
    """Beyond a gain, keep only the change that chance cannot explain: it would spoil nulls."""
    row, level, gain = wiener.cells.rows[k, q], output_levels(wiener.cells, k)[q], pack(0j)
    for m in range(len(row)):
        gain += row[m] * wiener.cross[m] / level
    beyond = max(total(wiener.explained[q, k] - power(gain) * level), 0.0)
    kept = beyond / (beyond + wiener.chance * total(wiener.unexplained[q, k]) + 1e-30)
    solution = wiener.solutions[k, q]
    for m in range(len(row)):
        solution[m] = solution[m] * kept + gain * conj(row[m]) * (1 - kept)


@Entry
def solve_bins(wiener: Wiener, k: int) -> int:
    demixing, guide, cells = wiener.demixing, wiener.demixing.guide, wiener.cells
    if k == wiener.packs or wiener.strength == 0:
        return DONE
    divide_outputs(cells, k)
    measure_company(wiener.company, k)
    copy(demixing.observations.covariance[k], wiener.factor)
    factorise(wiener.factor)
    reference, solved = NOWHERE, 0
    for q in range(guide.count):
        if guide.outputs[q] != NOWHERE:
            if guide.references[q] != reference:
                reference = guide.references[q]
                divide_rest(cells, k, reference)
            _solve_source(wiener, k, q)
            _shrink(wiener, k, q)
            solved += 1
    microphones, count = len(wiener.cross), demixing.count
    per_frame = count * (2 * microphones + 22) + solved * 2 * (microphones + count) + 20
    return demixing.observations.frame_count * per_frame + 2 * inversion_work(cells.mixing, count)


@kernel
def _set_gains(wiener: Wiener, q: int) -> None:
    """Turn down the bands where no filter is much use, and even out the bins within a band.

    A Wiener filter's own gain follows every harmonic, and such a ripple rings like a room.
    """
    explained, unexplained = wiener.explained[q], wiener.unexplained[q]
    gains, heard, whole = wiener.gains, 1e-30, 1e-30
    for k in range(len(gains)):
        reach, goods, bads = 1 + int(_BAND_REACH * k), pack(TINY), pack(TINY)
        for near in range(max(k - reach, 0), min(k + reach + 1, len(gains))):
            goods, bads = goods + explained[near], bads + unexplained[near]
        band = total(goods) / total(goods + bads)
        below, above = max(k - 1, 0), min(k + 1, len(gains) - 1)
        good = sum_nearby(explained[below], explained[k], explained[above])
        bad = sum_nearby(unexplained[below], unexplained[k], unexplained[above])
        evening = 0.5 + 0.5 * sqrt(band / at_least(good / (good + bad + TINY), _LEAST_SHARE))
        gains[k] = evening * max(band / (band + _DISTRUST * (1 - band)), _LEAST_GAIN)
        heard += total(good * gains[k]) * wiener.loudness[k]
        whole += total(good) * wiener.loudness[k]
    for k in range(len(gains)):  # the voice as a whole keeps its level
        gain = gains[k] * (whole / heard)
        gains[k] = if_above(gain, _MOST_GAIN, pack(_MOST_GAIN), gain)


@Entry
def want_correction(wiener: Wiener, q: int) -> int:
    """Only the difference is fitted, so that what a learner on taps has gained is kept."""
    demixing, fitting = wiener.demixing, wiener.fitting
    if q == demixing.count:
        return DONE
    fitting.shares[q] = wiener.strength if demixing.guide.outputs[q] != NOWHERE else 0.0
    if not fitting.shares[q] > 0:
        return 1
    fitting.adding[q] = 1
    _set_gains(wiener, q)
    for k in range(len(wiener.solutions)):
        for m in range(len(wiener.cross)):
            wanted = conj(wiener.solutions[k, q, m]) * wiener.gains[k]
            fitting.wanted[q, k, m] = wanted - wiener.cells.rows[k, q, m]
    return len(wiener.solutions) * (80 + 4 * len(wiener.cross))
