"""Standard input and output, and FIFOs."""

import io
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

import rig
from recordings import read_all, wav_bytes
from scenes import RATE, demo_scene, separate
from unbabble import InputError, Separator, UnbabbleError
from unbabble.files import ClosedPipeError, RawFormat, check_distinct, writing

NOISE = np.random.default_rng(0).uniform(-1, 1, (30_000, 3)).astype(np.float32)


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    return tmp_path / "fifo"


@pytest.mark.parametrize("frames", [None, len(NOISE)])
def test_a_fifo_gets_float_wav(fifo, frames):
    with ThreadPoolExecutor() as pool:
        received = pool.submit(fifo.read_bytes)
        with writing(fifo, RATE, 3, frames) as write:
            write(NOISE[:7])
            write(NOISE[7:])
    samples, rate = sf.read(io.BytesIO(received.result()), dtype="float32")
    assert (rate, np.array_equal(samples, NOISE)) == (RATE, True)


def test_standard_output_that_is_a_file_gets_its_length(tmp_path, monkeypatch):
    with (tmp_path / "out.wav").open("w") as file:
        monkeypatch.setattr("sys.stdout", file)
        with writing(Path("-"), RATE, 3, None) as write:
            write(NOISE)
    data = (tmp_path / "out.wav").read_bytes()
    assert int.from_bytes(data[data.index(b"data") + 4 :][:4], "little") == NOISE.nbytes


def test_a_closed_pipe_is_told_from_a_failure(fifo):
    with ThreadPoolExecutor() as pool:
        pool.submit(lambda: fifo.open("rb").close())
        with pytest.raises(ClosedPipeError), writing(fifo, RATE, 3, None) as write:
            write(NOISE)
    if os.path.exists("/dev/full"):
        with pytest.raises(UnbabbleError, match="No space"), writing(Path("/dev/full"), RATE, 3, 1):
            pass


def test_standard_output_serves_one_output_and_is_not_standard_input():
    check_distinct([Path("-")], [Path("-")])
    with pytest.raises(InputError, match="Only one output can go to standard output"):
        check_distinct([Path("-"), Path("-")])


def feed(fifo, data):
    def write():
        with suppress(BrokenPipeError):
            fifo.write_bytes(data)

    threading.Thread(target=write, daemon=True).start()
    return fifo


def test_talkers_leave_while_the_input_is_still_arriving_and_a_closed_pipe_is_quiet():
    mixture, delay, step = demo_scene(4).mixture, Separator(2, RATE).latency, 1001
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*rig.UNBABBLE, "separate", "-", "-o", "-"], **pipes) as child:
        (watchdog := threading.Timer(80, child.kill)).start()
        child.stdin.write(wav_bytes(b"", 0x80000000))  # as arecord starts
        child.stdin.flush()
        header, received = child.stdout.read(46), b""
        for end in range(step, 60 * step + 1, step):
            child.stdin.write(mixture[end - step : end].tobytes())
            child.stdin.flush()
            received += child.stdout.read(8 * (end - delay) - len(received))  # all that is due
        child.stdout.close()
        child.stdin.close()
        assert (child.stderr.read(), child.wait()) == (b"", 0)
        watchdog.cancel()
    talkers = sf.read(io.BytesIO(header + received), dtype="float32")[0]
    assert np.array_equal(talkers, separate(mixture)[: end - delay])


@pytest.mark.parametrize(
    ("name", "subtype", "endian"),
    [
        ("u8", "PCM_U8", "FILE"),
        ("s16le", "PCM_16", "LITTLE"),
        ("S16_BE", "PCM_16", "BIG"),
        ("S24_3LE", "PCM_24", "LITTLE"),
        ("s24be", "PCM_24", "BIG"),
        ("s32le", "PCM_32", "LITTLE"),
        ("FLOAT_LE", "FLOAT", "LITTLE"),
        ("f64be", "DOUBLE", "BIG"),
    ],
)
def test_raw_input_from_a_file_or_a_pipe(fifo, tmp_path, name, subtype, endian):
    path, form = tmp_path / "a.raw", {"subtype": subtype, "endian": endian}
    sf.write(path, NOISE, RATE, **form)
    expected = sf.read(path, dtype="float32", samplerate=RATE, channels=3, **form)[0]
    for source in (path, feed(fifo, path.read_bytes())):
        samples = read_all(source, raw=RawFormat.parse(f"{name}:{RATE}:3"), streaming=True)
        assert np.array_equal(samples, expected)


@pytest.mark.parametrize(
    ("kind", "options", "copied"),
    [("WAV", [], False), ("WAV", ["--offline"], True), ("CAF", [], True)],
)
def test_a_pipe_gives_what_a_file_does(command, fifo, tmp_path, kind, options, copied):
    sf.write(path := tmp_path / "in", demo_scene(4).mixture, RATE, format=kind)
    options = [*options, "--algorithm", "auxiva", "-o"]
    command("separate", path, *options, tmp_path / "a.wav")
    message = command("separate", feed(fifo, path.read_bytes()), *options, tmp_path / "b.wav")[2]
    assert np.array_equal(read_all(tmp_path / "a.wav"), read_all(tmp_path / "b.wav"))
    assert ("to its end first" in message) == copied


@pytest.mark.parametrize(
    ("data", "options", "status", "cause"),
    [
        (b"", [], 2, "empty"),
        (wav_bytes(b"", 0x80000000), [], 2, "no readable audio"),
        (wav_bytes(bytes(8000), 16_000), [], 1, "truncated"),
        (b"\1\0" * 4000, [], 2, "--raw"),
        (b"", ["--raw", "s16le:16000"], 2, "FORMAT:RATE:CHANNELS"),
        (b"", ["--raw", "s16le:6:16000"], 2, "rate in hertz and then"),
        (b"", ["--raw", "s17:16000:2"], 2, "s16le"),
        (wav_bytes(bytes(80)), ["--save-filters", "-"], 2, "pipe"),
        (wav_bytes(bytes(80)), ["--split", "-o", "-"], 2, "--split"),
    ],
    ids=range(9),
)
def test_an_unusable_pipe_is_named(command, fifo, tmp_path, data, options, status, cause):
    result = command("separate", feed(fifo, data), "-o", tmp_path / "out.wav", *options)
    assert (result[0], cause in result[2], os.listdir(tmp_path)) == (status, True, ["fifo"])
