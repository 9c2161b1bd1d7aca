"""One card with two pages: the room with its directions, and latency."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QButtonGroup, QHBoxLayout, QSlider, QStackedWidget, QWidget

from unbabble_app.demo import REVERBERATION_RANGE, DemoRoom
from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme
from unbabble_app.window.beams import BeamView
from unbabble_app.window.latency import LatencyView
from unbabble_app.window.room_plan import RoomPlan

_STEP_SECONDS = 0.05


class ScenePanel(theme.Card):
    changed = theme.Signal(str)

    def __init__(self, demo: DemoRoom) -> None:
        room_tab = theme.button(
            "Room and beams",
            "Where the talkers are, and what each output picks up",
            "",
            True,
            "small",
        )
        latency_tab = theme.button(
            "Latency", "Delay from microphone to ear, and the callback's load", "", True, "small"
        )
        slider, value, reverberation = (
            QSlider(Qt.Orientation.Horizontal),
            theme.label("", "dim"),
            QWidget(),
        )
        reverberation.setLayout(theme.row(theme.label("Reverberation", "dim"), slider, value))
        super().__init__(room_tab, latency_tab, None, reverberation)
        self.room_tab, self.latency_tab, self.slider = room_tab, latency_tab, slider
        self._demo, self._value, self._reverberation, self._is_demo = (
            demo,
            value,
            reverberation,
            True,
        )
        self.plan, self.beams, self.latency = RoomPlan(demo), BeamView(), LatencyView()

        room = QWidget()
        layout = QHBoxLayout(room)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.plan, 6)
        layout.addWidget(self.beams, 5)
        self._pages, tabs = QStackedWidget(), QButtonGroup(self)
        for index, (tab, page) in enumerate(((room_tab, room), (latency_tab, self.latency))):
            tabs.addButton(tab, index)
            self._pages.addWidget(page)
        room_tab.setChecked(True)
        tabs.idClicked.connect(self._show_page)
        self.body.addWidget(self._pages, 1)

        slider.setRange(*(round(seconds / _STEP_SECONDS) for seconds in REVERBERATION_RANGE))
        slider.setValue(round(demo.reverberation / _STEP_SECONDS))
        slider.setPageStep(2)
        slider.setFixedWidth(90)
        slider.setToolTip("The demo room's reverberation time, T60, in seconds")
        slider.valueChanged.connect(self._set_reverberation)
        value.setText(f"{demo.reverberation:.2f} s")
        self.plan.changed.connect(self.changed)

    def set_demo(self, is_demo: bool) -> None:
        self._is_demo = is_demo
        self.plan.setVisible(is_demo)
        self.room_tab.setText("Room and beams" if is_demo else "Beams")
        self._show_page(self._pages.currentIndex())

    def follow(self, model: ViewModel) -> None:
        self.beams.show_beams(model.inspection, model.source.positions is not None)
        if truth := model.truth:
            self.plan.show_voices(truth.outputs, model.source.channels)
        if self.latency.isVisible():
            self.latency.show_timing(model.session.budget(), model.session.timing())

    def _show_page(self, index: int) -> None:
        self._pages.setCurrentIndex(index)
        self._reverberation.setVisible(self._is_demo and index == 0)

    def _set_reverberation(self, steps: int) -> None:
        self._demo.set_reverberation(steps * _STEP_SECONDS)
        self._value.setText(f"{self._demo.reverberation:.2f} s")
        self.changed.emit("reverberation")
