import fcntl
import os

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import soundfile as sf

import rig
from fake_portaudio import FakePortAudio
from scenes import RATE, demo_scene
from unbabble._native.compiler import load_entries
from unbabble.live.effort import Governor
from unbabble_app.cli import main


def pytest_configure():
    """Compile once, before the workers start and before any subprocess with a time limit."""
    load_entries(lambda *_: None)


@pytest.fixture(autouse=True)
def _own_settings(tmp_path, monkeypatch):
    monkeypatch.setenv("UNBABBLE_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("PIPEWIRE_REMOTE", "none-in-tests")  # hides the desktop's own devices


@pytest.fixture(autouse=True)
def _steady_effort(monkeypatch):
    """So that no output depends on this machine's speed or load."""

    class Unmoved(Governor):
        def hear(self, periods, durations):
            pass

    monkeypatch.setenv("UNBABBLE_EFFORT", "1")
    monkeypatch.setattr("unbabble.live.session.Governor", Unmoved)
    monkeypatch.setattr("unbabble.live.session.measure_effort", lambda: 1.0)


@pytest.fixture
def mix_file(tmp_path):
    path = tmp_path / "mix.wav"
    sf.write(path, demo_scene(4).mixture, RATE, "FLOAT")
    return path


@pytest.fixture
def command(capsys):
    """Run the command line in this process: (status, stdout, stderr)."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def portaudio(monkeypatch):
    fake = FakePortAudio()
    monkeypatch.setattr("unbabble.live.portaudio._sounddevice", lambda: fake)
    return fake


@pytest.fixture
def jack(tmp_path_factory):
    if reason := rig.missing():
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    with (tmp_path_factory.getbasetemp().parent / "jack.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # one server name for all workers
        yield
