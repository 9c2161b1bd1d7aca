"""The window with files: playing, exporting, recording, and filters."""

import threading
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf
from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QApplication, QFileDialog

import windows
from scenes import RATE, conversation, separate
from unbabble import Turn
from unbabble_app import export
from unbabble_app.file_player import FilePlayer
from unbabble_app.supervisor import RUNNING, STOPPED, WAITING
from unbabble_app.talker_files import named, unused
from unbabble_app.window.settings import load_settings
from windows import CTRL, ON_ARRAY, Key, shown

user, array = windows.user, windows.array  # fixtures


@pytest.fixture(scope="module")
def meeting():
    return conversation(12, [[(0, 3), (6, 9)], [(3, 6), (9, 12)]])


@pytest.fixture
def meeting_file(meeting, tmp_path):
    sf.write(tmp_path / "meeting.wav", meeting.mixture, RATE, "FLOAT")
    return tmp_path / "meeting.wav"


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    rest = Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(window, QDragEnterEvent(QPoint(9, 9), *rest))
    QApplication.sendEvent(window, QDropEvent(QPointF(9, 9), *rest))


def choose(monkeypatch, path):
    for dialog in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))


def test_a_dropped_file_plays_seeks_resumes_and_ends(user, meeting_file, tmp_path):
    window = user.open("--algorithm", "auxiva")
    supervisor, timeline = window.supervisor, window.talkers.timeline
    (tmp_path / "notes.txt").write_text("no sound")
    drop(window, tmp_path / "notes.txt")
    user.reads(window, "notes.txt")
    assert (supervisor.spec.is_demo, supervisor.phase) == (True, RUNNING)
    run = user.restarts(window, lambda: drop(window, meeting_file))
    assert window.sources.source.currentText() == "meeting.wav"
    user.click(timeline, pos=QPoint(round(timeline.place_of(9.3)), 9))
    user.until(lambda: window.talkers.position.text() == "0:09 of 0:12")
    user.press(Key.Key_Left)
    user.until(lambda: 4.5 < timeline.now < 9 and supervisor.view_model is run)
    user.press(Key.Key_Space)
    run = user.restarts(window, lambda: user.press(Key.Key_Space))
    assert run.player.position(0) > 4.5
    user.press(Key.Key_PageDown)
    user.reads(window, "The file has ended.")
    assert (supervisor.phase, supervisor.position) == (STOPPED, 0)


def test_a_pause_and_a_replay_keep_the_talkers_and_their_turns(user, meeting_file):
    window = user.open("--algorithm", "auxiva")
    supervisor, timeline = window.supervisor, window.talkers.timeline
    user.restarts(window, lambda: drop(window, meeting_file))
    supervisor.seek(3)
    user.until(lambda: supervisor.position > 3.2)
    user.press(Key.Key_Backspace)  # so that the second talker gets the first output
    user.until(lambda: supervisor.position > 5.5)
    user.press(Key.Key_Space)
    user.restarts(window, lambda: user.press(Key.Key_Space))
    assert any(start < 5 < end for start, end in timeline.lanes[0])
    user.until(lambda: supervisor.position > 8.5)
    user.press(Key.Key_PageDown)
    user.reads(window, "The file has ended.")
    user.restarts(window, lambda: user.press(Key.Key_Space))
    user.until(lambda: any(start < 2 < end for start, end in timeline.lanes.get(1, ())))
    assert not any(start < 2 < end for start, end in timeline.lanes[0])


def test_a_jump_lands_on_the_very_frame_and_turns_are_placed_in_the_file(tmp_path):
    sf.write(
        path := tmp_path / "ramp.wav", np.c_[np.arange(9 * RATE), np.zeros(9 * RATE)], RATE, "FLOAT"
    )
    player = FilePlayer(path, 2)
    blocks = filter(len, player._blocks())
    starts = [next(blocks)[0, 0] for _ in range(10)]
    for seconds in (7.5, 0.25):
        player.seek(seconds)
        starts.append(next(blocks)[0, 0])
    assert [starts[0], *starts[-3:]] == [RATE * seconds for seconds in (2, 2.9, 7.5, 0.25)]
    spans = [(turn.start, turn.end) for turn in player.in_file([Turn(0, 0.5, 1.2)])]
    np.testing.assert_allclose(spans, [(2.5, 3), (7.5, 7.6), (0.25, 0.35)])
    sf.write(path, np.zeros((1000, 2)), 192_000)
    assert FilePlayer(path).playback(None, 1).sample_rate == 96_000


