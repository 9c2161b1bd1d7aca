"""On a real, private PipeWire desktop. Nothing here asserts on dropouts or speed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile as sf
from scipy.signal import stft

import rig
from scenes import FOUR, RATE, demo_scene
from unbabble import InputError, Separator
from unbabble.live import (
    Microphones,
    Playback,
    Session,
    VirtualMicrophones,
    find_device,
    list_devices,
    measure_round_trip,
)
from unbabble_app.config import SeparatorConfig
from unbabble_app.inputs import InputSpec
from unbabble_app.supervisor import RUNNING, WAITING, Supervisor

ARRAY = "ReSpeaker 4 Mic Array (UAC1.0) Multichannel"
HERTZ = 200 * np.arange(1, 7)
TONES = 0.1 * np.sin(2 * np.pi * np.arange(RATE)[:, None] / RATE * HERTZ)  # one per channel


@pytest.fixture
def desktop(tmp_path, monkeypatch):
    """Start a desktop whose array plays this signal, and move this process onto it."""
    if reason := rig.missing_for_desktop():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    monkeypatch.chdir(tmp_path)

    def start(played, *options):
        sf.write("array.wav", played, RATE, "FLOAT")
        hold = (
            "import json, os, sys; print(json.dumps({**os.environ}), flush=True); sys.stdin.read()"
        )
        command = [*rig.DESKTOP_AUDIO, *options, "array.wav", "--", sys.executable, "-c", hold]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        environment = json.loads(stack.enter_context(process).stdout.readline())
        for name in os.environ.keys() - environment.keys():
            monkeypatch.delenv(name)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr("unbabble.live.pipewire._scan", {})
        stack.callback(process.stdin.close)
        return process

    with ExitStack() as stack:
        yield start


def until(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def pactl(*words):
    return rig.run("pactl", *words, check=True).stdout


def offered():
    """Unbabble's sources, as other programs see them: description by name."""
    sources = json.loads(pactl("--format=json", "list", "sources"))
    return {s["name"]: s["description"] for s in sources if s["name"].startswith("unbabble")}


def record(sources, seconds, layout="mono"):
    """All at once, with parecord: (source, frame, channel)."""
    form = ["--raw", "--format=float32le", f"--rate={RATE}", "--latency-msec=100"]
    channels = len(layout.split(","))
    form += [f"--channels={channels}", f"--channel-map={layout}"]
    with ExitStack() as stack:
        recorders = []
        for index, source in enumerate(sources):
            file = stack.enter_context(open(f"{index}.raw", "wb"))
            command = ["parecord", "-d", source, *form]
            recorders.append(stack.enter_context(subprocess.Popen(command, stdout=file)))
            stack.callback(recorders[-1].terminate)
        count = int(seconds * RATE) * channels
        names = [f"{index}.raw" for index in range(len(sources))]
        until(lambda: min(map(os.path.getsize, names)) >= 4 * count)
    return np.array([np.fromfile(name, "<f4", count).reshape(-1, channels) for name in names])


