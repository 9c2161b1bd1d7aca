"""Colours, the style sheet, and the small widgets that every panel is made of."""

import html
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QColor, QKeySequence, QPainter, QPaintEvent, QPalette, QShortcut
from PyQt6.QtWidgets import (
    QApplication,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

Signal: Any = pyqtSignal  # PyQt's stubs demand an argument that is optional

BACKGROUND, CARD, WELL, RAISED, LINE = "#111418", "#1a1e24", "#0c0e11", "#2a3039", "#3a424e"
TEXT, DIM = "#e6e9ee", "#9aa4b2"
FAINT = "#626b78"  # for what is disabled or unused
MIXTURE = "#c3cad4"
TALKERS = (
    "#e69f00",
    "#56b4e9",
    "#2fc49a",
    "#dd8fbb",
)  # after Okabe and Ito's colour-blind-safe set
ALERT = "#ff8266"

_STYLE = f"""
QWidget {{ font-size: 13px; }}
QFrame#card {{ background: {CARD}; border-radius: 8px; }}
QLabel#title {{ font-weight: 600; }}
QLabel#dim {{ color: {DIM}; font-size: 12px; }}
QPushButton {{ background: {RAISED}; border: 1px solid {RAISED};
    border-radius: 5px; padding: 5px 11px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {DIM}; }}
QPushButton:checked {{ background: {TEXT}; color: {BACKGROUND}; }}
QPushButton:disabled {{ color: {FAINT}; background: {CARD}; }}
QPushButton#small {{ padding: 2px 8px; font-size: 12px; }}
QPushButton#inviting:enabled:!checked {{ border-color: {TEXT}; font-weight: 600; }}
QPushButton#record:checked {{ background: {ALERT}; }}
QComboBox, QAbstractSpinBox {{ min-height: 25px; }}
QLineEdit#name {{ background: transparent; border: 1px solid transparent; font-weight: 600; }}
QLineEdit#name:hover, QLineEdit#name:focus {{ border-color: {LINE}; }}
QProgressBar {{ background: {WELL}; border: 0; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {TEXT}; border-radius: 3px; }}
QToolTip {{ background: {RAISED}; color: {TEXT}; border: 1px solid {LINE}; padding: 3px; }}
"""


def apply_theme(app: QApplication) -> None:
    role, palette = QPalette.ColorRole, QPalette(QColor(RAISED), QColor(BACKGROUND))
    for colour, roles in {
        TEXT: (role.WindowText, role.Text, role.ButtonText, role.HighlightedText),
        RAISED: (role.Base, role.Button),
        DIM: (role.PlaceholderText,),
        "#566273": (role.Highlight,),
    }.items():
        for each in roles:
            palette.setColor(each, QColor(colour))
            if colour == TEXT:
                palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(FAINT))
    app.setStyle("Fusion")
    app.setPalette(palette)
    app.setStyleSheet(_STYLE)
    pg.setConfigOptions(background=CARD, foreground=DIM, antialias=True)


def literal_tip(text: str) -> str:
    """Qt reads a tooltip as markup if it looks like any; this one shows as typed."""
    return f"<span>{html.escape(text)}</span>" if text else ""


def label(text: str = "", style: str = "", wrap: bool = False) -> QLabel:
    """Always plain text, whatever a file or a device is called."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setObjectName(style)
    widget.setWordWrap(wrap)
    return widget


class ElidedLabel(QLabel):
    """One line of dim text that gives way instead of widening the window."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("dim")
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def show_text(self, text: str) -> None:
        if text != self.text():
            self.setText(text)
            self.setToolTip(literal_tip(text))

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        shown = self.fontMetrics().elidedText(
            self.text(), Qt.TextElideMode.ElideRight, self.width()
        )
        with QPainter(self) as painter:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, shown)


def button(
    text: str, tip: str, key: str = "", checkable: bool = False, style: str = ""
) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(f"{tip} ({key})" if key else tip)
    widget.setCheckable(checkable)
    widget.setObjectName(style)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if key:  # not setShortcut, which a change of text would clear
        QShortcut(QKeySequence(key), widget).activated.connect(widget.click)
    return widget


def row(*items: QWidget | int | None, spacing: int = 8) -> QHBoxLayout:
    """Widgets side by side; a number is a gap and None a stretch."""
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for item in items:
        if item is None:
            layout.addStretch()
        elif isinstance(item, int):
            layout.addSpacing(item)
        else:
            layout.addWidget(item, 1 if isinstance(item, ElidedLabel) else 0)
    return layout


class Card(QFrame):
    def __init__(self, *header: QWidget | int | None) -> None:
        super().__init__()
        self.setObjectName("card")
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(12, 8, 12, 10)
        self.body.setSpacing(6)
        self.body.addLayout(row(*header))


def quiet_axis(axis: pg.AxisItem) -> pg.AxisItem:
    font = QApplication.font()
    font.setPixelSize(11)
    axis.setPen(LINE)
    axis.setTextPen(DIM)
    axis.setStyle(tickFont=font, tickLength=3, maxTickLevel=1, maxTextLevel=1)
    axis.enableAutoSIPrefix(False)
    return axis


def quiet_plot(plot: pg.PlotItem) -> pg.PlotItem:
    """Without pyqtgraph's menu and buttons, and with small ticks."""
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.disableAutoRange()
    for side in ("left", "bottom"):
        quiet_axis(plot.getAxis(side))
    return plot
