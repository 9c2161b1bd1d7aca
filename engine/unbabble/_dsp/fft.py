"""A real FFT that never allocates or locks, which the libraries' plan caches do on a new thread.

It samples the spectrum half a bin up: X[k] = Σ x[t] exp(−2πi t (k + ½) / size). So `size` samples
give exactly size / 2 bins, all complex and of equal weight, with no special case at 0 Hz or at
Nyquist. Products still convolve, but what wraps around changes sign.
"""

import numpy as np

from unbabble._native.arrays import (
    Complexes2,
    ComplexPacks1,
    Floats1,
    Ints1,
    as_packs,
    copy_of,
    to_packs,
    zero_complex_packs,
)
from unbabble._native.compiler import Entry, kernel
from unbabble._native.packs import LANES, Pack, complex_pack, conj, shuffler, times_i, transpose
from unbabble._native.record import Record
from unbabble._native.system import call_entry

SMALLEST_FFT = 2 * LANES * LANES

_reverse = shuffler(7, 6, 5, 4, 3, 2, 1, 0)
_zip_low, _zip_high = shuffler(0, 8, 1, 9, 2, 10, 3, 11), shuffler(4, 12, 5, 13, 6, 14, 7, 15)
_even, _odd_reversed = shuffler(0, 2, 4, 6, 8, 10, 12, 14), shuffler(15, 13, 11, 9, 7, 5, 3, 1)


class Fft(Record):
    size: int  # a power of two, at least SMALLEST_FFT
    work: int  # of one transform, in the scheduler's units
    twist: ComplexPacks1  # the half-bin shift
    twiddles: Complexes2  # (angle, 3), for the transform down the lanes
    lane_twiddles: ComplexPacks1
    order: Ints1  # where that transform leaves each result
    source: ComplexPacks1
    result: ComplexPacks1
    routine: int  # the addresses of `transform` and of this record: callers need not link it in
    handle: int

    def __init__(self, size: int) -> None:
        packs = size // 2 // LANES
        self.size, self.work = size, size
        self.twist = to_packs(np.exp(-1j * np.pi * np.arange(size // 2) / size))
        angles = np.outer(np.arange(packs // 4), (1, 2, 3)) / packs
        self.twiddles = copy_of(np.exp(-2j * np.pi * angles), np.complex64)
        angles = np.outer(np.arange(packs), np.arange(LANES)).ravel() / (size // 2)
        self.lane_twiddles = to_packs(np.exp(-2j * np.pi * angles))
        bits = packs.bit_length() - 1
        self.order = np.array([int(f"{i:0{bits}b}"[::-1], 2) for i in range(packs)], np.int64)
        self.source, self.result = zero_complex_packs(packs), zero_complex_packs(packs)
        self.routine, self.handle = transform.address, self.address


@kernel
def _four_point(a: Pack, b: Pack, c: Pack, d: Pack) -> tuple[Pack, Pack, Pack, Pack]:
    turned = times_i(b - d)
    return (a + c) + (b + d), (a - c) - turned, (a + c) - (b + d), (a - c) + turned


@kernel
def _transform_down_lanes(data: ComplexPacks1, twiddles: Complexes2) -> None:
    """Eight FFTs side by side, in place, leaving bit-reversed order."""
    quarter, stride = len(data) // 4, 1
    while quarter >= 1:
        for start in range(0, len(data), 4 * quarter):
            a, b = data[start:], data[start + quarter :]
            c, d = data[start + 2 * quarter :], data[start + 3 * quarter :]
            for i in range(quarter):
                y0, y1, y2, y3 = _four_point(a[i], b[i], c[i], d[i])
                turn = twiddles[np.uint64(i * stride)]
                a[i], b[i], c[i], d[i] = y0, y2 * turn[1], y1 * turn[0], y3 * turn[2]
        quarter, stride = quarter // 4, stride * 4
    if stride < len(data):
        for i in range(len(data) // 2):
            first, second = data[2 * i], data[2 * i + 1]
            data[2 * i], data[2 * i + 1] = first + second, first - second


@Entry
def transform(fft: Fft) -> int:
    """The complex FFT of `source` into `result`: down the lanes, then across them."""
    data, out, stride = fft.source, fft.result, len(fft.source) // LANES
    _transform_down_lanes(data, fft.twiddles)
    for k in range(stride):
        turn, z = fft.lane_twiddles[LANES * k :], data[fft.order[LANES * k] :]
        x = transpose((
            z[0] * turn[0], z[4 * stride] * turn[1], z[2 * stride] * turn[2],
            z[6 * stride] * turn[3], z[stride] * turn[4], z[5 * stride] * turn[5],
            z[3 * stride] * turn[6], z[7 * stride] * turn[7],
        ))  # fmt: skip
        e0, e1, e2, e3 = _four_point(x[0], x[2], x[4], x[6])
        o0, o1, o2, o3 = _four_point(x[1], x[3], x[5], x[7])
        o1, o2, o3 = (o1 - times_i(o1)) * 0.5**0.5, times_i(o2), (o3 + times_i(o3)) * 0.5**0.5
        out[k], out[k + 4 * stride] = e0 + o0, e0 - o0
        out[k + stride], out[k + 5 * stride] = e1 + o1, e1 - o1
        out[k + 2 * stride], out[k + 6 * stride] = e2 - o2, e2 + o2
        out[k + 3 * stride], out[k + 7 * stride] = e3 - o3, e3 + o3
    return 0


@kernel
def forward(fft: Fft, samples: Floats1, spectrum: ComplexPacks1) -> None:
    """Transform the first `size` samples."""
    x, count = as_packs(samples), len(fft.source)
    for i in range(count):
        fft.source[i] = conj(complex_pack(x[i], x[count + i])) * fft.twist[i]
    call_entry(fft.routine, (fft.handle,))
    for i in range(count // 2):  # the upper half holds the odd bins, mirrored
        even, odd = fft.result[i], conj(fft.result[count - 1 - i])
        odd = _reverse(odd, odd)
        spectrum[2 * i], spectrum[2 * i + 1] = _zip_low(even, odd), _zip_high(even, odd)


@kernel
def inverse(fft: Fft, spectrum: ComplexPacks1, samples: Floats1) -> None:
    """Undo `forward`, scale included."""
    x, count, scale = as_packs(samples), len(fft.source), 2 / fft.size
    for i in range(count // 2):
        low, high = spectrum[2 * i], spectrum[2 * i + 1]
        fft.source[i], fft.source[count - 1 - i] = conj(_even(low, high)), _odd_reversed(low, high)
    call_entry(fft.routine, (fft.handle,))
    for i in range(count):
        value = fft.result[i] * fft.twist[i] * scale
        x[i], x[count + i] = value.real, value.imag
