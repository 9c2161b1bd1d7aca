"""Find roughly where one recording lies in another, from the sound that they share.

Short stretches of the first are sought in the second by cross-correlation with the phase transform
(Knapp and Carter, 1976). True matches lie along a line, whose slope is the drift.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import fft

from unbabble.files.alignment.excerpts import RATE, Excerpts, phases

MOST_DRIFT = 400e-6  # with a margin over the 300 ppm that are promised
ACOUSTIC_SPREAD = 0.03  # seconds by which talkers' delays may differ: 10 m of path

_FRAME = 512
_BAND = slice(8, _FRAME // 4)  # 125 Hz to 2 kHz: above it, drift smears a stretch's match
_STRETCH = 64 * _FRAME // 2  # 2 s
_MOST_STRETCHES = 48
_PEAKS = 4  # kept per stretch, since music and jingles repeat
_GRAIN = 8 * _STRETCH  # to which the searched part is rounded
_CREST = 1.5 / np.sqrt(_FRAME / 2).item()  # 1.5 times the whitened signal's usual size
_CELL = 16  # 4 ms, at half the rate
_ECHOES, _TAIL = 8, 60  # in cells
_CHANCE = 1.7  # times the usual power, which unrelated sound reaches somewhere in two minutes
_CERTAIN = 0.7  # beyond chance: no one stretch counts for more
_ENOUGH = 0.9  # summed over the stretches on a line, so at least two must agree
_STRAY_SHARE = 0.15  # of the certain matches, off the line, that mean a jump


@dataclass(frozen=True)
class Line:
    """What the first recording has at `t` seconds, the second has at `t + lag + slope * t`."""

    lag: float
    slope: float

    def at(self, seconds: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.lag + self.slope * seconds)


@dataclass(frozen=True)
class Matches:
    line: Line
    times: np.ndarray  # in the first recording, of the matches on the line
    lags: np.ndarray
    steady: bool  # no part of the recordings matches elsewhere instead

    def centred(self, slope: float) -> Line:
        """The line of this slope that lies midway between the talkers' delays."""
        return Line(float(np.quantile(self.lags - slope * self.times, (0.15, 0.85)).mean()), slope)


def _whitened(excerpts: Excerpts, start: int, count: int) -> np.ndarray:
    """At half the rate, and equally strong at all times and frequencies."""
    hop = _FRAME // 2
    spectra = phases(excerpts.read(start - hop, count + 2 * hop), _FRAME)[:, : _BAND.stop + 1]
    spectra[:, : _BAND.start] = 0
    frames = fft.irfft(spectra) * np.hanning(hop + 1)[:-1].astype(np.float32)
    signal = (frames[:-1, hop // 2 :] + frames[1:, : hop // 2]).ravel()
    return np.asarray(signal.clip(-_CREST, _CREST))  # or any two clicks would match


def _strongest(match: np.ndarray, least_power: float) -> Iterator[tuple[int, float]]:
    """The place and evidence of the best matches. A room spreads each over its early echoes."""
    squares = match**2  # so either polarity counts
    cells = np.pad(squares, (0, -len(squares) % _CELL)).reshape(-1, _CELL).mean(1)
    power = np.convolve(cells, np.full(_ECHOES, 1 / _ECHOES), "same")
    power /= max(least_power, np.median(power))  # hum matches at every lag
    for _ in range(_PEAKS):
        if (evidence := power[centre := int(power.argmax())] - _CHANCE) <= 0:
            return
        begin, end = _CELL * max(centre - _ECHOES, 0), _CELL * (centre + _ECHOES)
        yield begin + int(squares[begin:end].argmax()), float(evidence)
        power[max(centre - _TAIL, 0) : centre + _TAIL] = 0


def _peaks(first: Excerpts, second: Excerpts, reach: float) -> np.ndarray:
    """Rows of (time, lag, evidence): the best few matches of each stretch."""
    span = min(first.length, second.length + round(reach * RATE))
    stretch = min(_STRETCH, min(first.length, second.length) // (3 * _FRAME) * _FRAME)
    if not stretch:
        return np.zeros((0, 3))
    starts = np.linspace(0, span - stretch, min(span // stretch, _MOST_STRETCHES)).astype(int)
    rows = []

    @functools.lru_cache(1)  # neighbouring stretches search the same part
    def searched(begin: int, end: int) -> tuple[np.ndarray, int, float]:
        signal = _whitened(second, begin, end - begin)
        size = len(signal) + -len(signal) % (1 << len(signal).bit_length() - 3)  # a quick one
        level = float(signal @ signal) / (int(np.count_nonzero(signal)) or 1)
        return fft.rfft(signal, size), size, level

    for start in starts:
        margin = round(reach * RATE + MOST_DRIFT * start)
        low, high = max(start - margin, -stretch // 2), min(start + margin, second.length)
        step = _GRAIN if margin > _GRAIN else _FRAME
        begin, end = low // step * step, -(-(high + stretch) // step) * step
        (spectrum, size, level), sought = searched(begin, end), _whitened(first, start, stretch)
        if least_power := float(sought @ sought) * level:
            match = fft.irfft(spectrum * fft.rfft(sought, size).conj(), size)
            skipped = (low - begin) // 2
            for place, evidence in _strongest(match[skipped : (high - begin) // 2], least_power):
                lag = begin + 2 * (skipped + place) - start
                rows.append(((start + stretch / 2) / RATE, lag / RATE, evidence))
    return np.array(rows).reshape(-1, 3)


def _best_line(peaks: np.ndarray) -> np.ndarray:
    """Which peaks lie along the line with the most evidence: at most one per stretch."""
    times, lags, evidence = peaks.T
    steps = int(MOST_DRIFT * np.ptp(times) / (ACOUSTIC_SPREAD / 2))
    edges = np.flatnonzero(np.diff(times, prepend=-1))
    weights, best, chosen = np.log1p(evidence), -1.0, np.zeros(len(peaks), bool)
    for slope in np.linspace(-MOST_DRIFT, MOST_DRIFT, 2 * steps + 3):
        starts = lags - slope * times
        near = abs(starts[:, None] - starts) < ACOUSTIC_SPREAD
        scores = np.maximum.reduceat(near * weights, edges, axis=1).sum(1)
        if scores.max() > best:
            best, chosen = scores.max(), near[scores.argmax()]
    indices = np.flatnonzero(chosen)
    return indices[np.unique(times[indices], return_index=True)[1]]  # each stretch's strongest


def find_matches(first: Excerpts, second: Excerpts, reach: float) -> Matches | None:
    """None if they share no sound, given that they start within `reach` seconds of each other."""
    if not len(peaks := _peaks(first, second, reach)):
        return None
    times, lags, evidence = peaks[_best_line(peaks)].T
    if np.minimum(evidence, _CERTAIN).sum() < _ENOUGH:
        return None
    pairs = np.triu_indices(len(times), 1)
    slopes = (lags[:, None] - lags)[pairs] / (times[:, None] - times)[pairs]
    slope = float(np.median(slopes).clip(-MOST_DRIFT, MOST_DRIFT))
    certain = set(peaks[peaks[:, 2] > _CERTAIN, 0])
    steady = len(certain - set(times)) <= max(1, _STRAY_SHARE * len(certain))
    return Matches(Line(float(np.median(lags - slope * times)), slope), times, lags, steady)
