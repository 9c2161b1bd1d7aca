"""Recordings when the disk is full, slow, or the file very long."""

import resource
import shutil
import threading

import numpy as np
import pytest
import soundfile as sf

import rig
from scenes import RATE, demo_scene
from unbabble import Separator
from unbabble.live import Microphones, Session, find_device
from unbabble.live.outputs.recording import Recording


def test_a_full_disk_ends_live_with_a_readable_recording(tmp_path):
    done = rig.run(
        *rig.UNBABBLE, "live", "--demo", "--duration", 60, "--record", tmp_path / "out.wav",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_003, 100_003)),
    )  # fmt: skip
    assert (done.returncode, "readable up to there" in done.stderr) == (1, True)
    recorded = sf.read(tmp_path / "out.wav")[0]
    assert len(recorded) > 11_000
    assert recorded[-1000:].std() > 0.005


def test_a_slow_disk_is_told_how_much_it_lost(portaudio, tmp_path, monkeypatch):
    monkeypatch.setattr("unbabble.live.outputs.threaded._BACKLOG_SECONDS", 1)
    portaudio.plug("Pair", 2, rates=(RATE,), signal=demo_scene(4).mixture)
    separator, disk, write = Separator(2, RATE), threading.Event(), Recording.write
    monkeypatch.setattr(Recording, "write", lambda *both: disk.wait() and write(*both))
    with Session(Microphones(find_device()), separator, seconds=5) as session:
        session.record(tmp_path / "out.wav")
        session.start()
        while separator.status().seconds < 3:
            session.wait(0.01)
        disk.set()
        session.wait()
    assert session.lost_seconds > 0.9
    assert sf.info(tmp_path / "out.wav").duration + session.lost_seconds == pytest.approx(5)


def test_a_recording_passes_4_gb(tmp_path):
    if shutil.disk_usage(tmp_path).free < 6e9:
        pytest.skip("needs 6 GB of free disk")
    path, block = tmp_path / "long.wav", np.zeros((1 << 21, 8), np.float32)
    recording = Recording(path, 48_000, 8)
    try:
        recording.write(block)
        assert path.open("rb").read(4) == b"RIFF"
        for block[-1, 0] in range(64):
            recording.write(block)
        with sf.SoundFile(path) as unclosed:
            assert (unclosed.format, unclosed.frames) == ("RF64", 65 << 21)
            unclosed.seek(-1, sf.SEEK_END)
            assert unclosed.read()[0, 0] == 63
    finally:
        recording.close()
        path.unlink()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--record", "a.wav", "--record-input", "./a.wav"], "another output"),
        (["--record", "a.mp3"], "WAV"),
    ],
)
def test_unusable_recording_names_are_refused(command, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    status, _, message = command("live", "--demo", "--duration", 1, *options)
    assert (status, cause in message, list(tmp_path.iterdir())) == (2, True, [])
