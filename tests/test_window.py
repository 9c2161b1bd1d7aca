"""The window's controls and displays, by real clicks and keys."""

import ctypes
import itertools
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from PyQt6.QtCore import QPoint, QPointF, QSize, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QAbstractButton, QApplication, QComboBox, QLabel, QSlider, QWidget

import windows
from scenes import RATE
from unbabble import InputError
from unbabble_app.options import parse
from unbabble_app.supervisor import RUNNING, STOPPED, WAITING
from unbabble_app.window.convergence import place_labels
from unbabble_app.window.launch import build_window, faults_shown
from unbabble_app.window.main_window import LEAST_SIZE
from unbabble_app.window.plotting import spread, ticks
from unbabble_app.window.settings import Settings, load_settings, save_settings, settings_path
from windows import CTRL, ON_ARRAY, Key, array_signal, shown

user, array = windows.user, windows.array  # fixtures


def test_strips_appear_with_their_talkers_and_tell_of_them(user, portaudio):
    signal = array_signal()
    array = portaudio.plug("ReSpeaker 4 Mic Array", 6, rates=(RATE,), signal=0 * signal)
    window = user.open(*ON_ARRAY)
    assert (window.talkers.count.currentText(), shown(window)) == ("Auto", [])
    array.signal = signal
    user.until(lambda: [s.details.text().split(",")[0] for s in shown(window)] == ["separated"] * 2)
    first, second = strips = shown(window)
    for strip in strips:
        user.until(lambda strip=strip: strip.side.lit and window.talkers.timeline.lanes[1])
        assert f"{strip.person.direction:.0f}°" in strip.details.text()
        assert -70 < strip.spectrogram.rms_db < strip.spectrogram.peak_db < 0
        assert len(np.unique(strip.spectrogram.shades)) > 100
    assert first.person.share + second.person.share == pytest.approx(1)
    user.until(lambda: len(window.room.array.figures) == len(window.room.array.beams) == 2)
    array.signal = 0 * signal
    user.until(lambda: not (first.side.lit or second.side.lit))
    user.press(Key.Key_Backspace)
    user.until(lambda: not shown(window))


def test_a_left_out_microphone_is_shown_and_no_message_moves_anything(user, portaudio):
    signal = array_signal()
    array = portaudio.plug("ReSpeaker 4 Mic Array", 6, rates=(RATE,), signal=signal.copy())
    array.signal[:, 3] = signal[:, 2]
    window = user.open(*ON_ARRAY, "--sources", 1)
    panels = window.talkers, window.room, window.convergence, window.filters, window.sources.start
    places = [panel.geometry() for panel in panels]
    user.reads(window, "Channel 4 is a twin")
    user.until(lambda: window.talkers.mixture.details.text() == "Left out: channel 4 is a twin")
    array.signal = signal
    user.reads(window, "Channel 4 has recovered")
    user.reads(window, "Set Talkers to Auto")
    window.supervisor.notice = "Very long. " * 200
    user.until(window.headline.more.isVisible)
    assert [panel.geometry() for panel in panels] == places
    user.press(Key.Key_Escape)
    assert "Auto" not in window.headline.text.text()


def test_a_switch_is_live_marked_and_starts_the_cost_afresh(user, array):
    window = user.open(*ON_ARRAY)
    run, plot = window.supervisor.view_model, window.convergence.plot
    user.until(lambda: len(plot.costs) > 2)
    user.pick(window.convergence.algorithm, "fdica")
    user.until(lambda: {update.algorithm for update in plot.costs} == {"fdica"})
    assert (plot.updates[0].algorithm, "fdica" in dict(plot.marks).values()) == ("auxiva", True)
    user.press(Key.Key_G)
    user.pick(window.convergence.memory, "20")
    user.until(lambda: (run.separator.algorithm, run.separator.memory) == ("trinicon", 20))
    user.press(Key.Key_R)
    for decibels in (0, 30):
        user.press(Key.Key_S)
        user.until(lambda db=decibels: run.separator.suppress == load_settings()[0].suppress == db)
    user.press(Key.Key_D)
    user.until(lambda: run.separator.dereverb and load_settings()[0].dereverb)
    assert (window.supervisor.view_model, run.session.recording) == (run, True)


