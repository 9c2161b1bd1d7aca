"""How well it separates: on steady talkers, in conversation, and after bad input."""

import weakref

import numpy as np
import pytest
from scipy import signal

from scenes import FOUR, PAIR, RATE, Scene, aligned, convolved, demo_scene, image, separate
from unbabble import ALGORITHMS, Separator, Variant, learn_filters
from unbabble_assets import load_room, load_voices

MAIN = ("trinicon", "auxiva")


@pytest.mark.parametrize(
    ("algorithm", "least"),
    [("trinicon", 17), ("auxiva", 15), ("fdica", 13), ("gradiva", 10), ("trinicon-ng", 7)],
)
def test_each_algorithm_separates_live(algorithm, least):
    scene = demo_scene(12)
    assert scene.sir(separate(scene.mixture, algorithm=algorithm), 7)[0].mean() > least


@pytest.mark.parametrize("voices", [(0, 1), (2, 3)])
def test_trinicon_improves_on_the_auxiva_that_it_starts_from(voices):
    """At 10 ms AuxIVA's filters lose their early taps, and the exact cost makes up for more of it.

    The lead is about 1.7 dB. With a search that never leaves its start, it is none.
    """
    scene = Scene(np.array([image(q, q, 10) for q in voices]))
    learnt = (learn_filters([scene.mixture], 2, RATE, 2, name, latency_ms=10) for name in MAIN)
    trinicon, auxiva = (scene.sir(convolved(f, scene.mixture), 0)[0].mean() for f in learnt)
    assert trinicon > auxiva + 1


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_separates_offline(algorithm):
    scene = demo_scene(8)
    filters = learn_filters(np.array_split(scene.mixture, 3), 2, RATE, algorithm=algorithm)
    assert scene.sir(convolved(filters, scene.mixture), 0)[0].mean() > 10


@pytest.mark.parametrize("choice", [{"source_model": "laplacian"}, {"weighting": "online"}])
def test_variants_of_classical_trinicon_separate_differently(choice):
    scene = demo_scene(26)
    outputs = separate(scene.mixture, algorithm="trinicon-ng", variant=Variant(**choice))
    assert scene.sir(outputs, 20)[0].mean() > 10
    assert not np.allclose(outputs, separate(scene.mixture, algorithm="trinicon-ng"), atol=1e-3)


def test_fdica_without_repair_shows_the_permutation_problem():
    scene, scores = demo_scene(8), []
    for repair in (True, False):
        variant = Variant(repair_permutations=repair)
        filters = learn_filters([scene.mixture], 2, RATE, algorithm="fdica", variant=variant)
        scores.append(scene.sir(convolved(filters, scene.mixture), 0)[0].mean())
    assert scores[0] > scores[1] + 8


def test_offline_learns_from_all_of_a_file_longer_than_its_memory():
    """The second talker speaks only at the end."""
    scene = Scene(np.array([image(0, 0, 80), image(1, 1, 80, PAIR, [(68, 80)])]))
    filters = learn_filters([scene.mixture], 2, RATE, algorithm="auxiva")
    assert scene.sir(convolved(filters, scene.mixture), 70)[0].min() > 15


def test_a_long_offline_search_leaves_a_monotone_voice_on_its_output():
    scene = demo_scene(20)
    filters = learn_filters([scene.mixture], 2, RATE)
    assert scene.sir(convolved(filters, scene.mixture), 4, 12)[0].min() > 17


@pytest.mark.parametrize("algorithm", MAIN)
@pytest.mark.parametrize(("talkers", "microphones"), [(2, FOUR), (3, FOUR), (4, tuple(range(7)))])
def test_arrays_separate(algorithm, talkers, microphones):
    scene = demo_scene(12, talkers, microphones)
    assert scene.sir(separate(scene.mixture, sources=talkers, algorithm=algorithm), 8)[0].min() > 13


def test_of_sixteen_channels_eight_are_used():
    scene = demo_scene(8, 2, tuple(range(7)) * 2 + (0, 1))
    separator = Separator(16, RATE, algorithm="auxiva")
    assert scene.sir(aligned(separator, scene.mixture), 5)[0].min() > 13
    assert np.flatnonzero(separator.filters().taps.any((0, 2))).tolist() == [
        0,
        2,
        4,
        6,
        9,
        11,
        13,
        15,
    ]


@pytest.mark.parametrize("rate", [8000, 22_050, 48_000, 96_000])
def test_any_rate_separates_at_ten_milliseconds(rate):
    scene = demo_scene(10)
    outputs = separate(signal.resample_poly(scene.mixture, rate, RATE), rate, latency_ms=10)
    assert scene.sir(signal.resample_poly(outputs, RATE, rate)[: 10 * RATE], 6)[0].mean() > 13


@pytest.mark.parametrize("gain", [1e-6, 30_000])
def test_level_does_not_matter(gain):
    scene = demo_scene(8)
    usual = scene.sir(separate(scene.mixture), 4)[0].mean()
    assert scene.sir(separate(scene.mixture * gain) / gain, 4)[0].mean() == pytest.approx(
        usual, abs=1.5
    )


