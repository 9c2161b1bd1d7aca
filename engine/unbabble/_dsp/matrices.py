"""Small Hermitian systems, solved for eight bins at once."""

from unbabble._native.arrays import ComplexPacks1, ComplexPacks2
from unbabble._native.compiler import kernel
from unbabble._native.packs import Pack, at_least, complex_pack, conj, log, pack, power, sqrt

TINY = 1e-20
LEAST_PIVOT = 1e-7  # of the diagonal: below this, float32 holds only rounding


@kernel
def factorise(matrix: ComplexPacks2) -> None:
    """Cholesky in place, in the lower triangle, with the diagonal stored as its reciprocal."""
    for i in range(len(matrix)):
        row = matrix[i]
        pivot = row[i].real
        for j in range(i):
            value, other = row[j], matrix[j]
            for k in range(j):
                value -= row[k] * conj(other[k])
            row[j] = value * other[j].real
            pivot -= power(row[j])
        row[i] = complex_pack(1 / sqrt(at_least(pivot, LEAST_PIVOT * row[i].real + TINY)), 0.0)


@kernel
def solve(factor: ComplexPacks2, vector: ComplexPacks1) -> None:
    """Multiply a vector, in place, by the inverse of a factorised matrix."""
    size = len(factor)
    for i in range(size):
        value = vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value * factor[i, i].real
    for i in range(size - 1, -1, -1):
        value = vector[i]
        for k in range(i + 1, size):
            value -= conj(factor[k, i]) * vector[k]
        vector[i] = value * factor[i, i].real


@kernel
def log_determinant(factor: ComplexPacks2) -> Pack:
    result = pack(0.0)
    for i in range(len(factor)):
        result -= 2 * log(factor[i, i].real)
    return result


@kernel
def load_diagonal(matrix: ComplexPacks2, share: float) -> None:
    trace = pack(0.0)
    for i in range(len(matrix)):
        trace += matrix[i, i].real
    for i in range(len(matrix)):
        matrix[i, i] += share * trace + TINY


@kernel
def inner(first: ComplexPacks1, second: ComplexPacks1) -> Pack:
    """Σ first × conj(second)."""
    result = pack(0j)
    for i in range(len(first)):
        result += first[i] * conj(second[i])
    return result


@kernel
def row_times(row: ComplexPacks1, hermitian: ComplexPacks2, result: ComplexPacks1) -> None:
    for j in range(len(row)):
        result[j] = inner(row, hermitian[j])