def tone_levels(signals):
    """(channel, tone), as a share of the level played. The median is blind to dropouts."""
    spectra = stft(signals.T, RATE, nperseg=800, boundary=None, padded=False)[2]
    return np.median(abs(spectra[:, HERTZ // 20]), axis=2) / 0.05


def on_array(**options):
    source = Microphones(find_device())
    return Session(source, Separator(4, RATE, algorithm="auxiva"), **options)


@pytest.mark.parametrize(
    "layout", ["FL,FR,FC,LFE,RL,RR", "RR,LFE,FL,RL,FC,FR", "AUX0,AUX1,AUX2,AUX3,AUX4,AUX5"]
)
def test_the_array_is_chosen_with_no_option_and_its_channels_are_its_own(
    desktop, portaudio, command, layout
):
    desktop(TONES, "--laptop-mic", "--map", layout)
    status, _, messages = command("live", "--duration", 1, "--record-input", "raw.wav")
    assert (status, f"{ARRAY} (ReSpeaker USB 4-mic v2)" in messages) == (0, True), messages
    np.testing.assert_allclose(tone_levels(sf.read("raw.wav")[0]), np.eye(6)[1:5], atol=0.01)


def test_a_layout_under_which_pipewire_loses_channels_is_named(desktop, portaudio, command):
    desktop(TONES, "--map", "FL,FR,FL,FR,FL,FR")
    status, _, message = command("live", "--duration", 1)
    assert (status, "Pro Audio" in message) == (2, True)


def test_a_name_stays_text_and_the_desktop_stays_as_it_was(desktop, portaudio, command, tmp_path):
    name = 'Ring "x" } $(touch a) `touch b` %s \\ é, media.class=Audio/Sink'
    desktop(TONES, "--laptop-mic", "--name", name)
    before = pactl("get-default-source"), pactl("get-default-sink"), sorted(tmp_path.iterdir())
    assert name in [device["name"] for device in json.loads(command("devices", "--json")[1])]
    result = command("live", "--device", name, "--duration", 0.3, "--virtual-mics", "--listen", 1)
    assert result[0] == 0, result[2]
    after = pactl("get-default-source"), pactl("get-default-sink"), sorted(tmp_path.iterdir())
    assert (after, offered()) == (before, {})


def test_with_the_large_quantum_of_a_virtual_machine_no_audio_is_lost_unnoticed(desktop, portaudio):
    ramp = np.arange(8 * RATE) / (16 * RATE)  # so that each sample tells its place
    desktop(np.tile(ramp[:, None], 6))
    rig.run("pw-metadata", "-n", "settings", 0, "clock.min-quantum", 1024, check=True)
    with on_array(seconds=3) as session:
        session.record(inputs="raw.wav")
        session.start()
        session.wait()
    places = sf.read("raw.wav")[0][RATE // 4 :, 0] * 16 * RATE
    assert (session.failure, np.median(session.timing().period_ms) > 21) == (None, True)
    assert np.mean(abs(np.diff(places) - 1) < 0.5) > 0.95
    skipped = (places[-1] - places[0] - len(places)) / RATE
    assert skipped < 0.1 or session.missing_seconds


@pytest.mark.parametrize("victim", ["array", "server"])
def test_unplugging_is_reported_and_capture_does_not_move(desktop, portaudio, victim):
    process = desktop(TONES, "--laptop-mic")
    with on_array(virtual_mics=True, output=find_device(output=True)) as session:
        session.start()
        until(lambda: session.separator.status().seconds > 0.3)
        if victim == "array":
            os.kill(int(os.environ["DESKTOP_AUDIO_ARRAY_PID"]), signal.SIGTERM)
        else:
            process.stdin.close()
        assert session.wait(40)
    assert (session.device_lost, f'"{ARRAY}" was lost' in session.failure) == (True, True)


def test_audio_that_never_came_is_noticed_against_the_clock(desktop, portaudio):
    desktop(TONES)
    array = int(os.environ["DESKTOP_AUDIO_ARRAY_PID"])
    with on_array() as session:
        session.start()
        until(lambda: session.separator.status().seconds > 1.2)
        os.kill(array, signal.SIGSTOP)
        time.sleep(0.5)
        os.kill(array, signal.SIGCONT)
        until(lambda: session.missing_seconds > 0.4)
        assert session.timing().dropouts > 0


def dominance_db(heard, scene):
    """Talker 1's power over talker 2's, in each half second, wherever in the loop that lies."""
    images, ratios = np.tile(scene.images[..., 0], 2), []
    for piece in heard.reshape(-1, RATE // 2):
        start = rig.offset(images.sum(0), piece) % scene.images.shape[1]
        start += scene.images.shape[1] * (start < 32)
        shifts = [images[:, start + lag :][:, : len(piece)] for lag in range(-16, 17)]
        basis = np.array(shifts).transpose(1, 0, 2)  # (talker, lag, frame)
        weights = np.linalg.lstsq(np.vstack(basis).T, piece, rcond=1e-3)[0].reshape(2, -1)
        ratios.append(np.einsum("ql,qlt->qt", weights, basis).var(1))
    return np.median(10 * np.log10(np.divide(*np.transpose(ratios))))


def test_each_virtual_microphone_holds_one_talker(desktop, portaudio):
    scene = demo_scene(8, 2, FOUR)
    desktop(np.pad(scene.mixture, ((0, 0), (1, 1))), "--laptop-mic")
    with on_array(virtual_mics=True) as session:
        names = {f"unbabble.talker{n}": f"Unbabble talker {n}" for n in (1, 2)}
        until(lambda: offered() == names)  # before any audio
        assert (session.budget()[-1].stage, session.virtual_mics) == ("virtual microphones", True)
        session.separator.process(np.tile(scene.mixture, (2, 1)))  # spares waiting for it to learn
        session.start()
        heard = record(list(names), 4)[..., 0]
        delay = session.budget()[-1]
        session.set_virtual_mics(False)
        until(lambda: offered() == {})
    ratios = sorted(dominance_db(each, scene) for each in heard)
    assert ratios[0] < -15 < 15 < ratios[1]
    assert (delay.basis, delay.ms > 10) == ("measured", True)


def test_four_virtual_microphones_vanish_on_kill_9_and_are_never_an_input(desktop, portaudio):
    desktop(TONES)
    portaudio.plug("default", 64, 64)
    assert Microphones(find_device("default")).name == ARRAY
    command = [*rig.UNBABBLE, "live", "--demo", "--sources", "4", "--virtual-mics"]
    with subprocess.Popen([*command, "--algorithm", "auxiva"]) as process:
        try:
            until(lambda: len(offered()) == 4)
            pactl("set-default-source", "unbabble.talker1")
            until(lambda: "unbabble" in pactl("get-default-source"))
            assert [d.name for d in list_devices(rescan=True)] == ["default", ARRAY, "Headphones"]
            with pytest.raises(InputError, match="Unbabble's own"):
                Microphones(find_device("default"))
            with pytest.raises(InputError, match="Another Unbabble"):
                VirtualMicrophones()
        finally:
            process.kill()
    until(lambda: offered() == {})


def test_the_windows_microphones_outlast_a_restart_and_a_lost_array(desktop, portaudio):
    desktop(TONES, "--laptop-mic")

    def serials():
        return [
            row.split()[0] for row in pactl("list", "short", "sources").splitlines() if "unb" in row
        ]

    supervisor = Supervisor(InputSpec(), SeparatorConfig(algorithm="auxiva"))
    try:
        supervisor.offer_microphones(True)
        supervisor.open("", {}, start=False)
        until(lambda: len(serials()) == 2 and supervisor.spec.device == f"{ARRAY}, PipeWire")
        first = serials()
        supervisor.start()
        until(lambda: supervisor.phase == RUNNING)
        supervisor.change(sources=3)
        until(lambda: supervisor.phase == RUNNING and len(serials()) == 3)
        supervisor.set_names(["", 'Bo" } x = {\n', "", ""])
        until(lambda: offered()["unbabble.talker2"] == 'Bo" } x = { (Unbabble talker 2)')
        assert record(["unbabble.talker3"], 0.5).any()
        os.kill(int(os.environ["DESKTOP_AUDIO_ARRAY_PID"]), signal.SIGTERM)
        until(lambda: supervisor.phase == WAITING)
        assert (serials()[:2], record(["unbabble.talker1"], 0.2).any()) == (first, False)
    finally:
        supervisor.close()
    until(lambda: offered() == {})


def test_talkers_reach_the_first_channels_of_a_surround_sink_unmixed(desktop, portaudio):
    desktop(TONES)
    layout = "rear-right,lfe,front-left,front-right"
    pactl(
        "load-module", "module-null-sink", "sink_name=cable", "channels=4", f"channel_map={layout}"
    )
    filters = Separator(2, RATE).filters()
    filters.taps[..., filters.lookahead] = np.eye(2)
    source = Playback([TONES[:, :2]] * 60, 2, RATE)
    separator = Separator(2, RATE, filters=filters, frozen=True)
    with Session(source, separator, talker_device=find_device("cable", output=True)) as session:
        session.set_mix([])
        session.start()
        levels = tone_levels(record(["cable.monitor"], 1.5, layout)[0])
    np.testing.assert_allclose(levels[:, :4], np.diag([1, 1, 0, 0]), atol=0.02)


def test_the_round_trip_finds_a_loop_through_pipewire(desktop, portaudio):
    desktop(TONES, "--laptop-mic")
    for side in ("FL", "FR"):
        rig.run("pw-link", f"headphones:monitor_{side}", f"laptop:input_{side}", check=True)
    ends = Microphones(find_device("built-in")), find_device(output=True)
    assert 0 <= measure_round_trip(*ends) < 1000


def test_callbacks_run_in_real_time_where_that_is_allowed(desktop):
    if rig.run("chrt", "-f", 1, "true").returncode:
        pytest.skip("real time is not allowed here")
    desktop(TONES)
    code = """
import os, time
from unbabble import Separator
from unbabble.live import Microphones, Session, find_device
def count():
    policies = [os.sched_getscheduler(int(task)) for task in os.listdir("/proc/self/task")]
    return sum(policy & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO for policy in policies)
with Session(Microphones(find_device()), Separator(4, 16000)) as session:
    session.start()
    print(count())
    session.listen(find_device("pipewire, ALSA", output=True))
    print(sum(os.sched_getparam(int(t)).sched_priority == 1 for t in os.listdir("/proc/self/task")))
"""
    assert rig.run(sys.executable, "-c", code).stdout.split() == ["1", "1"]  # 1 is PortAudio's


@pytest.mark.skipif(not shutil.which("pw-jack"), reason="needs pipewire-jack")
def test_under_pw_jack_the_array_is_found_and_jacks_entry_gets_the_true_cause(desktop):
    desktop(TONES)
    code = """
from unbabble.live import find_device
from unbabble_app.cli import main
print(find_device("respeaker").host_api, find_device().host_api, flush=True)
main(["devices", "--json"])
"""
    chosen, listing = rig.run("pw-jack", sys.executable, "-c", code).stdout.split("\n", 1)
    entry = next(d for d in json.loads(listing) if "JACK" in d["host_api"] and "UAC" in d["name"])
    assert chosen == "PipeWire PipeWire"
    assert entry["use"] or "for a pattern" in entry["note"]
