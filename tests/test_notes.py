"""Options that do not apply are named, and really do nothing."""

import numpy as np
import pytest
import soundfile as sf

from unbabble_app.notes import note_idle_options
from unbabble_app.options import parse


@pytest.mark.parametrize(
    ("arguments", "algorithm", "idle"),
    [
        ("live", "trinicon", ""),
        ("live --weighting online", "trinicon", "--weighting"),
        ("live --weighting online --source-model laplacian --memory 3", "trinicon-ng", ""),
        ("live --no-permutation-repair --source-model laplacian", "fdica", "--source-model"),
        (
            "live --filters f --freeze --memory 3 --algorithm auxiva",
            "auxiva",
            "--algorithm --memory",
        ),
        ("live --filters f --freeze --reference 2", "trinicon", "--reference"),
        ("live --demo --rate 48000 --block 64", "trinicon", "--rate --block"),
        ("live --rate 48000 --block 64", "trinicon", ""),
        ("live --gain-db 0", "trinicon", "--gain-db"),
        ("live --gain-db 6 --listen 1", "trinicon", ""),
        ("profile --demo --round-trip --weighting online", "trinicon", "--round-trip"),
    ],
)
def test_just_the_idle_options_get_a_note(capsys, arguments, algorithm, idle):
    notes = note_idle_options(parse(arguments.split()), algorithm)
    assert [note.split()[0] for note in notes] == idle.split()
    assert capsys.readouterr().err.splitlines() == [f"unbabble: note: {note}" for note in notes]


@pytest.mark.parametrize(
    ("company", "option"),
    [
        ("", "--weighting online"),
        ("--algorithm gradiva", "--source-model laplacian"),
        ("--algorithm trinicon-ng", "--no-permutation-repair"),
        ("--algorithm auxiva --offline", "--memory 1"),
        ("--algorithm auxiva", "--source-model laplacian"),
        ("--algorithm trinicon-ng", "--weighting online"),
    ],
)
def test_an_option_gets_a_note_if_and_only_if_it_changes_nothing(
    command, mix_file, tmp_path, company, option
):
    results = []
    for words in (company, f"{company} {option}"):
        messages = command("separate", mix_file, "-o", tmp_path / "out.wav", *words.split())[2]
        results.append(sf.read(tmp_path / "out.wav")[0])
    assert (f"{option.split()[0]} has no effect" in messages) == np.array_equal(*results)
