"""Sets of microphones, as integers with one bit for each."""

from unbabble._native.compiler import kernel


@kernel
def holds(microphones: int, m: int) -> bool:
    return microphones >> m & 1 == 1


@kernel
def size_of(microphones: int) -> int:
    count = 0
    while microphones:
        count, microphones = count + 1, microphones & (microphones - 1)
    return count


@kernel
def nth_of(microphones: int, n: int) -> int:
    """Counted from 0. The set must hold more than `n`."""
    m = 0
    while n or not holds(microphones, m):
        n, m = n - holds(microphones, m), m + 1
    return m
