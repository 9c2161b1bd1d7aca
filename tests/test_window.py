"""The window, by real clicks and keys."""

import ctypes
import gc
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile as sf
from PyQt6.QtCore import QCoreApplication, QEvent, QPoint, Qt
from PyQt6.QtWidgets import QAbstractButton, QAbstractSpinBox, QComboBox, QFileDialog, QLabel

import rig
import unbabble_assets as assets
from scenes import FOUR, RATE, demo_scene, separate
from unbabble import Filters, InputError
from unbabble_app.options import parse
from unbabble_app.supervisor import RUNNING, STOPPED, WAITING
from unbabble_app.view_model import match_voices
from unbabble_app.window.launch import build_window
from unbabble_app.window.settings import Settings, load_settings, save_settings, settings_path
from unbabble_app.window.theme import ElidedLabel, apply_theme

Key, LEFT = Qt.Key, Qt.MouseButton.LeftButton


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=40_000)


@pytest.fixture(scope="module")
def _themed(qapp):
    apply_theme(qapp)


@pytest.fixture
def opened(_themed, portaudio, until):
    windows = []

    def open_window(*arguments, phase=RUNNING):
        window = build_window(parse(["gui", *map(str, arguments)]))
        windows.append(window)
        window.show()
        window.activateWindow()
        until(lambda: window.isActiveWindow() and window.supervisor.phase == phase)
        window.refresh(everything=True)
        return window

    yield open_window
    while windows:
        windows[-1].close()
        windows.pop().deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()  # here, and not later on some other thread


@pytest.fixture
def array(portaudio):
    signal = np.pad(demo_scene(12, 2, FOUR).mixture, ((0, 0), (1, 1)))
    return portaudio.plug("ReSpeaker 4 Mic Array", 6, rates=(RATE,), signal=signal)


def restarted(window, until, action):
    before = window.supervisor.view_model
    action()
    until(lambda: window.supervisor.view_model is not before and window.supervisor.phase == RUNNING)
    window.refresh(everything=True)
    return window.supervisor.view_model


def pick(qtbot, combo, text):
    index = combo.findText(text, Qt.MatchFlag.MatchContains)
    qtbot.mouseClick(combo, LEFT)
    combo.view().setCurrentIndex(combo.model().index(index, 0))
    qtbot.keyClick(combo.view(), Key.Key_Return)
    combo.window().activateWindow()  # offscreen, nothing gives the focus back
    qtbot.waitUntil(combo.window().isActiveWindow)


def test_with_no_array_it_opens_on_the_demo_and_shows_it_come_apart(opened, until):
    window = opened()
    strips, plan, plot = window.talkers.strips, window.scene.plan, window.convergence

    def apart():
        separated = [q for q, strip in enumerate(strips) if "separated" in strip.state.text()]
        in_use = [q for q, strip in enumerate(strips) if strip.in_use]
        return (
            "Separated" in plot.state.text()
            and set(plan.outputs) == set(separated) == set(in_use)
            and all(plot.true_sir[q].points[-1][1] > 10 for q in in_use)
        )

    until(apart)
    first, second = (strips[q] for q in plan.outputs)
    assert len(plot.cost.points) == len(plot.change.points) > 3
    assert all(-50 < s.meter.rms_db < s.meter.peak_db < 0 for s in (first, second))
    assert len(np.unique(second.spectrogram.pixels)) > 100
    assert window.scene.beams.inspection.directions is not None
    assert not window.supervisor.listening
    assert window.controls.talkers.currentText() == "Auto"
    assert [strip.state.text() for strip in strips].count(" no talker") == 2
    assert not window.banner.isVisible()


def test_one_talker_and_auto_are_chosen_and_remembered(opened, qtbot, until):
    window = opened("--demo")
    for text, stored, outputs in (("1", 1, 1), ("Auto", "auto", 4)):
        run = restarted(window, until, lambda text=text: pick(qtbot, window.controls.talkers, text))
        until(lambda: window.talkers.strips[0].in_use)
        assert (run.separator.sources, load_settings()[0].sources) == (outputs, stored)
        assert window.supervisor.problems() == []


