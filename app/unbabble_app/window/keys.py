"""Shortcuts, and the list of them that F1 shows."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QDialog, QGridLayout, QWidget

from unbabble_app.window import theme
from unbabble_app.window.widgets import RIGHT, Button, column, label, row

_COLUMNS = 2


class Shortcut(NamedTuple):
    keys: str  # as listed
    meaning: str
    # By key sequence; none where the window or a control answers the key itself.
    actions: Mapping[str, Callable[[], object]] = {}


def one(key: str, meaning: str, action: Callable[[], object]) -> Shortcut:
    return Shortcut(key, meaning, {key: action})


def install(
    window: QWidget, groups: Mapping[str, Sequence[Shortcut]], then: Callable[[], None]
) -> None:
    for shortcuts in groups.values():
        for key, action in (pair for each in shortcuts for pair in each.actions.items()):
            shortcut = QShortcut(QKeySequence(key), window)
            shortcut.setAutoRepeat(False)
            shortcut.activated.connect(action)
            shortcut.activated.connect(then)


class KeyList(QDialog):
    def __init__(self, window: QWidget, groups: Mapping[str, Sequence[Shortcut]]) -> None:
        super().__init__(window)
        self.setWindowTitle("Keys")
        self.setAccessibleName("Keys")
        sides, per_side = row(spacing=36), -(-len(groups) // _COLUMNS)
        for first in range(0, len(groups), per_side):
            grid = QGridLayout()
            grid.setHorizontalSpacing(12)
            grid.setVerticalSpacing(4)
            for title, shortcuts in list(groups.items())[first : first + per_side]:
                grid.addWidget(label(title, "title"), line := grid.rowCount(), 1)
                for place, (keys, meaning, _) in enumerate(shortcuts, line + 1):
                    cap = label(keys, "notice")
                    cap.setStyleSheet(
                        f"background: {theme.RAISED}; border-radius: 4px; padding: 1px 5px"
                    )
                    grid.addWidget(cap, place, 0, RIGHT)
                    grid.addWidget(label(meaning, "dim"), place, 1)
                grid.setRowMinimumHeight(grid.rowCount(), 6)
            grid.setRowStretch(grid.rowCount(), 1)
            sides.addLayout(grid)
        close = Button("Close", "Close this list (Esc)")
        close.clicked.connect(self.accept)
        QShortcut(QKeySequence("F1"), self).activated.connect(self.accept)
        layout = column(sides, row(None, close))
        layout.setContentsMargins(20, 14, 20, 14)
        self.setLayout(layout)
