"""Who spoke when: the events, their files, and the command line."""

import functools
import json
import os
import subprocess
import threading
import time

import numpy as np
import pytest
import soundfile as sf

import rig
from scenes import RATE, conversation, speech
from unbabble import InputError, Separator, Turn
from unbabble.files import TurnWriter
from unbabble_app.turn_output import as_written

SECONDS = 16
SPANS = [[(0, 3), (9.5, 12)], [(3.5, 6), (11, 14)], [(6.5, 9), (14.5, 16)]]
TURNS = [Turn(1, 2.0, 3.25), Turn(0, 0.5, 4.0), Turn(1, 5.0, 6.0, settled=False)]


@functools.cache
def mixture():
    return conversation(SECONDS, SPANS).mixture


@functools.cache
def found():
    separator = Separator(4, RATE, "auto", "auxiva")
    separator.process(mixture())
    return separator.turns()


def speaking(turns):
    """(talker, hundredth of a second)"""
    grid = np.zeros((4, 100 * SECONDS), bool)
    for talker, start, end in turns:
        grid[talker, round(100 * start) : round(100 * end)] = True
    return grid


def error_rate(turns):
    """Missed, false and confused time. A pause within a turn counts as either."""
    heard, truth = speaking(turns), np.zeros((4, 100 * SECONDS), bool)
    for q, spans in enumerate(SPANS):
        powers = (speech(q, SECONDS, spans).reshape(-1, RATE // 100) ** 2).mean(1)
        within = speaking((q, *span) for span in spans)[q]
        truth[q] = within & (heard[q] | (powers > 1e-3 * powers[within].mean()))
    return (np.maximum(truth.sum(0), heard.sum(0)) - (truth & heard).sum(0)).sum() / truth.sum()


def read_rttm(text):
    rows = [line.split(" ") for line in text.splitlines()]
    assert all(len(row) == 10 and row[0] == "SPEAKER" for row in rows)
    return [(int(r[7][6:]) - 1, float(r[3]), round(float(r[3]) + float(r[4]), 3)) for r in rows]


def test_turns_are_found_from_each_first_word_with_their_overlaps():
    turns = [(turn.talker, turn.start, turn.end) for turn in found()]
    assert error_rate(turns) < 0.12
    assert speaking(turns)[:2, 1170:1190].all()
    for q, spans in enumerate(SPANS):
        first = min(start for talker, start, _ in turns if talker == q)
        assert first == pytest.approx(spans[0][0], abs=0.4)


def test_turns_depend_on_no_block_size_polling_or_suppression_and_settled_ones_stay():
    separator, settled = Separator(4, RATE, "auto", "auxiva", suppress=0), []
    cuts = np.sort(np.random.default_rng(0).integers(len(mixture()), size=200))
    for block in np.split(mixture(), cuts):
        separator.process(block)
        turns = separator.turns()
        assert turns[: len(settled)] == settled
        settled = [turn for turn in turns if turn.settled]
    assert turns == found()
    assert 2 < len(settled) < len(turns)


def test_noise_and_silence_have_no_turns():
    separator = Separator(2, RATE, "auto", "auxiva")
    separator.process(np.zeros((RATE, 2)))
    separator.process(0.01 * np.random.default_rng(0).standard_normal((4 * RATE, 2)))
    assert separator.turns() == []


def test_with_fixed_filters_the_room_before_the_first_word_is_nobodys():
    scene = conversation(6, [[(2, 4)], [(4, 6)]])
    learner = Separator(4, RATE, 2, "auxiva")
    learner.process(np.tile(scene.mixture, (2, 1)))
    separator = Separator(4, RATE, filters=learner.filters(), frozen=True)
    separator.process(scene.mixture)
    assert sorted(turn.start for turn in separator.turns()) == pytest.approx([2, 4], abs=0.3)


def test_each_format_holds_the_turns_and_keeps_names_as_text(tmp_path):
    name = 'Zoë "Z"\t<b>\nSPEAKER'
    for suffix in ("rttm", "TXT", "json"):
        with TurnWriter(tmp_path / f"a talk.{suffix}", {1: name}) as writer:
            writer.write(TURNS, {0: 90.0, 1: np.nan})
    rttm, labels, data = (
        (tmp_path / f"a talk.{suffix}").read_text("utf-8") for suffix in ("rttm", "TXT", "json")
    )
    assert rttm.splitlines()[:2] == [
        "SPEAKER a_talk 1 0.500 3.500 <NA> <NA> talker1 <NA> <NA>",
        "SPEAKER a_talk 1 2.000 1.250 <NA> <NA> Zoë_Z_<b>_SPEAKER <NA> <NA>",
    ]
    assert labels.splitlines()[1:] == [
        f'{times}\tZoë "Z" <b> SPEAKER' for times in ("2.000\t3.250", "5.000\t6.000")
    ]
    data = json.loads(data)
    assert (data["version"], data["turns"][1]) == (1, {"talker": 2, "start": 2.0, "end": 3.25})
    assert data["talkers"] == [
        {"talker": 1, "name": "talker1", "direction": 90.0},
        {"talker": 2, "name": name, "direction": None},
    ]


def test_a_later_recording_counts_from_its_start_and_follows_new_names(tmp_path):
    writer = TurnWriter(tmp_path / "turns.txt", start=3.5)
    writer.write(TURNS)
    writer.names[0] = "Host"
    writer.write(TURNS)
    assert writer.path.read_text() == "0.000\t0.500\tHost\n1.500\t2.500\ttalker2\n"


def test_a_fifo_gets_each_turn_once_it_is_settled(tmp_path):
    os.mkfifo(path := tmp_path / "turns.json")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with TurnWriter(path) as writer:
        writer.write([TURNS[0], Turn(3, 4.0, 4.5, settled=False)])
        writer.write(TURNS)
        early = os.read(reader, 9999)
    data = json.loads(early + os.read(reader, 9999))
    os.close(reader)
    assert early.count(b"start") == 2
    assert [turn["start"] for turn in data["turns"]] == [2.0, 0.5, 5.0]


def test_turns_are_numbered_as_the_written_channels():
    assert as_written([Turn(2, 0, 1), Turn(1, 1, 2), Turn(0, 2, 3)], [0, 2]) == [
        Turn(1, 0, 1),
        Turn(0, 2, 3),
    ]


def test_separate_writes_the_librarys_turns(command, tmp_path):
    sf.write(mix := tmp_path / "mix.wav", mixture(), RATE, "FLOAT")
    options = "--sources", "auto", "--algorithm", "auxiva", "--turns", tmp_path / "who.rttm"
    status, _, said = command("separate", mix, "-o", tmp_path / "out.wav", *options)
    text = (tmp_path / "who.rttm").read_text()
    assert (status, "who.rttm" in said, text.split()[1]) == (0, True, "mix")
    assert {(t.talker, t.start, t.end) for t in found() if t.settled} < set(read_rttm(text))


@pytest.mark.parametrize(
    ("name", "cause"), [("who.csv", ".rttm"), ("no/who.txt", "no folder"), ("out.wav", "overwrite")]
)
def test_a_bad_place_for_turns_is_refused_before_any_work(command, mix_file, name, cause):
    out, turns = mix_file.with_name("out.wav"), mix_file.parent / name
    for call in (("separate", mix_file, "-o", out), ("live", "--demo", "--record", out)):
        status, _, error = command(*call, "--turns", turns)
        assert (status, cause in error, out.exists()) == (2, True, False)
    with pytest.raises(InputError):
        TurnWriter(turns)


def test_the_audio_is_still_written_when_the_reader_of_turns_leaves(command, mix_file):
    os.mkfifo(fifo := mix_file.with_name("turns"))
    out, reader = (
        mix_file.with_name("out.wav"),
        threading.Thread(target=lambda: fifo.open().close()),
    )
    reader.start()
    status, _, said = command("separate", mix_file, "-o", out, "--turns", fifo)
    reader.join()
    assert (status, sf.info(out).frames) == (0, sf.info(mix_file).frames)
    assert said.rstrip().endswith("out.wav")


def test_turns_go_to_standard_output(mix_file):
    out = mix_file.with_name("out.wav")
    done = rig.run(*rig.UNBABBLE, "separate", mix_file, "-o", out, "--turns", "-")
    assert done.returncode == 0
    assert read_rttm(done.stdout)


def test_live_turns_are_whole_after_a_kill_and_have_directions(tmp_path):
    path, directed = tmp_path / "turns.json", []
    call = *rig.UNBABBLE, "live", "--demo", "--algorithm", "auxiva", "--duration", "60"
    with subprocess.Popen([*call, "--turns", path], stderr=subprocess.DEVNULL) as live:
        while live.poll() is None and len(directed) < 2:
            time.sleep(0.02)
            talkers = json.loads(path.read_text())["talkers"] if path.exists() else []
            directed = [talker for talker in talkers if talker["direction"] is not None]
        live.kill()
    data = json.loads(path.read_text())
    assert {turn["talker"] for turn in data["turns"]} == {1, 2}
    assert abs(directed[0]["direction"] - directed[1]["direction"]) > 20
