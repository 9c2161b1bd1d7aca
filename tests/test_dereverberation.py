"""Dereverberation: drier voices from the filters alone, with no added delay."""

import functools

import numpy as np
import pytest
import soundfile as sf
from pystoi import stoi
from scipy import signal

from scenes import FOUR, PAIR, RATE, Scene, aligned, convolved, during, image, level, speech
from unbabble import Filters, InputError, Separator, learn_filters
from unbabble_assets import load_room

SECONDS = 12


@functools.cache
def scene():
    return Scene(np.array([image(q, q, SECONDS, FOUR) for q in range(2)]))


@functools.cache
def run(dereverb, algorithm="auxiva"):
    separator = Separator(4, RATE, 2, algorithm, dereverb=dereverb)
    return separator, aligned(separator, scene().mixture)


def intelligibility(voice, outputs, start, end=None):
    """Of a voice on its best output, against the dry voice, from 0 to 100."""
    dry, span = speech(voice, len(outputs) / RATE), during(start, end)
    lags = [abs(signal.correlate(y, dry)[len(dry) - 1 :][:400]).argmax() for y in outputs.T]
    heard = [np.roll(y, -lag)[span] for y, lag in zip(outputs.T, lags, strict=True)]
    return 100 * max(stoi(dry[span], y, RATE, extended=True) for y in heard)


def late_share(filters, seat):
    """Of a seat's response on its loudest output: the energy after 50 ms, in dB of the whole."""
    room = load_room()[list(FOUR), seat]
    responses = signal.fftconvolve(filters.taps, room[None], axes=2).sum(1)
    speech_band = signal.butter(4, (200, 4000), "bandpass", fs=RATE, output="sos")
    response = signal.sosfilt(speech_band, responses[(responses**2).sum(1).argmax()])
    late = response[abs(response).argmax() + RATE // 20 :]
    return 10 * np.log10((late**2).sum() / (response**2).sum())


@pytest.mark.parametrize("algorithm", ["auxiva", "trinicon"])
def test_each_voice_is_drier_and_clearer_at_the_same_latency(algorithm):
    (wet, wet_outputs), (dry, dry_outputs) = run(False, algorithm), run(True, algorithm)
    assert dry.latency == wet.latency
    assert abs(level(dry_outputs[during(7)]) - level(wet_outputs[during(7)])).max() < 5
    for q in range(2):
        assert late_share(dry.filters(), q) < late_share(wet.filters(), q) - 2
        assert intelligibility(q, dry_outputs, 7) > intelligibility(q, wet_outputs, 7) + 3


def test_saved_filters_reproduce_the_dereverberated_output(tmp_path):
    separator, mixture = Separator(4, RATE, 2, "auxiva", dereverb=True), scene().mixture
    separator.process(mixture[: 8 * RATE])
    separator.frozen = True
    heard = aligned(separator, mixture)
    separator.filters().save(tmp_path / "dry.npz")
    again = convolved(Filters.load(tmp_path / "dry.npz"), mixture)
    assert abs(heard - again)[RATE:].max() < 1e-4 * abs(again).max()


def test_the_output_does_not_depend_on_block_sizes():
    separator = Separator(4, RATE, 2, "auxiva", dereverb=True)
    cuts = np.sort(np.random.default_rng(0).integers(5 * RATE, size=200))
    blocks = np.split(scene().mixture[: 5 * RATE], cuts)
    outputs = np.vstack([separator.process(block) for block in blocks])[separator.latency :]
    assert np.array_equal(outputs, run(True)[1][: len(outputs)])


def test_it_can_be_switched_on_and_off_while_running_without_a_click():
    separator, mixture = Separator(4, RATE, 2, "auxiva"), scene().mixture
    parts, shares = [], []
    for separator.dereverb, span in ((False, (0, 6)), (True, (6, 10)), (False, (10, 12))):
        parts.append(separator.process(mixture[during(*span)]))
        shares.append(late_share(separator.filters(), 0))
    assert shares[1] < min(shares[0], shares[2]) - 2
    steps = abs(np.diff(np.vstack(parts)[separator.latency :], 2, axis=0))[during(5)]
    assert steps.max() < 1.5 * abs(np.diff(run(False)[1], 2, axis=0))[during(5)].max()


def test_it_follows_a_talker_who_moves():
    moved = image(1, 1, 18, FOUR, [(0, 8)]) + image(1, 3, 18, FOUR, [(8, 18)])
    mixture = Scene(np.array([image(0, 0, 18, FOUR), moved])).mixture
    wet, dry = (aligned(Separator(4, RATE, 2, "auxiva", dereverb=d), mixture) for d in (0, 1))
    assert intelligibility(1, dry, 13) > intelligibility(1, wet, 13) + 3


def test_a_word_is_not_taken_for_true():
    with pytest.raises(InputError, match="dereverb is 'no'; give True or False"):
        Separator(2, RATE, dereverb="no")


def test_offline_filters_are_drier():
    wet, dry = (
        learn_filters([scene().mixture], 4, RATE, 2, "auxiva", dereverb=d) for d in (False, True)
    )
    assert all(late_share(dry, q) < late_share(wet, q) - 2 for q in range(2))


@pytest.mark.parametrize(("rate", "latency_ms"), [(8000, 5), (48_000, 10), (44_100, 1000)])
def test_any_rate_and_latency_stay_bounded(rate, latency_ms):
    mixture = signal.resample_poly(image(0, 0, 5, PAIR), rate, RATE)
    mixture[2 * rate : 2 * rate + 50] = np.nan
    separator = Separator(2, rate, 1, latency_ms=latency_ms, dereverb=True)
    outputs = aligned(separator, mixture)[3 * rate :, 0]
    assert -6 < level(outputs) - level(mixture[3 * rate :, 0]) < 0


@pytest.mark.parametrize("mode", [[], ["--offline"]])
def test_the_command_saves_drier_filters(command, tmp_path, mode):
    sf.write(tmp_path / "mix.wav", scene().mixture[: 8 * RATE], RATE, "FLOAT")
    shares = []
    for name, option in (("wet", []), ("dry", ["--dereverb"])):
        paths = "-o", tmp_path / f"{name}.wav", "--save-filters", tmp_path / f"{name}.npz"
        options = *paths, "--algorithm", "auxiva", *mode, *option
        assert command("separate", tmp_path / "mix.wav", *options)[0] == 0
        shares.append(late_share(Filters.load(tmp_path / f"{name}.npz"), 0))
    assert shares[1] < shares[0] - 2
