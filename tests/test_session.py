"""A session's threads: none dies unexplained, and no misuse crashes or hangs."""

import gc
import itertools
import sys
import threading

import numpy as np
import pytest
import soundfile as sf

import rig
from scenes import RATE, demo_scene, separate
from unbabble import InputError, Separator
from unbabble.live import Microphones, Playback, Session, find_device, time_callback
from unbabble.live.outputs.monitor import Mix

LONG = 60  # seconds that only a hang takes


def playback(blocks=None):
    return Playback(itertools.repeat(demo_scene(4).mixture) if blocks is None else blocks, 2, RATE)


def session_on(source=None, **options):
    return Session(source or playback(), Separator(2, RATE, algorithm="auxiva"), **options)


def run(session):
    with session:
        session.start()
        assert session.wait(LONG)
    return session


@pytest.fixture
def pair(portaudio):
    portaudio.plug("Pair", 2, rates=(RATE,), signal=demo_scene(4).mixture)
    portaudio.plug("Headphones", outputs=2, rates=(RATE,))
    return Microphones(find_device("pair"))


def test_set_mix_from_many_threads_leaves_the_session_running_with_the_last_wish(pair):
    interval, wishes = sys.getswitchinterval(), [[], [0], [1, 0], [0, 0, 1.0]]
    with session_on(pair, output=find_device(output=True)) as session:
        session.start()

        def meddle(seed):
            for index in np.random.default_rng(seed).integers(8, size=1500):
                session.set_mix(wishes[index % 4], raw=index > 3)

        sys.setswitchinterval(1e-6)
        try:
            threads = [threading.Thread(target=meddle, args=(seed,)) for seed in range(3)]
            [thread.start() for thread in threads]
            [thread.join() for thread in threads]
        finally:
            sys.setswitchinterval(interval)
        session.set_mix([1])
        assert (session.wait(0.1), session.failure) == (False, None)
        assert session._live.mixer.wanted.tolist() == [[0, 1, 0]] * 2


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), SystemExit("oops")])
def test_an_exception_in_on_audio_ends_the_session_and_is_named(error):
    def on_audio(*_):
        raise error

    failure = run(session_on(on_audio=on_audio)).failure
    assert failure == f"on_audio failed with {type(error).__name__}: oops."


def test_a_fault_on_the_sessions_own_thread_is_named(monkeypatch):
    monkeypatch.setattr(Mix, "follow_loudness", lambda *_: [][0])
    assert "The session failed with IndexError" in run(session_on()).failure


def test_a_fault_in_the_pacer_is_named(monkeypatch):
    monkeypatch.setattr("unbabble.live.inputs.playback.pace", lambda _pacer: {}["key"])
    assert "KeyError" in run(session_on()).failure


def test_on_audio_may_record_and_close(tmp_path):
    def on_audio(*_):
        if not session.recording:
            session.record(tmp_path / "out.wav")
        elif sf.info(tmp_path / "out.wav").frames:
            session.close()
            closed.set()

    def guarded(*both):
        closed.is_set() or on_audio(*both)

    closed, session = threading.Event(), session_on(on_audio=guarded)
    assert (run(session).failure, sf.read(tmp_path / "out.wav")[0].any()) == (None, True)


def test_on_audio_cannot_wait_for_itself():
    session = session_on(on_audio=lambda *_: session.wait())
    assert "cannot wait" in run(session).failure


def test_a_stuck_on_audio_costs_the_recording_nothing_and_does_not_hang_close(
    pair, tmp_path, monkeypatch
):
    monkeypatch.setattr("unbabble.live.outputs.threaded.Observer._hurried_seconds", 0.1)
    release, path = threading.Event(), tmp_path / "out.wav"
    with session_on(pair, seconds=2, on_audio=lambda *_: release.wait()) as session:
        session.record(path)
        session.start()
        while not (path.exists() and path.stat().st_size > 2 * RATE * 8):
            assert not session.wait(0.02)
    release.set()
    assert "on_audio did not return" in session.failure
    expected = separate(demo_scene(4).mixture, algorithm="auxiva")[: 2 * RATE]
    assert np.array_equal(sf.read(path, dtype="float32")[0], expected)


def test_a_second_start_is_refused_and_the_first_runs_on():
    with session_on(seconds=0.3) as session:
        session.start()
        with pytest.raises(InputError, match="has been started"):
            session.start()
        assert (session.wait(LONG), session.failure) == (True, None)
    assert session.separator.status().seconds >= 0.3


