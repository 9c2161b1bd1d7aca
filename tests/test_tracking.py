"""Finding the talkers: who gets an output, when, and what is never taken for a talker."""

import functools

import numpy as np
import pytest
from scipy import signal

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
from unbabble import InputError, Separator, learn_filters
from unbabble._model.records import ABSENT, DISPLACED, SEATED
from unbabble._native.compiler import Entry
from unbabble._talkers.seating import Seating, _take, holder_of, unseat
from unbabble_assets import REVERBERATION, SEATS, load_room
from unbabble_assets.rooms import demo_response
from unpack import holding

CLEAN_DB = 10  # the gain that counts as separated
AUDIBLE_DB = -10  # against the microphone: half as loud
both_algorithms = pytest.mark.parametrize("algorithm", ["auxiva", "trinicon"])

# Each speaks alone, pauses for 5 s or more, is interrupted, and at last all speak at once.
FIRST_TURNS = [(0.5, 3.5), (4, 7), (7.5, 10.5)]
LATER_TURNS = [(11, 13.5), (13, 15.5), (15, 17.5)]
TOGETHER = (18, 22)


@functools.cache
def meeting():
    turns = zip(FIRST_TURNS, LATER_TURNS, strict=True)
    return conversation(22, [[first, later, TOGETHER] for first, later in turns])


@functools.cache
def meeting_run(algorithm="auxiva", sources="auto"):
    return follow(meeting().mixture, sources, algorithm)


def outputs_in(status):
    return [talker.output for talker in status.talkers]


def most_talkers(statuses):
    return max(len(status.talkers) + status.extra_talkers for status in statuses)


def from_a_corner(kind, seconds, start=0.0, microphones=FOUR):
    """A noise at the fourth seat, as loud as a talker from `start` on."""
    time, random = np.arange(seconds * RATE) / RATE, np.random.default_rng(1)
    if kind == "fan":
        dry = signal.lfilter([1], [1, -0.9], random.standard_normal(len(time)))
    elif kind == "hum":
        dry = sum(np.sin(2 * np.pi * (50 * h * time + random.random())) / h for h in range(2, 20))
    else:  # three knocks on wood, twice
        dry = np.zeros(len(time))
        for moment in start + np.array([0, 0.25, 0.5, 2, 2.25, 2.5]):
            dry += (time >= moment) * np.exp(-80 * abs(time - moment))
        dry *= signal.lfilter([1], [1, -0.8], random.standard_normal(len(time)))
    noise = in_room(dry * (time >= start), load_room()[list(microphones), 3])
    return noise * image(0, 0, 4).std() / noise[during(start)].std()


@both_algorithms
def test_a_talker_gets_an_output_within_two_seconds(algorithm):
    run = meeting_run(algorithm)
    assert [outputs_in(run.at(start + 2)) for start, _ in FIRST_TURNS] == [[0], [0, 1], [0, 1, 2]]
    assert [run.levels(start + 2, end).argmax() for start, end in FIRST_TURNS] == [0, 1, 2]


@both_algorithms
def test_talkers_keep_their_outputs_through_pauses_and_interruptions(algorithm):
    run = meeting_run(algorithm)
    assert {tuple(outputs_in(status)) for status in run.between(9.5)} == {(0, 1, 2)}
    assert [run.levels(start + 0.5, end - 0.5).argmax() for start, end in LATER_TURNS] == [0, 1, 2]
    assert meeting().gains(run.outputs, *TOGETHER).diagonal().min() > CLEAN_DB


def test_the_first_talker_keeps_their_output_when_the_second_follows_at_once():
    scene = conversation(9, [[(0.5, 3), (6.5, 9)], [(3.5, 6)]])
    run = follow(scene.mixture)
    assert [run.levels(start, start + 1).argmax() for start in (2, 5, 8)] == [0, 1, 0]


@both_algorithms
def test_unused_outputs_are_silent(algorithm):
    outputs = meeting_run(algorithm).outputs
    assert outputs.shape[1] == 4
    assert not outputs[:, 3].any()
    for output in (1, 2):
        assert not outputs[during(0, FIRST_TURNS[output][0]), output].any()


@both_algorithms
def test_a_newcomers_first_words_are_heard_on_some_output(algorithm):
    run, microphone = meeting_run(algorithm), meeting().mixture[:, 0]
    losses = {
        moment: round(run.levels(moment, moment + 0.5).max() - heard, 1)
        for start, _ in FIRST_TURNS
        for moment in (start + np.arange(4) / 2).tolist()
        if (heard := level(microphone[during(moment, moment + 0.5)])) > level(microphone) - 15
    }
    assert len(losses) >= 9
    assert min(losses.values()) > AUDIBLE_DB, losses