def test_talkers_latency_channels_and_names_persist(user, array):
    window = user.open(*ON_ARRAY)
    user.restarts(window, lambda: user.pick(window.talkers.count, "3"))
    assert len(shown(window)) == 3
    user.click(window.room.latency_tab)
    user.restarts(window, lambda: user.pick(window.room.limit, "30"))
    user.press(Key.Key_C)
    menu = window.sources.menu
    user.until(lambda: menu.meters[1].rms_db > -50 > menu.meters[0].rms_db)
    user.click(menu.boxes[2])
    run = user.restarts(window, lambda: user.qtbot.keyClick(menu.boxes[0], Key.Key_Return))
    user.return_to(window)
    user.pick(window.talkers.count, "4")  # of three microphones
    user.until(lambda: window.supervisor.error and window.talkers.count.currentText() == "3")
    assert (window.supervisor.view_model, window.supervisor.phase) == (run, RUNNING)
    user.name(window.talkers.strips[0], "Flag 1")
    assert not window.supervisor.config.frozen  # typing does not trigger the keys
    window.close()

    again = user.open(phase=STOPPED)  # an array is there, and waits for Start
    run = user.restarts(again, lambda: user.press(Key.Key_Space))
    assert (run.source.channels, run.separator.sources) == ((2, 4, 5), 3)
    assert (run.separator.latency, again.talkers.names[0]) == (480, "Flag 1")


def test_an_arrays_raw_channels_are_known_before_it_starts(user, array):
    window = user.open(phase=STOPPED)
    user.press(Key.Key_C)
    assert [box.isChecked() for box in window.sources.menu.boxes] == [0, 1, 1, 1, 1, 0]
    assert window.supervisor.outputs == 4


