"""How much the engine spends: the effort setting, its governor, and resting in a still room."""

import numpy as np
import pytest

from scenes import FOUR, RATE, aligned, conversation, demo_scene
from unbabble import InputError, Separator
from unbabble.live import Playback, Session
from unbabble.live.effort import Governor

PERIODS = np.full(250, 0.004)  # a second of callbacks


def second(overruns):
    return PERIODS, np.where(np.arange(len(PERIODS)) < overruns, 0.005, 0.001)


def test_less_effort_gives_fewer_updates_and_still_separates():
    scene, counts = demo_scene(12), []
    for effort in (1, 0.15):
        separator = Separator(2, RATE, effort=effort)
        assert scene.sir(aligned(separator, scene.mixture), 8)[0].mean() > 17
        counts.append(len(separator.updates()))
    assert counts[1] < counts[0] / 2


def test_setting_the_effort_is_the_same_as_starting_with_it():
    mixture, separator = demo_scene(3).mixture, Separator(2, RATE)
    separator.effort = 0.3
    expected = Separator(2, RATE, effort=0.3).process(mixture)
    assert np.array_equal(separator.process(mixture), expected)
    assert not np.array_equal(Separator(2, RATE).process(mixture), expected)


@pytest.mark.parametrize("effort", [0, 1.5, "fast", float("nan")])
def test_a_bad_effort_names_its_range(effort):
    with pytest.raises(InputError, match=r"effort is .*0\.05 to 1"):
        Separator(2, RATE, effort=effort)


def test_a_still_room_gets_few_updates_and_a_newcomer_many_at_once():
    separator = Separator(4, RATE, "auto", "auxiva")
    separator.process(conversation(20, [[(0, 20)], [(16, 20)]], FOUR).mixture)
    times = np.array([update.seconds for update in separator.updates()])
    resting, roused = (np.count_nonzero((times > t) & (times < t + 3)) for t in (12, 16.5))
    assert 0 < resting <= 4
    assert roused > 3 * resting


def test_overruns_that_go_on_lower_the_effort_with_a_note_and_calm_restores_it():
    separator = Separator(2, RATE)
    governor = Governor(separator, 0.8)
    for overruns in (50, 0, 50, 2, 2, 2):  # single stalls, and a few late callbacks
        governor.hear(*second(overruns))
    assert (separator.effort, governor.notes) == (0.8, [])
    for _ in range(2):
        governor.hear(*second(20))
    assert separator.effort == 0.48
    assert "down to 0.48" in governor.notes[0]
    for _ in range(200):
        governor.hear(*second(0))
    assert (separator.effort, governor.notes) == (0.8, [])
    for _ in range(40):
        governor.hear(*second(250))
    assert separator.effort == 0.05


@pytest.mark.parametrize(("adapt", "effort"), [(True, 0.4), (False, 1)])
def test_a_session_starts_from_the_measured_effort_only_if_asked(monkeypatch, adapt, effort):
    monkeypatch.setattr("unbabble.live.session.measure_effort", lambda: 0.4)
    separator = Separator(2, RATE)
    with Session(Playback([], 2, RATE), separator, adapt_effort=adapt):
        assert separator.effort == effort


@pytest.mark.parametrize(("option", "shown"), [([], "0.4"), (["--effort", "0.7"], "0.7")])
def test_live_shows_its_effort(command, monkeypatch, option, shown):
    monkeypatch.delenv("UNBABBLE_EFFORT")
    monkeypatch.setattr("unbabble.live.session.measure_effort", lambda: 0.4)
    status, _, messages = command("live", "--demo", "--duration", "0.3", *option)
    assert status == 0
    assert f"effort {shown} " in messages
