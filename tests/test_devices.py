"""Real arrays' names, channels and faults, on a stand-in for PortAudio."""

import json
import os
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile as sf

import rig
from scenes import RATE, demo_scene
from unbabble import InputError, Separator
from unbabble.live import Microphones, find_device, list_devices, load_profiles, profiles_folder
from unbabble.live.clock import ClockCheck

PROFILE = """version = 1
[[array]]
name = "Café ring"
match = "my ring"
channels = 4
raw = [2, 4]
positions_mm = [[-20, 0], [20, 0]]
"""


def write_profile(data, name="mine.toml"):
    profiles_folder().mkdir(parents=True, exist_ok=True)
    (profiles_folder() / name).write_bytes(data)


@pytest.mark.parametrize(
    ("name", "inputs", "rates", "channels", "rate", "first_mm"),
    [
        ("ReSpeaker 4 Mic Array (UAC1.0): USB Audio", 6, (16_000,), (2, 3, 4, 5), 16_000, (-32, 0)),
        ("reSpeaker xvf3800 4-Mic Array", 6, (16_000,), (3, 4, 5, 6), 16_000, (33, -33)),
        ("reSpeaker Flex XVF3800 L16K6Ch", 6, (16_000,), (3, 4, 5, 6), 16_000, (-49.5, 0)),
        ("reSpeaker Flex XVF3800 C16K6Ch", 6, (16_000,), (3, 4, 5, 6), 16_000, (22, -22)),
        ("micArray RAW SPK", 8, (48_000, 16_000), (1, 2, 3, 4, 5, 6, 7), 16_000, (0, 0)),
        ("Line (micArray RAW SPK)", 8, (48_000,), (1, 2, 3, 4, 5, 6, 7), 48_000, (0, 0)),
        ("USB Camera-B4.09.24.1", 4, (16_000,), (1, 2, 3, 4), 16_000, (-30, 0)),
    ],
)
def test_known_arrays_get_their_channels_rate_and_geometry(
    portaudio, name, inputs, rates, channels, rate, first_mm
):
    portaudio.plug("Built-in", 2)
    portaudio.plug(name, inputs, rates=rates)
    source = Microphones(find_device())
    assert (source.channels, source.sample_rate, source.width) == (channels, rate, inputs)
    np.testing.assert_allclose(source.positions[0] * 1000, first_mm)


def test_of_sixteen_microphones_eight_well_spread_are_chosen(portaudio):
    portaudio.plug("UMA16v2", 16, rates=(44_100,))
    positions = Microphones(find_device()).positions
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)[np.triu_indices(8, 1)]
    assert np.ptp(positions, axis=0) == pytest.approx([0.126, 0.126])
    assert np.count_nonzero(distances < 0.05) <= 2  # neighbours on the grid are 42 mm apart


def test_an_unknown_device_works_with_its_channels_and_its_own_rate(portaudio):
    portaudio.plug("Studio interface", 3, rates=(44_100,))
    portaudio.plug("pulse", 32)
    source = Microphones(find_device("studio"))
    assert (source.channels, source.sample_rate, source.positions) == ((1, 2, 3), 44_100, None)
    assert Microphones(find_device("pulse")).channels == (1, 2)


def test_channels_override_a_profile(portaudio):
    portaudio.plug("ReSpeaker 4 Mic Array", 6)
    np.testing.assert_allclose(
        Microphones(find_device(), (4, 2)).positions, [(0.032, 0), (-0.032, 0)]
    )
    assert Microphones(find_device(), (1, 2)).positions is None


@pytest.mark.parametrize(
    ("device", "options", "status", "cause"),
    [
        ({"name": "ReSpeaker 4 Mic Array", "inputs": 1}, [], 2, "6-channel firmware"),
        ({"name": "XVF3800", "inputs": 2}, [], 2, "processed audio only"),
        ({"name": "ReSpeaker 4 Mic Array", "outputs": 2}, [], 2, "may be in use"),
        ({"name": "miniDSP VocalFusion Spk (UAC2.0", "inputs": 2}, [], 2, "raw firmware"),
        ({"name": "Headset", "inputs": 1}, [], 2, "at least 2 microphones"),
        ({"name": "Pair", "inputs": 2, "busy": True}, [], 1, "busy"),
        ({"name": "Pair", "inputs": 2}, ["--rate", 44_100], 2, "choose from 16000, 48000"),
        ({"name": "Pair", "inputs": 2}, ["--device", "nope"], 2, "unbabble devices"),
        ({"name": "Pair", "inputs": 2}, ["--listen", 1], 2, "no output device"),
        ({"name": "Pair", "inputs": 2}, ["--listen", 3], 2, "no talker 3"),
        ({"name": "Pair", "inputs": 2}, ["--virtual-mics"], 2, "--talker-device"),
        ({"name": "Pair", "inputs": 2, "outputs": 1}, ["--talker-device", 0], 2, "1 of the 2"),
        ({"name": "Speaker", "outputs": 2}, [], 2, "--demo"),
    ],
)
def test_live_names_what_is_wrong_and_keeps_an_older_recording(
    command, portaudio, tmp_path, device, options, status, cause
):
    portaudio.plug(**device)
    (tmp_path / "old.wav").write_text("older")
    result = command("live", "--duration", 1, "--record", tmp_path / "old.wav", *options)
    assert (result[0], cause in result[2]) == (status, True), result[2]
    assert (tmp_path / "old.wav").read_text() == "older"


