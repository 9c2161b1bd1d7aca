"""Faults that only real voices showed, on the scenes of `benchmarks/fieldscenes.py`."""

import importlib
from pathlib import Path

import pytest

from scenes import RATE, follow

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the shared speech is not here")


@pytest.fixture
def meeting(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    scenes = importlib.import_module("fieldscenes")

    def run(name, seed, seconds):
        mixture = scenes.SUITES["meeting"][name](scenes.Draw(name, seed, DATA)).mixture.T
        return follow((mixture / abs(mixture).max() / 2)[: seconds * RATE])

    return run


def test_a_far_talker_is_not_taken_for_a_crowd_when_a_near_one_speaks(meeting):
    run = meeting("measured-three", 3, 9)
    assert {len(status.talkers) for status in run.between(4.5)} == {2}


def test_a_talker_who_is_always_talked_over_is_found(meeting):
    assert len(meeting("one-is-shy", 8, 23).at(23).talkers) == 3
