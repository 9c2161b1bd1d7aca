"""A separator under several threads, and under misuse."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rig
from scenes import RATE, demo_scene
from unbabble import Filters, InputError, Separator, UnbabbleError


def test_threads_that_process_take_turns():
    block, shared, alone = demo_scene(4).mixture[:8000], Separator(2, RATE), Separator(2, RATE)
    with ThreadPoolExecutor(4) as pool:
        outputs = list(pool.map(shared.process, [block] * 12))
    expected = [alone.process(block) for _ in range(12)]
    assert sorted(each.tobytes() for each in outputs) == sorted(e.tobytes() for e in expected)


def test_a_lent_separator_refuses_other_use_until_it_is_back():
    separator, block = Separator(2, RATE), np.zeros((64, 2))
    with separator._lend():
        with pytest.raises(InputError, match="in use by a session"):
            separator.process(block)
        with pytest.raises(InputError, match="in use by a session"), separator._lend():
            pass
        with pytest.raises(InputError, match="in use by a session"):
            separator.process(block)
        assert separator.status().seconds == 0
    separator.process(block)
    assert separator.status().seconds == 64 / RATE


def test_status_is_of_one_moment_while_another_thread_processes_and_resets():
    mixture = np.tile(demo_scene(4).mixture[:, :1], 2)  # twins, so that the meters must agree
    separator, statuses = Separator(2, RATE, latency_ms=5), []

    def work():
        for signal in (mixture, demo_scene(4).mixture) * 4:
            for block in np.split(signal, 4):
                separator.process(block)
            separator.reset()
            separator.process(np.zeros((0, 2)))

    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        while not working.done() or not statuses:
            statuses.append(separator.status())
        working.result()
    assert np.isfinite([status.separation_db for status in statuses]).all()
    assert np.diff([0, *(status.seconds for status in statuses)]).min() >= 0
    assert all(s.input_rms[0] == s.input_rms[1] for s in statuses if s.seconds <= 4)


def test_a_snapshot_is_not_read_while_it_is_being_written():
    separator = Separator(2, RATE)
    snapshot = separator._engine.snapshot
    snapshot.sequence.values[0] += 1  # as the callback does
    snapshot.input_power[0] = 4
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(separator.status)
        try:
            with pytest.raises(TimeoutError):
                reading.result(0.1)
            snapshot.input_power[1] = 9
        finally:
            snapshot.sequence.values[0] += 1
        assert reading.result().input_rms.tolist() == [2, 3]


def test_status_is_sound_in_every_quantum_of_a_reset():
    separator, states = Separator(2, RATE), set()
    separator.process(demo_scene(4).mixture)
    separator.reset()
    for block in np.split(demo_scene(4).mixture[:RATE], 250):
        separator.process(block)
        states.add(separator.status().state)
    assert states == {"listening", "converging"}


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_separator_cannot_be_duplicated_but_its_filters_can(duplicate):
    separator = Separator(2, RATE)
    with pytest.raises(InputError, match="cannot be copied or pickled"):
        duplicate(separator)
    filters = pickle.loads(pickle.dumps(separator.filters()))
    assert np.array_equal(Separator(2, RATE, filters=filters).filters().taps, filters.taps)


def spoilt_afterwards():
    filters = Filters(np.ones((2, 2, 9)), RATE, 0)
    filters.taps[0, 0, 0] = np.nan
    return filters


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Filters([[[1.0]]], RATE, 0), "finite floats"),
        (lambda: Filters(np.ones((2, 2, 0)), RATE, 0), "look-ahead"),
        (lambda: Filters(np.ones((2, 2, 9)), RATE, 1.5), "look-ahead"),
        (lambda: Filters(np.ones((2, 2, 9)), RATE, None), "look-ahead"),
        (lambda: Filters(np.ones((2, 2, 9)), 0, 0), "whole hertz"),
        (lambda: Filters(np.ones((2, 2, 9)), "16000", 0), "whole hertz"),
        (lambda: Filters(np.ones((0, 2, 9)), RATE, 0), "for 0 talkers"),
        (lambda: Filters(np.full((2, 2, 9), 1e300), RATE, 0), "Scale them down"),
        (lambda: Filters(np.ones((2, 2, 40_000)), RATE, 39_000), "no latency allows"),
        (spoilt_afterwards, "NaN"),
        (lambda: "filters.npz", "Filters.load"),
        (lambda: np.ones((2, 2, 9)), "must be a Filters"),
    ],
)
def test_odd_filters_are_refused_with_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        Separator(2, RATE, filters=make())


@pytest.mark.parametrize("rate", [16_000, 44_100])
@pytest.mark.parametrize("dtype", [np.float16, np.longdouble, ">f4"])
def test_filters_of_any_float_type_and_order_are_applied(dtype, rate):
    taps = np.asfortranarray(np.eye(2)[::-1, :, None].astype(dtype))
    separator = Separator(2, rate, filters=Filters(taps, float(rate), np.uint8(0)))
    np.testing.assert_allclose(separator.process(np.ones((999, 2)) * (1, 2))[-1], (2, 1), 1e-5)


def test_blocks_in_any_memory_layout_give_the_same_output():
    block = demo_scene(4).mixture[:4000]
    unaligned = np.frombuffer(b"x" + block.tobytes(), np.float32, offset=1).reshape(-1, 2)
    backwards = block[::-1].copy()[::-1]
    expected = Separator(2, RATE).process(block)
    for each in (
        unaligned,
        backwards,
        np.asfortranarray(block),
        block.astype(">f8"),
        block.tolist(),
    ):
        assert np.array_equal(Separator(2, RATE).process(each), expected)


@pytest.mark.parametrize("block", [None, "ab", [[1, 2], [3]], [[None, 1]], np.ones((3, 2), bool)])
def test_what_is_no_block_is_refused(block):
    with pytest.raises(InputError, match="A block must"):
        Separator(2, RATE).process(block)


def test_a_subclass_cannot_make_the_engine_write_outside_its_arrays():
    class Narrow(Separator):
        channels = sources = 1

    separator = Narrow(4, RATE, 4)
    assert separator.process(np.ones((64, 4))).shape == (64, 4)
    with pytest.raises(InputError, match=r"\(frames, 4\)"):
        separator.process(np.ones((64, 1)))


def test_a_call_from_inside_another_neither_hangs_nor_corrupts():
    separator = Separator(2, RATE)

    class Block:
        def __array__(self, *_, **__):
            return separator.process(np.zeros((64, 2)))

    separator.process(Block())
    assert separator.status().seconds == 128 / RATE
    with separator._rings(), pytest.raises(UnbabbleError, match="interrupted another"):
        separator.reset()  # as a signal handler would
    assert separator.updates() == []


def test_the_interpreter_may_exit_while_a_thread_is_in_process():
    code = (
        "import threading, time, numpy, unbabble\n"
        "separator = unbabble.Separator(2, 16000)\n"
        "block = numpy.ones((20_000_000, 2), 'f')\n"
        "threading.Thread(target=separator.process, args=[block], daemon=True).start()\n"
        "while not separator.status().seconds: time.sleep(0.001)\n"
    )
    assert rig.run(sys.executable, "-c", code).returncode == 0
