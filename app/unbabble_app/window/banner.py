"""One line across the window for problems, notes and the first compilation."""

import time

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QProgressBar

from unbabble_app.supervisor import Controller
from unbabble_app.window import theme

_NOTICE_SECONDS = 12


class Banner(QFrame):
    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller, self._dismissed, self._alarming = controller, "", False
        self._notice: tuple[str | None, float] = None, 0.0
        self.text, self.progress = theme.label(wrap=True), QProgressBar()
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.progress.setTextVisible(False)
        self.progress.setFixedWidth(260)
        self.dismiss = theme.button("Dismiss", "Hide this message", "Esc", style="small")
        self.dismiss.clicked.connect(self._dismiss)
        layout = theme.row(self.text, self.progress, self.dismiss)
        layout.setContentsMargins(12, 6, 8, 6)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.setObjectName("banner")
        self._show("", False)

    def follow(self) -> None:
        controller, compiling = self._controller, self._controller.compiling
        if controller.notice != self._notice[0]:
            self._notice = controller.notice, time.monotonic()
        elif time.monotonic() - self._notice[1] > _NOTICE_SECONDS:
            controller.notice = None
        self.progress.setVisible(bool(compiling))
        self.dismiss.setVisible(not compiling)
        if compiling:
            self.progress.setRange(0, compiling[1])
            self.progress.setValue(compiling[0])
            self._show(
                "Compiling the engine for this processor. This takes about a minute, once.", False
            )
            return
        problem = " ".join(controller.problems())
        self._dismissed = self._dismissed if problem else ""
        if problem and problem != self._dismissed:
            self._show(f"{problem} {controller.notice or ''}".strip(), True)
        else:
            self._show(controller.notice or "", False)

    def _show(self, text: str, alarming: bool) -> None:
        if text != self.text.text() or not text:
            self.text.setText(text)
            self.setVisible(bool(text))
        if alarming != self._alarming or not self.styleSheet():
            self._alarming, edge = alarming, theme.ALERT if alarming else theme.LINE
            self.setStyleSheet(
                f"#banner {{ background: {theme.CARD}; border: 1px solid {edge};"
                "border-radius: 6px }"
            )

    def _dismiss(self) -> None:
        self._dismissed, self._controller.notice = " ".join(self._controller.problems()), None
