"""How things stand, in words: the indicator, its reason, and a problem, a notice or a hint.

Its height is fixed, so that nothing moves when a message comes or goes.
"""

import time

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMessageBox, QProgressBar, QSizePolicy, QWidget

from unbabble_app.supervisor import RUNNING, STARTING, STOPPED, WAITING, Supervisor
from unbabble_app.window import theme
from unbabble_app.window.advice import for_the_window
from unbabble_app.window.widgets import (
    Align,
    Button,
    ElidedLabel,
    column,
    described,
    label,
    restyle,
    row,
)

_NOTICE_SECONDS = 12
_HEIGHT, _PILL_WIDTH, _PROGRESS_STEPS = 38, 168, 1000
_STATES = {
    "listening": ("○  Listening", theme.DIM),
    "converging": ("◐  Converging", theme.TEXT),
    "frozen": ("◐  Frozen", theme.TEXT),
    "separated": ("●  Separated", theme.GOOD),
    "cannot-separate": ("✕  Cannot separate", theme.ALERT),
    STOPPED: ("Stopped", theme.DIM),
    STARTING: ("Starting", theme.DIM),
    WAITING: ("Waiting", theme.ALERT),
}
_IDLE = {
    STOPPED: "Press Start, or the space bar.",
    STARTING: "One moment.",
    WAITING: "The device is away.",
}
_COMPILING = "Compiling the engine for this processor. This happens once."


class Headline(QWidget):
    def __init__(self, supervisor: Supervisor) -> None:
        super().__init__()
        self._supervisor, self._dismissed = supervisor, set[str]()
        self._notice: tuple[str | None, float] = None, 0.0
        tip = "Judged from the outputs alone; but in the demo, by the true SIR"
        self.state = label()
        self.state.setToolTip(tip)
        self.state.setAlignment(Align.AlignCenter)
        self.state.setFixedSize(_PILL_WIDTH, theme.CONTROL_HEIGHT)
        self.reason, self.text = ElidedLabel(14, theme.TEXT, bold=True), label(wrap=True)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.progress = described(QProgressBar(), "Progress", "How far the work has come")
        self.progress.setTextVisible(False)
        self.progress.setFixedWidth(200)
        self.cancel = Button("Cancel", "Give this work up", style="small")
        self.more = Button("Read all", "Show the whole message", style="small")
        self.dismiss = Button("Dismiss", "Hide this message (Esc)", style="small")
        self._words = QWidget()
        self._words.setLayout(column(self.reason, self.text, spacing=0))
        layout = row(
            self.state, 4, self._words, self.progress, self.cancel, self.more, self.dismiss
        )
        layout.setStretchFactor(self._words, 1)
        self.setLayout(layout)
        self.setFixedHeight(_HEIGHT)
        self.cancel.clicked.connect(self._cancel)
        self.more.clicked.connect(self._read_all)
        self.dismiss.clicked.connect(self._dismiss)

    def follow(self) -> None:
        supervisor, phase = self._supervisor, self._supervisor.phase
        if (model := supervisor.view_model) and phase == RUNNING:
            frozen = supervisor.config.frozen and model.status.state != "cannot-separate"
            learning = model.status.state == "converging"
            self._show_state("frozen" if frozen and learning else model.status.state)
            self.reason.show_text("The filters are frozen." if frozen else model.status.reason)
        else:
            self._show_state(phase)
            self.reason.show_text(_IDLE.get(phase, ""))
        if work := self._follow_work():
            self.reason.show_text(work)
        problems, notice = self._problems(), self._fresh_notice()
        message = for_the_window(" ".join([*problems, *filter(None, [notice])]))
        self.dismiss.setVisible(bool(message))
        self.text.setText(message or self._hint())
        restyle(self.text, "problem" if problems else "notice" if message else "dim")
        needed = self.text.heightForWidth(self._words.width())
        self.reason.setVisible(bool(work) or needed <= _HEIGHT - self.reason.height())
        line = self.text.fontMetrics().lineSpacing()
        self.text.setMaximumHeight(_HEIGHT // line * line)  # or part of a further line would show
        self.more.setVisible(bool(message) and needed > self.text.maximumHeight())
        self.text.setAlignment(Align.AlignTop if self.more.isVisible() else Align.AlignVCenter)

    def _show_state(self, state: str) -> None:
        words, ink = _STATES[state]
        if words != self.state.text():
            self.state.setText(words)
            wash = theme.colour(ink, 36).getRgb()
            self.state.setStyleSheet(
                f"QLabel {{ background: rgba{wash}; color: {ink}; border-radius: 15px;"
                "font-weight: 600 }"
            )

    def _follow_work(self) -> str | None:
        compiling, task = self._supervisor.compiling, next(iter(self._supervisor.tasks), None)
        self.progress.setVisible(bool(compiling or task))
        self.cancel.setVisible(bool(task))
        if compiling:
            self.progress.setRange(0, compiling[1])
            self.progress.setValue(compiling[0])
            return _COMPILING
        if task:
            self.progress.setRange(0, 0 if task.share is None else _PROGRESS_STEPS)
            self.progress.setValue(round(_PROGRESS_STEPS * min(task.share or 0, 1)))
            return f"{task.label}…"
        return None

    def _problems(self) -> list[str]:
        """One that was dismissed shows again if it goes and comes back."""
        problems = self._supervisor.problems()
        self._dismissed &= set(problems)
        return [problem for problem in problems if problem not in self._dismissed]

    def _fresh_notice(self) -> str | None:
        supervisor = self._supervisor
        if supervisor.notice != self._notice[0]:
            self._notice = supervisor.notice, time.monotonic()
        elif time.monotonic() - self._notice[1] > _NOTICE_SECONDS:
            supervisor.notice = None
        return supervisor.notice

    def _hint(self) -> str:
        supervisor, model = self._supervisor, self._supervisor.view_model
        if supervisor.phase != RUNNING or not model:
            return "Choose a source above, or drop a recording here. F1 lists the keys."
        if not model.conversation.people:
            return "Each talker gets a strip when they first speak."
        if not supervisor.routes.listening:
            return "Put on headphones and press Listen. Then Solo plays one talker alone."
        if supervisor.routes.mix[1]:
            return "You hear the raw microphone. Hear raw (A) goes back to the talkers."
        return "Solo (1 to 4) plays one talker alone. Hear raw (A) plays what the microphone hears."

    def _cancel(self) -> None:
        for task in self._supervisor.tasks[:1]:
            task.cancel()

    def _read_all(self) -> None:
        box = QMessageBox(self)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.setWindowTitle("Unbabble")
        box.setTextFormat(Qt.TextFormat.PlainText)
        messages = *self._problems(), *filter(None, [self._supervisor.notice])
        box.setText(for_the_window("\n\n".join(messages)))
        box.open()

    def _dismiss(self) -> None:
        supervisor = self._supervisor
        if supervisor.phase == RUNNING:
            supervisor.error = None  # of something that the user tried, and may try again
        self._dismissed, supervisor.notice = set(supervisor.problems()), None
        self.follow()
