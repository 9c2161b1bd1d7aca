"""Microphones as users bring them: personal, private, dead, weak, noisy, doubled or processed."""

import functools

import numpy as np
import pytest
from scipy import ndimage

from scenes import (
    FOUR,
    PAIR,
    RATE,
    Scene,
    conversation,
    demo_scene,
    during,
    follow,
    image,
    in_room,
    level,
    separate,
    speech,
)
from unbabble import Separator, learn_filters
from unbabble_assets import CENTRE, MOUTH_HEIGHT, REVERBERATION, ROOM, SEATS
from unbabble_assets.rooms import absorption_for, simulate

SAME_DB = 1  # a difference in quality or level that nobody hears
TURNS = [[(0, 2), (4, 20)], [(2, 20)]]
either_count = pytest.mark.parametrize("sources", ["auto", 2])


@functools.cache
def table(microphones=FOUR):
    return conversation(20, TURNS, microphones)


@functools.cache
def healthy(microphones=FOUR, seconds=20):
    return follow(table(microphones).mixture[: seconds * RATE], 2)


def quality(run, start, end, microphones=FOUR):
    """The talkers' mean gain, each on their own output."""
    return table(microphones).gains(run.outputs, start, end).diagonal().mean()


def with_hiss(mixture, channel, start, end, size):
    broken, span = mixture.copy(), during(start, end)
    broken[span, channel] = size * np.random.default_rng(1).standard_normal(span.stop - span.start)
    return broken


@functools.cache
def hosts():
    mouths = np.array([(*seat, MOUTH_HEIGHT) for seat in SEATS[:2]])
    inward = (CENTRE - mouths) / np.linalg.norm(CENTRE - mouths, axis=1, keepdims=True)
    room = simulate(
        ROOM, absorption_for(ROOM, REVERBERATION), 20, mouths + inward / 4, mouths, 4000
    )
    turns = [[(3, 12)], [(0, 3), (6, 12)]]  # the second channel's host begins
    return Scene(np.array([in_room(speech(q, 12, turns[q]), room[:, q] / 4) for q in range(2)]))


def assert_as_good_as_with_only(run, microphones):
    expected = healthy(microphones, 10)
    assert abs(run.levels(6, 10)[:2] - expected.levels(6, 10)).max() < SAME_DB
    assert quality(run, 6, 10, microphones) > quality(expected, 6, 10, microphones) - SAME_DB


@either_count
def test_hosts_with_bleed_are_each_heard_as_their_own_microphone_in_the_channels_order(sources):
    scene = hosts()
    run, span = follow(scene.mixture, sources), during(8)
    assert [talker.reference for talker in run.at(12).talkers] == [1, 2]
    own = np.c_[scene.images[0, span, 0], scene.images[1, span, 1]]
    assert abs(run.levels(8) - level(own)).max() < SAME_DB
    assert (level(run.outputs[span] - own) < level(scene.mixture[span] - own) - 3).all()


@either_count
@pytest.mark.parametrize("first", [0, 1])
def test_both_sides_of_a_call_pass_through(first, sources):
    turns = [[(0.5, 3), (6, 10)], [(3.5, 6), (8, 12)]]
    call = np.array([speech(q, 12, turns[q ^ first]) for q in range(2)]).T
    run = follow(call, sources)
    for side in range(2):
        for start, end in turns[side ^ first]:
            span = during(start, end)
            error = level(run.outputs[span, side] - call[span, side]) - level(call[span, side])
            assert error < -15, f"side {side} from {start} s"
    assert run.at(12).left_out == {}


@either_count
def test_a_dead_first_channel_is_named_and_does_no_harm(sources):
    run = follow(np.pad(table().mixture[: 10 * RATE], ((0, 0), (1, 0))), sources)
    assert run.at(2).left_out == run.at(10).left_out == {1: "dead"}
    assert_as_good_as_with_only(run, FOUR)


@either_count
def test_a_weak_first_channel_is_named_and_the_level_is_normal(sources):
    run = follow(table().mixture[: 10 * RATE] * [0.003, 1, 1, 1], sources)
    assert run.at(2).left_out == run.at(10).left_out == {1: "weak"}
    assert_as_good_as_with_only(run, FOUR[1:])


def test_a_twin_channel_is_named_and_does_no_harm():
    run = follow(table().mixture[: 10 * RATE, [0, 0, 1, 2, 3]])
    assert run.at(10).left_out == {2: "twin"}
    assert_as_good_as_with_only(run, FOUR)


@pytest.mark.parametrize("microphones", [FOUR, PAIR], ids=["four", "two"])
def test_full_quality_is_back_within_five_seconds_of_a_gap(microphones):
    run = follow(with_hiss(table(microphones).mixture, 0, 6, 11, 3e-5), 2)
    assert list(run.at(9).left_out) == [1]
    assert run.levels(8, 11).max() > level(table(microphones).mixture[during(8, 11), 1]) - 10
    assert run.at(16).left_out == {}
    expected = quality(healthy(microphones), 16, 20, microphones)
    assert quality(run, 16, 20, microphones) > expected - SAME_DB


@either_count
def test_a_channel_that_turns_to_noise_is_dropped_named_and_taken_back(sources):
    run, rest = follow(with_hiss(table().mixture, 2, 4, 11, 0.5), sources), (1, 2, 5)
    assert [status.left_out for status in run.between(6, 11)] == [{3: "noisy"}] * 21
    assert quality(run, 8, 11) > quality(healthy(rest), 8, 11, rest) - SAME_DB
    assert run.at(16).left_out == {}
    assert quality(run, 16, 20) > quality(healthy(rest), 16, 20, rest) - SAME_DB


