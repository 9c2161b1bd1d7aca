"""The demo: its sound, its truth and its scenes, and the room in the window."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import QPointF

import unbabble_assets as assets
import windows
from scenes import RATE, demo_scene
from unbabble_app.config import AUTO, SeparatorConfig
from unbabble_app.demo.director import Director
from unbabble_app.demo.room import FAN, Arrangement, DemoRoom
from unbabble_app.demo.scenes import SCENES
from unbabble_app.demo.sound import DemoSound
from unbabble_app.demo.truth import match_voices
from unbabble_app.inputs import InputSpec
from unbabble_app.view_model import ViewModel
from unbabble_app.window.room_plan import ARRAY
from unbabble_app.window.settings import Settings, load_settings
from windows import Key, shown

user, array = windows.user, windows.array  # fixtures


class Rehearsal:
    """A scene as the window would follow it, as fast as it can be computed."""

    def __init__(self, name, **changes):
        scene = next(scene for scene in SCENES if name in scene.name)
        config = replace(SeparatorConfig(AUTO), **{**scene.config, **changes})
        self.director = Director(config)
        self.director.stage(scene, config)
        self.room = self.director.room
        self.model = ViewModel(InputSpec(channels=scene.channels), config, self.room)
        self._blocks = self.model.demo.blocks()

    def until(self, seconds):
        """The true SIR of each voice that has an output."""
        model = self.model
        while model.status.seconds < seconds:
            self.room.settle()
            for block in itertools.islice(self._blocks, 4):
                model.separator.process(block[:, np.array(model.source.channels) - 1])
            model.look()
            self.director.follow(model)
        return np.array(list(model.truth.sir.values()))

    def directions(self):
        people = self.model.conversation.people
        return [people[q].direction for _, q in sorted(self.model.truth.outputs.items())]


def bearings(room):
    places = np.array(room.arrangement.seats[: room.arrangement.talkers]) - assets.CENTRE[:2]
    return (np.degrees(np.angle(places @ (1, 1j))) - room.arrangement.turn) % 360


def test_the_sound_is_the_voices_through_the_room():
    blocks = DemoSound(DemoRoom(Arrangement(2, introductions=False))).blocks()
    heard = np.vstack(list(itertools.islice(blocks, 16)))[RATE : 2 * RATE]
    expected = demo_scene(2, 2, tuple(range(7))).images.sum(0)[RATE:]
    assert (heard - expected).std() == pytest.approx(5e-4, rel=0.05)  # the microphones' own noise


def test_those_who_take_turns_speak_one_at_a_time_and_pass_over_the_silent():
    sound = DemoSound(DemoRoom(Arrangement(4, silent=frozenset({1}), taking_turns=True)))
    sound.room.settle()
    blocks = itertools.islice(sound._dry_blocks(), 160)
    holders = [tuple(np.flatnonzero(abs(block[:, -64:]).max(1) > 1e-3)) for block in blocks]
    order = [voice for voice, _ in itertools.groupby(h[0] for h in holders if len(h) == 1)]
    assert order[:6] == [0, 2, 3, 0, 2, 3]
    assert sum(len(each) > 1 for each in holders) < len(order)  # only as one fades into the next


def test_true_sir_follows_each_voice_to_its_output():
    table = np.array([[0, 0], [-20, 20], [0, 0], [15, -15]])
    assert (match_voices(table, [1, 3]), match_voices(table, [1])) == ([3, 1], [None, 1])


def test_within_ten_seconds_three_who_speak_at_once_are_apart_and_placed():
    run = Rehearsal("Everyone")
    assert (run.until(8) > 15).tolist() == [True] * 3
    assert run.model.status.reason == "The 3 talkers are apart."
    np.testing.assert_allclose(run.directions(), bearings(run.room), atol=10)


def test_directions_are_from_the_turned_array():
    run = Rehearsal("moves", algorithm="auxiva")
    run.room.change(turn=-60.0)
    run.until(6)
    np.testing.assert_allclose(run.directions(), bearings(run.room), atol=10)


@pytest.mark.parametrize("sources", [2, AUTO])
def test_talkers_on_one_spot_cannot_be_told_apart_and_have_no_direction(sources):
    run = Rehearsal("moves", algorithm="auxiva", sources=sources)
    run.until(5)
    assert run.model.status.state == "separated"
    run.room.move(0, assets.SEATS[1][0] + 0.1, assets.SEATS[1][1])
    for seconds in (6, 11):
        run.until(seconds)
        status, people = run.model.status, run.model.conversation.people.values()
        assert (status.state, "cannot be told apart" in status.reason) == ("cannot-separate", True)
        assert not any(person.direction or person.state == "separated" for person in people)


@pytest.mark.parametrize(
    ("name", "most_before", "gain"), [("permutation", 4, 6), ("Circular", 15, 2)]
)
def test_a_lecture_scene_shows_its_fault_and_then_the_cure(name, most_before, gain):
    run = Rehearsal(name)
    before = run.until(14).mean()
    assert before < min(most_before, run.until(23).mean() - gain)
    assert run.director.caption != run.director.scene.caption


def test_two_microphones_never_claim_three_voices():
    run = Rehearsal("Too few", algorithm="auxiva")
    run.until(18)
    assert run.model.status.state == "cannot-separate"


def test_the_room_answers_the_mouse_and_the_keys(user):
    window = user.open("--algorithm", "auxiva")  # with no array, it opens on the demo
    page, room, run = (
        window.room.demo,
        window.supervisor.director.room,
        window.supervisor.view_model,
    )
    plan = page.plan
    user.drag(plan, plan.place_of(0), plan.to_pixels().map(QPointF(1, 1)))
    user.drag(plan, plan.place_of(FAN), plan.to_pixels().map(QPointF(5, 4)))
    user.drag(plan, plan.place_of(ARRAY), plan.place_of(ARRAY) + QPointF(0, -50))
    user.click(plan, pos=plan.place_of(1).toPoint())
    user.press(Key.Key_Plus, Key.Key_Plus, Key.Key_T)
    now = room.arrangement
    np.testing.assert_allclose([now.seats[0], now.fan], [(1, 1), (5, 4)], atol=0.05)
    assert (round(now.turn, -1), now.silent, now.talkers, now.taking_turns) == (90, {1}, 4, True)
    assert (page.fan.isChecked(), page.turn.value()) == (True, now.turn)
    user.drag(plan, plan.place_of(FAN), QPointF(plan.width() - 1, 9))
    plan.setFocus()
    user.press(Key.Key_Return, Key.Key_Space, Key.Key_Up, Key.Key_Minus)
    page.reverberation.setFocus()
    user.press(Key.Key_Right)
    now = room.arrangement
    assert (now.fan, now.silent, now.talkers, now.reverberation) == (None, set(), 3, 0.3)
    assert now.seats[1] == pytest.approx(np.add(assets.SEATS[1], (0, 0.2)))
    user.until(lambda: room.acoustics.arrangement == now and len(plan.figures) == 3)
    assert {"moved", "fan", "turned", "silenced", "joined"} <= dict(map(reversed, run.marks)).keys()
    assert window.supervisor.view_model is run


def test_a_scene_borrows_the_controls_and_gives_them_back(user):
    window = user.open("--memory", 20)
    own = window.supervisor.config
    run = user.restarts(window, lambda: user.pick(window.room.scene, "The permutation"))
    assert (run.separator.algorithm, run.source.channels) == ("fdica", (2, 5))
    assert (window.convergence.algorithm.currentText(), len(shown(window))) == ("fdica", 2)
    assert window.filters.view.currentText() == "Magnitude"
    run = user.restarts(window, lambda: user.pick(window.room.scene, "Everyone"))
    assert (run.config, load_settings()[0]) == (own, Settings())
