"""Choose channels while watching their levels."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QFrame, QGridLayout, QVBoxLayout, QWidget

from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme
from unbabble_app.window.meter import Meter

_PER_COLUMN, _MOST_CHOSEN, _MOST_SHOWN = 8, 8, 32


class ChannelMenu(QFrame):
    """A pop-up. Nothing changes until Apply, so that the engine restarts once."""

    chosen = theme.Signal(tuple)

    def __init__(self, parent: QWidget, width: int, channels: tuple[int, ...], hint: str) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self._before = channels
        count = min(width, max(_MOST_SHOWN, *channels, 0))
        self.boxes = [QCheckBox(f"Channel {n + 1}") for n in range(count)]
        self.meters = [Meter(theme.MIXTURE) for _ in range(count)]
        grid = QGridLayout()
        for index, (box, meter) in enumerate(zip(self.boxes, self.meters, strict=True)):
            column, line = divmod(index, _PER_COLUMN)
            box.setChecked(index + 1 in channels)
            box.toggled.connect(self._check)
            meter.setFixedWidth(120)
            grid.addWidget(box, line, 2 * column)
            grid.addWidget(meter, line, 2 * column + 1)
        self._hint = theme.label(hint, "dim", wrap=True)
        self.apply = theme.button("Apply", "Restart the engine on these channels")
        self.apply.clicked.connect(self._apply)
        layout = QVBoxLayout(self)
        layout.addLayout(grid)
        layout.addWidget(self._hint)
        layout.addLayout(theme.row(None, self.apply))
        self._check()

    def show_levels(self, model: ViewModel) -> None:
        for meter, rms, peak in zip(
            self.meters, model.channel_rms, model.channel_peak, strict=False
        ):
            meter.show_levels(rms, peak)

    def _ticked(self) -> tuple[int, ...]:
        return tuple(n for n, box in enumerate(self.boxes, 1) if box.isChecked())

    def _check(self) -> None:
        self.apply.setEnabled(2 <= len(self._ticked()) <= _MOST_CHOSEN)

    def _apply(self) -> None:
        if set(self._ticked()) != set(self._before):
            self.chosen.emit(self._ticked())
        self.close()