def test_the_banner_tells_of_more_talkers_and_of_a_channel_that_comes_back(
    opened, until, portaudio
):
    signal = np.pad(demo_scene(12, 2, FOUR).mixture, ((0, 0), (1, 1)))
    signal[: 2 * RATE, 3] = signal[: 2 * RATE, 2]
    portaudio.plug("ReSpeaker 4 Mic Array", 6, rates=(RATE,), signal=signal)
    banner = opened("--device", "respeaker", "--sources", 1).banner.text
    until(lambda: "Channel 4 is a twin" in banner.text())
    until(lambda: "Channel 4 has recovered" in banner.text() and "twin" not in banner.text())
    until(lambda: "Set Talkers to Auto" in banner.text())


def test_true_sir_follows_each_voice_to_its_output():
    table = np.array([[0, 0], [-20, 20], [0, 0], [15, -15]])
    truth = match_voices(table, np.array([False, True, False, True]))
    assert truth.outputs == [3, 1]
    np.testing.assert_array_equal(truth.sir, [np.nan, 20, np.nan, 15])
    assert match_voices(table, np.array([False, True, False, False])).outputs == [None, 1]


def test_the_grid_shows_the_filters_being_applied_and_saves_them(
    opened, qtbot, until, tmp_path, monkeypatch
):
    window = opened("--demo")
    separator = window.supervisor.view_model.separator
    until(lambda: len(window.convergence.cost.points) > 2)
    qtbot.keyClick(window, Key.Key_F)
    until(
        lambda: (
            separator.frozen
            and np.array_equal(window.filters.curves[1][2].yData, separator.filters().taps[1, 2])
        )
    )
    assert window.controls.freeze.isChecked()
    pick(qtbot, window.filters.view, "Magnitude")
    expected = 20 * np.log10(abs(np.fft.rfft(separator.filters().taps[1, 2])) + 1e-6)
    np.testing.assert_allclose(window.filters.curves[1][2].yData, expected, atol=0.01)
    assert window.filters.curves[1][2].xData[-1] == 8
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "f.npz"), ""))
    qtbot.mouseClick(window.filters.save, LEFT)
    assert np.array_equal(Filters.load(tmp_path / "f.npz").taps, separator.filters().taps)
    qtbot.keyClick(window, Key.Key_Backspace)
    until(lambda: not separator.filters().taps[:, 1:].any())


def test_a_switch_is_live_marked_and_starts_the_cost_afresh(opened, qtbot, until, array):
    window = opened("--device", "respeaker")
    run, plot = window.supervisor.view_model, window.convergence
    until(lambda: len(plot.cost.points) > 2)
    qtbot.keyClick(window, Key.Key_G)
    switched = run.separator.status().seconds
    until(lambda: plot.cost.points and plot.cost.points[0][0] >= switched)
    assert (window.supervisor.view_model, run.separator.algorithm) == (run, "auxiva")
    assert [mark[1] for mark in plot.marks] == ["auxiva"]
    assert plot.change.points[0][0] < switched
    qtbot.keyClick(window.controls.memory, Key.Key_Up)
    until(lambda: run.separator.memory == 11)


