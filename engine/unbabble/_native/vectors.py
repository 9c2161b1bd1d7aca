"""Whole-array arithmetic for kernels, on contiguous arrays of a whole number of packs."""

import math

import numpy as np

from unbabble._native.arrays import Packs1, as_packs
from unbabble._native.compiler import kernel
from unbabble._native.packs import if_above, pack, power, total


@kernel
def clear(array: np.ndarray) -> None:
    packs = as_packs(array)
    for i in range(len(packs)):
        packs[i] = pack(0.0)


@kernel
def finite(value: float) -> bool:
    """Use this in kernels: `math.isfinite` takes x − x, which reassociation may fold to 0."""
    return abs(value) < math.inf


@kernel
def scrub(array: np.ndarray) -> None:
    """Set NaN and infinity to zero, and all else whose square would overflow."""
    packs = as_packs(array)
    for i in range(len(packs)):
        packs[i] = if_above(math.inf, power(packs[i]), packs[i], pack(0.0))


@kernel
def all_finite(array: np.ndarray) -> bool:
    """Whether the sum of its squares is."""
    return dot(array, array) < math.inf


@kernel
def _copy(source: Packs1, factor: float, target: Packs1) -> None:
    for i in range(len(target)):
        target[i] = source[i] * factor


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Fill `target` from the start of `source`, which may overlap it from behind."""
    _copy(as_packs(source), 1.0, as_packs(target))


@kernel
def copy_scaled(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    _copy(as_packs(source), factor, as_packs(target))


@kernel
def add_scaled(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    terms, sums = as_packs(source), as_packs(target)
    for i in range(len(sums)):
        sums[i] += terms[i] * factor


@kernel
def multiply(first: np.ndarray, second: np.ndarray, target: np.ndarray) -> None:
    a, b, products = as_packs(first), as_packs(second), as_packs(target)
    for i in range(len(products)):
        products[i] = a[i] * b[i]


@kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """The real inner product over the length of `first`."""
    a, b, result = as_packs(first), as_packs(second), pack(0.0)
    for i in range(len(a)):
        result += a[i] * b[i]
    return float(total(result))
