"""Recordings when the disk is full or slow, the file very long, or a pipe's reader unreliable."""

import os
import re
import resource
import shutil
import subprocess
import threading

import numpy as np
import pytest
import soundfile as sf

import rig
from scenes import RATE, demo_scene, separate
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


def test_a_run_that_fails_to_start_leaves_an_older_recording_alone(
    command, portaudio, tmp_path, monkeypatch
):
    def refuse(_stream):
        raise portaudio.PortAudioError("Device unavailable", -9985)

    portaudio.plug("Pair", 2)
    monkeypatch.setattr("fake_portaudio.FakeStream.start", refuse)
    (old := tmp_path / "old.wav").write_text("older")
    result = command("live", "--record", old, "--record-input", tmp_path / "new.wav")
    assert (result[0], old.read_text(), list(tmp_path.iterdir())) == (1, "older", [old])


@pytest.fixture
def fifo(portaudio, tmp_path):
    portaudio.plug("Pair", 2, rates=(RATE,), signal=demo_scene(4).mixture)
    os.mkfifo(tmp_path / "fifo")
    return tmp_path / "fifo"


def samples_in(wav):
    return np.frombuffer(wav.split(b"data", 1)[1][4:], "<f4").reshape(-1, 2)


def test_a_fifo_gets_exactly_what_a_file_would(command, fifo, tmp_path):
    with subprocess.Popen(["cat", fifo], stdout=(tmp_path / "copy.wav").open("wb")):
        result = command("live", "--duration", 2, "--record", fifo, "--algorithm", "auxiva")
    expected = separate(demo_scene(4).mixture, algorithm="auxiva")[: 2 * RATE]
    assert result[0] == 0, result[2]
    assert np.array_equal(sf.read(tmp_path / "copy.wav", dtype="float32")[0], expected)


def test_a_slow_reader_holds_up_nothing_else_and_is_told_what_it_missed(
    fifo, tmp_path, monkeypatch
):
    monkeypatch.setattr("unbabble.live.outputs.threaded._BACKLOG_SECONDS", 2)
    separator = Separator(2, RATE, algorithm="auxiva")
    with Session(Microphones(find_device()), separator, seconds=5) as session:
        session.record(fifo, tmp_path / "raw.wav")
        with fifo.open("rb") as reader:
            session.start()
            while separator.status().seconds < 4:
                assert not session.wait(0.01)
            heard = samples_in(reader.read())
        session.wait()
    assert session.lost_seconds > 1
    assert len(heard) / RATE + session.lost_seconds == pytest.approx(5)
    assert session.losses == [
        f"The program that reads {fifo} fell behind, and missed {session.lost_seconds:.2f} s of "
        "audio. Record to a file, and give it that."
    ]
    raw = sf.read(tmp_path / "raw.wav", dtype="float32")[0]
    assert np.array_equal(raw, np.resize(demo_scene(4).mixture, (5 * RATE, 2)))


@pytest.mark.parametrize(("opened", "cause"), [(True, "fell behind"), (False, "No program opened")])
def test_a_reader_that_never_reads_does_not_keep_live_from_ending(
    command, fifo, monkeypatch, opened, cause
):
    monkeypatch.setattr("unbabble.live.outputs.pipe.PipeRecorder._stalled_seconds", 0.2)
    reader = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK) if opened else None
    status, _, messages = command("live", "--duration", 1.5, "--record", fifo)
    os.close(reader or os.open(fifo, os.O_RDONLY | os.O_NONBLOCK))  # frees the abandoned thread
    missed = float(re.findall(r"missed ([\d.]+) s", messages)[-1])
    assert (status, cause in messages) == (1, True)
    assert missed == pytest.approx(1.5 - 0.5 * opened, abs=0.1)  # a pipe holds 64 KiB


def test_standard_output_carries_only_audio_and_a_closed_pipe_ends_live_quietly():
    command = [*rig.UNBABBLE, "live", "--demo", "--algorithm", "auxiva", "--record", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        wav = process.stdout.read(46 + 8 * RATE // 2)
        process.stdout.close()
        messages = process.stderr.read().decode()
    assert (process.returncode, "unbabble:" in messages, "Error" in messages) == (0, False, False)
    assert wav.startswith(b"RIFF")
    assert 0.005 < samples_in(wav).std() < 0.2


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