def test_no_bin_is_lost_to_a_drift_of_scale():
    """In a room with no echo every bin has the same answer, and one stray bin costs 10 dB."""
    voices = [image(q, q, 20)[:, 0] for q in range(2)]
    scene = Scene(np.array([np.outer(voices[0], (1, 0.6)), np.outer(voices[1], (0.6, 1))]))
    outputs = separate(scene.mixture, algorithm="auxiva")
    assert scene.sir(outputs, 12)[0].min() > 28


STORIES = {  # when each talker speaks
    "pause": ([(0, 8), (50, 54)], [(0, 8), (50, 54)]),
    "monologue": ([(0, 54)], [(0, 8), (50, 54)]),
}


@pytest.mark.parametrize("algorithm", MAIN)
@pytest.mark.parametrize("story", STORIES)
def test_memory_survives_and_talkers_keep_their_outputs(algorithm, story):
    scene = Scene(
        np.array([image(q, q, 54, PAIR, spans) for q, spans in enumerate(STORIES[story])])
    )
    outputs = separate(scene.mixture, algorithm=algorithm)
    (before, order), (after, later_order) = scene.sir(outputs, 4, 8), scene.sir(outputs, 50, 53)
    assert later_order == order
    assert after.mean() > before.mean() - 4


@pytest.mark.parametrize("algorithm", MAIN)
def test_a_talker_who_moves_is_found_again_on_the_same_output(algorithm):
    moved = image(1, 1, 24, FOUR, [(0, 15)]) + image(1, 2, 24, FOUR, [(15, 24)])
    scene = Scene(np.array([image(0, 0, 24, FOUR), moved]))
    separator = Separator(4, RATE, algorithm=algorithm)
    outputs = aligned(separator, scene.mixture)
    after, order = scene.sir(outputs, 20)
    assert order == scene.sir(outputs, 11, 15)[1]
    assert after.mean() > 13
    assert separator.status().scene_changes == 1


@pytest.mark.parametrize("algorithm", MAIN)
@pytest.mark.parametrize("microphones", [PAIR, FOUR])
def test_a_lone_talker_comes_out_whole_on_one_output(algorithm, microphones):
    scene = Scene(image(0, 0, 12, microphones)[None])
    outputs, voice = (
        separate(scene.mixture, algorithm=algorithm)[4 * RATE :],
        scene.images[0, 4 * RATE :, 0],
    )
    errors = ((outputs - voice[:, None]) ** 2).mean(0) / voice.var()
    assert 10 * np.log10(errors.min()) < -13


def test_a_switch_keeps_each_talker_on_their_output():
    scene, separator = demo_scene(18), Separator(2, RATE)
    names = (*ALGORITHMS, "trinicon")
    parts = []
    for separator.algorithm, block in zip(names, np.split(scene.mixture, 6), strict=True):
        parts.append(separator.process(block))
    outputs = np.roll(np.vstack(parts), -separator.latency, 0)
    scores = [scene.sir(outputs, start, start + 2.9) for start in range(3, 18, 3)]
    assert len({tuple(order) for _, order in scores}) == 1
    assert min(sir.mean() for sir, _ in scores) > 8
    assert {update.algorithm for update in separator.updates()} == set(ALGORITHMS)


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_given_filters_separate_from_the_first_second_and_keep_their_order(rate):
    scene = demo_scene(10)
    mixture = signal.resample_poly(scene.mixture, rate, RATE)
    learnt = learn_filters([mixture], 2, rate, algorithm="auxiva", latency_ms=40)
    for filters in (learnt, type(learnt)(learnt.taps[::-1], rate, learnt.lookahead)):
        outputs = signal.resample_poly(separate(mixture, rate, filters=filters), RATE, rate)
        (early, order), (late, later_order) = scene.sir(outputs, 0, 3), scene.sir(outputs, 6)
        assert min(early.mean(), late.mean()) > 14
        assert order == later_order


def _spoil(kind, block):
    block = block.copy()
    if kind == "not finite":
        block[::501, 0], block[7::801, 1], block[100:900], block[5000] = (
            np.nan,
            np.inf,
            -np.inf,
            1e30,
        )
    return {
        "silence": lambda: 0 * block,
        "dead channel": lambda: block * (1, 0),
        "dead reference": lambda: block * (0, 1),
        "twins": lambda: block[:, [0, 0]],
        "not finite": lambda: block,
        "clipping": lambda: np.clip(50 * block, -1, 1),
        "dc": lambda: block + np.array([0.4, -0.2]),
        "-80 dBFS": lambda: block * 1e-4 / block.std(),
        "tone": lambda: 0.3 * np.sin(0.2 * np.arange(len(block))[:, None] + (0, 1)),
    }[kind]()


FAULTS = [
    "silence",
    "dead channel",
    "dead reference",
    "twins",
    "not finite",
    "clipping",
    "dc",
    "-80 dBFS",
    "tone",
]


