"""The short forms of indexing and loops mean what they mean in Python."""

import itertools

import numpy as np
import pytest

from unbabble._native.arrays import Floats3, Ints1, Ints2
from unbabble._native.compiler import Entry
from unbabble._native.record import Record


class Tables(Record):
    cube: Floats3
    grid: Ints2
    line: Ints1

    def __init__(self):
        random = np.random.default_rng(0)
        self.cube = random.integers(99, size=(5, 6, 7)).astype(np.float32)
        self.grid, self.line = random.integers(99, size=(9, 5)), random.integers(99, size=12)


def elements(t: Tables, a: int, b: int) -> int:
    t.cube[a, b, -1] += t.cube[b][a][2] + t.cube[-2, a][b]
    t.grid[np.uint64(abs(a)), np.int32(b)] = t.line[a * b // 2] - t.line[a + b]
    t.line[-1], t.grid[a][0] = t.cube[a].shape[1], len(t.cube[a, b])
    return int(t.cube[1, 2, 3]) + t.grid.shape[-1] + t.cube[b].size


def slices(t: Tables, a: int, b: int) -> int:
    total = 0
    for part in (t.line[4 * a : 4 * b], t.line[4 * a :], t.line[: 4 * b], t.grid[a, b:]):
        for value in part:
            total = (3 * total + value + len(part)) % 1009
    rows = t.grid[a:b]
    for row in range(len(rows)):
        rows[row, a] += t.grid[:, b][row] + t.line[::-1][row]
    return total + rows.size


def loops(t: Tables, a: int, b: int) -> int:
    last, walker = 7, 1
    for i in range(a, b):
        t.line[i] += 1
        last = i
    for i in range(a):
        for j in range(b, i):
            t.grid[i, j] += j
        t.line[walker] += 100  # it starts above zero, and falls below
        walker += b // 2
    for i in range(a, b, -2):
        t.line[i] += 10
    for i in range(3):
        if i == b:
            i = -2
        t.line[i] += 1000
    return last


def branches(t: Tables, a: int, b: int) -> int:
    chosen = t.line if a > b else t.grid[a]
    before = chosen
    while b > 0:
        before, chosen = chosen, t.grid[b]
        b -= 2
    if a > 0:
        late = t.grid[a - 1]
    before[1] += 1
    return chosen[a] + before[-1] + (late[b] if a > 0 else 0) + a**2


@pytest.mark.parametrize("function", [elements, slices, loops, branches])
def test_compiled_code_does_what_python_does(function, monkeypatch):
    monkeypatch.setattr("unbabble._native.compiler._entries", [])
    entry = Entry(function)
    for a, b in itertools.product(range(-4, 5), repeat=2):
        ours, theirs = Tables(), Tables()
        assert entry(ours, a, b) == function(theirs, a, b), (a, b)
        for name, values in ours.buffers().items():
            np.testing.assert_array_equal(values, getattr(theirs, name), f"{name} at {a, b}")
