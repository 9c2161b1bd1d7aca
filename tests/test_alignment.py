"""Files from separate recorders are put on one clock; those of one array are left alone."""

import re
import tracemalloc

import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from scenes import RATE, demo_scene
from unbabble.files import AudioReader
from unbabble_assets import load_voices


def conversation(seed, seconds, turns=4, echo=0.5, farthest=80):
    """(recorder, frame). Two talkers take turns, and reach each recorder by a path of their own."""
    rng, frames = np.random.default_rng(seed), seconds * RATE
    turn, heard = np.arange(frames) * turns // frames % 2, np.zeros((2, frames))
    voices = load_voices()
    for talker in range(2):
        speech = np.concatenate([voices[talker], voices[talker + 2]])
        dry = np.resize(np.roll(speech, rng.integers(len(speech))), frames) * (turn == talker)
        for recorder in range(2):
            path = rng.standard_normal(3000) * np.exp(-np.arange(3000) / 600) * echo / 17
            path[0] = 1
            path = np.pad(path, (0 if talker == recorder else farthest, 0))
            heard[recorder] += signal.oaconvolve(dry, path)[:frames]
    return 0.3 * heard + 3e-4 * rng.standard_normal(heard.shape)


def on_clock(samples, drift_ppm, rate=RATE):
    """By linear interpolation of a finer copy: another method than the one that undoes it."""
    fine, step = signal.resample_poly(samples, 6, 1), 6 * RATE / rate / (1 + drift_ppm / 1e6)
    return np.interp(np.arange(0, len(fine) - 1, step), np.arange(len(fine)), fine)


@pytest.fixture
def save(tmp_path):
    def write(*signals, rates=()):
        paths = [tmp_path / f"{name}.wav" for name in "abcd"[: len(signals)]]
        for path, samples, rate in zip(paths, signals, rates or [RATE] * len(paths), strict=True):
            sf.write(path, samples, rate, "FLOAT")
        return paths

    return write


def aligned(paths):
    with AudioReader(paths) as reader:
        found, samples = reader.align(), np.vstack(list(reader.blocks()))
        assert len(samples) == reader.frames
        return found, samples


@pytest.mark.parametrize(
    ("seed", "seconds", "offset", "drift", "rate", "room"),
    [
        (0, 12, 0.3, 145, RATE, {}),
        (1, 20, -2.5, -300, 44_100, {"echo": 2}),
        (2, 16, 0, 20, RATE, {"turns": 2}),
        (3, 16, 1, 0, RATE, {"turns": 2, "echo": 0, "farthest": 2}),
        (4, 72, 60, 300, 8000, {"turns": 24}),
        (5, 72, -60, -120, RATE, {"turns": 24}),
    ],
)
def test_offset_and_drift_are_found(save, seed, seconds, offset, drift, rate, room):
    first, second = conversation(seed, seconds, **room)
    first, second = first[int(max(-offset, 0) * RATE) :], second[int(max(offset, 0) * RATE) :]
    (found,), samples = aligned(save(first, -on_clock(second, drift, rate), rates=(RATE, rate)))
    assert found.offset == pytest.approx(offset, abs=0.006)
    assert found.drift_ppm == pytest.approx(drift, abs=2)
    assert found.steady
    assert np.array_equal(samples[:, 0], first.astype(np.float32))


def test_the_aligned_file_is_what_one_clock_would_have_recorded(save):
    heard = conversation(0, 15)[0]
    _, samples = aligned(save(heard, on_clock(heard[5000:], -250, 48_000), rates=(RATE, 48_000)))
    assert (samples[6000:-100, 1] - heard[6000:-100]).std() < 0.05 * heard.std()


@pytest.mark.parametrize("room", [{}, {"echo": 0, "farthest": 3}, {"echo": 2, "farthest": 250}])
@pytest.mark.parametrize(("seconds", "turns"), [(3, 2), (14, 2), (20, 7)])
def test_a_change_of_talker_is_not_drift(save, seconds, turns, room):
    heard = conversation(seconds, seconds, turns, **room).astype(np.float32)
    (found,), samples = aligned(save(*heard))
    assert (found.moved, np.array_equal(samples, heard.T)) == (False, True)
    assert found.shares_sound or seconds < 10


def test_the_files_of_a_second_recorder_move_as_one(save):
    array = demo_scene(12, 2, (0, 1, 4)).mixture.T
    found, samples = aligned(save(array[0], *(on_clock(each[8000:], 90) for each in array[1:])))
    assert found[0].drift_ppm == found[1].drift_ppm == pytest.approx(90, abs=2)
    assert found[0].offset == found[1].offset
    assert samples.shape == array.T.shape


@pytest.mark.parametrize("kind", ["voices", "hum", "silence"])
def test_files_that_share_no_sound_are_named_and_left_alone(command, save, tmp_path, kind):
    time = np.arange(10 * RATE) / RATE
    sides = np.array([voice[: len(time)] for voice in load_voices()[:2]])
    sides *= (np.sin(2 * time) > 0) * (kind != "silence")
    sides += (kind == "hum") * sum(np.sin(2 * np.pi * 50 * n * time) / 50 / n for n in range(1, 20))
    paths = save(*sides)
    assert np.array_equal(aligned(paths)[1], sides.T)
    status, _, message = command("separate", *paths, "-o", tmp_path / "o.wav", "--algorithm=auxiva")
    assert (status, "b.wav shares no sound with" in message) == (0, True)


def test_a_pause_in_one_recorder_is_noticed(save):
    first, second = conversation(1, 30)
    (found,), _ = aligned(save(first, np.delete(second, slice(20 * RATE, 21 * RATE))))
    assert (abs(found.offset) < 0.006, found.steady) == (True, False)


def test_two_recorders_separate_as_one_does(command, save, tmp_path):
    scene, scores = demo_scene(14), []
    first, second = scene.mixture.T
    for other in (second, on_clock(second[4800:], 145)):
        arguments = *save(first, other), "-o", tmp_path / "o.wav", "--offline", "--algorithm=auxiva"
        message = command("separate", *arguments)[2]
        scores.append(scene.sir(sf.read(tmp_path / "o.wav")[0], 1)[0].mean())
    offset, drift = re.search(r"offset (\S+) s .* drift (\S+) ppm", message).groups()
    assert (float(offset), float(drift)) == (0.3, pytest.approx(145, abs=1))
    assert scores[1] > scores[0] - 2 > 10
    assert "Aligned" not in command("separate", *arguments, "--no-align")[2]


def test_memory_does_not_grow_with_length(save):
    peaks = []
    for seconds in (170, 400):
        sound = np.random.default_rng(0).uniform(-1, 1, seconds * 8000)
        with AudioReader(save(sound, sound[8000:], rates=(8000, 8000))) as reader:
            tracemalloc.start()
            assert reader.align()[0].offset == 1
            assert sum(map(len, reader.blocks())) == len(sound)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 4e6
