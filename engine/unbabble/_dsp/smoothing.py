"""Smoothing across frequency, for spectra that are stored in packs."""

from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, Pack, shuffler

NEARBY_BINS = 7  # 27 Hz: enough to steady a variance, and narrower than a voice's harmonics

_shift_1, _shift_2, _shift_3, _shift_5, _shift_6, _shift_7 = (
    shuffler(*range(lanes, lanes + LANES)) for lanes in (1, 2, 3, 5, 6, 7)
)


@kernel
def sum_nearby(low: Pack, middle: Pack, high: Pack) -> Pack:
    """For each bin of the middle one of three packs in a row, the sum over `NEARBY_BINS`."""
    below = _shift_5(low, middle) + _shift_6(low, middle) + _shift_7(low, middle)
    return middle + below + _shift_1(middle, high) + _shift_2(middle, high) + _shift_3(middle, high)
