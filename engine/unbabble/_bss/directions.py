"""Where each output's source is just now, band by band. It needs no geometry."""

from unbabble._dsp.matrices import TINY, inner
from unbabble._native.arrays import ComplexPacks2, Floats3, Packs2, zero_packs, zeros
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, conj, pack, power, sqrt, total
from unbabble._native.record import Record
from unbabble._native.vectors import clear


class Directions(Record):
    features: Packs2  # (output, element of a aᴴ) in one run of bins, for a at unit length
    contrasts: Floats3  # (band, output, element): their standardised difference from the mean

    def __init__(self, bands: int, outputs: int, microphones: int) -> None:
        self.features = zero_packs(outputs, microphones**2)
        self.contrasts = zeros(bands, outputs, -(-(microphones**2) // LANES) * LANES)


@kernel
def begin_band(directions: Directions, band: int) -> None:
    clear(directions.contrasts[band])


@kernel
def add_bins(directions: Directions, columns: ComplexPacks2, band: int, weight: float) -> None:
    """Take in the (output, microphone) of A for one run of bins."""
    features, (outputs, microphones) = directions.features, columns.shape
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
            features[q, f] -= mean
            size += power(features[q, f])
    scale, contrasts = weight / sqrt(size), directions.contrasts[band]
    for q in range(outputs):
        for f in range(features.shape[1]):
            contrasts[q, f] += total(features[q, f] * scale)
