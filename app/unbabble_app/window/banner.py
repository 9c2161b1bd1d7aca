"""One line across the window for problems, notes and the first compilation."""

import time

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QProgressBar

from unbabble_app.supervisor import Supervisor
from unbabble_app.window import theme

_NOTICE_SECONDS = 12


class Banner(QFrame):
    def __init__(self, supervisor: Supervisor) -> None:
        super().__init__()
        self._supervisor, self._dismissed, self._alarming = supervisor, "", False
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
        supervisor, compiling = self._supervisor, self._supervisor.compiling
        if supervisor.notice != self._notice[0]:
            self._notice = supervisor.notice, time.monotonic()
        elif time.monotonic() - self._notice[1] > _NOTICE_SECONDS:
            supervisor.notice = None
        self.progress.setVisible(bool(compiling))
        self.dismiss.setVisible(not compiling)
        if compiling:
            self.progress.setRange(0, compiling[1])
            self.progress.setValue(compiling[0])
            self._show(
                "Compiling the engine for this processor. This takes about a minute, once.", False
            )
            return
        problem = " ".join(supervisor.problems())
        self._dismissed = self._dismissed if problem else ""
        if problem and problem != self._dismissed:
            self._show(f"{problem} {supervisor.notice or ''}".strip(), True)
        else:
            self._show(supervisor.notice or "", False)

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
        self._dismissed, self._supervisor.notice = " ".join(self._supervisor.problems()), None
