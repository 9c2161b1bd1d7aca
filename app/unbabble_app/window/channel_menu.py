"""Choose channels while watching their levels."""

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import QFrame, QGridLayout, QVBoxLayout, QWidget

from unbabble_app.view_model import ViewModel
from unbabble_app.window.meter import Meter
from unbabble_app.window.widgets import ENTER, Button, Signal, Switch, label, row

_PER_COLUMN, _MOST_CHOSEN, _MOST_SHOWN = 8, 8, 32


class ChannelMenu(QFrame):
    """A pop-up. Nothing changes until Apply, so that the engine restarts once."""

    chosen = Signal(tuple)

    def __init__(self, parent: QWidget, width: int, channels: tuple[int, ...], hint: str) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setObjectName("popup")
        self.setAccessibleName("Channels")
        self._before = channels
        numbers = range(1, min(width, max(_MOST_SHOWN, *channels, 0)) + 1)
        self.boxes = [Switch(f"Channel {n}", "Use this microphone (Space)") for n in numbers]
        self.meters = [Meter(f"Level of channel {n}") for n in numbers]
        self.faults = [label("", "problem") for _ in numbers]
        grid = QGridLayout()
        grid.setVerticalSpacing(2)
        for index, cells in enumerate(zip(self.boxes, self.meters, self.faults, strict=True)):
            block, line = divmod(index, _PER_COLUMN)
            cells[0].setChecked(index + 1 in channels)
            cells[0].toggled.connect(self._check)
            QObject.installEventFilter(cells[0], self)
            for place, cell in enumerate(cells):
                grid.addWidget(cell, line, len(cells) * block + place)
        self.apply = Button("Apply", "Restart the engine on these channels (Enter)")
        self.apply.clicked.connect(self._apply)
        layout = QVBoxLayout(self)
        layout.addLayout(grid)
        layout.addLayout(row(label(hint, "dim"), None, self.apply))
        self._check()

    def eventFilter(self, _watched: QObject | None, event: QEvent | None) -> bool:
        """As in any dialog, Enter applies and Space ticks."""
        pressed = isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress
        if isinstance(event, QKeyEvent) and pressed and event.key() in ENTER:
            self.apply.click()
            return True
        return False

    def show_levels(self, model: ViewModel) -> None:
        if not (levels := model.channel_levels):
            return
        for index, meter in enumerate(self.meters[: model.source.width]):
            meter.show_levels(levels.rms[index], levels.peak[index])
            self.faults[index].setText(model.left_out.get(index + 1, ""))

    def _ticked(self) -> tuple[int, ...]:
        return tuple(n for n, box in enumerate(self.boxes, 1) if box.isChecked())

    def _check(self) -> None:
        self.apply.setEnabled(2 <= len(self._ticked()) <= _MOST_CHOSEN)

    def _apply(self) -> None:
        self.hide()  # a pop-up would keep the mouse from any question
        if set(self._ticked()) != set(self._before):
            self.chosen.emit(self._ticked())
        self.close()
