"""`--sources auto`, `--sources 1` and `--reference`, and what the commands say they found."""

import json
import re
import resource
import tracemalloc

import numpy as np
import pytest
import soundfile as sf

import rig
from recordings import read_all
from scenes import FOUR, RATE, convolved, demo_scene, image, separate
from unbabble import Filters, Separator, Status, Talker
from unbabble.health import ChannelLog, Health
from unbabble.live import Playback, Session
from unbabble_app.config import SeparatorConfig
from unbabble_app.findings import Findings
from unbabble_app.spool import keep_outputs
from unbabble_assets import load_voices

AUTO = ("--sources", "auto")


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    """Separate a signal into out.wav, and return the messages."""
    monkeypatch.chdir(tmp_path)

    def separate_signal(signal, *options, status=0):
        sf.write("in.wav", signal, RATE, "FLOAT")
        result = command("separate", "in.wav", "-o", "out.wav", "--algorithm", "auxiva", *options)
        assert result[0] == status, result[2]
        return result[2]

    return separate_signal


def meeting(talkers, seconds=12):
    """Each speaks for two seconds in turn."""
    spans = [[(t, t + 2) for t in range(2 * q, seconds, 2 * talkers)] for q in range(talkers)]
    images = sum(image(q, q, seconds, FOUR, spans[q]) for q in range(talkers))
    return (images + 3e-4 * np.random.default_rng(0).standard_normal(images.shape)).astype("f")


def status_at(seconds, states=(), extra=0, left_out=None, levels=(1, 1)):
    talkers = tuple(Talker(q, True, seconds, 1, state, 0) for q, state in enumerate(states))
    levels = np.array(levels, float)
    return Status(seconds, "converging", "", 0, 0, *[levels] * 4, talkers, extra, left_out or {})


@pytest.mark.parametrize("offline", [[], ["--offline", "--suppress", "0"]])
@pytest.mark.parametrize("talkers", [1, 2, 3])
def test_auto_writes_a_channel_and_saves_a_row_per_talker(run, talkers, offline):
    mixture = meeting(talkers)
    messages = run(mixture, *AUTO, "--save-filters", "f.npz", *offline)
    written, filters = read_all("out.wav"), Filters.load("f.npz")
    assert (written.shape, len(filters.taps)) == ((len(mixture), talkers), talkers)
    assert f"Found {talkers} talker" in messages
    assert "warning" not in messages
    if offline:
        np.testing.assert_allclose(written, convolved(filters, mixture), atol=1e-4)
    else:
        outputs = separate(mixture, sources="auto", algorithm="auxiva")
        np.testing.assert_allclose(written.sum(1), outputs.sum(1), atol=1e-6)


def test_outputs_without_a_talker_go_to_the_first_talker():
    assert keep_outputs(np.array([[1, 2, 4, 8]]), [1, 3], axis=1).tolist() == [[7, 8]]


def test_an_output_counts_if_it_ever_had_a_talker_and_more_than_a_trace():
    findings = Findings(SeparatorConfig("auto"), (1, 2, 3, 4))
    findings.follow(status_at(1, ["separated"] * 3, levels=(1, 1e-3, 0.1, 1)))
    findings.follow(status_at(2, levels=(0, 0, 0, 0)))
    assert findings.talker_outputs() == [0, 2]


def test_auto_splits_into_as_many_files_as_talkers(run, tmp_path):
    run(meeting(2), *AUTO, "--split")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.wav", "out-1.wav", "out-2.wav"]


@pytest.mark.parametrize("offline", [[], ["--offline"]])
def test_with_no_talker_auto_writes_one_channel(run, offline):
    noise = 0.01 * np.random.default_rng(0).standard_normal((2 * RATE, 3))
    assert "No talker was found" in run(noise, *AUTO, *offline)
    written = read_all("out.wav")
    assert written.shape == (len(noise), 1)
    assert (np.corrcoef(written.T, noise.T)[0, 1:] > 0.5).tolist() == [True, False, False]