@pytest.mark.parametrize("algorithm", MAIN)
@pytest.mark.parametrize("start", [0, 3])
@pytest.mark.parametrize("kind", FAULTS)
def test_bad_input_stays_bounded_and_good_input_then_separates(kind, start, algorithm):
    scene, span = demo_scene(16), slice(start * RATE, (start + 3) * RATE)
    mixture = scene.mixture.copy()
    mixture[span] = _spoil(kind, mixture[span])
    outputs = separate(mixture, algorithm=algorithm)
    assert abs(outputs).max() < 10
    assert scene.sir(outputs, 12)[0].mean() > 13


@pytest.mark.parametrize("algorithm", ALGORITHMS[2:])
def test_the_gradient_methods_recover_from_every_fault_in_a_row(algorithm):
    scene = demo_scene(12)
    faults = [_spoil(kind, scene.mixture[: 2 * RATE]) for kind in FAULTS]
    outputs = separate(np.vstack([*faults, scene.mixture]), algorithm=algorithm)
    assert abs(outputs).max() < 30
    assert scene.sir(outputs[-12 * RATE :], 8)[0].mean() > 4


def test_a_steady_offset_neither_hurts_nor_passes():
    scene = demo_scene(8)
    outputs = separate(_spoil("dc", scene.mixture))
    assert scene.sir(outputs, 4)[0].mean() > 14
    assert abs(outputs[4 * RATE :].mean(0)).max() < 5e-3


def test_a_click_does_not_take_over_an_output():
    scene = demo_scene(8)
    mixture = scene.mixture.copy()
    mixture[3 * RATE : 3 * RATE + 10] += (0.9, -0.5)
    assert scene.sir(separate(mixture), 4)[0].min() > 15


def test_sibilants_come_out_with_their_talker_in_speech_without_pauses():
    voices = [
        np.concatenate([p for p in np.array_split(v, 400) if p.std() > 0.01])
        for v in load_voices()[:2]
    ]
    room = load_room()[list(PAIR)]
    scene = Scene(
        np.array(
            [
                signal.oaconvolve(v[:160_000, None], room[:, q].T, axes=0)[:160_000]
                for q, v in enumerate(voices)
            ]
        )
    )
    outputs = separate(scene.mixture, algorithm="auxiva")
    high = signal.butter(6, 3000, "high", fs=RATE, output="sos")
    sir, order = Scene(signal.sosfilt(high, scene.images, axis=1)).sir(
        signal.sosfilt(high, outputs, axis=0), 6
    )
    assert order == scene.sir(outputs, 6)[1]
    assert sir.mean() > 6


@pytest.mark.parametrize("algorithm", ["auxiva", "trinicon"])
def test_every_octave_goes_on_improving_in_a_still_room(algorithm):
    scene, separator = demo_scene(24), Separator(2, RATE, algorithm=algorithm)
    leaks = []
    for part in np.split(scene.mixture, [5 * RATE]):
        separator.process(part)
        filters = separator.filters()
        heard = np.array([convolved(filters, each) for each in scene.images])
        hertz, powers = signal.welch(heard, RATE, axis=1)
        octaves = [powers[:, (hertz >= low) & (hertz < 2 * low)].sum(1) for low in (1e3, 2e3, 4e3)]
        leaks.append([10 * np.log10(each.min(0) / each.max(0)).mean() for each in octaves])
    assert (np.diff(leaks, axis=0) < -0.5).all(), leaks


def test_a_separator_gives_its_memory_back_at_once():
    separator = Separator(2, RATE)
    engine = weakref.ref(separator._engine)
    del separator
    assert engine() is None


def test_the_indicator_follows_a_conversation():
    mixture, separator, states = demo_scene(10).mixture, Separator(2, RATE), []
    quiet = 3e-4 * np.random.default_rng(1).standard_normal((3 * RATE, 2))
    for block in (quiet, mixture[:RATE], mixture[RATE:], quiet):
        separator.process(block)
        states.append(separator.status().state)
    assert states == ["listening", "converging", "separated", "listening"]


def _all_reverberation():
    room = np.random.default_rng(0).standard_normal((2, 2, 2 * RATE)) * np.geomspace(
        0.01, 1e-3, 2 * RATE
    )
    dry = np.array([voice[: 14 * RATE] for voice in load_voices()[:2]])
    return signal.fftconvolve(dry[None], room, axes=2).sum(1).T[: 14 * RATE]


@pytest.mark.parametrize(
    ("case", "reason"),
    [("one seat", "one direction"), ("twins", "identical"), ("cathedral", "closer")],
)
def test_the_indicator_admits_what_it_cannot_separate(case, reason):
    mixture = {
        "one seat": lambda: Scene(np.array([image(q, 0, 14) for q in range(2)])).mixture,
        "twins": lambda: demo_scene(4).mixture[:, [0, 0]],
        "cathedral": _all_reverberation,
    }[case]()
    separator = Separator(2, RATE)
    separator.process(mixture)
    assert separator.status().state == "cannot-separate"
    assert reason in separator.status().reason
    assert separator.status().separation_db < 10
