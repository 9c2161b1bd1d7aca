"""Colours, fonts and the style sheet."""

import functools

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QFont, QIcon, QPainter, QPalette, QPixmap
from PyQt6.QtWidgets import QApplication

BACKGROUND, CARD, WELL, RAISED, LINE = "#0f1216", "#1a1e25", "#0b0d10", "#2a303a", "#3a424e"
HOVER, GRID = "#353d49", "#20252d"
TEXT, DIM = "#e9ecf1", "#9aa4b2"
FAINT = "#626b78"  # for what is disabled or unused
MIXTURE = "#c3cad4"
TALKERS = (
    "#f0a818",
    "#56b4e9",
    "#2fc49a",
    "#e58fc0",
)  # after Okabe and Ito's colour-blind-safe set
ALERT, GOOD = "#ff8266", "#8fe0a0"
CONTROL_HEIGHT, SMALL_HEIGHT, RADIUS = 30, 22, 6

_STYLE = f"""
QWidget {{ font-size: 13px; }}
QFrame#card {{ background: {CARD}; border-radius: 10px; }}
QFrame#popup {{ background: {CARD}; border: 1px solid {LINE}; }}
QLabel#title {{ font-weight: 600; }}
QLabel#headline {{ font-size: 14px; font-weight: 600; }}
QLabel#dim {{ color: {DIM}; font-size: 12px; }}
QLabel#detail {{ color: {DIM}; font-size: 11px; }}
QLabel#problem {{ color: {ALERT}; font-size: 12px; }}
QLabel#notice {{ font-size: 12px; }}
QPushButton {{ background: {RAISED}; border: 1px solid transparent;
    border-radius: {RADIUS}px; padding: 5px 11px; outline: 0; }}
QPushButton:hover {{ background: {HOVER}; }}
QPushButton:checked {{ background: {TEXT}; color: {BACKGROUND}; }}
QPushButton#inviting {{ background: {GOOD}; color: {BACKGROUND}; font-weight: 600; }}
QPushButton:disabled {{ color: {FAINT}; background: {GRID}; }}
QPushButton#small, QPushButton#tab {{ padding: 0 8px; font-size: 12px; }}
QPushButton#small:enabled:!checked {{ background: rgba(255, 255, 255, 20); }}
QPushButton#small:enabled:!checked:hover {{ background: rgba(255, 255, 255, 36); }}
QPushButton#tab {{ background: transparent; color: {DIM}; font-size: 13px; font-weight: 600; }}
QPushButton#tab:checked, QPushButton#tab:hover {{ background: {RAISED}; color: {TEXT}; }}
QPushButton#record:checked {{ background: {ALERT}; }}
QPushButton:focus {{ border: 1px solid {TEXT}; }}
QPushButton:checked:focus, QPushButton#inviting:focus {{ border: 2px solid {TALKERS[1]}; }}
QComboBox {{ combobox-popup: 0; }}
QComboBox QAbstractItemView {{ background: {RAISED}; border: 1px solid {LINE}; outline: 0; }}
QComboBox QAbstractItemView::item {{ padding: 4px 8px; }}
QComboBox QAbstractItemView::item:selected {{ background: {TEXT}; color: {BACKGROUND}; }}
QLineEdit#name {{ background: transparent; border: 1px solid transparent; border-radius: 4px;
    font-size: 14px; font-weight: 600; }}
QLineEdit#name:hover {{ border-color: {LINE}; }}
QLineEdit#name:focus {{ background: {WELL}; border-color: {TEXT}; }}
QSlider {{ min-height: 16px; }}
QSlider::groove {{ background: {LINE}; height: 4px; border-radius: 2px; }}
QSlider::handle {{ background: {MIXTURE}; width: 12px; margin: -4px 0; border-radius: 6px; }}
QSlider::handle:hover {{ background: {TEXT}; }}
QSlider::handle:focus {{ background: {TALKERS[1]}; }}
QSlider::handle:disabled {{ background: {FAINT}; }}
QFileDialog QToolButton {{ background: {DIM}; border-radius: 4px; padding: 2px; }}
QProgressBar {{ background: {RAISED}; border: 0; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {TEXT}; border-radius: 3px; }}
QToolTip {{ background: {RAISED}; color: {TEXT}; border: 1px solid {LINE}; padding: 3px; }}
"""


def _icon() -> QIcon:
    """A bar for each talker."""
    picture = QPixmap(64, 64)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(colour(CARD))
        painter.drawRoundedRect(picture.rect(), 14, 14)
        for index, (ink, height) in enumerate(zip(TALKERS, (24, 46, 34, 18), strict=True)):
            painter.setBrush(colour(ink))
            painter.drawRoundedRect(9 + 12 * index, 32 - height // 2, 10, height, 5, 5)
    return QIcon(picture)


def apply_theme(app: QApplication) -> None:
    role, palette = QPalette.ColorRole, QPalette(QColor(RAISED), QColor(BACKGROUND))
    for name, roles in {
        TEXT: (role.WindowText, role.Text, role.ButtonText, role.HighlightedText),
        RAISED: (role.Button, role.AlternateBase),
        CARD: (role.Base,),
        DIM: (role.PlaceholderText,),
        "#566273": (role.Highlight,),
    }.items():
        for each in roles:
            palette.setColor(each, QColor(name))
            if name == TEXT:
                palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(FAINT))
    app.setWindowIcon(_icon())
    app.setStyle("Fusion")
    app.setPalette(palette)
    app.setStyleSheet(_STYLE)


@functools.cache
def colour(name: str, alpha: int = 255) -> QColor:
    made = QColor(name)
    made.setAlpha(alpha)
    return made


@functools.cache
def font(pixels: int, bold: bool = False) -> QFont:
    made = QApplication.font()
    made.setPixelSize(pixels)
    made.setBold(bold)
    return made


def figure(value: float, form: str = ".0f") -> str:
    """With a true minus sign, and none on zero."""
    return format(value, form.replace(".", "z.", 1)).replace("-", "−")
