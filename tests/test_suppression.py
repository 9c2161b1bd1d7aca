"""The post-filter. Most tests give it outputs with a known leak, through idle filters."""

import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from scenes import PAIR, RATE, aligned, conversation, convolved, during, in_room, level, speech
from unbabble import DEFAULT_SUPPRESS, Filters, InputError, Separator
from unbabble._native.record import Record

SECONDS = 10


def passing(rate=RATE, suppress=30, latency_ms=40):
    """A separator whose two outputs are its two inputs, but for the post-filter."""
    lookahead = Separator(2, rate, latency_ms=latency_ms).filters().lookahead
    taps = np.zeros((2, 2, lookahead + 1))
    taps[[0, 1], [0, 1], lookahead] = 1
    filters = Filters(taps, rate, lookahead)
    return Separator(
        2, rate, filters=filters, frozen=True, suppress=suppress, latency_ms=latency_ms
    )


def voice(number, spans, decibels=0):
    dry = speech(number, SECONDS, spans)
    return dry * 0.05 * 10 ** (decibels / 20) / speech(number, SECONDS).std()


def leaky(voices, leak_db, noise_db=-70):
    """(frame, output): each voice, a reverberant trace of the other, and noise in dBFS."""
    random = np.random.default_rng(0)
    rooms = random.standard_normal((2, 1, 3000)) * np.exp(-np.arange(3000) / 800)
    rooms *= 10 ** (leak_db / 20) / np.linalg.norm(rooms, axis=2, keepdims=True)
    leaks = np.hstack([in_room(v, room) for v, room in zip(voices[::-1], rooms, strict=True)])
    return (
        np.transpose(voices) + leaks + 10 ** (noise_db / 20) * random.standard_normal(leaks.shape)
    )


def kept_db(output, own, span=slice(None)):
    """How much of a voice an output holds."""
    return 20 * np.log10(output[span] @ own[span] / (own[span] @ own[span]))


def test_it_is_on_only_with_auto_and_never_by_default_over_frozen_filters():
    mixture, learner = (
        conversation(3, [[(0, 3)]] * 2, PAIR).mixture,
        Separator(2, RATE, 2, "auxiva"),
    )
    learner.process(mixture)
    fixed = Separator(2, RATE, "auto", filters=learner.filters(), frozen=True)
    defaults = [each.suppress for each in (learner, fixed, Separator(2, RATE, "auto"))]
    assert defaults == [0, 0, DEFAULT_SUPPRESS]
    expected = convolved(learner.filters(), mixture)
    np.testing.assert_allclose(aligned(fixed, mixture), expected, atol=2e-5)


@pytest.mark.parametrize("value", [-1, 81, np.nan, "30", True])
def test_a_bad_depth_is_refused_with_the_range(value):
    with pytest.raises(InputError, match="from 0 to 80 dB"):
        Separator(2, RATE, suppress=value)
    with pytest.raises(InputError, match="from 0 to 80 dB"):
        Separator(2, RATE).suppress = value