@pytest.mark.parametrize("started", [False, True])
def test_after_close_nothing_opens_and_everything_still_answers(pair, portaudio, tmp_path, started):
    session = session_on(pair)
    if started:
        session.start()
    session.close()
    for misuse in (
        session.start,
        lambda: session.record(tmp_path / "out.wav"),
        lambda: session.listen(find_device(output=True)),
    ):
        with pytest.raises(InputError, match="has ended"):
            misuse()
    for harmless in (session.close, session.record, session.timing, session.budget):
        harmless()
    session.listen(None)
    assert (session.wait(0), list(tmp_path.iterdir())) == (True, [])
    assert [stream.active for stream in portaudio.streams] == [False]


def test_a_playback_plays_once():
    source = playback()
    session_on(source).close()  # this one never played it
    with session_on(source) as first:
        first.start()
        with pytest.raises(InputError, match="has been played"):
            session_on(source).start()
        assert not first.wait(0.1)
    with pytest.raises(InputError, match="has been played"):
        session_on(source).start()


def test_a_running_session_has_its_separator_to_itself():
    block = np.zeros((512, 2))
    with session_on() as session:
        session.start()
        for misuse in (
            lambda: session.separator.process(block),
            lambda: time_callback(session.separator, block, [64]),
            Session(playback(), session.separator).start,
        ):
            with pytest.raises(InputError, match="in use"):
                misuse()
    assert session.separator.process(block).shape == (512, 2)


@pytest.mark.parametrize("bad", [np.zeros(9), np.zeros((9, 1)), np.zeros((2, 9)), None, "text"])
def test_a_block_of_the_wrong_shape_ends_playback_after_the_good_ones(bad):
    heard = []
    source = playback([demo_scene(4).mixture[:1024], bad])
    session = run(session_on(source, on_audio=lambda channels, _: heard.append(channels)))
    assert "must have the shape (frames, 2)" in session.failure
    assert np.array_equal(np.vstack(heard), demo_scene(4).mixture[:1024])


def test_an_iterator_that_raises_is_named_and_leaves_an_older_recording(tmp_path):
    (tmp_path / "old.wav").write_text("older")
    session = session_on(playback(1 / 0 for _ in range(1)))
    session.record(tmp_path / "old.wav")
    assert "ZeroDivisionError" in run(session).failure
    assert (tmp_path / "old.wav").read_text() == "older"


def test_an_iterator_that_never_yields_does_not_hang_close():
    release = threading.Event()
    with session_on(playback(iter(release.wait, True))) as session:
        session.start()
    release.set()
    assert (session.wait(0), session.failure) == (True, None)


@pytest.mark.parametrize(
    "room", [np.zeros((3, 2, 9)), np.zeros((2, 2)), np.full((2, 2, 9), np.nan)]
)
def test_a_room_that_does_not_fit_is_refused_at_once(room):
    with pytest.raises(InputError, match=r"shape \(2, 2, taps\)"):
        Playback([], 2, RATE, room=np.zeros((2, 2, 9))).set_room(room)


def test_a_session_dropped_before_its_start_gives_the_device_back(pair, portaudio):
    session_on(pair)
    gc.collect()
    assert [stream.closed for stream in portaudio.streams] == [True]


def test_a_session_dropped_while_running_carries_on_and_ends_with_the_process(tmp_path):
    code = """
import gc, itertools, threading, numpy as np
from unbabble import Separator
from unbabble.live import Playback, Session
noise, calls = np.random.default_rng(0).normal(0, 0.1, (999, 2)), threading.Semaphore(0)
source = Playback(itertools.repeat(noise), 2, 16000)
session = Session(source, Separator(2, 16000), on_audio=lambda *_: calls.release())
session.record("out.wav")
session.start()
del session, source
gc.collect()
for _ in range(12):
    calls.acquire()
"""
    done = rig.run(sys.executable, "-c", code, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert sf.read(tmp_path / "out.wav")[0].std() > 0.02


def test_outputs_come_and_go_while_the_recording_stays_exact(pair, tmp_path):
    with session_on(pair) as session:
        session.record(tmp_path / "out.wav", tmp_path / "raw.wav")
        session.start()
        while session.separator.status().seconds < 2:
            session.listen(find_device(output=True))
            session.listen(None)
    outputs, raw = (sf.read(tmp_path / n, dtype="float32")[0] for n in ("out.wav", "raw.wav"))
    assert np.array_equal(raw, np.resize(demo_scene(4).mixture, raw.shape))
    assert np.array_equal(outputs[:-640], separate(raw, algorithm="auxiva")[:-640])
