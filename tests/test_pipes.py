"""Standard input and output, and FIFOs."""

import io
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

from scenes import RATE
from unbabble import InputError, UnbabbleError
from unbabble.files import ClosedPipeError, check_distinct, writing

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
    with pytest.raises(InputError, match="another output"):
        check_distinct([Path("-"), Path("-")])
