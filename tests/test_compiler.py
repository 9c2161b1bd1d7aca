"""Machine code is shared wherever it would be the same, and never where it would not."""

import importlib
import os
import sys
import time

import numba
import pytest

from unbabble._native import backend, cache, compiler
from unbabble._native.compiler import Entry

CALLEE = """
from unbabble._native.compiler import kernel
from unbabble._native.packs import shuffler
from unbabble._native.record import Record

FACTOR, UNUSED = 2, 1
turn = shuffler(1, 0, 2, 3, 4, 5, 6, 7)

class Inner(Record):
    first: int
    second: int

class Outer(Record):
    inner: Inner

@kernel
def scaled(value, offset=1):
    '''Words.'''
    return FACTOR * value + offset
"""
CALLER = """
import callee
from callee import Outer, turn
from unbabble._native.compiler import Entry
from unbabble._native.packs import pack, total

@Entry
def entry(outer: Outer) -> int:
    return callee.scaled(outer.inner.second) + int(total(turn(pack(0), pack(0))))
"""


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiler, "_entries", [])
    monkeypatch.setattr(compiler, "_addresses", {})


@pytest.fixture
def install(tmp_path_factory):
    """The caller's module, imported from a new folder after an edit to the callee's."""

    def make(old="", new=""):
        assert old in CALLEE
        folder = tmp_path_factory.mktemp("install")
        (folder / "callee.py").write_text(CALLEE.replace(old, new))
        (folder / "caller.py").write_text(CALLER)
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder)
            module = importlib.import_module("caller")
        del sys.modules["caller"], sys.modules["callee"]
        return module

    return make


def restart():
    compiler._addresses.clear()


def doubling():
    def double(value: int) -> int:
        return 2 * value

    return Entry(double)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("UNUSED = 2, 1", "UNUSED = 3, 1"),
        ("UNUSED = 2, 1", "UNUSED = 2.0, 1"),
        ("value + offset", "value - offset"),
        ("offset=1", "offset=2"),
        ("shuffler(1, 0,", "shuffler(0, 1,"),
        ("first: int\n    second: int", "second: int\n    first: int"),
        ("second: int", "second: float"),
    ],
)
def test_an_edit_to_anything_that_an_entry_uses_gives_it_new_code(install, old, new):
    assert install(old, new).entry.name != install().entry.name


@pytest.mark.parametrize(
    ("old", "new"),
    [("", ""), ("Words", "Other words"), ("UNUSED = 2, 1", "UNUSED = 2, 5\n# a comment\n")],
)
def test_another_install_of_the_same_kernels_shares_their_code(install, old, new):
    assert install(old, new).entry.name == install().entry.name


def test_cached_code_gives_the_result_of_its_own_source(install):
    results = []
    for edit in [("", ""), ("2, 1", "5, 1"), ("", "")]:
        restart()
        module = install(*edit)
        outer = module.Outer()
        outer.inner = module.callee.Inner()
        outer.inner.second = 10
        results.append((module.entry.load(), module.entry(outer)))
    assert results == [(False, 21), (False, 51), (True, 21)]


def test_another_processor_is_announced_and_does_not_evict_the_first(monkeypatch):
    def start():
        restart()
        compiler._entries.clear()
        doubling()
        calls = []
        compiler.load_entries(lambda *progress: calls.append(progress))
        return calls

    assert start() == [(0, 1), (1, 1)]
    assert start() == []
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "CPU_NAME", "another")
        patch.setattr(backend, "toolchain", backend.toolchain.__wrapped__)
        assert start() == [(0, 1), (1, 1)]
    assert start() == []


@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[:-9], lambda code: code[:99] + code[99:][::-1]]
)
def test_a_damaged_cache_is_compiled_again(damage):
    assert doubling()(4) == 8
    (path,) = cache.folder().glob("*.code")
    path.write_bytes(damage(path.read_bytes()))
    restart()
    assert not doubling().load()
    assert doubling()(5) == 10
    restart()
    assert doubling().load()


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    entry = doubling()
    compiler.load_entries(lambda *_: None)
    assert entry(4) == 8


def test_pruning_deletes_only_our_code_that_has_long_been_unused():
    names = {age: f"{age}-{'0' * 32}" for age in ("stale", "used", "recent")}
    for name in names.values():
        cache.write(name, b"code")
    (cache.folder() / "notes.txt").write_text("not ours")
    for path in cache.folder().iterdir():
        then = time.time() - (20 if "recent" in path.name else 40) * 24 * 3600
        os.utime(path, (then, then))
    assert cache.read(names["used"]) == b"code"
    cache.prune()
    left = {path.stem.partition("-")[0] for path in cache.folder().iterdir()}
    assert left == {"used", "recent", "notes"}


def test_pruning_deletes_old_caches_of_the_released_format():
    kernels = cache.folder().with_name("kernels")
    for name, days in (f"old-{'0' * 16}", 40), (f"new-{'0' * 16}", 20), ("theirs", 40):
        (kernels / name / "inner").mkdir(parents=True)
        os.utime(kernels / name, (time.time() - days * 24 * 3600,) * 2)
    cache.prune()
    assert {path.name.partition("-")[0] for path in kernels.iterdir()} == {"new", "theirs"}


def test_a_kernel_that_raises_says_so(monkeypatch):
    def stepping(step: int) -> int:
        return len(range(0, 5, step)) + (1, 2)[step]

    caught = []
    monkeypatch.setattr(sys, "unraisablehook", caught.append)
    assert Entry(stepping)(1) == 7
    assert not caught
    Entry(stepping)(2)
    assert "stepping" in str(caught[0].exc_value)


def test_the_users_own_numba_code_works_beside_ours():
    def ours(value: int) -> int:
        return int(abs(complex(value, 1) * complex(2, value)) + 1.5**value) + max(value, 2)

    assert Entry(ours)(3) == ours(3)
    assert numba.njit(ours)(3) == numba.njit(error_model="numpy")(ours)(3) == ours(3)