@pytest.mark.parametrize(
    ("name", "gains", "causes"),
    [
        ("Array", (0, 0, 0, 0, 0, 0), ["exact zeros", "Privacy"]),
        ("XVF3800", (1, 1, 0, 0, 0, 0), ["exact zeros", "ALSA capture switches"]),
        ("ReSpeaker 4 Mic Array", (1, 1, 1, 0, 1, 0), ["Channel 4 is dead"]),
        ("ReSpeaker 4 Mic Array", (1, 1, 90, 1, 1, 0), ["Channel 3 is clipping"]),
    ],
)
def test_live_warns_about_the_signal(command, portaudio, name, gains, causes):
    signal = np.clip(demo_scene(4, 2, tuple(range(6))).mixture * gains, -1, 1)
    portaudio.plug(name, 6, rates=(RATE,), signal=signal)
    status, _, messages = command("live", "--duration", 2.5)
    assert status == 0
    assert all(cause in messages for cause in causes), messages


def test_a_quiet_uma8_opens_with_all_channels_and_separates_without_complaint(
    command, portaudio, tmp_path
):
    scene = demo_scene(8, 2, tuple(range(7)))
    portaudio.plug(
        "micArray RAW", 8, rates=(RATE,), signal=np.pad(scene.mixture * 0.002, ((0, 0), (0, 1)))
    )
    messages = command("live", "--duration", 8, "--record", tmp_path / "out.wav")[2]
    assert [(stream.kind, stream.channels) for stream in portaudio.streams] == [("input", 8)]
    warnings = [line for line in messages.splitlines() if "warning" in line]
    assert [line for line in warnings if "clock" not in line] == []  # a busy machine loses time
    assert scene.sir(sf.read(tmp_path / "out.wav")[0], 4)[0].min() > 13


def test_listening_on_another_device_warns_and_is_limited(command, portaudio):
    portaudio.plug("Pair", 2, rates=(RATE,), signal=demo_scene(4).mixture)
    portaudio.plug("Headphones", outputs=2, rates=(RATE,))
    messages = command("live", "--duration", 3, "--listen", 2, "--gain-db", 50)[2]
    heard = np.vstack(portaudio.streams[1].played)
    assert "feed back" in messages
    assert abs(heard).max() == pytest.approx(0.89, abs=0.005)
    assert np.array_equal(heard[:, 0], heard[:, 1])


def test_each_talker_has_their_own_channel_of_a_cable_whatever_the_mix(command, portaudio):
    portaudio.plug("Pair", 2, rates=(RATE,), signal=np.tile([0.25, -0.5], (99, 1)))
    portaudio.plug("BlackHole 16ch", 16, 16, rates=(RATE,))
    portaudio.plug("Headphones", outputs=2, rates=(RATE,))
    filters = Separator(2, RATE).filters()
    filters.taps[..., filters.lookahead] = np.eye(2)
    filters.save(path := profiles_folder().parent.with_name("apart.npz"))
    command(
        "live", "--device", "pair", "--duration", 3, "--filters", path, "--freeze",
        "--talker-device", "blackhole", "--output-device", "head", "--listen", 2, "--gain-db", -20,
    )  # fmt: skip
    cable, phones = (np.vstack(stream.played) for stream in portaudio.streams[1:])
    np.testing.assert_allclose(
        np.median(cable[cable.any(1)], 0), [0.25, -0.5] + [0] * 14, atol=1e-3
    )
    np.testing.assert_allclose(np.median(phones[phones.any(1)], 0), [-0.05] * 2, atol=1e-3)


@pytest.mark.parametrize("ppm", [-1500, 0, 1500])
def test_the_clock_check_counts_lost_audio_and_neither_drift_nor_late_callbacks(ppm):
    random, clock, period = np.random.default_rng(1), ClockCheck(), 0.01
    lost = {3000: 0.02, 9000: 0.5, 20_000: 3.0}
    due = now = 0.0
    for block in range(1, 30_000):
        due += period * (1 + ppm * 1e-6) + lost.get(block, 0)
        now = max(now, due + random.exponential(0.002) + 0.3 * (block % 1001 == 0))
        clock.hear(now, block * period)
    assert (clock.gaps, clock.missing_seconds) == (3, pytest.approx(3.52, abs=0.015))