def test_listen_solo_mute_volume_and_the_raw_flip(user, array, portaudio):
    portaudio.plug("Headphones", outputs=2, rates=(RATE,))
    window = user.open(*ON_ARRAY, "--sources", 2)
    gains, volume = window.supervisor.view_model.session._live.mixer.wanted, window.sources.volume

    def hears(expected):
        user.until(lambda: np.array_equal(gains > 0.1, expected))

    assert [stream.kind for stream in portaudio.streams] == ["input"]
    user.press(Key.Key_L)
    hears([[1, 0, 0], [0, 1, 0]])
    user.reads(window, "feed back")
    user.until(lambda: np.any(portaudio.streams[-1].played[-9:]))
    user.click(volume, pos=QPoint(volume.width() - 2, volume.height() // 2))
    user.press(Key.Key_1, Key.Key_2)  # these solo, and are not typed into the volume
    user.until(lambda: np.allclose(gains, [0, 10 ** (3 / 20), 0]))
    assert load_settings()[0].gain_db == 3
    user.press(Key.Key_A)
    hears([[0, 0, 1]] * 2)
    user.press(Key.Key_A, Key.Key_2)
    user.press(Key.Key_2, modifier=CTRL)
    hears([[1, 0, 0]] * 2)
    user.click(window.room.latency_tab)
    user.until(lambda: window.room.latency.figures["drift buffer"].text().endswith("ms"))
    assert window.room.latency.figures["engine"].text() == "40.0 ms"
    assert window.room.latency.histogram.counts.max() > 10


def test_frozen_filters_outlast_a_stop(user, array):
    window = user.open(*ON_ARRAY)
    separator = window.supervisor.view_model.separator
    user.until(lambda: len(shown(window)) == 2)
    user.press(Key.Key_F)
    user.hears(window, 1)
    user.press(Key.Key_Space)
    run = user.restarts(window, lambda: user.press(Key.Key_Space))
    user.hears(window, 2)
    assert run.separator.frozen
    assert separator.filters().taps[:2, 1:].any()
    assert np.array_equal(run.separator.filters().taps, separator.filters().taps)
    inspection = run.inspection
    user.hears(window, 1)
    assert run.inspection is inspection
    assert len(shown(window)) >= len(inspection.sounding) >= 2
    user.press(Key.Key_Backspace)  # or pass-through would be frozen
    user.until(lambda: not run.separator.frozen)


def test_tab_reaches_every_control_and_no_stray_key_or_wheel_changes_anything(user):
    window = user.open("--demo", "--sources", 2, "--algorithm", "auxiva")
    supervisor, reached = window.supervisor, []
    before = supervisor.view_model, supervisor.config, supervisor.director.room.arrangement
    for tab in (window.room.latency_tab, window.room.room_tab):
        user.click(tab)
        for _ in range(45):
            user.press(Key.Key_Tab)
            reached.append(control := QApplication.focusWidget())
            if isinstance(control, QComboBox | QSlider):
                notch = QPointF(5, 5), QPointF(), QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton
                rest = Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False
                QApplication.sendEvent(control, QWheelEvent(*notch, *rest))
                user.press(Key.Key_Space if isinstance(control, QSlider) else Key.Key_End)
        controls = window.findChildren((QAbstractButton, QComboBox, QSlider))
        assert {c for c in controls if c.isVisible() and c.isEnabled()} <= set(reached)
    assert all(control.accessibleName() and control.toolTip() for control in reached)
    mute = window.talkers.strips[0].mute
    mute.setFocus(Qt.FocusReason.TabFocusReason)
    for key, muted in ((Key.Key_Return, True), (Key.Key_Space, False)):
        user.press(key)
        assert mute.isChecked() == muted
    assert (
        supervisor.view_model,
        supervisor.config,
        supervisor.director.room.arrangement,
    ) == before
    assert (supervisor.phase, window.sources.gain_db) == (RUNNING, 0)
    user.press(Key.Key_Escape, Key.Key_Space)
    assert supervisor.phase == STOPPED


def test_f1_lists_the_keys_f11_fills_the_screen_and_ctrl_q_quits(user, array):
    window = user.open(phase=STOPPED)
    user.press(Key.Key_F1)
    listed = {label.text() for label in QApplication.activeModalWidget().findChildren(QLabel)}
    page = (Path(__file__).parents[1] / "docs/window.md").read_text("utf-8")
    for shortcut in itertools.chain(*window.shortcuts().values()):
        assert (shortcut.keys in listed, f"| {shortcut.keys} |" in page) == (True, True), shortcut
    QApplication.activeModalWidget().close()
    for full in (True, False):
        user.return_to(window)
        user.press(Key.Key_F11)
        assert window.isFullScreen() == full
    user.press(Key.Key_Q, modifier=CTRL)
    assert not window.isVisible()


def test_at_its_least_size_nothing_is_clipped(user):
    window = user.open("--demo", "--channels", "1-7", "--sources", 4, "--algorithm", "auxiva")
    window.resize(1, 1)
    assert window.size() == LEAST_SIZE.boundedTo(QSize(1024 - 8, 600 - 32))  # with a frame
    for tab in (window.room.room_tab, window.room.latency_tab):
        user.click(tab)
        window.refresh(everything=True)
        QApplication.processEvents()
        for widget in filter(QWidget.isVisible, window.findChildren((QLabel, QAbstractButton))):
            if not (isinstance(widget, QLabel) and widget.wordWrap()):
                assert widget.width() >= widget.sizeHint().width(), widget.text()
            assert widget.visibleRegion().boundingRect() == widget.rect(), widget.text()


def test_a_size_from_a_larger_screen_is_cut_down_and_released_settings_are_kept(user, monkeypatch):
    settings_path().parent.mkdir()
    shutil.copy(Path(__file__).with_name("released") / "settings.json", settings_path())
    monkeypatch.setattr(
        "unbabble_app.window.main_window._room_on_screen", lambda _: QSize(1350, 728)
    )
    window = user.open()
    assert (window.width(), window.height(), window.talkers.count.currentText()) == (1350, 728, "3")
    assert (window.convergence.memory.currentText(), window.sources.gain_db) == ("4.5 s", -6)
    assert [strip.name.text() for strip in shown(window)] == ["Ana", "Bo", ""]
    window.showMaximized()
    window.close()
    assert (load_settings()[0].maximised, load_settings()[0].size) == (True, [1600, 900])


def test_labels_never_overlap_and_ticks_are_round():
    random = np.random.default_rng(0)
    for _ in range(100):
        lefts, widths = np.sort(random.integers(0, 300, 8)), random.integers(20, 90, 8)
        places = place_labels(lefts.tolist(), widths.tolist(), 300)
        boxes = sorted((p[1], p[0], p[0] + w) for p, w in zip(places, widths, strict=True) if p)
        assert places[-1]
        assert all(
            a[2] <= 300 and (a[0] < b[0] or a[2] < b[1]) for a, b in itertools.pairwise(boxes)
        )
        heights = np.sort(spread(random.uniform(0, 70, 5).tolist(), 12, (0, 70)))
        assert min(heights[0], 70 - heights[-1], np.diff(heights).min() - 12) > -1e-9
    assert ticks((-2, 32), 70, 16) == [0, 10, 20, 30]


def test_an_array_that_returns_as_another_card_is_found_with_its_channels(user, portaudio):
    name = "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:{},0)".format
    save_settings(Settings(f"{name(1)}, ALSA", channels={f"{name(1)}, ALSA": [2, 4]}))
    array = portaudio.plug(name(2), 6)
    window = user.open("--duration", 600)
    portaudio.unplug(array)
    user.reads(window, "unplugged")
    assert window.supervisor.phase == WAITING
    portaudio.plug("Webcam", 2, seen=False)  # takes its number
    model = user.restarts(window, lambda: portaudio.plug(name(3), 6, seen=False))
    assert (model.source.name, model.source.channels) == (name(3), (2, 4))
    assert window.sources.source.currentData() == f"{name(3)}, ALSA"
    user.reads(window, "The device is back.")


def test_rescan_finds_a_device_whose_problem_and_name_stay_text(user, portaudio):
    window = user.open()
    portaudio.plug("<b>Mono</b> <img src=x>", 1, seen=False)
    user.press(Key.Key_F5)
    user.until(lambda: window.sources.source.count() == 3)
    user.pick(window.sources.source, "<b>Mono")
    user.reads(window, "<b>Mono</b> <img src=x>")
    assert "at least 2 microphones" in window.headline.text.text()
    assert window.headline.text.textFormat() == Qt.TextFormat.PlainText


def test_virtual_microphones_without_pipewire_say_so_and_switch_off(user):
    window = user.open("--weighting", "online")
    assert "--weighting has no effect" in window.headline.text.text()
    user.press(Key.Key_V)
    user.reads(window, "need PipeWire")
    user.until(lambda: not window.talkers.virtual_mics.isChecked())
    assert "in any program" not in window.headline.text.text()


def test_compilation_shows_progress_and_the_window_keeps_drawing(user, monkeypatch):
    finish = []

    def slow(progress):
        progress(3, 10)
        while not finish:
            time.sleep(0.01)

    monkeypatch.setattr("unbabble_app.supervisor.prepare", slow)
    window = user.open(phase="starting")
    progress = window.headline.progress
    user.until(lambda: progress.isVisible() and window.frames > 10)
    assert (progress.value(), progress.maximum()) == (3, 10)
    finish.append(True)
    user.until(lambda: window.supervisor.phase == RUNNING and not progress.isVisible())


@pytest.mark.parametrize("option", ["--sources=9", "--memory=0", "--latency-ms=nan"])
def test_options_beyond_the_controls_are_refused_before_it_opens(option):
    with pytest.raises(InputError, match="choose from"):
        build_window(parse(["gui", option]))


def fault(*_):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    "victim", ["view_model.find_truth", "demo.room.demo_response", "view_model.Spectrogram.feed"]
)
def test_the_window_names_a_fault_on_any_thread(user, monkeypatch, victim):
    window = user.open("--demo")
    monkeypatch.setattr(f"unbabble_app.{victim}", fault)
    window.supervisor.director.room.change(**{"reverberation": 0.1} if "room" in victim else {})
    user.reads(window, "ZeroDivisionError")


def test_a_fault_in_drawing_is_named_and_the_run_goes_on(user, monkeypatch):
    window = user.open("--demo")
    with faults_shown(window.supervisor), monkeypatch.context() as patch:
        patch.setattr(window.filters.plot, "follow", fault)
        user.reads(window, "ZeroDivisionError")
    assert window.supervisor.phase == RUNNING


def test_the_supervisor_names_a_fault_of_its_own_and_lives_on(user, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("unbabble_app.supervisor.prepare", fault)
        window = user.open("--demo", phase=STOPPED)
        user.reads(window, "ZeroDivisionError")
    user.restarts(window, window.supervisor.start)


def test_audio_is_the_same_with_the_window_frozen(user, tmp_path):
    recordings = []
    for freeze in (False, True):
        window = user.open("--demo", "--duration", 1.5, "--record", tmp_path / "out.wav")
        if freeze:
            ctypes.PyDLL(None).sleep(1)  # holds the GIL
        user.until(lambda window=window: window.supervisor.finished)
        window.close()
        recordings.append(sf.read(tmp_path / "out.wav")[0])
    assert recordings[0].shape == (24_000, 4)
    assert np.array_equal(*recordings)


@pytest.mark.parametrize(
    "damage", [b"", b"\xff\x00{", b"[]", b'{"sources": 99, "memory": "long"}', b"[" * 99_999]
)
def test_damaged_settings_never_stop_a_start(damage):
    settings_path().parent.mkdir()
    settings_path().write_bytes(damage)
    settings, note = load_settings()
    assert (settings, "damaged" in note) == (Settings(), True)
    assert settings_path().with_suffix(".damaged.json").read_bytes() == damage


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_settings_open_whole_and_unknown_keys_survive(encoding):
    stored = {
        "device": "Café, ALSA", "output": "Phones, ALSA", "channels": {"Café, ALSA": [3, 2]},
        "algorithm": "auxiva", "sources": 3, "memory": 4.5, "latency_ms": 20, "gain_db": -6,
        "names": ["Left", "Right", "", ""], "size": [1600, 900],
    }  # fmt: skip
    settings_path().parent.mkdir()
    settings_path().write_text(json.dumps({"version": 1, "later": 7, **stored}), encoding)
    assert load_settings() == (Settings(**stored), None)
    save_settings(Settings(**stored))
    assert (
        json.loads(settings_path().read_text()).items()
        >= {"version": 1, "later": 7, **stored}.items()
    )