def test_the_status_tells_who_is_speaking():
    run = meeting_run()
    for q, (start, end) in enumerate(FIRST_TURNS):
        speaking = [
            [t.output for t in s.talkers if t.speaking] for s in run.between(start + 2, end)
        ]
        assert speaking.count([q]) > len(speaking) / 2
        assert all(set(outputs) <= {q} for outputs in speaking)
    for talker, (_, end) in zip(run.at(11).talkers, FIRST_TURNS, strict=True):
        assert talker.last_heard == pytest.approx(end, abs=1)


@both_algorithms
def test_the_indicator_calls_each_talker_separated_who_is(algorithm):
    assert [talker.state for talker in meeting_run(algorithm).at(22).talkers] == ["separated"] * 3


@both_algorithms
def test_no_talker_is_ever_worse_off_than_in_the_microphone(algorithm):
    scene = demo_scene(6, 3, FOUR)
    run = follow(scene.mixture, "auto", algorithm)
    for second in range(6):
        gains = scene.gains(run.outputs, second, second + 1)
        assert gains.max(1).min() > -3, f"in second {second}"
        for talker in run.at(second + 1).talkers:
            assert talker.state != "separated" or gains[:, talker.output].max() > CLEAN_DB / 2


@pytest.mark.parametrize("microphones", [PAIR, FOUR])
@pytest.mark.parametrize("voice", range(4))
def test_one_talker_is_never_split(voice, microphones):
    run = follow(Scene(image(voice, voice, 10, microphones)[None]).mixture)
    assert most_talkers(run.statuses) == 1
    assert not run.outputs[:, 1:].any()


def test_a_talker_who_fidgets_keeps_one_output():
    place = 1 + np.sin(2 * np.pi * np.arange(14 * RATE) / RATE / 5)  # 5 cm each way
    seats, dry = [np.add(SEATS[0], (d, d)) for d in (-0.035, 0, 0.035)], speech(0, 14)
    swaying = sum(
        in_room(dry * np.clip(1 - abs(place - i), 0, 1), demo_response(seat, REVERBERATION))
        for i, seat in enumerate(seats)
    )
    scene = Scene(np.array([swaying[:, FOUR], image(1, 1, 14, FOUR, [(3, 14)])]))
    run = follow(scene.mixture)
    assert most_talkers(run.statuses) == 2
    for start in (6, 10):
        assert scene.gains(run.outputs, start, start + 4).argmax(1).tolist() == [0, 1]


def test_one_who_has_long_left_gives_way():
    turns = [[(0, 4), (8, 10), (46, 48), (51, 58)], [(4, 8)], [(48, 58)]]
    scene = conversation(58, turns)
    run = follow(scene.mixture, 2)
    assert run.levels(50, 51).argmax() == 1
    assert scene.gains(run.outputs, 54)[[0, 2], [0, 1]].min() > CLEAN_DB
    assert run.at(58).extra_talkers == 0


@pytest.mark.parametrize("sources", [1, 2])
def test_talkers_beyond_the_stated_number_are_counted_and_kept_out(sources):
    run = meeting_run(sources=sources)
    assert run.outputs.shape[1] == len(run.at(22).talkers) == sources
    assert run.at(22).extra_talkers == 3 - sources
    gains = meeting().gains(run.outputs, *TOGETHER)
    assert len(set(gains.argmax(0))) == sources
    assert gains.max(0).min() > CLEAN_DB


@both_algorithms
def test_two_of_three_who_all_speak_at_once_are_clean_on_two_outputs(algorithm):
    scene = demo_scene(14, 3, FOUR)
    run = follow(scene.mixture, 2, algorithm)
    gains = scene.gains(run.outputs, 9)
    assert len(set(gains.argmax(0))) == 2
    assert gains.max(0).min() > CLEAN_DB
    assert run.at(14).extra_talkers == 1


@both_algorithms
def test_four_who_all_speak_at_once_stay_apart_on_their_outputs(algorithm):
    scene = demo_scene(24, 4, FOUR)
    outputs = separate(scene.mixture, sources=4, algorithm=algorithm)
    (_, order), (gains, later_order) = scene.sir(outputs, 8, 12), scene.sir(outputs, 18)
    assert later_order == order
    assert gains.min() > 13


