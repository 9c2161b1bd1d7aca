"""Where each output's talker is, band by band, and where they have long been.

A bearing is the mean over a band of a aᴴ, for the output's mixing column a at unit length. It needs
no geometry.
"""

import math

from unbabble._bss.demixing import Demixing
from unbabble._dsp.matrices import TINY, inner
from unbabble._native.arrays import Floats3, Ints2, Packs2, zero_packs, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, conj, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, copy_scaled, dot

_SIGNATURE_RATE = 0.025
_UNSETTLED_BLOCKS = 40  # after a change of scene


class Bearings(Record):
    demixing: Demixing
    features: Packs2  # (output, element of a aᴴ) in one run of bins
    own: Floats3  # (band, output, element)
    contrasts: Floats3  # likewise, of each bin's difference from the outputs' mean, standardised
    signatures: Floats3  # a slow mean of `own`, in order: who is on which output
    signed: int  # repairs that it is made from

    def __init__(self, demixing: Demixing, bands: int) -> None:
        outputs, elements = demixing.rows.shape[1], demixing.rows.shape[2] ** 2
        self.demixing, self.features = demixing, zero_packs(outputs, elements)
        padded = -(-elements // LANES) * LANES
        self.own, self.contrasts, self.signatures = zeros(3, bands, outputs, padded)


@kernel
def add_bins(bearings: Bearings, k: int, band: int, weight: float) -> None:
    columns, features = bearings.demixing.columns[k], bearings.features
    outputs, microphones = columns.shape
    for q in range(outputs):
        scale = 1 / (inner(columns[q], columns[q]).real + TINY)
        for i in range(microphones):
            features[q, i * microphones + i] = power(columns[q, i]) * scale
            for j in range(i):
                product = columns[q, i] * conj(columns[q, j]) * scale * 2**0.5
                features[q, i * microphones + j] = product.real
                features[q, j * microphones + i] = product.imag
    size = pack(TINY)
    for f in range(features.shape[1]):
        mean = pack(0.0)
        for q in range(outputs):
            mean += features[q, f] / outputs
        for q in range(outputs):
            bearings.own[band, q, f] += weight * total(features[q, f])
            features[q, f] -= mean
            size += power(features[q, f])
    scale, contrasts = weight / sqrt(size), bearings.contrasts[band]
    for q in range(outputs):
        for f in range(features.shape[1]):
            contrasts[q, f] += total(features[q, f] * scale)


@kernel
def strangeness(bearings: Bearings, band: int, output: int, place: int) -> float:
    """An output's distance from a place's signature, discounted while the signatures are young.

    It is not squared, so that whoever stayed where they were wins their place.
    """
    now, then = bearings.own[band, output], bearings.signatures[band, place]
    distance = math.sqrt(max(dot(now, now) - 2 * dot(now, then) + dot(then, then), 0.0))
    return distance * min(bearings.signed * _SIGNATURE_RATE, 1.0)


@kernel
def sign(bearings: Bearings, orders: Ints2) -> None:
    """Add the present bearings, put in these (band, output) orders, to the signatures."""
    history, signatures = bearings.demixing.frames.history, bearings.signatures
    if history.forgot_at and history.stored - history.forgot_at < _UNSETTLED_BLOCKS:
        return  # who is who is in doubt just now, which is what the signatures are kept for
    bearings.signed += 1
    rate = max(1 / bearings.signed, _SIGNATURE_RATE)
    copy_scaled(signatures, 1 - rate, signatures)
    for band in range(len(orders)):
        for q in range(orders.shape[1]):
            add_scaled(bearings.own[band, orders[band, q]], rate, signatures[band, q])


@Entry
def follow_restarts(bearings: Bearings, index: int) -> int:
    """Runs before W is prepared: the signatures do not outlive a reset or a switch."""
    if bearings.demixing.stale:
        bearings.signed = 0
    return DONE