@pytest.mark.parametrize(
    ("rate", "latency_ms"), [(8000, 5), (16_000, 10), (44_100, 40), (96_000, 10)]
)
def test_the_delay_is_as_stated_and_block_sizes_change_nothing(rate, latency_ms):
    voices = leaky([voice(0, [(0, 2)]), voice(1, [(1, 2)])], -20)[: 2 * RATE]
    mixture = signal.resample_poly(voices, rate, RATE)
    whole, pieces = (passing(rate, 30, latency_ms) for _ in range(2))
    output = whole.process(mixture)
    cuts = np.sort(np.random.default_rng(rate).integers(len(mixture), size=100))
    assert np.array_equal(np.vstack([pieces.process(b) for b in np.split(mixture, cuts)]), output)
    lag = signal.correlate(output[:, 0], mixture[:, 0]).argmax() - len(mixture) + 1
    assert lag == whole.latency == Separator(2, rate, latency_ms=latency_ms).latency
    assert level(output[: rate * 9 // 10, 1]) < level(mixture[: rate * 9 // 10, 1]) - 3


def test_switching_makes_no_click_and_at_zero_leaves_no_trace():
    lowpass, highpass = (
        signal.butter(12, hz, kind, fs=RATE, output="sos")
        for hz, kind in ((2500, "low"), (6500, "high"))
    )
    mixture = signal.sosfilt(lowpass, leaky([voice(0, None), voice(1, [(0, 2)])], -15), axis=0)
    separator, outputs = passing(suppress=0), []
    for block, depth in zip(np.split(mixture, 10), (0, 0, 30, 0, 80, 10, 30, 0, 0, 0), strict=True):
        separator.suppress = depth
        outputs.append(separator.process(block))
    output, plain = np.vstack(outputs), passing(suppress=0).process(mixture)
    assert abs(signal.sosfilt(highpass, output, axis=0)).max() < 1e-3 * abs(output).max()
    for untouched in (during(0, 2), during(7.2)):
        assert np.array_equal(output[untouched], plain[untouched])
    removed = level(plain[during(5.3, 6), 1]) - level(output[during(5.3, 6), 1])
    assert removed == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("latency_ms", [10, 40])
@pytest.mark.parametrize("leak_db", [-15, -30])
def test_an_output_is_silent_while_its_talker_is_and_whole_while_they_speak(leak_db, latency_ms):
    voices = [voice(0, [(0, 2), (4, 8)]), voice(1, [(2, 4), (7, 10)])]
    mixture = leaky(voices, leak_db)
    output = aligned(passing(latency_ms=latency_ms), mixture)
    pause = during(5, 6.9)
    assert 20 < level(mixture[pause, 1]) - level(output[pause, 1]) < 30.5
    for q, own in enumerate(voices):
        errors = [level(each[during(4), q] - own[during(4)]) for each in (output, mixture)]
        assert errors[0] < max(errors[1], level(own[during(4)]) - 25)
        assert kept_db(output[:, q], own, during(7, 8)) > -1


def test_the_leak_is_learnt():
    voices, learnt = [voice(0, [(0, 4)]), voice(1, [])], []
    for leak_db in (-15, -30):
        separator = passing()
        separator.process(leaky(voices, leak_db, -100)[: 4 * RATE])
        shares = separator._engine.suppressor.voices.leakage.shares[1, :2].sum(0)
        learnt.append(10 * np.log10(np.median(shares[1:12])))
    assert learnt == pytest.approx([-17, -32], abs=2)  # a little low: peaks count as the talker's


@pytest.mark.parametrize("soft_db", [0, -15])
def test_short_interjections_under_another_voice_are_kept_from_their_first_sound(soft_db):
    whole = voice(1, None, soft_db)
    loudest = np.argsort((whole.reshape(-1, 800) ** 2).sum(1))[::-1] * 800
    word = whole[loudest[0] - 1600 :][:4000] * signal.windows.tukey(4000, 0.1)
    own, starts = voice(1, [(0, 2)], soft_db), np.arange(4, 9.5, 1.3)
    for start in starts:
        own[int(start * RATE) :][:4000] = word
    output = aligned(passing(), leaky([voice(0, [(2, 10)]), own], -25))[:, 1]
    for start in starts:
        assert kept_db(output, own, during(start, start + 0.25)) > -1.5
        assert kept_db(output, own, during(start, start + 0.04)) > -6


def test_steady_noise_goes_down_evenly_and_speech_in_it_keeps_its_level():
    own = voice(0, [(0, 1), (7, 10)])
    mixture = leaky([own, voice(1, [])], -30, noise_db=-45)
    output = aligned(passing(), mixture)
    before, after = (
        abs(signal.stft(x[during(4.5, 6.9)].T, nperseg=512)[2]) for x in (mixture, output)
    )
    assert np.std(20 * np.log10(after / before)[:, 1:-1, 1:-2]) < 1  # no bin twitters
    assert level(output[during(4.5, 6.9)]) == pytest.approx([-75, -75], abs=0.5)
    syllables = [slice(t, t + 1600) for t in range(7 * RATE, 10 * RATE, 1600)]
    gains = [kept_db(output[:, 0], own, s) for s in syllables if level(own[s]) > -32]
    assert len(gains) > 10
    assert -1.5 < min(gains) <= max(gains) < 0.3  # nor does the voice pump


@pytest.mark.parametrize("second", [1.0, 0.7])
def test_a_voice_that_is_on_every_output_is_not_lost(second):
    own = voice(0, None)
    noise = 3e-4 * np.random.default_rng(0).standard_normal((len(own), 2))
    output = aligned(passing(), np.outer(own, [1, second]) + noise)
    assert kept_db(output[:, 0], own, during(4)) > -1


@pytest.mark.parametrize("sources", ["auto", 2])
def test_the_band_above_8_khz_follows_its_talker(sources):
    scene = conversation(9, [[(0, 2), (4, 6.3)], [(2, 4), (6.5, 9)]], PAIR)
    images = signal.resample_poly(scene.images, 3, 1, axis=1)
    hiss = signal.sosfilt(
        signal.butter(8, (3000, 7000), "band", fs=48_000, output="sos"), images, 1
    )
    carrier = np.exp(2j * np.pi * 5500 / 48_000 * np.arange(images.shape[1]))[:, None]
    images += (signal.hilbert(hiss, axis=1) * carrier).real
    mixture = images.sum(0) + 1e-4 * np.random.default_rng(0).standard_normal(images.shape[1:])
    output = aligned(Separator(2, 48_000, sources, "auxiva", suppress=30), mixture)
    high = signal.butter(12, 8200, "high", fs=48_000, output="sos")
    heard, found = signal.sosfilt(high, np.c_[output, mixture[:, 0]], axis=0), []
    for start, end in ((4.5, 6.3), (7, 9)):
        *outputs, microphone = level(heard[int(start * 48_000) : int(end * 48_000)])
        assert max(outputs) == pytest.approx(microphone, abs=3)
        assert min(outputs) < microphone - 15
        low = level(signal.resample_poly(output[int(start * 48_000) : int(end * 48_000)], 1, 4))
        found.append((np.argmax(outputs), low.argmax()))
    assert sorted(found) == [(0, 0), (1, 1)]


@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_nothing_that_is_not_finite_lasts(poison):
    mixture = signal.resample_poly(leaky([voice(0, [(0, 8)]), voice(1, [(0, 1)])], -20), 2, 1)
    separator = passing(2 * RATE, 0)
    suppressor = separator._engine.suppressor
    records: list[Record] = [suppressor, suppressor.treble, suppressor.voices]
    records += [suppressor.voices.leakage, suppressor.voices.evidence]
    arrays = [a for record in records for a in record.buffers().values() if a.dtype.kind in "fc"]
    before, separator.suppress = [array.copy() for array in arrays], 30
    separator.process(mixture[: 2 * RATE])
    for array, old in zip(arrays, before, strict=True):
        if not np.array_equal(array, old) and array.size > 1:
            array[...] = poison
    output = aligned(separator, mixture[2 * RATE : 16 * RATE])
    assert np.isfinite(output).all()
    removed = level(mixture[12 * RATE : 16 * RATE]) - level(output[10 * RATE :])
    assert removed[0] < 1
    assert removed[1] > 20


@pytest.mark.parametrize("offline", [[], ["--offline"]])
def test_the_command_line_suppresses_with_auto_unless_told_not_to(command, tmp_path, offline):
    scene, leaks = conversation(9, [[(0, 2), (4, 9)], [(2, 4)]], PAIR), []
    sf.write(mix := tmp_path / "mix.wav", scene.mixture, RATE, "FLOAT")
    for name, option in (("default.wav", []), ("off.wav", ["--suppress", "0"])):
        options = "--sources", "auto", "--algorithm", "auxiva", *offline, *option
        assert command("separate", mix, "-o", tmp_path / name, *options)[0] == 0
        leaks.append(np.sort(level(sf.read(tmp_path / name)[0][during(6)])))
    assert leaks[0][1] == pytest.approx(leaks[1][1], abs=1)
    assert leaks[0][0] < leaks[1][0] - 10
    status, _, error = command("separate", mix, "-o", tmp_path / "no.wav", "--suppress", "-3")
    assert (status, "from 0 to 80 dB" in error) == (2, True)