def test_talkers_latency_and_channels_restart_the_engine_and_persist(opened, qtbot, until, array):
    window = opened("--device", "respeaker")
    run = restarted(window, until, lambda: pick(qtbot, window.controls.talkers, "3"))
    assert run.separator.sources == 3
    assert [strip.isVisible() for strip in window.talkers.strips] == [True, True, True, False]
    assert (
        restarted(
            window, until, lambda: qtbot.keyClick(window.controls.latency, Key.Key_Down)
        ).separator.latency
        == 560
    )
    qtbot.mouseClick(window.sources.channels, LEFT)
    menu = window.sources.menu
    until(lambda: menu.meters[1].rms_db > -50 > menu.meters[0].rms_db)
    qtbot.mouseClick(menu.boxes[2], LEFT, pos=QPoint(8, menu.boxes[2].height() // 2))
    restarted(window, until, lambda: qtbot.mouseClick(menu.apply, LEFT))
    assert np.shape(window.filters.curves) == (3, 3)
    qtbot.mouseClick(window.talkers.strips[0].name, LEFT)
    qtbot.keyClicks(window.talkers.strips[0].name, "Flag 1")
    qtbot.keyClick(window.talkers.strips[0].name, Key.Key_Return)
    assert not window.supervisor.config.frozen  # typing does not trigger the keys
    window.close()

    again = opened(phase=STOPPED)  # an array is there, and waits for Start
    run = restarted(again, until, lambda: qtbot.keyClick(again, Key.Key_Space))
    assert (run.source.channels, run.separator.sources, run.separator.latency) == (
        (2, 4, 5),
        3,
        560,
    )
    assert again.talkers.strips[0].name.text() == "Flag 1"


def test_listen_solo_mute_and_the_raw_flip(opened, qtbot, until, array, portaudio):
    portaudio.plug("Headphones", outputs=2, rates=(RATE,))
    window = opened("--device", "respeaker", "--sources", 2)
    gains = window.supervisor.view_model.session._live.mixer.wanted

    def hears(expected):
        until(lambda: np.array_equal(gains > 0.1, expected))

    assert [stream.kind for stream in portaudio.streams] == ["input"]
    qtbot.keyClick(window, Key.Key_L)
    hears([[1, 0, 0], [0, 1, 0]])
    until(
        lambda: (
            "feed back" in window.banner.text.text() and np.any(portaudio.streams[-1].played[-9:])
        )
    )
    qtbot.keyClick(window, Key.Key_2)
    hears([[0, 1, 0]] * 2)
    qtbot.keyClick(window, Key.Key_A)
    hears([[0, 0, 1]] * 2)
    qtbot.keyClick(window, Key.Key_A)
    qtbot.mouseClick(window.talkers.strips[1].solo, LEFT)
    qtbot.mouseClick(window.talkers.strips[1].mute, LEFT)
    hears([[1, 0, 0]] * 2)
    qtbot.mouseClick(window.scene.latency_tab, LEFT)
    until(lambda: window.scene.latency.figures["drift buffer"].text().endswith("ms"))
    assert window.scene.latency.figures["engine"].text() == "40.0 ms"
    assert window.scene.latency.bars.opts["height"].max() > 1


def test_dragging_silencing_and_reverberation_change_the_demo_room(opened, qtbot, until):
    window = opened("--demo")
    plan, demo, run = window.scene.plan, window.supervisor.demo, window.supervisor.view_model
    start = plan.place_of(0).toPoint()
    end = start + QPoint(0, round((plan.place_of(2) - plan.place_of(0)).y()))
    qtbot.mousePress(plan, LEFT, pos=start)
    qtbot.mouseMove(plan, end)
    qtbot.mouseRelease(plan, LEFT, pos=end)
    assert demo.seats[0] == pytest.approx((assets.SEATS[0][0], assets.SEATS[2][1]), abs=0.05)
    x, y = np.array(demo.seats[0]) - assets.CENTRE[:2]
    seat = np.degrees(np.arctan2(y, x)) % 360
    until(lambda: (found := run.inspection.directions) is not None and any(abs(found - seat) < 12))
    qtbot.keyClick(window.scene.slider, Key.Key_Right)
    assert demo.reverberation == pytest.approx(0.3)
    for voice in (0, 1):
        qtbot.mouseClick(plan, LEFT, pos=plan.place_of(voice).toPoint())
    until(lambda: run.separator.status().input_rms[0] < 0.002)
    assert {"moved", "reverberation", "silenced"} <= {mark[1] for mark in window.convergence.marks}


def test_a_file_plays_records_and_ends(opened, qtbot, until, mix_file, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(mix_file), ""))
    monkeypatch.setattr("unbabble_app.window.source_bar._recordings_folder", lambda: tmp_path)
    window = opened()
    restarted(window, until, lambda: pick(qtbot, window.sources.source, "Open a file"))
    qtbot.mouseClick(window.sources.record, LEFT)
    until(lambda: "file has ended" in window.banner.text.text())
    raw, talkers = (sf.read(path)[0] for path in sorted(tmp_path.glob("unbabble-*.wav")))
    assert len(raw) == len(talkers) > RATE // 2
    assert (talkers.sum(1) - raw[:, 0]).std() < 0.05 * raw.std()
    assert (window.sources.source.currentText(), window.scene.plan.isVisible()) == (
        "mix.wav",
        False,
    )


def test_it_waits_for_a_lost_device_and_carries_on(opened, until, array, portaudio):
    window = opened("--device", "0")
    portaudio.unplug(array)
    until(lambda: window.supervisor.phase == WAITING and "unplugged" in window.banner.text.text())
    portaudio.plug("Webcam", 2, seen=False)  # takes its number
    run = restarted(window, until, lambda: portaudio.plug(**vars(array), seen=False))
    assert (run.source.name, run.source.device.index) == (array.name, 1)
    until(lambda: window.banner.text.text() == "The device is back.")


def test_an_array_that_returns_as_another_card_is_found_with_its_channels(opened, until, portaudio):
    name = "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:{},0)".format
    save_settings(Settings(f"{name(1)}, ALSA", channels={f"{name(1)}, ALSA": [2, 4]}))
    array = portaudio.plug(name(2), 6)
    window = opened("--duration", 600)
    portaudio.unplug(array)
    until(lambda: window.supervisor.phase == WAITING)
    model = restarted(window, until, lambda: portaudio.plug(name(3), 6, seen=False))
    assert (model.source.name, model.source.channels) == (name(3), (2, 4))
    assert window.sources.source.currentData() == f"{name(3)}, ALSA"


def test_rescan_finds_a_device_whose_problem_and_name_stay_text(opened, qtbot, until, portaudio):
    window = opened()
    portaudio.plug("<b>Mono</b> <img src=x>", 1, seen=False)
    qtbot.keyClick(window, Key.Key_F5)
    until(lambda: window.sources.source.count() == 3)
    pick(qtbot, window.sources.source, "Mono")
    until(lambda: "<b>Mono</b> <img src=x>" in window.banner.text.text())
    assert "at least 2 microphones" in window.banner.text.text()
    assert window.banner.text.textFormat() == Qt.TextFormat.PlainText
    qtbot.keyClick(window, Key.Key_Escape)
    until(lambda: not window.banner.isVisible())


def test_compilation_shows_progress_and_the_window_keeps_drawing(opened, until, monkeypatch):
    finish = []

    def slow(progress):
        progress(3, 10)
        while not finish:
            time.sleep(0.01)

    monkeypatch.setattr("unbabble_app.supervisor.prepare", slow)
    window = opened(phase="starting")
    until(lambda: window.banner.progress.isVisible() and window.frames > 10)
    assert (window.banner.progress.value(), window.banner.progress.maximum()) == (3, 10)
    finish.append(True)
    until(lambda: window.supervisor.phase == RUNNING and not window.banner.isVisible())


def test_an_option_that_does_not_apply_is_noted_in_the_window(opened):
    assert "--weighting has no effect" in opened("--weighting", "online").banner.text.text()


@pytest.mark.parametrize("option", ["--sources=9", "--memory=0", "--latency-ms=nan"])
def test_options_beyond_the_controls_are_refused_before_it_opens(option):
    with pytest.raises(InputError, match="choose from"):
        build_window(parse(["gui", option]))


def fault(*_):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    "victim", ["view_model.magnitude_response", "demo.demo_response", "view_model.Spectrogram.feed"]
)
def test_the_window_names_a_fault_on_any_thread(opened, until, monkeypatch, victim):
    window = opened("--demo")
    monkeypatch.setattr(f"unbabble_app.{victim}", fault)
    window.supervisor.demo.set_reverberation(0.1)
    until(lambda: "ZeroDivisionError" in window.banner.text.text())


