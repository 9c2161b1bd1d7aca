"""Through real PortAudio, on the virtual array. Nothing here asserts on dropouts or speed."""

import json
import sys

import numpy as np
import pytest
import soundfile as sf

import rig
from scenes import FOUR, RATE, demo_scene, separate

pytestmark = pytest.mark.usefixtures("jack")


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sf.write("in.wav", demo_scene(8, 2, FOUR).mixture, RATE, "FLOAT")
    return demo_scene(8, 2, FOUR)


def test_live_separates_exactly_as_a_file_does_and_plays_the_talkers(scene):
    done = rig.on_array(
        "in.wav", *rig.UNBABBLE, "live", "--device", "array", "--channels", "1,3", "--duration", 9,
        "--output-device", "speaker", "--record", "out.wav", "--record-input", "raw.wav",
        rig=("--capture", "heard.wav"),
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    outputs, raw, heard = (
        sf.read(f"{name}.wav", dtype="float32")[0] for name in ("out", "raw", "heard")
    )
    assert outputs.shape == raw.shape == (9 * RATE, 2)
    assert np.array_equal(outputs[:-640], separate(raw)[:-640])
    start = rig.offset(raw[:, 0], scene.mixture[:, 0])
    assert scene.sir(outputs[start:], 4, 8)[0].min() > 13
    assert rig.offset(heard.sum(1), scene.mixture[:, 0]) == 640  # the engine's delay, and no more
    assert scene.sir(heard[640:], 4, 8)[0].min() > 13


def test_nothing_is_played_unless_asked(scene):
    done = rig.on_array(
        "in.wav", *rig.UNBABBLE, "live", "--duration", 1.5, rig=("--capture", "heard.wav")
    )
    heard = sf.read("heard.wav")[0]
    assert (done.returncode, len(heard) > RATE, heard.any()) == (0, True, False)


def test_no_sample_is_lost_while_the_main_thread_holds_the_gil(scene):
    code = """
import ctypes
from unbabble import Separator
from unbabble.live import Microphones, Session, find_device
source, separator = Microphones(find_device("array")), Separator(4, 16000)
with Session(source, separator, seconds=5) as session:
    session.record("out.wav", "raw.wav")
    session.start()
    ctypes.PyDLL(None).sleep(4)  # unlike CDLL, PyDLL keeps the GIL
    print(len(separator.updates()))
    session.wait()
"""
    done = rig.on_array("in.wav", sys.executable, "-c", code)
    raw = sf.read("raw.wav", dtype="float32")[0]
    played = raw[rig.offset(raw[:, 0], scene.mixture[:, 0]) :]
    assert len(played) > 4 * RATE
    assert np.array_equal(played, scene.mixture[: len(played)])
    assert int(done.stdout) > 3  # it went on learning meanwhile


def _when_recording(then):
    """A shell script that starts `live`, waits for 1 s of audio in out.wav, and acts."""
    live = " ".join(rig.UNBABBLE) + " live --record out.wav --record-input raw.wav"
    wait = 'for _ in {1..600}; do [ -n "$(find out.wav -size +140k)" ] && break; sleep 0.1; done'
    return "bash", "-c", f"{live} & {wait}; {then}; wait $!"


@pytest.mark.parametrize(
    ("action", "status", "message"),
    [("kill -INT $!", 0, ""), ("kill -9 $!", 137, ""), ("kill $VIRTUAL_ARRAY_PID", 1, "was lost")],
)
def test_recordings_are_whole_after_ctrl_c_kill_and_unplugging(scene, action, status, message):
    done = rig.on_array("in.wav", *_when_recording(action))
    assert (done.returncode, message in done.stderr) == (status, True), done.stderr
    outputs, raw = (sf.read(name, dtype="float32")[0] for name in ("out.wav", "raw.wav"))
    count = min(len(outputs), len(raw)) - 640
    assert count > 0.8 * RATE
    assert np.array_equal(outputs[:count], separate(raw)[:count])


@pytest.mark.parametrize(("loop", "expected"), [(["--loopback"], 32.0), ([], None)])
def test_round_trip_is_one_block_or_absent(scene, loop, expected):
    done = rig.on_array(
        "in.wav", *rig.UNBABBLE, "profile", "--round-trip", "--json", "--duration", 0.5,
        "--channels", "1,2",
        rig=("--block", 512, *loop),
    )  # fmt: skip
    report = json.loads(done.stdout)
    assert report["round_trip_ms"] == expected
    assert ("No loop" in done.stderr) == (expected is None)
    assert [delay["basis"] for delay in report["budget"]] == [
        "reported",
        "measured",
        "one clock",
        "reported",
    ]
    assert report["callback"]["period_ms"] == 32
