"""Open the window, and work it with real clicks and keys."""

import functools
import gc

import numpy as np
import pytest
from PyQt6.QtCore import QCoreApplication, QEvent, Qt, QTimer
from PyQt6.QtWidgets import QApplication, QMessageBox

from scenes import FOUR, RATE, demo_scene
from unbabble_app.options import parse
from unbabble_app.supervisor import RUNNING
from unbabble_app.window.launch import build_window
from unbabble_app.window.theme import apply_theme

Key, LEFT, CTRL = Qt.Key, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ControlModifier
ON_ARRAY = ("--device", "respeaker", "--algorithm", "auxiva")
_theme_once = functools.cache(apply_theme)


class User:
    def __init__(self, qtbot):
        self.qtbot, self.windows = qtbot, []

    def open(self, *arguments, phase=RUNNING):
        window = build_window(parse(["gui", *map(str, arguments)]))
        self.windows.append(window)
        window.show()
        self.return_to(window)
        self.until(lambda: window.supervisor.phase == phase)
        window.refresh(everything=True)
        return window

    def return_to(self, window):
        window.activateWindow()  # offscreen, nothing gives the focus back
        self.until(window.isActiveWindow)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=12_000)

    def reads(self, window, words):
        self.until(lambda: words in window.headline.text.text())

    def restarts(self, window, action):
        supervisor = window.supervisor
        before = supervisor.view_model
        action()
        self.until(lambda: supervisor.view_model is not before and supervisor.phase == RUNNING)
        window.refresh(everything=True)
        return supervisor.view_model

    def hears(self, window, seconds):
        """Let so much more audio pass."""
        model = window.supervisor.view_model
        end = model.separator.status().seconds + seconds
        self.until(lambda: model.status.seconds > end)

    def click(self, widget, **where):
        self.qtbot.mouseClick(widget, LEFT, **where)

    def press(self, *keys, modifier=Qt.KeyboardModifier.NoModifier):
        for key in keys:
            self.qtbot.keyClick(QApplication.focusWidget(), key, modifier)

    def drag(self, widget, start, end):
        self.qtbot.mousePress(widget, LEFT, pos=start.toPoint())
        self.qtbot.mouseMove(widget, end.toPoint())
        self.qtbot.mouseRelease(widget, LEFT, pos=end.toPoint())

    def pick(self, combo, text):
        index = combo.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0
        self.click(combo)
        combo.view().setCurrentIndex(combo.model().index(index, 0))
        self.qtbot.keyClick(combo.view(), Key.Key_Return)
        self.return_to(combo.window())

    def name(self, strip, name):
        self.until(strip.isVisible)
        self.click(strip.name)
        self.qtbot.keyClicks(strip.name, name)
        self.press(Key.Key_Return)

    def answers(self, answer, action):
        """The action must bring up a question."""
        asked, timer = [], QTimer()

        def reply():
            if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
                asked.append(box.text())
                next(button for button in box.buttons() if button.text() == answer).click()

        timer.timeout.connect(reply)
        timer.start(10)
        action()
        timer.stop()
        assert len(asked) == 1
        self.return_to(self.windows[-1])


@pytest.fixture
def user(qapp, qtbot, portaudio, tmp_path, monkeypatch):
    _theme_once(qapp)
    monkeypatch.setattr("unbabble_app.window.source_bar._recordings_folder", lambda: tmp_path)
    yield (user := User(qtbot))
    while user.windows:
        user.windows[-1].close()
        user.windows.pop().deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect(1)  # here, and not later on some other thread


def array_signal():
    return np.pad(demo_scene(12, 2, FOUR).mixture, ((0, 0), (1, 1)))


@pytest.fixture
def array(portaudio):
    """Two talkers, several times faster than real time."""
    return portaudio.plug("ReSpeaker 4 Mic Array", 6, rates=(RATE,), signal=array_signal())


def shown(window):
    return [strip for strip in window.talkers.strips if strip.isVisible()]