@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize("size", [0, 0.5], ids=["silence", "noise"])
def test_a_sudden_fault_is_not_heard_while_it_is_being_proved(channel, size):
    run = follow(with_hiss(table().mixture[: 10 * RATE], channel, 8, 10, size), 2)
    assert (run.levels(8.05, 9) < level(table().mixture[during(8.05, 9), 1]) + SAME_DB).all()
    assert table().gains(run.outputs, 8.05, 9).diagonal().min() > -SAME_DB


def test_nothing_stands_in_for_a_sound_microphone():
    separator = Separator(4, RATE, "auto", "auxiva")
    engine = separator._engine
    for block in np.split(table().mixture, 2500):
        separator.process(block)
        assert not engine.stand_in.shares.any()
    assert engine.learning.blocks.array == 0b1111


@either_count
def test_the_raw_channels_of_an_arrays_dump_are_found(sources):
    raw = table().mixture[: 10 * RATE]
    processed = np.tanh(30 * np.roll(raw.mean(1), 200)) / 8
    run = follow(np.c_[processed, raw, np.zeros(len(raw))], sources)
    assert run.at(10).left_out == {1: "processed", 6: "dead"}
    assert_as_good_as_with_only(run, FOUR)


def test_a_processed_channel_that_sounds_first_is_no_private_line():
    raw = conversation(6, [[(0.5, 6)], [(2, 6)]]).mixture
    processed = np.tanh(30 * np.roll(raw.mean(1), 400)) / 8
    processed[:400] = 0.05 * np.sin(np.arange(400) / 5)
    assert follow(np.c_[processed, raw], 2).at(6).left_out == {1: "processed"}


@pytest.mark.parametrize("offline", [False, True])
@pytest.mark.parametrize(("start", "end"), [(0, 0.3), (0, 2), (10.5, 12)])
def test_a_hosts_recorder_may_start_late_or_stop_early(start, end, offline):
    mixture, options = with_hiss(hosts().mixture, 1, start, end, 0), {}
    if offline:
        options = {"filters": learn_filters([mixture], 2, RATE), "frozen": True}
    outputs = separate(mixture, **options)
    assert min(hosts().gains(outputs, 8, 10, q)[q, q] for q in range(2)) > 10


def test_good_offline_filters_for_own_microphones_are_judged_against_those():
    filters = learn_filters([hosts().mixture], 2, RATE)
    status = follow(hosts().mixture, 2, filters=filters, frozen=True).at(12)
    assert min(talker.separation_db for talker in status.talkers) > 3


def test_a_processed_channel_with_gain_control_is_not_called_noisy():
    raw = conversation(8, [[(1.5, 8)]]).mixture
    processed = np.roll(raw.mean(1), 200) + with_hiss(0 * raw, 0, 0, 8, 0.01)[:, 0]
    run = follow(np.c_[processed, raw])
    assert run.at(8).left_out == {1: "processed"}


def test_sound_channels_are_never_left_out():
    for microphones in (FOUR, PAIR):
        assert not any(status.left_out for status in healthy(microphones).statuses)


@pytest.mark.parametrize("offline", [False, True], ids=["live", "offline"])
def test_a_talker_16_db_softer_than_the_other_is_separated(offline):
    scene, options = (
        Scene(demo_scene(14).images * np.array([1, 10 ** (-16 / 20)])[:, None, None]),
        {},
    )
    if offline:
        options = {"filters": learn_filters([scene.mixture], 2, RATE, 2, "auxiva"), "frozen": True}
    outputs = separate(scene.mixture, algorithm="auxiva", **options)
    gains, order = scene.sir(outputs, 9)
    assert gains[1] > 10
    assert abs(level(outputs[during(9)])[order] - level(scene.images[:, during(9), 0].T)).max() < 6


def test_an_empty_output_shows_in_the_status():
    run = follow(Scene(image(0, 0, 10)[None]).mixture, 2)
    levels = run.levels(6)
    assert [talker.output for talker in run.at(10).talkers] == [levels.argmax()]
    assert "One talker" in run.at(10).reason
    assert levels.min() < levels.max() - 20, "the talker is on both outputs"


@pytest.mark.parametrize("algorithm", ["auxiva", "trinicon", "trinicon-ng"])
@pytest.mark.parametrize("microphones", [FOUR, PAIR], ids=["four", "two"])
def test_no_peak_is_3_db_over_the_inputs_recent_peak(microphones, algorithm):
    """Young filters meet a cable's pop, and then a voice from a seat that they know nothing of."""
    mixture = conversation(4, [[(0, 4)], [(0, 4)], [(2, 4)]], microphones).mixture
    mixture[RATE : RATE + 40, 1] += 0.3
    outputs = separate(mixture, algorithm=algorithm)
    # The second up to each output sample, which includes the look-ahead.
    recent = ndimage.maximum_filter1d(abs(mixture).max(1), RATE, origin=RATE // 2 - RATE // 20)
    assert (abs(outputs).max(1) / recent).max() < 10 ** (3 / 20)


def test_the_default_is_never_a_decibel_worse_than_auxiva_on_the_demo():
    scene = demo_scene(45)
    default, auxiva = separate(scene.mixture), separate(scene.mixture, algorithm="auxiva")
    lead = {
        start: (scene.sir(default, start, start + 5)[0] - scene.sir(auxiva, start, start + 5)[0])
        .mean()
        .round(1)
        for start in range(5, 45, 5)
    }
    assert min(lead.values()) >= -1, lead
