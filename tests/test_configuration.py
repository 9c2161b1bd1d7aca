"""Profiles and settings that were written by hand are understood, or named."""

import json

import pytest

from unbabble.live import load_profiles, profiles_folder
from unbabble_app.window.settings import Settings, load_settings, save_settings, settings_path

PROFILE = '[[array]]\nmatch = "my ring"\nchannels = 4\npositions_mm = [[0,1],[1,0],[0,2],[2,0]]\n'


def profiles_with(name, text):
    profiles_folder().mkdir(parents=True)
    (profiles_folder() / name).write_text(text, "utf-16")
    profiles, problems = load_profiles()
    return [profile for profile in profiles if profile.match == "my ring"], problems


def settings_with(text):
    settings_path().parent.mkdir()
    settings_path().write_text(text)
    return load_settings()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ring.toml.txt", PROFILE),
        ("ring.toml", PROFILE.replace("array", "Array").replace("positions_mm", "Positions-MM")),
        ("ring.toml", PROFILE.replace("[[array]]", "[array]")),
    ],
)
def test_a_profile_is_understood(name, text):
    (profile,), problems = profiles_with(name, text)
    assert (profile.channels, profile.positions_mm[3], problems) == (4, (2, 0), [])


@pytest.mark.parametrize("name", ["ring.txt", "ring", "ring.toml.rtf", "../ring.toml"])
def test_a_profile_with_the_wrong_name_or_place_is_named(name):
    found, (problem,) = profiles_with(name, PROFILE)
    assert (found, f"{name.lstrip('./')} looks like an array profile" in problem) == ([], True)


@pytest.mark.parametrize("name", ["ring.toml~", "ring.toml.bak", "._ring.toml"])
def test_backups_are_neither_used_nor_named(name):
    assert profiles_with(name, PROFILE) == ([], [])


def test_a_key_in_two_spellings_is_named():
    assert "'channels' is given twice" in profiles_with("a.toml", f"{PROFILE}Channels = 6")[1][0]


def test_settings_are_understood_and_saved_in_one_spelling():
    typed = {"Sources": 3.0, "sources": 2, "algorithm": " AuxIVA", "Latency ms": "20"}
    settings, note = settings_with(json.dumps(typed))
    assert (settings, note) == (Settings(sources=3, algorithm="auxiva", latency_ms=20), None)
    settings.sources = 4
    save_settings(settings)
    assert load_settings() == (settings, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"memory": 5, "algoritm": "auxiva"}', 'Did you mean "algorithm"?'),
        ('{"memory": 5, "Sources": 9, "gain_db": "nan"}', "damaged (sources, gain_db)"),
    ],
)
def test_a_setting_that_is_not_understood_is_named(text, cause):
    settings, note = settings_with(text)
    assert (settings, cause in note) == (Settings(memory=5), True)


def test_a_slip_in_the_json_is_located():
    assert "line 3" in settings_with('{\n"memory": 5\n"sources": 3}')[1]
