"""Each place's spatial signature: in each bin, the covariance of the onsets that came from there.

A signature is a complex angular central Gaussian, as in Ito, Araki and Nakatani, "Complex angular
central Gaussian mixture model for directional statistics in mask-based microphone array signal
processing" (2016). The lanes of a pack are the places, so all are worked out at once.

Each is kept twice, from the even and the odd segments, and a segment is scored by the other half.
So a signature can gain only by predicting, and never by learning its own onsets by heart. The
halves are renewed in turn: renewed together, two talkers could swap halves for ever.

A Hermitian matrix is stored as its n² real numbers, scaled so that the trace of a product is their
dot product.
"""

import math

from unbabble._dsp.matrices import factorise, log_determinant, solve
from unbabble._model.microphones import size_of
from unbabble._model.records import BACKGROUND, Blocks
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks2,
    Floats1,
    Floats2,
    Floats3,
    Packs1,
    Packs2,
    Packs3,
    as_floats,
    as_packs,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, complex_pack, pack
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, clear, copy

ALL_BINS, LOW_BINS = range(2)  # over which signatures are compared
_NEIGHBOUR = 0.5  # the weight of the bins next door
_PRIOR, _SPREAD = 1.0, 0.03  # onsets from everywhere that each signature holds: outright, per onset
_BAND_REACH, _BAND_ONSETS = 2, 3.0  # bins beyond a pack that make its band, and its most weight
_HALF_TRUSTED = 2.0  # onsets in a bin
_LOW_HZ = 1500  # below it, a signature changes only slowly with the direction
_LEAST_CLARITY = 0.02  # keeps the likeness of an empty signature finite
_FEW_BINS = 5.0  # agreement in no more than these may be chance
_ROOT_2 = math.sqrt(2)


class Signatures(Record):
    blocks: Blocks
    low_bins: int
    half: int  # the one being renewed
    sums: Packs3  # (half, bin, element): the tracker's weighted sums of outer products
    precisions: Packs3  # likewise: their inverses, at unit determinant
    shapes: Packs2  # (half, element) in one bin: at unit trace, less what is even
    band: Packs1  # the sums over the band in hand
    smoothed: Packs1
    trust: Packs1  # of each half there, from 0 to 1
    # Sums over the bins that both lanes have onsets in, each (ALL_BINS or LOW_BINS, lane, lane).
    products: Floats3  # of one's even half and the other's odd half
    own_products: Floats3  # of the first one's two halves
    overlaps: Floats3
    weights: Floats2  # (of the two halves' product, and alone; lane): for the clarity
    own: Floats1
    matrix: ComplexPacks2
    column: ComplexPacks1

    def __init__(self, blocks: Blocks, learning_rate: int) -> None:
        packs, microphones = blocks.whitener.shape[:2]
        self.blocks, self.low_bins = blocks, round(_LOW_HZ / learning_rate * 2 * packs * LANES)
        self.sums, self.precisions = zero_packs(2, 2, packs * LANES, microphones**2)
        self.shapes, self.trust = zero_packs(2, microphones**2), zero_packs(2)
        self.band, self.smoothed = zero_packs(2, microphones**2)
        self.products, self.own_products, self.overlaps = zeros(3, 2, LANES, LANES)
        self.weights, self.own = zeros(2, LANES), zeros(LANES)
        self.matrix = zero_complex_packs(microphones, microphones)
        self.column = zero_complex_packs(microphones)


@kernel
def _invert(signatures: Signatures, sums: Packs1, count: int, result: Packs1) -> None:
    matrix, column, trace = signatures.matrix[:count], signatures.column, pack(0.0)
    for i in range(count):
        trace += sums[i * count + i]
    for i in range(count):
        matrix[i, i] = complex_pack(sums[i * count + i] + (_PRIOR + _SPREAD * trace) / count, 0.0)
        for j in range(i):
            matrix[i, j] = complex_pack(sums[i * count + j], sums[j * count + i]) * (1 / _ROOT_2)
    factorise(matrix)
    as_packs(signatures.own)[0] = log_determinant(matrix)
    for lane in range(LANES):
        signatures.own[lane] = math.exp(signatures.own[lane] / count)
    scale = as_packs(signatures.own)[0]
    for j in range(count):
        clear(column)
        column[j] = complex_pack(scale, 0.0)
        solve(matrix, column)
        result[j * count + j] = column[j].real
        for i in range(j + 1, count):
            result[i * count + j] = column[i].real * _ROOT_2
            result[j * count + i] = column[i].imag * _ROOT_2


