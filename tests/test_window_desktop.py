"""The window in a process of its own, on real servers."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf

import rig
from scenes import RATE, demo_scene, separate


def _without_qt_settings(**extra):
    hidden = ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY")
    return {name: value for name, value in os.environ.items() if name not in hidden} | extra


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
@pytest.mark.parametrize("extra", [{}, {"DISPLAY": ":9871"}])
def test_without_a_display_it_says_so(extra):
    done = rig.run(*rig.UNBABBLE, env=_without_qt_settings(**extra))
    assert (done.returncode, "display" in done.stderr) == (1, True)


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
def test_under_xvfb_on_the_virtual_array_it_separates_as_live_does(jack, tmp_path):
    scene = demo_scene(10, 2, (0, 1, 4, 2))
    sf.write(tmp_path / "in.wav", scene.mixture, RATE, "FLOAT")
    done = rig.on_array(
        "in.wav", "xvfb-run", "-a", *rig.UNBABBLE, "gui", "--device", "array", "--channels", "2,3",
        "--duration", 11, "--record", "out.wav", "--record-input", "raw.wav",
        "--screenshot", "w.png",
        cwd=tmp_path, env=_without_qt_settings(),
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    outputs, raw = (sf.read(tmp_path / name, dtype="float32")[0] for name in ("out.wav", "raw.wav"))
    assert np.array_equal(outputs[:-640], separate(raw, sources="auto")[:-640])
    assert scene.sir(outputs[rig.offset(raw[:, 0], scene.mixture[:, 1]) :], 6, 10)[0].min() > 15
    assert (tmp_path / "w.png").stat().st_size > 30_000


_WATCH = """
import sys, time
from unbabble_app.supervisor import Supervisor
from unbabble_app.config import SeparatorConfig
from unbabble_app.inputs import InputSpec
supervisor = Supervisor(InputSpec("array"), SeparatorConfig())

def tell(condition):
    for _ in range(600):
        if condition():
            break
        time.sleep(0.05)
    print(supervisor.phase, len(supervisor.found.devices), flush=True)

def running():
    return supervisor.phase == "running" and supervisor.view_model.status.seconds > 0.2

supervisor.open(None, {}, False)
tell(lambda: supervisor.phase == "stopped")
sys.stdin.readline()
supervisor.rescan()
tell(lambda: not supervisor.found.devices)
sys.stdin.readline()
supervisor.rescan()
supervisor.start()
tell(running)
tell(lambda: supervisor.phase == "waiting" and not supervisor.found.devices)
tell(running)
supervisor.close()
"""


def test_it_outlives_a_jack_server_that_dies_before_start_or_after(jack, mix_file):
    """PortAudio can be neither closed nor shut down once its server has died."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}

    def server():
        command = [*rig.VIRTUAL_ARRAY, "--play", mix_file, "--", "bash", "-c", "echo up; read"]
        process = subprocess.Popen(command, **pipes)
        assert process.stdout.readline() == b"up\n"
        return process

    jack_only = {"JACK_DEFAULT_SERVER": f"virtual-array-{os.getuid()}", "JACK_NO_START_SERVER": "1"}
    with server():
        watcher = subprocess.Popen(
            [sys.executable, "-c", _WATCH], env=os.environ | jack_only, **pipes
        )
        assert watcher.stdout.readline() == b"stopped 2\n"
    watcher.stdin.write(b"\n")
    assert watcher.stdout.readline() == b"stopped 0\n"
    with server():
        watcher.stdin.write(b"\n")
        assert watcher.stdout.readline() == b"running 2\n"
    assert watcher.stdout.readline() == b"waiting 0\n"
    with server():
        assert watcher.communicate(timeout=60)[0] == b"running 2\n"
    assert watcher.returncode == 0