def test_one_who_waits_must_talk_far_longer_and_not_just_more_densely_to_take_an_output():
    turns = [[(0, 3), (12, 14)], [(3, 6), (14, 16)], [(6, 12), (16, 20)]]
    run = follow(conversation(20, turns).mixture, 2)
    assert run.levels(17, 20).max() < run.levels(14.5, 16).max() - CLEAN_DB


def test_more_talkers_than_microphones_are_reported():
    status = follow(meeting().mixture[:, [0, 2]]).at(22)
    assert (len(status.talkers), status.extra_talkers) == (2, 1)


@pytest.mark.parametrize("start", [0, 5])
@pytest.mark.parametrize("kind", ["fan", "hum"])
def test_a_steady_noise_is_nulled_and_is_never_a_talker(kind, start):
    end = 16 + start * (kind == "fan")  # a hum is known within 2 s, and a fan within 6
    scene = Scene(image(0, 0, end, FOUR, [(1, end)])[None], from_a_corner(kind, end, start))
    run = follow(scene.mixture)
    assert most_talkers(run.statuses) == 1
    assert not run.outputs[:, 1:].any()
    assert "cannot-separate" not in {status.state for status in run.statuses}
    assert scene.gains(run.outputs, end - 4)[0, 0] > CLEAN_DB


def test_a_fan_that_is_switched_on_in_a_settled_room_brings_learning_back():
    scene = Scene(image(1, 1, 27, FOUR, [(1, 27)])[None], from_a_corner("fan", 27, 15))
    assert scene.gains(follow(scene.mixture).outputs, 23)[0, 0] > CLEAN_DB


@pytest.mark.parametrize("kind", ["fan", "hum", "knock"])
def test_a_noise_in_an_empty_room_is_no_talker(kind):
    run = follow(Scene(np.zeros((1, 8 * RATE, 4)), from_a_corner(kind, 8, 2)).mixture)
    assert most_talkers(run.statuses) == 0


@pytest.mark.parametrize("spans", [[(0, 10)], [(0, 4), (8, 10)]], ids=["in speech", "in a pause"])
def test_a_knock_is_no_talker(spans):
    run = follow(Scene(image(0, 0, 10, FOUR, spans)[None], from_a_corner("knock", 10, 5)).mixture)
    assert most_talkers(run.statuses) == 1


@pytest.mark.parametrize("sources", ["auto", 1, 2])
def test_a_lone_talker_in_noise_from_all_round_is_a_normal_case(sources):
    voice, random = image(1, 1, 14, FOUR), np.random.default_rng(2)
    hisses = signal.lfilter([1], [1, -0.9], random.standard_normal((4, len(voice))))
    noise = sum(in_room(hiss, load_room()[list(FOUR), q]) for q, hiss in enumerate(hisses))
    scene = Scene(voice[None], noise * voice.std() / noise.std() * 10 ** (-5 / 20))
    run = follow(scene.mixture, sources)
    assert most_talkers(run.statuses) == len(run.at(14).talkers) == 1
    assert "cannot-separate" not in {status.state for status in run.statuses}
    assert scene.gains(run.outputs, 8).max() > 0


def heard_as(scene, outputs, start):
    """The (talker, microphone) whose image is nearest to each output, sample by sample."""
    span = during(start)
    errors = [(scene.images[:, span] - output[:, None]).std(1) for output in outputs[span].T]
    return [tuple(map(int, np.unravel_index(each.argmin(), each.shape))) for each in errors]


@both_algorithms
def test_talkers_are_heard_as_their_own_microphones_and_in_the_channels_order(algorithm):
    images = conversation(12, [[(0, 3), (6, 12)], [(3, 12)]]).images
    scene = Scene(images * np.array([[0.3, 0.3, 0.3, 1], [0.3, 1, 0.3, 0.3]])[:, None])
    run = follow(scene.mixture, "auto", algorithm)
    assert [talker.reference for talker in run.at(12).talkers] == [2, 4]
    used = run.outputs[:, outputs_in(run.at(12))]
    assert heard_as(scene, used, 8) == [(1, 1), (0, 3)]


@pytest.mark.parametrize(("reference", "channel"), [("auto", 1), (3, 3)])
def test_on_an_array_all_are_heard_as_the_stated_reference_or_the_first(reference, channel):
    scene = conversation(10, [[(0, 3), (6, 10)], [(3, 10)]])
    run = follow(scene.mixture, 2, reference=reference)
    assert [talker.reference for talker in run.at(10).talkers] == [channel] * 2
    assert heard_as(scene, run.outputs, 7) == [(0, channel - 1), (1, channel - 1)]


