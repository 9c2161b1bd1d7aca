"""What other programs get from `unbabble live --virtual-mics`, on a private PipeWire desktop.

python benchmarks/virtual_mics.py
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fast_bss_eval
import numpy as np
import soundfile as sf
from scipy import signal

TESTS = Path(__file__).parent.parent / "tests"
sys.path.append(str(TESTS))
from scenes import FOUR, RATE, demo_scene  # noqa: E402

SECONDS, LEARNING_SECONDS, RECORDED_SECONDS = 45, 20, 10
PIECE = 2 * RATE  # aligned and scored by itself
UNBABBLE = sys.executable, "-m", "unbabble_app"


def run(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True).stdout.decode()


def record(source: str, channels: int) -> subprocess.Popen:
    form = "--raw", "--format=float32le", f"--rate={RATE}", f"--channels={channels}"
    command = "timeout", str(RECORDED_SECONDS), "parecord", "-d", source, "--latency-msec=100"
    return subprocess.Popen([*command, *form, f"{source}.raw"])


def lag(later: np.ndarray, earlier: np.ndarray) -> int:
    return int(np.argmax(signal.correlate(later, earlier))) - len(earlier) + 1


def best_talker(heard: np.ndarray, images: np.ndarray) -> tuple[int, float]:
    """The talker that a microphone holds, and their median SIR."""
    scores = []
    for piece in heard[: len(heard) // PIECE * PIECE].reshape(-1, PIECE):
        start = lag(images.sum(0), piece) + 128  # so that the scorer's filters reach both ways
        copies = np.tile(piece, (len(images), 1)).astype(float)
        references = images[:, start : start + PIECE]
        scores.append(fast_bss_eval.bss_eval_sources(references, copies, clamp_db=60)[1])
    medians = np.median(scores, axis=0)
    return int(medians.argmax()) + 1, float(medians.max())


def on_desktop(talkers: int, quantum: int) -> None:
    run("pw-metadata", "-n", "settings", 0, "clock.min-quantum", quantum)
    run("pactl", "load-module", "module-null-sink", "sink_name=both")
    options = "--virtual-mics", "--sources", "auto"
    recording = "--record", "file.wav"
    with subprocess.Popen(
        [*UNBABBLE, "live", *options, *recording], stderr=subprocess.DEVNULL
    ) as live:
        while f"talker{talkers}" not in run("pactl", "list", "short", "sources"):
            time.sleep(0.1)
        run("pw-link", f"{os.environ['DESKTOP_AUDIO_ARRAY']}:capture_FR", "both:playback_FL")
        run("pw-link", "unbabble.talker1:capture_MONO", "both:playback_FR")
        time.sleep(LEARNING_SECONDS)
        names = [f"unbabble.talker{n + 1}" for n in range(talkers)]
        for recorder in [record("both.monitor", 2), *(record(name, 1) for name in names)]:
            recorder.wait()
        live.terminate()
    images = demo_scene(SECONDS, talkers, FOUR).images[..., 0]
    held = [best_talker(np.fromfile(f"{name}.raw", "<f4"), images) for name in names]
    recorded = sf.read("file.wav", start=LEARNING_SECONDS * RATE)[0][: RECORDED_SECONDS * RATE]
    direct = [best_talker(talker, images)[1] for talker in recorded.T[:talkers]]
    array, microphone = np.fromfile("both.monitor.raw", "<f4").reshape(-1, 2).T
    budget = json.loads(run(*UNBABBLE, "profile", "--json", *options))["budget"]
    print(
        f"{talkers} talkers, quantum {quantum}: "
        + ", ".join(f"voice {voice} by {sir:.1f} dB" for voice, sir in held)
        + f" (in the recording: {', '.join(f'{sir:.1f}' for sir in direct)})"
        + f"; array to microphone {1000 * lag(microphone, array) / RATE:.1f} ms; budget "
        + " + ".join(f"{d['ms']:.1f}" for d in budget if d["route"] in ("", "microphones")),
        flush=True,
    )


def main() -> None:
    for talkers, quantum in ((2, 512), (2, 1024), (3, 512), (4, 512)):
        with tempfile.TemporaryDirectory() as folder:
            mixture = demo_scene(SECONDS, talkers, FOUR).mixture
            sf.write(Path(folder, "array.wav"), np.pad(mixture, ((0, 0), (1, 1))), RATE, "FLOAT")
            desktop = sys.executable, TESTS.resolve() / "desktop_audio.py", "array.wav", "--"
            inside = sys.executable, Path(__file__).resolve(), str(talkers), str(quantum)
            subprocess.run([*desktop, *inside], cwd=folder, check=True)


if __name__ == "__main__":
    on_desktop(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
