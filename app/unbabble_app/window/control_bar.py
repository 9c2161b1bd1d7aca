"""The bottom bar: the engine's controls."""

from typing import Any

from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QComboBox, QDoubleSpinBox, QWidget

from unbabble import ALGORITHMS, InputError
from unbabble_app.config import AUTO, MAX_OUTPUTS, SeparatorConfig
from unbabble_app.supervisor import RUNNING, Supervisor
from unbabble_app.window import theme
from unbabble_app.window.settings import (
    GAIN_RANGE,
    LATENCY_RANGE,
    MEMORY_RANGE,
    TALKER_RANGE,
    Settings,
)

_SOURCES = (AUTO, *range(1, MAX_OUTPUTS + 1))


def check_controls(config: SeparatorConfig) -> None:
    """Refuse options that the controls cannot show. The rest is checked against each source."""
    for option, value, (low, high) in (
        ("--sources", config.outputs(MAX_OUTPUTS), TALKER_RANGE),
        ("--memory", config.memory, MEMORY_RANGE),
        ("--latency-ms", config.latency_ms, LATENCY_RANGE),
    ):
        if not low <= value <= high:
            raise InputError(f"{option} is {value:g}; choose from {low:g} to {high:g}.")


def _spin(
    value: float, limits: tuple[float, float], unit: str, step: float, tip: str, decimals: int = 0
) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(decimals)
    box.setRange(*limits)
    box.setValue(value)
    box.setSuffix(unit)
    box.setSingleStep(step)
    box.setToolTip(tip)
    box.setKeyboardTracking(False)
    box.editingFinished.connect(box.clearFocus)  # gives the keys back to the window
    return box


class ControlBar(QWidget):
    settings_changed = theme.Signal()
    marked = theme.Signal(str)  # something to mark on the time line

    def __init__(self, supervisor: Supervisor, settings: Settings, gain_db: float) -> None:
        super().__init__()
        self._supervisor, self._settings, config = supervisor, settings, supervisor.config
        self.algorithm = QComboBox()
        self.algorithm.addItems(ALGORITHMS)
        self.algorithm.setCurrentText(config.algorithm)
        self.algorithm.setToolTip(
            "The learner, best first; a switch keeps each talker on their output (G)"
        )
        tip = "Seconds of speech to learn from: longer is cleaner, shorter follows change sooner"
        self.memory = _spin(config.memory, MEMORY_RANGE, " s", 1, tip, decimals=1)
        self.freeze = theme.button("Freeze", "Keep the filters as they are", "F", True)
        self.reset = theme.button("Reset", "Forget everything and learn again", "Backspace")
        self.talkers = QComboBox()
        self.talkers.addItems(str(choice).title() for choice in _SOURCES)
        self.talkers.setCurrentIndex(_SOURCES.index(config.sources))
        self.talkers.setToolTip(
            "Auto finds the talkers; a number gives so many an output, at most one per "
            "microphone; restarts the engine"
        )
        tip = "The most delay that the engine may add; more separates better; restarts the engine"
        self.latency = _spin(config.latency_ms, LATENCY_RANGE, " ms", 5, tip)
        self.volume = _spin(gain_db, GAIN_RANGE, " dB", 3, "Listening volume, before the limiter")
        self.setLayout(
            theme.row(
                theme.label("Algorithm", "dim"), self.algorithm, 12,
                theme.label("Memory", "dim"), self.memory, 12, self.freeze, self.reset, 28,
                theme.label("Talkers", "dim"), self.talkers, 12,
                theme.label("Latency", "dim"), self.latency, None,
                theme.label("Volume", "dim"), self.volume,
            )
        )  # fmt: skip
        QShortcut(QKeySequence("G"), self).activated.connect(self._next_algorithm)
        self.algorithm.currentTextChanged.connect(lambda name: self._change("algorithm", name))
        self.algorithm.currentTextChanged.connect(self.marked)
        self.memory.valueChanged.connect(lambda seconds: self._change("memory", seconds))
        self.talkers.currentIndexChanged.connect(lambda i: self._change("sources", _SOURCES[i]))
        self.latency.valueChanged.connect(lambda ms: self._change("latency_ms", ms))
        self.freeze.clicked.connect(self._freeze)
        self.reset.clicked.connect(self._reset)

    def follow(self) -> None:
        self.freeze.setChecked(self._supervisor.config.frozen)
        self.reset.setEnabled(self._supervisor.phase == RUNNING)

    def _change(self, name: str, value: Any) -> None:
        self._supervisor.change(**{name: value})
        setattr(self._settings, name, value)
        self.settings_changed.emit()

    def _next_algorithm(self) -> None:
        self.algorithm.setCurrentIndex((self.algorithm.currentIndex() + 1) % len(ALGORITHMS))

    def _freeze(self, on: bool) -> None:
        self._supervisor.change(frozen=on)
        self.marked.emit("frozen" if on else "unfrozen")

    def _reset(self) -> None:
        self._supervisor.reset()
        self.marked.emit("reset")