A_NEWCOMER = pytest.mark.xfail(
    strict=True, reason="a far seat counts as one more talker: 5 dB down"
)


@pytest.mark.parametrize("sources", [pytest.param("auto", marks=A_NEWCOMER), 2])
@both_algorithms
def test_a_talker_who_changes_seats_is_back_after_three_seconds(algorithm, sources):
    """Against the same words from the new seat, by a talker who sat there all along."""
    still = image(0, 0, 15, FOUR)
    before, after = image(1, 1, 15, FOUR, [(1.5, 9)]), image(1, 3, 15, FOUR, [(9, 15)])
    scores = []
    for talker in (before + after, image(1, 3, 15, FOUR, [(1.5, 15)])):
        scene = Scene(np.array([still, talker]))
        outputs = separate(scene.mixture, sources=sources, algorithm=algorithm)
        scores.append(scene.gains(outputs, 12).max(1))
    assert scores[1].min() > CLEAN_DB
    assert (scores[0] > scores[1] - 3).all(), scores


@pytest.mark.parametrize("degrees", [-25, 25])
def test_talkers_keep_their_outputs_when_the_array_is_turned(degrees):
    turns = [[(0, 3), (6, 9), (12, 16), (19, 22)], [(3, 6), (9, 13.5), (16, 19), (22, 25)]]
    turned, images = np.arange(25 * RATE) >= 12.5 * RATE, []
    for q, spans in enumerate(turns):
        responses = (demo_response(SEATS[q], REVERBERATION, turn) for turn in (0, degrees))
        parts = (speech(q, 25, spans) * part for part in (~turned, turned))
        images.append(sum(map(in_room, parts, responses))[:, FOUR])
    run = follow(Scene(np.array(images)).mixture)
    assert [run.levels(start, start + 2).argmax() for start in (7, 10, 20, 23)] == [0, 1, 0, 1]
    assert outputs_in(run.at(25)) == [0, 1]


@Entry
def displace_and_drop(seating: Seating, place: int, output: int) -> int:
    """Returns who has the output in between."""
    _take(seating, place, output, DISPLACED)
    holder = holder_of(seating.talkers, output)
    unseat(seating, place)
    return holder


def test_a_displaced_talker_has_the_output_back_when_the_place_that_took_it_proves_false():
    learning = holding(meeting().mixture[: 8 * RATE], 2, memory=5.0)
    seating, talkers = learning.roster.seating, learning.talkers
    before, false = talkers.states.tolist(), talkers.states.tolist().index(ABSENT)
    assert before.count(SEATED) == 2
    talkers.identities[false] = talkers.identities.max() + 1
    assert displace_and_drop(seating, false, 1) == false
    assert talkers.states.tolist() == before


@both_algorithms
def test_offline_finds_the_talkers_and_gives_each_one_output(algorithm):
    scene = conversation(12, [[(3 * q, 3 * q + 3), (9, 12)] for q in range(3)])
    filters = learn_filters([scene.mixture], 4, RATE, "auto", algorithm)
    assert len(filters.taps) == 3
    outputs = separate(scene.mixture, sources=3, filters=filters, frozen=True)
    assert scene.gains(outputs, 9).diagonal().min() > CLEAN_DB


@both_algorithms
def test_the_talkers_found_and_their_sound_do_not_depend_on_block_sizes(algorithm):
    mixture, separator = (
        meeting().mixture[: 10 * RATE],
        Separator(4, RATE, "auto", algorithm, suppress=0),
    )
    cuts = np.sort(np.r_[0, 1, np.random.default_rng(0).integers(len(mixture), size=400)])
    outputs = np.vstack([separator.process(block) for block in np.split(mixture, cuts)])
    run, outputs = meeting_run(algorithm), outputs[separator.latency :]
    assert np.array_equal(outputs, run.outputs[: len(outputs)])
    assert separator.status().talkers == run.at(10).talkers != ()


@pytest.mark.parametrize("value", [0, -1, 5, 1.5, "all", "2", None, True, float("nan"), [2]])
@pytest.mark.parametrize(
    ("option", "name"), [("sources", "number of talkers"), ("reference", "reference microphone")]
)
def test_a_bad_number_of_talkers_or_reference_names_its_cause(option, name, value):
    way_out = '(1 to 4, or "auto"|whole number)'
    for call in (Separator, Separator.check, functools.partial(learn_filters, [])):
        with pytest.raises(InputError, match=f"{name} is .*{way_out}"):
            call(4, RATE, **{option: value})
