"""Run commands against real PortAudio, with a virtual array behind it."""

import ctypes.util
import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import signal

UNBABBLE = (sys.executable, "-m", "unbabble_app")
VIRTUAL_ARRAY = (sys.executable, str(Path(__file__).with_name("virtual_array.py")))
DESKTOP_AUDIO = (sys.executable, str(Path(__file__).with_name("desktop_audio.py")))


def missing_for_desktop():
    needed = ("pipewire", "pipewire-pulse", "wireplumber", "parecord", "dbus-daemon", "setpriv")
    absent = [name for name in needed if not shutil.which(name)]
    return f"needs {', '.join(absent)}" if absent else None


def missing():
    if not (shutil.which("jackd") and ctypes.util.find_library("portaudio")):
        return "needs jackd2 and libportaudio2"
    return None if importlib.util.find_spec("jack") else "needs the JACK-Client package"


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=90, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def on_array(play, *command, rig=(), **options):
    return run(*VIRTUAL_ARRAY, "--play", play, *rig, "--", *command, **options)


def offset(recorded, played):
    """Where `played` starts in `recorded`."""
    return int(np.argmax(signal.correlate(recorded, played))) - len(played) + 1
