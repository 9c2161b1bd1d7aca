"""The profile, the study, and the analyses behind the window."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from pyroomacoustics.experimental import measure_rt60
from scipy import signal

import unbabble_assets as assets
from scenes import FOUR, PAIR, RATE, convolved, demo_scene
from unbabble import ALGORITHMS, Separator
from unbabble.analysis import Spectrogram, directions, power_spectra, true_sir
from unbabble.live.probe import find_delay
from unbabble_app.profile_report import as_text, draw
from unbabble_app.profiler import smallest_safe_block
from unbabble_app.study import oracles, scenes
from unbabble_app.study.trial import METHODS, evaluate
from unbabble_assets.rooms import demo_response

DATA = Path(__file__).parents[2] / "shared" / "data"


def learnt(mixture, talkers):
    separator = Separator(mixture.shape[1], RATE, talkers)
    separator.process(mixture)
    return separator.filters()


def assert_directions(found, truth, within=10):
    errors = abs((found[:, None] - np.array(truth) + 180) % 360 - 180)
    assert errors.min(0).max() <= within, (found, truth)


def test_profile_works_without_a_device(command, portaudio, tmp_path):
    status, out, _ = command("profile", "--json", "--duration", 0.5, "--channels", "2,5")
    report = json.loads(out)
    assert (status, report["round_trip_ms"], report["total_ms"]) == (0, None, 40)
    assert len(report["sweep"]) == 6 * len(ALGORITHMS)
    for row in (report["callback"], *report["sweep"]):
        assert 0 < row["cpu_ms"]["median"] <= row["cpu_ms"]["p99"] <= row["cpu_ms"]["max"]
        assert min(row["stage_mean_ms"].values()) > 0
    report["source"] = r"Mic $\broken$ <b>"
    assert r"Mic $\broken$ <b>" in as_text(report, probed=True)
    draw(report, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes()[1:4] == b"PNG"


def test_profile_measures_the_drift_buffer_between_two_devices(command, portaudio):
    portaudio.plug("Pair", 2, rates=(RATE,), signal=demo_scene(4).mixture)
    portaudio.plug("Headphones", outputs=2, rates=(RATE,))
    budget = json.loads(command("profile", "--json", "--duration", 2)[1])["budget"]
    assert [delay["basis"] for delay in budget] == ["reported", "measured", "measured", "reported"]
    assert budget[2]["ms"] > 16
    assert not np.vstack(portaudio.streams[1].played).any()


@pytest.mark.parametrize(
    ("unsafe", "expected"), [((), 32), ((32,), 64), ((64,), 128), ((128,), None)]
)
def test_the_smallest_safe_block_has_no_unsafe_one_above_it(unsafe, expected):
    rows = [{"block": block, "safe": block not in unsafe} for block in (32, 64, 128)]
    assert smallest_safe_block(rows) == expected


@pytest.mark.parametrize("seed", range(5))
def test_the_probe_is_found_under_speech_and_never_imagined(seed):
    random, speech = np.random.default_rng(seed), demo_scene(4).mixture[:, 0]
    played, lag = (
        np.pad(0.05 * random.standard_normal(RATE), (RATE, 2 * RATE)),
        random.integers(RATE),
    )
    assert find_delay(played, speech - 0.1 * np.roll(played, lag), RATE) == lag
    assert find_delay(played, speech, RATE) is None
    assert find_delay(played, 0 * speech, RATE) is None


@pytest.mark.parametrize(("talkers", "microphones"), [(2, PAIR), (2, FOUR), (3, tuple(range(7)))])
def test_directions_in_the_demo_room(talkers, microphones):
    filters = learnt(demo_scene(12, talkers, microphones).mixture, talkers)
    x, y = (np.array(assets.SEATS[:talkers]) - assets.CENTRE[:2]).T
    found = directions(filters, assets.MICROPHONES[list(microphones)])
    within = 15 if microphones == PAIR else 10  # both seats are near the pair's blunt end-fire
    assert_directions(found, np.degrees(np.arctan2(y, x)), within)


RING = np.array([(-32, 0), (0, -32), (32, 0), (0, 32)]) / 1000


@pytest.mark.skipif(not DATA.is_dir(), reason="the shared rooms and speech are not here")
@pytest.mark.parametrize(
    ("room", "angles", "positions"),
    [
        ("ring300", (20, 110), RING),
        ("ring300", (20, 110, 200), RING),
        ("ring300", (20, 110, 200, 290), RING),
        ("pair200", (-45, 45), np.array([(-0.021, 0), (0.021, 0)])),
        ("pair200", (-45, 5), np.array([(-0.021, 0), (0.021, 0)])),
    ],
)
def test_directions_on_real_speech(room, angles, positions):
    mixture = 1e-4 * np.random.default_rng(0).standard_normal((15 * RATE, len(positions)))
    for angle, voice in zip(angles, ("f3080", "m2033", "f367", "m1688"), strict=False):
        speech = sf.read(DATA / "speech" / f"{voice}.flac")[0][: len(mixture), None]
        heard = signal.oaconvolve(
            speech, sf.read(DATA / "rooms" / room / f"1m_az{angle:+04}.wav")[0], axes=0
        )
        mixture += 0.03 * heard[: len(mixture)] / heard.std()
    truth = angles if room == "ring300" else [90 - angle for angle in angles]  # from broadside
    assert_directions(directions(learnt(mixture, len(angles)), positions), truth)


def test_true_sir_matches_the_filtered_images():
    scene = demo_scene(20)
    filters = learnt(scene.mixture[: 6 * RATE], 2)
    powers = np.array([convolved(filters, image).var(0) for image in scene.images]).T
    spectra = power_spectra([voice[: 20 * RATE] for voice in assets.load_voices()[:2]])
    table = true_sir(filters, assets.load_room()[list(PAIR), :2], spectra)
    np.testing.assert_allclose(table, 10 * np.log10(powers / powers[:, ::-1]), atol=1.5)


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 96_000])
def test_a_tone_lands_in_its_row_of_the_spectrogram(rate):
    spectrogram = Spectrogram(rate, 1, 72, 60)
    tone = np.sin(2 * np.pi * 2000 * np.arange(rate) / rate)[:, None]
    columns = np.concatenate([spectrogram.feed(block) for block in np.array_split(tone, 99)], 1)
    assert columns.shape == (1, 61, 72)
    assert spectrogram.hertz[columns[0, -1].argmax()] == pytest.approx(2000, abs=100)


def test_the_shipped_room_is_what_the_script_makes_and_the_assets_are_small():
    made = demo_response(assets.SEATS[1], assets.REVERBERATION)
    assert np.linalg.norm(made - assets.load_room()[:, 1]) < 0.05 * np.linalg.norm(made)
    assert sum(path.stat().st_size for path in assets.FOLDER.glob("*.*")) < 5e6


@pytest.mark.parametrize("reverberation", [0.05, 0.2, 0.4])
def test_the_studys_rooms_have_their_stated_reverberation(reverberation):
    band = signal.butter(4, (400, 4000), "band", fs=RATE, output="sos")
    response = signal.sosfilt(band, scenes.simulated_room(reverberation)[1, 1])
    assert measure_rt60(response, RATE, decay_db=30) == pytest.approx(reverberation, rel=0.15)


def test_the_oracles_cancel_the_other_talker():
    dry = scenes.draw_voices(assets.load_voices(), 0)
    images, mixture = scenes.record(dry, assets.load_room()[list(PAIR), :2])
    td, fd = (
        evaluate(images[:, 0], f(images, mixture))[1]
        for f in (oracles.time_domain, oracles.frequency_domain)
    )
    assert min(td, fd) > 15


def test_the_study_writes_every_method_for_given_rooms_and_voices(command, tmp_path):
    room, voices = tmp_path / "rooms" / "=$hall$", tmp_path / "voices"
    room.mkdir(parents=True)
    voices.mkdir()
    for q in range(2):
        sf.write(room / f"{q}.wav", assets.load_room()[list(PAIR), q].T, RATE, "FLOAT")
        sf.write(voices / f"{q}.FLAC", signal.resample_poly(assets.load_voices()[q], 3, 2), 24_000)
    options = ("--quick", "--draws", 1, "--rooms", room.parent, "--voices", voices)
    status, table, _ = command("study", "-o", tmp_path / "out", *options)
    rows = list(csv.DictReader((tmp_path / "out" / "results.csv").read_text().splitlines()))
    assert (status, "=$hall$" in table) == (0, True)
    assert [(row["room"], row["method"]) for row in rows] == [
        ("'=$hall$", name) for name in METHODS
    ]
    assert min(float(row["sir_db"]) for row in rows) > 4
    assert (tmp_path / "out" / "results.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("option", "cause"), [("--voices", "2 or more"), ("--rooms", "two impulse responses")]
)
def test_the_study_names_an_unusable_folder(command, tmp_path, option, cause):
    status, _, message = command("study", option, tmp_path, "-o", tmp_path / "out")
    assert (status, cause in message) == (2, True)