def test_an_input_that_delivers_half_its_audio_is_named(command, portaudio, monkeypatch):
    monkeypatch.setattr("unbabble.live.watch._TROUBLING_LOOKS", 4)
    monkeypatch.setattr("fake_portaudio.FakeStream.pause", 0.032)
    portaudio.plug("Pair", 2, rates=(RATE,), signal=demo_scene(4).mixture)
    messages = command("live", "--duration", 1.6, "--algorithm", "auxiva")[2]
    assert ("going missing" in messages, "short of the clock" in messages) == (True, True)
    assert "dropouts 0" not in messages.splitlines()[-2]


def test_devices_lists_everything_and_how_it_would_be_used(command, portaudio):
    portaudio.plug("ReSpeaker 4 Mic Array \x1b[31m{0}", 6, rates=(RATE,))
    portaudio.plug("XVF3800", 0, 2)
    first, second = json.loads(command("devices", "--json")[1])
    assert (first["array"], first["use"]["channels"]) == ("ReSpeaker USB 4-mic v2", [2, 3, 4, 5])
    assert (second["use"], "may be in use" in second["note"]) == (None, True)
    text = command("devices")[1]
    assert "channels 2,3,4,5 at 16000 Hz" in text
    assert "\\x1b[31m{0}" in text


def test_devices_works_with_nothing_plugged_in(command, portaudio):
    assert json.loads(command("devices", "--json")[1]) == []
    assert "--demo" in command("devices")[1]


def test_a_rescan_finds_a_device_again_by_name_when_its_number_changed(portaudio):
    first = portaudio.plug("Webcam", 1)
    portaudio.plug("Pair", 2)
    portaudio.unplug(first)
    portaudio.plug("Pair two", 2, seen=False)
    assert [device.name for device in list_devices()] == ["Webcam", "Pair"]
    list_devices(rescan=True)
    assert find_device("Pair, ALSA").index == 0
    with pytest.raises(InputError, match="several devices"):
        find_device("air")


def test_threads_that_rescan_take_turns_in_portaudio(portaudio, monkeypatch):
    portaudio.plug("Pair", 2)
    terminate = portaudio._terminate
    monkeypatch.setattr(portaudio, "_terminate", lambda: (terminate(), time.sleep(0.002)))
    with ThreadPoolExecutor(4) as pool:
        assert set(map(len, pool.map(list_devices, [True, False] * 20))) == {1}


@pytest.mark.parametrize("ends", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_users_profile_is_read_as_editors_save_it(portaudio, encoding, ends):
    write_profile(PROFILE.replace("\n", ends).encode(encoding), "Mine.TOML")
    portaudio.plug("USB MY RING", 4)
    source = Microphones(find_device())
    assert (source.profile.name, source.channels) == ("Café ring", (2, 4))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (PROFILE.encode("cp1252"), "Save it as UTF-8"),
        (b"[[array", "line 1|end of document"),
        (b"", r"\[\[array\]\]"),
        (PROFILE.replace("version = 1", "version = 2").encode(), "version is 2"),
        (PROFILE.replace("[2, 4]", "[0, 4]").encode(), "from 1 to 4"),
        (PROFILE.replace("raw", "row").encode(), "unknown key 'row'"),
        (PROFILE.replace(", [20, 0]", "").encode(), "2 pairs"),
    ],
)
def test_a_broken_profile_is_named_and_the_others_still_load(data, cause):
    write_profile(data)
    profiles, problems = load_profiles()
    assert len(profiles) == 9
    assert "mine.toml" in problems[0]
    assert re.search(cause, problems[0])


def test_without_portaudio_files_and_the_demo_work_and_the_rest_say_what_is_missing(
    mix_file, tmp_path
):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")

    def run(*arguments):
        return rig.run(*rig.UNBABBLE, *arguments, cwd=tmp_path)  # -m puts the folder on the path

    assert run("separate", mix_file, "-o", "out.wav").returncode == 0
    assert run("live", "--demo", "--duration", 0.5, "--record", "demo.wav").returncode == 0
    assert sf.info(tmp_path / "demo.wav").frames == RATE // 2
    for name in ("live", "devices"):
        done = run(name)
        assert (done.returncode, "libportaudio2" in done.stderr) == (1, True)


def test_a_name_that_is_not_utf8_is_listed(jack, mix_file):
    code = """
import jack
from unbabble.live import list_devices
client = jack._lib.jack_client_open(b"caf\\xe9", jack._lib.JackNoStartServer, jack._ffi.NULL)
jack._lib.jack_port_register(client, b"p", jack._AUDIO, jack._lib.JackPortIsOutput, 0)
jack._lib.jack_activate(client)
print(ascii(sorted(device.name for device in list_devices())))
jack._lib.jack_client_close(client)
"""
    done = rig.on_array(mix_file, sys.executable, "-c", code, env=os.environ | {"LC_ALL": "C"})
    assert "'caf\\ufffd'" in done.stdout