def test_a_pipe_gets_all_the_outputs(run):
    run(meeting(2, 6))
    redirected = "bash", "-c", '"$@" > pipe.wav', "-"
    done = rig.run(*redirected, *rig.UNBABBLE, "separate", "in.wav", "-o", "-", *AUTO)
    assert read_all("pipe.wav").any(0).tolist() == [True, True, False, False]
    assert "Found 2 talkers, on outputs 1, 2 of 4" in done.stderr


def test_auto_adds_a_newcomer_to_saved_filters_unless_they_are_frozen(run):
    run(meeting(2), *AUTO, "--save-filters", "f.npz")
    run(meeting(2), *AUTO, "--filters", "f.npz", "--freeze")
    expected = convolved(Filters.load("f.npz"), meeting(2))
    np.testing.assert_allclose(read_all("out.wav"), expected, atol=1e-4)
    assert "fixed filters have no output" in run(
        meeting(3), *AUTO, "--filters", "f.npz", "--freeze"
    )
    assert "Found 3 talkers" in run(meeting(3), *AUTO, "--filters", "f.npz")


def test_the_spool_keeps_memory_flat(run):
    run(meeting(2, 4), *AUTO)
    peaks = []
    for seconds in (4, 40):
        signal = np.zeros((seconds * RATE, 4), "f")
        tracemalloc.start()
        run(signal, *AUTO)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6


def test_a_full_disk_under_the_spool_leaves_the_older_result(mix_file):
    out = mix_file.with_name("out.wav")
    out.write_text("older")
    done = rig.run(
        *rig.UNBABBLE, "separate", mix_file, "-o", out, *AUTO,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, 15_000)),
    )  # fmt: skip
    assert (done.returncode, out.read_text(), "Free some space" in done.stderr) == (
        1,
        "older",
        True,
    )
    assert sorted(out.parent.iterdir()) == [mix_file, out]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--sources many", "neither a whole number nor auto"),
        ("--sources 0", "from 1 to 4"),
        ("--channels 2-4 --reference 1", "not among the channels in use (2,3,4)"),
        ("--sources auto -o out.xyz", ".flac"),
    ],
)
def test_a_wrong_choice_is_named_before_any_work(run, options, cause):
    messages = run(meeting(1, 2), *options.split(), status=2)
    assert (cause in messages, "separating" in messages) == (True, False)


@pytest.mark.parametrize("offline", [[], ["--offline"]])
def test_the_reference_counts_as_the_source_does(run, offline):
    mixture = meeting(1, 4)
    messages = run(mixture, "--sources", 1, "--channels", "2-4", "--reference", 3, *offline)
    assert (read_all("out.wav") - mixture).std(0).argmin() == 2
    assert "warning" not in messages


@pytest.mark.parametrize("offline", [[], ["--offline"]])
def test_too_many_and_too_few_talkers_are_reported(run, offline):
    assert "than the 2 outputs can hold. Use --sources auto" in run(meeting(3), *offline)
    assert re.search("Output 2 (stayed empty|had no talker)", run(meeting(1, 6), *offline))


@pytest.mark.parametrize("offline", [[], ["--offline"]])
def test_a_channel_that_fails_and_recovers_is_named_once_with_its_times(run, offline):
    mixture = meeting(2)
    mixture[4 * RATE : 7 * RATE, 2] = 0
    messages = run(mixture, "--channels", "2-4", "--reference", 3, *offline)
    spell = (
        r"Channel 3 was dead \(silent, or only hiss\), "
        r"and left out from 0:04 until it was taken back at 0:0[89]"
    )
    assert re.search(spell, messages), messages
    assert (messages.count("dead"), "The reference, channel 3," in messages) == (1, True)


