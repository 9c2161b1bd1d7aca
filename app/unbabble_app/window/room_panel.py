"""One card with two pages: the room, real or simulated, and latency."""

from collections.abc import Sequence

from PyQt6.QtWidgets import QStackedWidget

from unbabble_app.demo.scenes import SCENES
from unbabble_app.supervisor import Supervisor
from unbabble_app.view_model import ViewModel
from unbabble_app.window.array_view import ArrayView
from unbabble_app.window.demo_page import DemoPage
from unbabble_app.window.latency import LatencyView
from unbabble_app.window.widgets import Button, Card, Choice, Signal

_LATENCIES_MS = (5, 10, 20, 30, 40, 60, 80, 100)


class RoomPanel(Card):
    wished = Signal(str, object)  # a field of the configuration, and its value

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.room_tab = Button("Room", "Where the talkers are, and each one's beam", True, "tab")
        tip = "The delay from microphone to ear, and the callback's load"
        self.latency_tab = Button("Latency", tip, True, "tab")
        self.scene = Choice(
            "Scene",
            "Set the room and the engine up to show one thing. Your own settings are kept",
            [(scene.name, index) for index, scene in enumerate(SCENES)],
            captioned=True,
        )
        self.limit = Choice(
            "Latency",
            "The most delay that the engine may add; more separates better. It restarts the engine",
            [(f"{ms} ms", float(ms)) for ms in _LATENCIES_MS],
            captioned=True,
        )
        super().__init__("Room", self.room_tab, self.latency_tab, None, self.scene, self.limit)
        self.demo, self.array, self.latency = (
            DemoPage(supervisor.director),
            ArrayView(),
            LatencyView(),
        )
        self._pages = QStackedWidget()
        for page in (self.demo, self.array, self.latency):
            self._pages.addWidget(page)
        self.body.addWidget(self._pages, 1)
        self.room_tab.clicked.connect(lambda: self._show_latency(False))
        self.latency_tab.clicked.connect(lambda: self._show_latency(True))
        self.limit.picked.connect(lambda ms: self.wished.emit("latency_ms", ms))
        self.demo.changed.connect(supervisor.mark)
        self._show_latency(False)

    def follow_controls(self) -> None:
        supervisor, latency = self._supervisor, self.latency_tab.isChecked()
        is_demo, ms = supervisor.spec.is_demo, supervisor.config.latency_ms
        self._pages.setCurrentWidget(
            self.latency if latency else self.demo if is_demo else self.array
        )
        self.scene.setVisible(is_demo and not latency)
        self.limit.setVisible(latency)
        self.scene.show_value(SCENES.index(supervisor.director.scene))
        self.limit.show_value(ms, f"{ms:g} ms")
        if is_demo:
            self.demo.follow_controls()

    def follow(self, model: ViewModel, names: Sequence[str], speaking: set[int] | None) -> None:
        view = self.demo.plan if model.demo else self.array
        view.follow(model, names, speaking)

    def follow_timing(self, model: ViewModel) -> None:
        if self.latency.isVisible():
            self.latency.show_timing(
                model.session.budget(), model.session.timing(), model.separator.effort
            )

    def _show_latency(self, on: bool) -> None:
        self.room_tab.setChecked(not on)
        self.latency_tab.setChecked(on)
        self.follow_controls()