def test_the_supervisor_names_a_fault_of_its_own_and_lives_on(opened, until, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("unbabble_app.supervisor.prepare", fault)
        window = opened("--demo", phase=STOPPED)
        until(lambda: "ZeroDivisionError" in window.banner.text.text())
    restarted(window, until, window.supervisor.start)


def test_filters_that_have_not_changed_are_not_inspected_again(opened, until, qtbot):
    window = opened("--demo")
    model = window.supervisor.view_model

    def inspected_again():
        seconds = model.separator.status().seconds
        until(lambda: model.inspected_seconds > seconds + 0.5)

    until(lambda: model.inspection.beams)
    qtbot.keyClick(window, Key.Key_F)
    inspected_again()
    inspection, truth = model.inspection, model.truth
    inspected_again()
    assert (model.inspection, model.truth) == (inspection, truth)
    window.supervisor.demo.move(0, 1, 1)
    until(lambda: model.truth is not truth)
    assert model.inspection is inspection


def test_audio_is_the_same_with_the_window_frozen(opened, until, tmp_path):
    recordings = []
    for freeze in (False, True):
        window = opened("--demo", "--duration", 2.5, "--record", tmp_path / "out.wav")
        if freeze:
            ctypes.PyDLL(None).sleep(2)  # holds the GIL
        until(lambda window=window: window.supervisor.finished)
        window.close()
        recordings.append(sf.read(tmp_path / "out.wav")[0])
    assert recordings[0].shape == (40_000, 4)
    assert np.array_equal(*recordings)


@pytest.mark.parametrize("options", [[], ["--channels", "1-7", "--sources", 4]])
def test_at_1280_by_720_no_text_is_clipped_and_every_control_has_a_tooltip(opened, qtbot, options):
    window = opened("--demo", *options)
    assert (window.width(), window.height()) == (1280, 720)
    for tab in (window.scene.room_tab, window.scene.latency_tab):
        qtbot.mouseClick(tab, LEFT)
        qtbot.wait(400)
        for widget in window.findChildren((QLabel, QAbstractButton)):
            if widget.isVisible() and not isinstance(widget, ElidedLabel):
                assert widget.width() >= widget.sizeHint().width(), widget.text()
                assert widget.visibleRegion().boundingRect() == widget.rect(), widget.text()
    controls = window.findChildren((QAbstractButton, QComboBox, QAbstractSpinBox))
    assert all(control.toolTip() for control in controls if control.isVisible())


@pytest.mark.parametrize(
    "damage", [b"", b"\xff\x00{", b"[]", b'{"sources": 99, "memory": "long"}', b"[" * 99_999]
)
def test_damaged_settings_never_stop_a_start(opened, damage):
    settings_path().parent.mkdir()
    settings_path().write_bytes(damage)
    assert "damaged" in opened().banner.text.text()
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
    assert json.loads(settings_path().read_text()) == {"version": 1, "later": 7, **stored}


def _without_qt_settings(**extra):
    hidden = ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY")
    return {name: value for name, value in os.environ.items() if name not in hidden} | extra


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
@pytest.mark.parametrize("extra", [{}, {"DISPLAY": ":9871"}])
def test_without_a_display_it_says_so(extra):
    done = rig.run(*rig.UNBABBLE, env=_without_qt_settings(**extra))
    assert (done.returncode, "display" in done.stderr) == (1, True)


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
def test_under_xvfb_on_the_virtual_array_it_separates_as_live_does(jack, tmp_path):
    scene = demo_scene(20, 2, (0, 1, 4, 2))
    sf.write(tmp_path / "in.wav", scene.mixture, RATE, "FLOAT")
    done = rig.on_array(
        "in.wav", "xvfb-run", "-a", *rig.UNBABBLE, "gui", "--device", "array", "--channels", "2,3",
        "--duration", 21, "--record", "out.wav", "--record-input", "raw.wav",
        "--screenshot", "w.png",
        cwd=tmp_path, env=_without_qt_settings(),
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    outputs, raw = (sf.read(tmp_path / name, dtype="float32")[0] for name in ("out.wav", "raw.wav"))
    assert np.array_equal(outputs[:-640], separate(raw, sources="auto")[:-640])
    assert scene.sir(outputs[rig.offset(raw[:, 0], scene.mixture[:, 1]) :], 10, 20)[0].min() > 15
    assert (tmp_path / "w.png").stat().st_size > 30_000


_WATCH = """
import time
from unbabble_app.supervisor import Supervisor
from unbabble_app.config import SeparatorConfig
from unbabble_app.inputs import InputSpec
supervisor = Supervisor(InputSpec("array"), SeparatorConfig())
supervisor.open(None, {}, True)
for phase in ("running", "waiting", "running"):
    for _ in range(300):
        if supervisor.phase == phase and supervisor.view_model.separator.status().seconds > 0.5:
            break
        time.sleep(0.1)
    print(supervisor.phase, flush=True)
supervisor.close()
"""


def test_it_carries_on_when_a_dead_jack_server_returns(jack, mix_file):
    """PortAudio cannot be closed once its server has died."""

    def server():
        command = [*rig.VIRTUAL_ARRAY, "--play", mix_file, "--", "bash", "-c", "echo up; read"]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdout.readline() == b"up\n"
        return process

    jack_only = {"JACK_DEFAULT_SERVER": f"virtual-array-{os.getuid()}", "JACK_NO_START_SERVER": "1"}
    with server() as first:
        watcher = subprocess.Popen(
            [sys.executable, "-c", _WATCH], stdout=subprocess.PIPE, env=os.environ | jack_only
        )
        assert watcher.stdout.readline() == b"running\n"
        first.communicate(b"\n")
    assert watcher.stdout.readline() == b"waiting\n"
    with server():
        assert watcher.communicate(timeout=60)[0] == b"running\n"
    assert watcher.returncode == 0
