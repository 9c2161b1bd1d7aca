"""What 0.1.0 offered and stored keeps working. Additions are free.

In released/, 0.1.0 itself wrote interface.json (through interface.py), filters.npz and
settings.json. It has no writer for profiles, so ring.toml is one that it was seen to read whole.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

import interface
from scenes import FOUR, RATE, convolved, demo_scene
from unbabble import Filters, Separator, learn_filters
from unbabble.analysis import Spectrogram
from unbabble.files import AudioReader, Health
from unbabble.live import (
    Microphones,
    Playback,
    Session,
    find_device,
    load_profiles,
    profiles_folder,
)
from unbabble_app.window.settings import load_settings, settings_path

RELEASED = Path(__file__).with_name("released")
INTERFACE = json.loads((RELEASED / "interface.json").read_text())


def still_serves(old, new):
    """Whether every use of the old form of a name works with the new one."""
    if not old.startswith("("):
        return new in (old, "write")
    if not (new or "").startswith("("):
        return False
    before, now = old[1:-1].split(), new[1:-1].split()
    for place, parameter in enumerate(before):
        candidates = now if parameter[0] == "*" else now[place : place + 1]
        if parameter[0] == "*":  # a keyword may become positional too
            parameter, candidates = parameter[1:], [each.lstrip("*") for each in candidates]
        if "=" not in parameter:  # and any parameter may gain a default
            candidates = [each.split("=")[0] for each in candidates]
        # A default of None is worked out later, so only a test of behaviour can hold it.
        if not {parameter, f"{parameter.split('=')[0]}=None"} & set(candidates):
            return False
    names = {parameter.lstrip("*").split("=")[0] for parameter in before}
    return all("=" in each or each.lstrip("*") in names for each in now)


@pytest.mark.parametrize(
    ("new", "verdict"),
    [
        ("(a=0 b=2 c=3 d=4 *e=5)", True),
        ("(b=2 a *c=3)", False),
        ("(a b=1 *c=3)", False),
        ("(a *b=2 *c=3)", False),
        ("(a b=2)", False),
        ("(a b=2 *c=3 *d)", False),
        (None, False),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(new, verdict):
    assert still_serves("(a b=2 *c=3)", new) == verdict


def test_released_names_and_parameters_remain():
    now = interface.library()
    broken = {
        name: (old, now.get(name))
        for name, old in INTERFACE["library"].items()
        if not still_serves(old, now.get(name))
    }
    assert broken == {}


def test_released_attributes_remain(portaudio, mix_file):
    portaudio.plug("Pair", 2)
    source, shared = Playback([], 2, RATE), "name sample_rate width channels positions block"
    with Session(source, Separator(2, RATE)) as session, AudioReader([mix_file]) as reader:
        for thing, names in (
            (source, shared),
            (Microphones(find_device()), f"{shared} device profile"),
            (session, "source separator failure recording_failure lost_seconds problems"),
            (reader, "sample_rate channels lengths"),
            (Health([1, 2]), "frames"),
            (Spectrogram(RATE, 1, 8, 8), "hertz"),
        ):
            assert [name for name in names.split() if not hasattr(thing, name)] == []


def test_released_flags_remain_and_no_new_one_is_required():
    before, now = INTERFACE["flags"], interface.flags()
    assert before.keys() - now.keys() == set()
    for flag, traits in now.items():
        old = set(before.get(flag, ()))
        assert "required" in old or "required" not in traits, flag
        if flag in before:
            assert ("switch" in old) == ("switch" in traits), flag
            assert old - {"required"} <= set(traits), flag


def test_a_separators_defaults_remain():
    separator = Separator(2, RATE)
    assert (separator.algorithm, separator.memory, separator.latency) == ("trinicon", 10, 640)


def test_there_are_two_outputs_by_default(command, tmp_path):
    mixture = demo_scene(2, 3, FOUR).mixture
    assert Separator(4, RATE).process(mixture).shape == (len(mixture), 2)
    assert len(learn_filters([mixture], 4, RATE, iterations=1).taps) == 2
    sf.write(tmp_path / "in.wav", mixture, RATE, "FLOAT")
    command("separate", tmp_path / "in.wav", "-o", tmp_path / "file.wav")
    command("live", "--demo", "--duration", 0.1, "--record", tmp_path / "live.wav")
    assert [sf.info(tmp_path / name).channels for name in ("file.wav", "live.wav")] == [2, 2]


def test_released_filters_open_whole_and_still_separate(command, mix_file, tmp_path):
    path = RELEASED / "filters.npz"  # learnt at 42 ms, which once needed a further option
    filters, scene = Filters.load(path), demo_scene(4)
    assert (filters.sample_rate, filters.lookahead) == (RATE, 608)
    assert np.array_equal(filters.taps, np.load(path)["taps"])
    result = command(
        "separate", mix_file, "-o", tmp_path / "out.wav", "--filters", path, "--freeze"
    )
    assert result[0] == 0, result[2]
    outputs = sf.read(tmp_path / "out.wav")[0]
    np.testing.assert_allclose(outputs, convolved(filters, scene.mixture), atol=1e-5)
    assert scene.sir(outputs, 0)[0].min() > 15


def test_released_settings_open_whole():
    settings_path().parent.mkdir()
    shutil.copy(RELEASED / "settings.json", settings_path())
    stored, (settings, note) = json.loads(settings_path().read_text()), load_settings()
    assert (stored.pop("version"), len(stored), note) == (1, 10, None)
    assert {key: getattr(settings, key) for key in stored} == stored


def test_a_released_profile_opens_whole(portaudio):
    profiles_folder().mkdir(parents=True)
    shutil.copy(RELEASED / "ring.toml", profiles_folder())
    portaudio.plug("Café ring: USB Audio (hw:2,0)", 4)
    source = Microphones(find_device())
    assert (load_profiles()[1], source.channels, source.sample_rate) == ([], (1, 2, 4), RATE)
    np.testing.assert_allclose(source.positions * 1000, [[-30, 0], [0, -30], [30.5, 0]])
    texts = source.profile.name, source.profile.firmware_hint, source.profile.silence_hint
    assert texts == ("Desk ring", "Flash it.", "Unmute it.")