def test_a_file_has_names_of_its_own(user, array, meeting_file):
    window = user.open(*ON_ARRAY)
    user.name(window.talkers.strips[0], "Ana")
    user.restarts(window, lambda: drop(window, meeting_file))
    assert window.talkers.names == window.supervisor.routes.names == [""] * 4
    user.name(window.talkers.strips[0], "Bo")
    assert load_settings()[0].names[0] == "Ana"
    user.restarts(window, lambda: user.pick(window.sources.source, "ReSpeaker"))
    assert window.talkers.names[0] == window.supervisor.routes.names[0] == "Ana"
    user.restarts(window, lambda: drop(window, meeting_file))
    assert window.talkers.names[0] == "Bo"


def test_a_way_out_is_given_in_terms_of_the_window(user, tmp_path, monkeypatch):
    window = user.open("--algorithm", "auxiva")
    (tmp_path / "notes.npz").write_text("no filters")
    choose(monkeypatch, tmp_path / "notes.npz")
    user.press(Key.Key_L, modifier=CTRL)
    user.reads(window, "Save…, above the filters")
    assert "--" not in window.headline.text.text()


def test_export_writes_each_talker_under_their_name_and_can_be_cancelled(
    user, meeting, meeting_file, tmp_path, monkeypatch
):
    window, folder = user.open("--algorithm", "auxiva"), tmp_path / "out"
    folder.mkdir()
    choose(monkeypatch, meeting_file)
    user.restarts(window, lambda: user.press(Key.Key_O, modifier=CTRL))
    user.name(window.talkers.strips[0], "Ana/../B")
    user.press(Key.Key_Space)
    choose(monkeypatch, folder)
    with monkeypatch.context() as patch:
        cancelled = threading.Event()
        patch.setattr(export, "check_writable", lambda _: cancelled.wait())
        user.press(Key.Key_E, modifier=CTRL)
        assert window.headline.progress.isVisible()
        user.click(window.headline.cancel)
        cancelled.set()
        user.reads(window, "Nothing was written")
    assert list(folder.iterdir()) == []
    user.until(window.talkers.export.isEnabled)
    user.click(window.talkers.export)
    user.reads(window, "Wrote")
    written = [sf.read(folder / f"meeting-{name}.wav")[0] for name in ("Ana_.._B", "Talker 2")]
    expected = separate(meeting.mixture, sources="auto", algorithm="auxiva")
    np.testing.assert_allclose(np.transpose(written), expected[:, :2], atol=1e-6)
    turns = [line.split("\t") for line in (folder / "meeting-turns.txt").read_text().splitlines()]
    spoken = Counter()
    for start, end, name in turns:
        spoken[name, int((float(start) + float(end)) / 2 // 3)] += float(end) - float(start)
    longest = sorted(key for key, _ in spoken.most_common(4))
    assert longest == [("Ana/../B", 0), ("Ana/../B", 2), ("Talker 2", 1), ("Talker 2", 3)]


def test_names_follow_their_talkers_into_an_export_that_finds_another_order():
    found = [Turn(0, 0, 5), Turn(1, 5, 9), Turn(2, 9, 14), Turn(0, 13, 20)]
    assert export.match_outputs(found, [Turn(0, 11, 14), Turn(1, 13, 17)], 4) == (1, 2, 0, 3)
    assert export.match_outputs(found, [], 4) == (0, 1, 2, 3)


@pytest.mark.parametrize("name", ["../up", "a\\b:c", "語" * 40, "\0", "raw"])
def test_any_name_makes_a_new_file_in_the_folder(tmp_path, name):
    (tmp_path / "take-raw.wav").touch()
    for stem in ("take", "語" * 80):
        path = unused(named(tmp_path / stem, name, ".wav"))
        path.touch(exist_ok=False)
        assert path.parent == tmp_path


def test_a_recording_asks_before_a_restart_and_goes_on_after_a_replug(
    user, array, portaudio, tmp_path
):
    window = user.open(*ON_ARRAY)
    supervisor, run, button = window.supervisor, window.supervisor.view_model, window.sources.record
    user.name(window.talkers.strips[1], "Bo")
    user.press(Key.Key_R)
    user.until(lambda: button.text() >= "■ 0:02" and button.text().startswith("■"))
    user.answers("Leave it as it is", lambda: user.pick(window.talkers.count, "2"))
    user.answers("Leave it as it is", lambda: user.press(Key.Key_F5))
    user.answers("Keep recording", lambda: user.press(Key.Key_Space))
    user.answers("Keep recording", lambda: user.press(Key.Key_Q, modifier=CTRL))
    assert (supervisor.view_model, run.session.recording, window.isVisible()) == (run, True, True)
    assert window.talkers.count.currentText() == "Auto"

    portaudio.unplug(array)
    user.reads(window, "will go on in a new file")
    assert (supervisor.phase, button.text()[:6]) == (WAITING, "Paused")
    assert "Recording to" not in window.headline.text.text()
    again = user.restarts(window, lambda: portaudio.plug(**vars(array), seen=False))
    user.reads(window, "The device is back. The recording goes on in")
    assert again.separator is run.separator  # Bo stays Bo
    user.hears(window, 4)
    user.restarts(
        window, lambda: user.answers("Restart", lambda: user.pick(window.talkers.count, "2"))
    )
    user.hears(window, 1)
    window.close()
    raws = sorted(tmp_path.glob("*-raw.wav"))
    assert [path.stem.split("-")[3] for path in raws] == ["part2", "part3", "raw"]
    for raw in raws[::2]:
        talkers, own = (sf.read(str(raw).replace("raw.", name))[0] for name in ("talkers.", "Bo."))
        assert len(talkers) == sf.info(raw).frames > RATE
        assert np.array_equal(talkers[:, 1], own)
        assert "\tBo\n" in raw.with_name(raw.name.replace("raw.wav", "turns.txt")).read_text()


def test_a_recording_to_a_named_file_goes_on_beside_it(user, array, portaudio, tmp_path):
    window = user.open(*ON_ARRAY, "--record", tmp_path / "out.wav", "--turns", tmp_path / "t.rttm")
    user.hears(window, 1)
    portaudio.unplug(array)
    user.restarts(window, lambda: portaudio.plug(**vars(array), seen=False))
    user.hears(window, 1)
    window.close()
    assert min(sf.info(tmp_path / name).duration for name in ("out.wav", "out-2.wav")) > 0.9
    assert sorted(path.name for path in tmp_path.glob("*.rttm")) == ["t-2.rttm", "t.rttm"]


def test_the_grid_shows_the_filters_being_applied_and_saves_and_loads_them(
    user, array, tmp_path, monkeypatch
):
    window = user.open(*ON_ARRAY)
    separator, plot = window.supervisor.view_model.separator, window.filters.plot
    user.until(lambda: len(shown(window)) == 2)
    user.press(Key.Key_F)
    user.hears(window, 1)
    taps = separator.filters().taps
    user.until(lambda: np.array_equal(plot.curves()[1], taps) and plot.outputs == [0, 1])
    user.pick(window.filters.view, "Magnitude")
    np.testing.assert_allclose(10 ** (plot.curves()[1] / 20), abs(np.fft.rfft(taps)), atol=1e-4)
    plot.setFocus()
    user.press(Key.Key_Up, Key.Key_Right)
    assert plot.span == pytest.approx((1.6, 8))
    choose(monkeypatch, tmp_path / "room")
    user.press(Key.Key_S, modifier=CTRL)
    user.press(Key.Key_Backspace)
    choose(monkeypatch, tmp_path / "room.npz")
    run = user.restarts(window, lambda: user.press(Key.Key_L, modifier=CTRL))
    assert (run.separator.frozen, np.array_equal(run.separator.filters().taps, taps)) == (
        True,
        True,
    )
    replace(run.separator.filters(), taps=taps[:2, :2]).save(tmp_path / "pair.npz")
    drop(window, tmp_path / "pair.npz")
    user.reads(window, "are for 2 channels")
    assert (window.supervisor.view_model, window.supervisor.phase) == (run, RUNNING)
    user.press(Key.Key_Space, Key.Key_Backspace)
    assert (window.supervisor.config.filters, window.supervisor.config.frozen) == (None, False)