def test_the_late_side_of_a_call_is_not_dead(run):
    call = np.zeros((10 * RATE, 2))
    call[: 5 * RATE, 0], call[5 * RATE :, 1] = (voice[: 5 * RATE] for voice in load_voices()[:2])
    messages = run(call, *AUTO)
    assert "Channel 2 was only silent until 0:05" in messages
    assert "dead" not in messages


def test_a_channel_of_nan_is_not_also_called_dead(run):
    messages = run(meeting(2, 4) * (1, 1, np.nan, 1))
    assert ("Channel 3 holds NaN" in messages, "dead" in messages) == (True, False)


def test_a_loose_contact_makes_one_short_warning():
    log = ChannelLog((5, 7))
    for second in range(10, 4000):
        log.follow(status_at(second, left_out={2: "noisy"} if second % 2 else {}))
    (warning,) = log.history(Health((5, 7)))
    assert warning.startswith("Channel 7 is noisy, and left out from 0:11 until")
    assert (warning.count("taken back"), "last from 1:06:39." in warning) == (3, True)


def test_health_alone_still_finds_dead_and_twin_channels():
    health = Health((2, 3, 4))
    health.feed(demo_scene(4).mixture[:, [0, 0, 1]] * (1, 1, 0))
    assert [text[:17] for text in health.problems()] == ["Channel 4 is dead", "Channels 2 and 3 "]


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        (["separated", "cannot-separate"], ["Little was gained for talker 2"]),
        (["cannot-separate"], []),
    ],
)
def test_little_gain_is_reported_unless_the_talker_is_alone(states, expected):
    findings = Findings(SeparatorConfig("auto"), (1, 2))
    findings.follow(status_at(20, states))
    assert [text.split(".")[0] for text in findings.current()] == expected
    findings.follow(status_at(21, ["separated"] * len(states)))
    assert findings.current() == []
    assert [text.split(".")[0] for text in findings.overall([0, 1])] == expected


def test_live_tells_who_speaks_and_what_happens_to_a_channel(command, portaudio):
    mixture = np.pad(meeting(2, 8), ((0, 0), (1, 1)))
    mixture[3 * RATE : 4 * RATE, 3] = 0
    portaudio.plug("ReSpeaker 4 Mic Array", 6, rates=(RATE,), signal=mixture)
    status, _, messages = command("live", *AUTO, "--reference", 4, "--duration", 7.5)
    assert (status, messages.count("Channel 4 is dead")) == (0, 1), messages
    assert messages.index("The reference, channel 4,") < messages.index("Channel 4 has recovered")
    assert re.search(r"talkers 1  *-\d+, 2\* *-\d+ dBFS", messages.splitlines()[-1]), messages


def test_listening_to_an_output_that_auto_lacks_is_refused(command, portaudio):
    portaudio.plug("Headphones", outputs=2)
    status, _, message = command("live", "--demo", *AUTO, "--channels", "2,5", "--listen", 3)
    assert (status, "Choose from 1 to 2" in message) == (2, True)


def test_with_auto_the_talkers_present_are_spread_over_both_ears(portaudio):
    separator = Separator(4, RATE, "auto", "auxiva")
    separator.process(meeting(2, 6))
    with Session(Playback([meeting(2, 2)], 4, RATE), separator, seconds=0.3) as session:
        session._mix.switch(True)
        session._mix.switch = lambda _on: None  # as if a device were listening
        session.start()
        session.wait()
    middle = np.sqrt(0.5)
    expected = [[1, 0, middle, middle, 0], [0, 1, middle, middle, 0]]
    np.testing.assert_allclose(session._live.mixer.wanted, expected, atol=1e-9)


def test_the_profile_states_the_outputs_as_a_number(command, portaudio, monkeypatch):
    monkeypatch.setattr("unbabble_app.profiler.ALGORITHMS", ("auxiva",))
    options = "--demo --json --duration 0.2 --channels 2,5 --reference 5"
    assert json.loads(command("profile", *AUTO, *options.split())[1])["sources"] == 2