@kernel
def _fit_bin(signatures: Signatures, half: int, index: int, count: int) -> None:
    sums, shape = signatures.sums[half], signatures.shapes[half][: count * count]
    copy(sums[index], shape)
    add_scaled(sums[max(index - 1, 0)], _NEIGHBOUR, shape)
    add_scaled(sums[min(index + 1, len(sums) - 1)], _NEIGHBOUR, shape)
    if half == signatures.half:
        copy(shape, signatures.smoothed[: len(shape)])
        add_scaled(signatures.band, 1.0, signatures.smoothed[: len(shape)])
        _invert(signatures, signatures.smoothed, count, signatures.precisions[half, index])
    trace = pack(1e-9)
    for i in range(count):
        trace += shape[i * count + i]
    for element in range(len(shape)):
        shape[element] = shape[element] / trace - (0.0 if element % (count + 1) else 1 / count)
    signatures.trust[half] = trace / (trace + _HALF_TRUSTED)


@kernel
def _compare_bin(signatures: Signatures, index: int, count: int) -> None:
    even, odd = signatures.shapes[0][: count * count], signatures.shapes[1]
    trust, own = signatures.trust[0] * signatures.trust[1], pack(0.0)
    for element in range(len(even)):
        own += even[element] * odd[element]
    as_packs(signatures.own)[0] = own
    as_packs(signatures.weights)[0] += own * trust * (count / max(count - 1, 1))
    as_packs(signatures.weights)[1] += trust
    signatures.trust[0] = trust
    for lane in range(BACKGROUND):
        product, both = pack(0.0), trust * as_floats(signatures.trust)[lane]
        for element in range(len(even)):
            product += odd[element] * as_floats(even)[element * LANES + lane]
        for span in range(2 if index < signatures.low_bins else 1):
            as_packs(signatures.products[span, lane])[0] += both * product
            as_packs(signatures.own_products[span, lane])[0] += both * signatures.own[lane]
            as_packs(signatures.overlaps[span, lane])[0] += both


@kernel
def _average_band(signatures: Signatures, k: int, count: int) -> None:
    """Direct sound changes slowly with frequency, so its band stands in for a sparse bin."""
    sums, band, trace = signatures.sums[signatures.half], signatures.band, pack(0.0)
    clear(band)
    for index in range(
        max(k * LANES - _BAND_REACH, 0), min((k + 1) * LANES + _BAND_REACH, len(sums))
    ):
        add_scaled(sums[index], 1.0, band)
    for i in range(count):
        trace += band[i * count + i]
    for element in range(count * count):
        band[element] *= _BAND_ONSETS / (trace + _BAND_ONSETS)


@Entry
def fit_signatures(signatures: Signatures, k: int) -> int:
    """One half, from `sums`; and after the second, compare the lanes."""
    count = size_of(signatures.blocks.sound)
    if k * LANES == signatures.sums.shape[1]:
        signatures.half = 1 - signatures.half
        return DONE
    if k == 0 and signatures.half:
        for sums in (signatures.products, signatures.own_products, signatures.overlaps):
            clear(sums)
        clear(signatures.weights)
    _average_band(signatures, k, count)
    for index in range(k * LANES, (k + 1) * LANES):
        for half in range(signatures.half + 1):
            _fit_bin(signatures, half, index, count)
        if signatures.half:
            _compare_bin(signatures, index, count)
    return LANES * (2 * count**3 + 15 * count**2 + 150)


@kernel
def clarity(signatures: Signatures, lane: int) -> float:
    """How well its halves agree on a direction: 0 for sound from everywhere, 1 for a point."""
    return signatures.weights[0, lane] / (signatures.weights[1, lane] + _FEW_BINS)


@kernel
def likeness(signatures: Signatures, span: int, a: int, b: int) -> float:
    """A cosine, free of the halves' noise: near 1 for one place, and near or under 0 for two."""
    least = _LEAST_CLARITY * signatures.overlaps[span, a, b] + 1e-9
    sizes = max(signatures.own_products[span, a, b], least)
    sizes *= max(signatures.own_products[span, b, a], least)
    product = (signatures.products[span, a, b] + signatures.products[span, b, a]) / 2
    return product / math.sqrt(sizes)


@kernel
def doubt(signatures: Signatures, span: int, a: int, b: int) -> float:
    """Roughly the standard error of that likeness."""
    return 1 / math.sqrt(signatures.overlaps[span, a, b] + 1e-9)


@kernel
def copy_lane(signatures: Signatures, source: int, target: int) -> None:
    values = as_floats(signatures.precisions)
    for start in range(0, len(values), LANES):
        values[start + target] = values[start + source]
