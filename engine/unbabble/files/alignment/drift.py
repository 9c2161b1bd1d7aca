"""Measure how fast one recorder's clock runs against another's.

The delay between two recordings changes with the clocks, but also with who is speaking, so a line
through the delays mistakes a change of talker for drift. Instead, the cross-spectrum of each second
is compared with that of every other. It is a fingerprint of the talker's place in the room: two
seconds of one talker are alike but for a shift, and all such shifts agree on one drift. Pairs with
different talkers are less alike and agree on nothing, so a robust fit ignores them.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from unbabble.files.alignment.excerpts import RATE, Excerpts, phases
from unbabble.files.alignment.offset import MOST_DRIFT, Line, Matches

_FRAME = 2048  # 256 ms: holds the early reflections
_STRETCH = 4 * _FRAME
_FEWEST_STRETCHES, _MOST_STRETCHES = 3, 96
_HERTZ = fft.rfftfreq(_FRAME, 1 / RATE)
_BAND = (_HERTZ > 120) & (_HERTZ < 3600)
_OVERSAMPLING = 2
_CHANCE_LIKENESS = 0.12  # of two unrelated fingerprints, at their best shift
_RECURRING = 0.01  # the weight of a pair that is alike beyond doubt
_JITTER = 15e-6  # seconds by which the shifts of a seated talker scatter
_CANDIDATES = 400
_PASSES = 3  # drift blurs the fingerprints until it is nearly known


@dataclass(frozen=True)
class Drift:
    slope: float
    seconds: float  # over which it was measured
    support: float  # the share of the pairs' weight that agrees with it
    support_for_none: float  # and with no drift at all

    @property
    def slip(self) -> float:
        """The seconds that it adds up to."""
        return abs(self.slope) * self.seconds


def _fingerprints(first: Excerpts, second: Excerpts, line: Line, starts: np.ndarray) -> np.ndarray:
    """(stretch, bin) of unit length, with the line's delay taken out."""
    centres = np.arange(_FRAME // 2, _STRETCH, _FRAME // 2)
    prints = np.zeros((len(starts), len(_HERTZ)), np.complex64)
    for row, start in zip(prints, starts, strict=True):
        lags = line.at((start + centres) / RATE)
        whole = round(lags.mean() * RATE)
        cross = phases(second.read(start + whole, _STRETCH), _FRAME)
        cross *= phases(first.read(start, _STRETCH), _FRAME).conj()
        cross *= np.exp(2j * np.pi * np.outer(lags - whole / RATE, _HERTZ))
        row[:] = cross.sum(0) * _BAND
    return np.asarray(prints / (np.linalg.norm(prints, axis=1, keepdims=True) + 1e-20))


def _compare(prints: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Rows of (time apart, shift, weight) for the pairs that are alike."""
    size, rows = _OVERSAMPLING * _FRAME, [np.zeros((0, 3))]
    for index in range(len(prints) - 1):
        likeness = fft.irfft(prints[index + 1 :] * prints[index].conj(), size) * (size / 2)
        peaks = likeness.argmax(1)
        around = (peaks[:, None] + (-1, 0, 1)) % size
        before, top, after = np.take_along_axis(likeness, around, 1).T
        places = peaks + (before - after) / (2 * (before - 2 * top + after) - 1e-20)
        shifts = ((places + size / 2) % size - size / 2) / (_OVERSAMPLING * RATE)
        pairs = np.column_stack([times[index + 1 :] - times[index], shifts, top - _CHANCE_LIKENESS])
        rows.append(pairs[top > _CHANCE_LIKENESS] ** (1, 1, 2))
    return np.concatenate(rows)


def _agreement(pairs: np.ndarray, slope: float) -> np.ndarray:
    return np.asarray(1 / (1 + ((pairs[:, 1] - slope * pairs[:, 0]) / _JITTER) ** 2))


def _fit(pairs: np.ndarray) -> float:
    """The slope that most pairs agree on."""
    apart, shifts, weights = pairs.T
    slopes = (shifts / apart)[np.argsort(-weights * np.sqrt(apart))]
    candidates = [0.0, *slopes[abs(slopes) < MOST_DRIFT][:_CANDIDATES]]
    slope = max(candidates, key=lambda each: weights @ _agreement(pairs, each))
    for _ in range(10):
        trust = weights * _agreement(pairs, slope) ** 2 * apart
        slope = (trust @ shifts) / (trust @ apart)
    return float(slope)


def measure_drift(first: Excerpts, second: Excerpts, matches: Matches) -> Drift | None:
    """None if the matches were chance: no fingerprint recurs, or no clock could be so wrong."""
    begin = max(round(matches.times[0] * RATE) - _STRETCH, 0)
    end = min(round(matches.times[-1] * RATE) + _STRETCH, first.length)
    count = min((end - begin) // _STRETCH, _MOST_STRETCHES)
    starts = np.linspace(begin, end - _STRETCH, count).astype(int)
    line, seconds = matches.line, (end - begin) / RATE
    if count < _FEWEST_STRETCHES:
        return Drift(0.0, seconds, 0.0, 0.0)
    for _ in range(_PASSES):
        pairs = _compare(_fingerprints(first, second, line, starts), starts / RATE)
        if not len(pairs):
            return None
        pairs[:, 1] += line.slope * pairs[:, 0]
        before, line = line, matches.centred(_fit(pairs))
        if abs(line.slope - before.slope) * _STRETCH / RATE < _JITTER:
            break
    if abs(line.slope) > MOST_DRIFT or pairs[:, 2].max() < _RECURRING:
        return None
    weights = pairs[:, 2] / pairs[:, 2].sum()
    support = (float(weights @ _agreement(pairs, slope)) for slope in (line.slope, 0))
    return Drift(line.slope, seconds, *support)
