"""Compiling in other processes, and in the background."""

import sys
import threading

import numpy as np
import pytest

from scenes import RATE, demo_scene
from unbabble import Separator
from unbabble._bss.gradient import descend
from unbabble._engine.programs import LEARNING_MODULES, SPARE_MODULES
from unbabble._native import backend, cache, compiler, workers
from unbabble._native.compiler import Entry, load_entries
from unbabble._native.scheduler import _wait
from unbabble._observe.listener import take_blocks
from unbabble.live import Playback, Session
from unbabble.variant import ALGORITHMS
from unpack import run


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """One of the engine's, as if it had never been compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiler, "_entries", [])
    monkeypatch.setattr(compiler, "_addresses", {})
    return Entry(_wait.function)


def test_a_worker_compiles_even_where_no_cache_can_be_written(entry, tmp_path, monkeypatch):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    monkeypatch.delattr(backend, "compile_entry")
    calls = []
    load_entries(lambda *progress: calls.append(progress))
    assert (calls, entry(0, 0)) == ([(0, 1), (1, 1)], -1)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (workers, "_WORKER", "input(); print('noise'); raise SystemExit(1)"),
        (sys, "executable", "/nowhere/python"),
        (sys, "executable", "/nowhere/an-embedding-program"),
    ],
)
def test_what_no_worker_delivers_is_compiled_here(entry, monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    load_entries(lambda *_: None)
    assert entry.job.wait() is None
    assert cache.read(entry.name)
    assert entry(0, 0) == -1


def test_a_worker_whose_source_has_changed_gives_no_code(entry):
    job = workers.Job(entry.function.__module__, "_wait", "_wait-of-other-source", False)
    workers.Crew([job])
    assert job.wait() is None


def test_an_interruption_ends_the_workers(entry, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(workers, "_WORKER", "import time; time.sleep(600)")
    with pytest.raises(KeyboardInterrupt):
        load_entries(interrupt)
    assert entry.job.code.result(30) is None


def test_a_start_does_not_wait_for_the_background(entry):
    load_entries(lambda *_: pytest.fail("it waited"), later=[entry.function.__module__])
    assert entry.in_background
    assert entry(0, 0) == -1
    assert entry.job.wait() == cache.read(entry.name)


def test_the_default_algorithm_needs_nothing_that_is_left_for_later():
    scheduler = Separator(2, RATE)._engine.learning.scheduler
    modules = [entry.function.__module__ for entry, _ in scheduler._steps]
    ends = scheduler.starts
    assert set(SPARE_MODULES) <= set(modules)
    for program in ALGORITHMS.index("trinicon"), ALGORITHMS.index("auxiva"):
        assert not set(SPARE_MODULES) & set(modules[ends[program] : ends[program + 1]])


def hold_back(entry, monkeypatch):
    """As if it were being compiled in the background. Returns what ends that."""
    job = workers.Job(entry.function.__module__, entry.function.__name__, entry.name, later=True)
    code, address = entry.machine_code(), entry.address
    monkeypatch.setattr(entry, "job", job)
    monkeypatch.setitem(compiler._addresses, entry.name, address)
    del compiler._addresses[entry.name]
    monkeypatch.setattr(backend, "load", lambda *_: address)
    return lambda: job.code.set_result(code)


def test_a_session_passes_the_microphone_on_and_says_so_until_it_can_learn(monkeypatch):
    assert take_blocks.function.__module__.startswith(LEARNING_MODULES)
    arrive, scene = hold_back(take_blocks, monkeypatch), demo_scene(10)
    separator, (before, after) = Separator(2, RATE), np.split(scene.mixture, [3 * RATE])
    with Session(Playback([], 2, RATE), separator) as session, separator._lend() as engine:
        waiting = run(engine, before)
        assert "Nothing is separated yet" in session.problems[0]
        assert separator.status().state == "listening"
        arrive()
        outputs = np.roll(np.vstack([waiting, run(engine, after)]), -separator.latency, 0)
        assert not session.problems
    assert outputs[: 2 * RATE].sum(1) == pytest.approx(before[: 2 * RATE, 0], abs=1e-5)
    assert scene.sir(outputs, 7, 9.5)[0].mean() > 10


def test_process_waits_for_the_learners_so_that_its_result_is_repeatable(monkeypatch):
    mixture = demo_scene(3).mixture
    expected = Separator(2, RATE).process(mixture)
    arrive = hold_back(take_blocks, monkeypatch)
    separator = Separator(2, RATE)
    threading.Timer(0.3, arrive).start()
    assert np.array_equal(separator.process(mixture), expected)


def test_a_switch_plays_on_with_the_old_filters_until_its_code_arrives(monkeypatch):
    arrive = hold_back(descend, monkeypatch)
    scene, separator = demo_scene(8), Separator(2, RATE, algorithm="auxiva")
    before, waiting, after = np.split(scene.mixture, [4 * RATE, 6 * RATE])
    with separator._lend() as engine:  # as by a session
        heard = [run(engine, before)]
        separator.algorithm = "gradiva"
        heard.append(run(engine, waiting))
        assert {update.algorithm for update in separator.updates()} == {"auxiva"}
        arrive()
        heard.append(run(engine, after))
    assert {update.algorithm for update in separator.updates()} == {"gradiva"}
    outputs = np.roll(np.concatenate(heard), -separator.latency, 0)
    assert scene.sir(outputs, 4, 6)[0].mean() > 10
