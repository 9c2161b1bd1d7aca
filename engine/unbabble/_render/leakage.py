"""Learn what each output holds besides its talker: noise, and what leaks from the others.

In each bin that is a sum of powers: a steady noise, and a share of each other output, both as it is
now and as it was lately, for most of a leak is reverberation. The terms follow the bins where the
talker seems absent, by the multiplicative rule of Févotte, Bertin and Durrieu, "Nonnegative matrix
factorization with the Itakura-Saito divergence" (2009). The least recent power bounds the noise,
after Martin, "Noise power spectral density estimation based on optimal smoothing and minimum
statistics" (2001).
"""

import math

import numpy as np

from unbabble._native.arrays import (
    ComplexPacks1,
    Ints1,
    Packs1,
    Packs2,
    Packs3,
    as_packs,
    to_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, Pack, at_least, if_above, pack, power, shuffler, total
from unbabble._native.record import Record
from unbabble._native.vectors import clear

# Time constants, in seconds.
_ECHO_SECONDS = 0.042  # as sound dies away in a meeting room
_SMOOTHING_SECONDS = 0.012  # before the minimum is taken: short enough to see between syllables
_LEAK_SECONDS, _BROAD_SECONDS = 0.09, 2.0  # to learn a leak in one bin, and in all together
_NOISE_SECONDS = 0.6
# The minimum is taken over one to two spans, in which even fluent speech has gaps. A new output's
# first span covers its fade-in and tells nothing, and the next ones grow to the full length.
_FIRST_SPAN_SECONDS, _SPAN_GROWTH, _SPAN_SECONDS = 0.15, 4, 1.6
NOISE_KNOWN_SECONDS = _FIRST_SPAN_SECONDS * (1 + _SPAN_GROWTH)

_LEAST_NOISE, _MOST_NOISE = 2.5, 14.0  # times the minimum, which lies at a fifth of steady noise
# Of another output's lead. Under 1, so that the loudest output of a voice never counts as a leak.
_LEAST_LEAK, _FIRST_LEAK, _MOST_LEAK = 1e-4, 0.04, 0.25
_ABSENT = 2.7  # times the expected power, at which a bin is as likely the talker's as not
_CLIMB = 0.02  # the error that the talker's bins stand for, so that a low guess cannot stick
_MOST_ERROR = 5.0  # that one frame of a pause counts for
_KNEE_HZ, _LOWEST_HZ = 235.0, 90.0  # of the bins' weights, about even in octaves
TINY = 1e-18  # a power far under any converter's noise

_below, _above = shuffler(*range(7, 7 + LANES)), shuffler(*range(1, 1 + LANES))


class Leakage(Record):
    weights: Packs1  # of the bins, summing to 1
    powers: Packs2  # (2 × output, pack): of each output now, smoothed over three bins, and lately
    shares: Packs3  # (output, 2 × output, pack): how much of each of those leaks into it
    minima: Packs3  # (output, 3, pack): the smoothed power, its running minimum, and the last one
    ages: Ints1  # of the running minima, in frames,
    spans: Ints1  # and the age at which they end
    noise: Packs2  # (output, pack)

    # Of the output in hand.
    leak: Packs1
    leads: Packs1  # the sum of what the others have more than it
    terms: Packs2  # (2 × output, pack), of which `leak` is the sum
    errors: Packs1

    # For each frame.
    echo_rate: float
    smoothing_rate: float
    leak_rate: float
    broad_rate: float
    noise_rate: float
    first_span: int
    full_span: int

    def __init__(self, outputs: int, hertz: np.ndarray, seconds: float) -> None:
        """`hertz` has each bin's frequency, and frames are `seconds` apart."""
        weights, packs = (hertz > _LOWEST_HZ) / (1 + hertz / _KNEE_HZ), len(hertz) // LANES
        self.weights = to_packs(weights / weights.sum())
        self.powers, self.terms = zero_packs(2, 2 * outputs, packs)
        self.shares = zero_packs(outputs, 2 * outputs, packs)
        self.shares[...] = _FIRST_LEAK
        self.minima, self.noise = zero_packs(outputs, 3, packs), zero_packs(outputs, packs)
        self.first_span = round(_FIRST_SPAN_SECONDS / seconds)
        self.full_span = round(_SPAN_SECONDS / seconds)
        self.ages, self.spans = zeros(2, outputs, dtype="int64")
        self.spans[:] = self.first_span
        self.leak, self.leads, self.errors = zero_packs(3, packs)
        self.echo_rate = 1 - math.exp(-seconds / _ECHO_SECONDS)
        self.smoothing_rate = 1 - math.exp(-seconds / _SMOOTHING_SECONDS)
        self.leak_rate, self.broad_rate = seconds / _LEAK_SECONDS, seconds / _BROAD_SECONDS
        self.noise_rate = seconds / _NOISE_SECONDS


@kernel
def within(value: Pack, low: Pack, high: Pack) -> Pack:
    """NaN gives `low`."""
    return at_least(if_above(value, high, high, value), low)


@kernel
def _sane(value: Pack) -> Pack:
    return if_above(math.inf, value, value, pack(0.0))


@kernel
def forget_output(leakage: Leakage, q: int) -> None:
    """With no minimum yet, it will let everything but leaks pass until it has one."""
    clear(leakage.powers[2 * q : 2 * q + 2])
    clear(leakage.minima[q])
    clear(leakage.noise[q])
    leakage.ages[q], leakage.spans[q] = 0, leakage.first_span
    shares = as_packs(leakage.shares[q])
    for i in range(len(shares)):
        shares[i] = pack(_FIRST_LEAK)


@kernel
def knows_noise(leakage: Leakage, q: int) -> bool:
    return leakage.spans[q] == leakage.full_span


@kernel
def hear_output(leakage: Leakage, q: int, spectrum: ComplexPacks1) -> None:
    """Take an output's new frame."""
    now, lately, noise = leakage.powers[2 * q], leakage.powers[2 * q + 1], leakage.noise[q]
    smoothed, running, last = leakage.minima[q, 0], leakage.minima[q, 1], leakage.minima[q, 2]
    leakage.ages[q] = (leakage.ages[q] + 1) % leakage.spans[q]
    if leakage.ages[q] == 0:
        leakage.spans[q] = min(_SPAN_GROWTH * leakage.spans[q], leakage.full_span)
    low = middle = _sane(power(spectrum[0]))
    for k in range(len(now)):
        high = _sane(power(spectrum[min(k + 1, len(now) - 1)]))
        now[k] = 0.5 * middle + 0.25 * (_below(low, middle) + _above(middle, high))
        low, middle = middle, high
        lately[k] = _sane(lately[k] + leakage.echo_rate * (now[k] - lately[k]))
        smoothed[k] = _sane(smoothed[k] + leakage.smoothing_rate * (now[k] - smoothed[k]))
        if leakage.ages[q] == 0:
            last[k], running[k] = running[k], smoothed[k]
        running[k] = if_above(smoothed[k], running[k], running[k], smoothed[k])
        least = if_above(running[k], last[k], last[k], running[k]) + TINY
        noise[k] = within(noise[k], _LEAST_NOISE * least, _MOST_NOISE * least)


@kernel
def expect_leak(leakage: Leakage, q: int, heard: int) -> None:
    """Set `leak` and `leads`, from the outputs that have a bit in `heard`."""
    leak, leads = leakage.leak, leakage.leads
    clear(leak)
    clear(leads)
    for j in range(len(leakage.terms)):
        if j // 2 != q and heard >> j // 2 & 1:
            other, own = leakage.powers[j], leakage.powers[2 * q + j % 2]
            shares, terms = leakage.shares[q, j], leakage.terms[j]
            for k in range(len(leak)):
                lead = at_least(other[k] - own[k], 0.0)
                terms[k] = shares[k] * lead
                leads[k] += lead
                leak[k] += terms[k]


@kernel
def learn_leak(leakage: Leakage, q: int, heard: int, speaking: float) -> None:
    """After `expect_leak`. `speaking`, from 0 to 1, is whether the output's talker may be."""
    now, noise, errors = leakage.powers[2 * q], leakage.noise[q], leakage.errors
    for k in range(len(now)):
        scale = 1 / (leakage.leak[k] + noise[k])
        ratio = within(now[k] * scale, pack(0.0), pack(1e3))
        absent = 1 / (1 + power(power(ratio * (1 / _ABSENT))))
        in_speech = absent * (ratio - 1 - _CLIMB) + _CLIMB
        in_pause = if_above(ratio - 1, _MOST_ERROR, pack(_MOST_ERROR), ratio - 1)
        errors[k] = (in_pause + speaking * (in_speech - in_pause)) * scale
        noise[k] *= 1 + leakage.noise_rate * errors[k] * noise[k]
    for j in range(len(leakage.terms)):
        if j // 2 != q and heard >> j // 2 & 1:
            shares, terms, broad = leakage.shares[q, j], leakage.terms[j], pack(0.0)
            for k in range(len(now)):
                terms[k] *= errors[k]
                broad += terms[k] * leakage.weights[k]
            common = 1 + leakage.broad_rate * total(broad)
            for k in range(len(now)):
                share = shares[k] * (common + leakage.leak_rate * terms[k])
                shares[k] = within(share, pack(_LEAST_LEAK), pack(_MOST_LEAK))
