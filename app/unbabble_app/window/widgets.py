"""The controls that every panel is made of.

All have a name for screen readers. None takes the keyboard from a click, or answers the wheel.
"""

import html
from collections.abc import Iterable
from typing import Any, TypeVar

from PyQt6.QtCore import QPoint, QPointF, QRect, QRectF, QSize, Qt, pyqtSignal
from PyQt6.QtGui import QKeyEvent, QPainter, QPaintEvent, QPen, QPolygonF, QWheelEvent
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QSlider,
    QStyledItemDelegate,
    QVBoxLayout,
    QWidget,
)

from unbabble_app.window import theme

Signal: Any = pyqtSignal  # PyQt's stubs demand an argument that is optional
Key, Align = Qt.Key, Qt.AlignmentFlag
ENTER = (Key.Key_Return, Key.Key_Enter)
LEFT, RIGHT = Align.AlignLeft | Align.AlignVCenter, Align.AlignRight | Align.AlignVCenter
_Widget = TypeVar("_Widget", bound=QWidget)
_Box = TypeVar("_Box", QHBoxLayout, QVBoxLayout)


def described(widget: _Widget, name: str, tip: str) -> _Widget:
    widget.setAccessibleName(name)
    widget.setAccessibleDescription(tip)
    widget.setToolTip(tip)
    return widget


def _control(widget: QWidget, name: str, tip: str) -> None:
    described(widget, name, tip).setFocusPolicy(Qt.FocusPolicy.TabFocus)


def literal_tip(text: str) -> str:
    """Qt reads a tooltip as markup if it looks like any; this one shows as typed."""
    return f"<span>{html.escape(text)}</span>" if text else ""


def restyle(widget: QWidget, style: str) -> None:
    if style != widget.objectName() and (painter := widget.style()):
        widget.setObjectName(style)
        painter.unpolish(widget)
        painter.polish(widget)
        widget.update()


def label(text: str = "", style: str = "", wrap: bool = False) -> QLabel:
    """Always plain text, whatever a file or a device is called."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setObjectName(style)
    widget.setWordWrap(wrap)
    return widget


class ElidedLabel(QWidget):
    """One line of text that gives way, and whose changes disturb no layout."""

    def __init__(self, pixels: int = 12, ink: str = theme.DIM, bold: bool = False) -> None:
        super().__init__()
        self._text, self._ink, self._font = "", ink, theme.font(pixels, bold)
        self.setFixedHeight(pixels + 5)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def text(self) -> str:
        return self._text

    def show_text(self, text: str, ink: str | None = None, tip: str | None = None) -> None:
        if (text, ink or self._ink) != (self._text, self._ink):
            self._text, self._ink = text, ink or self._ink
            self.setAccessibleName(text)
            self.setToolTip(literal_tip(tip or text))
            self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setFont(self._font)
            painter.setPen(theme.colour(self._ink))
            draw_elided(painter, self.rect(), self._text)


def draw_elided(painter: QPainter, box: QRect, text: str, align: Qt.AlignmentFlag = LEFT) -> None:
    shown = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, box.width())
    painter.drawText(box, align, shown)


class Button(QPushButton):
    def __init__(self, text: str, tip: str, checkable: bool = False, style: str = "") -> None:
        super().__init__(text)
        _control(self, text.strip("●… "), tip)
        self.setCheckable(checkable)
        self.setObjectName(style)
        self.setFixedHeight(
            theme.SMALL_HEIGHT if style in ("small", "tab") else theme.CONTROL_HEIGHT
        )

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in ENTER:
            self.click()
        else:
            super().keyPressEvent(event)


class Switch(QCheckBox):
    _TRACK, _GAP = QSize(26, 14), 6

    def __init__(self, text: str, tip: str) -> None:
        super().__init__(text)
        _control(self, text, tip)
        self.setStyleSheet("font-size: 12px")
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)

    def sizeHint(self) -> QSize:
        self.ensurePolished()
        words = self.fontMetrics().horizontalAdvance(self.text())
        return QSize(self._TRACK.width() + 2 * self._GAP + words + 2, theme.SMALL_HEIGHT)

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def hitButton(self, place: QPoint) -> bool:
        return self.rect().contains(place)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in ENTER:
            self.click()
        else:
            super().keyPressEvent(event)

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        on, (width, height) = self.isChecked(), (self._TRACK.width(), self._TRACK.height())
        track = QRectF(3, (self.height() - height) / 2, width, height)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self.hasFocus():
                painter.setPen(theme.colour(theme.TEXT))
                painter.drawRoundedRect(_outline(self), theme.RADIUS, theme.RADIUS)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.colour(theme.TEXT if on else theme.LINE))
            painter.drawRoundedRect(track, height / 2, height / 2)
            painter.setBrush(theme.colour(theme.CARD if on else theme.DIM))
            shift = (width - height) / 2 * (1 if on else -1)
            painter.drawEllipse(track.center() + QPointF(shift, 0), height / 2 - 2, height / 2 - 2)
            painter.setPen(theme.colour(theme.TEXT if on else theme.DIM))
            painter.drawText(
                self.rect().adjusted(3 + width + self._GAP, 0, 0, 0), LEFT, self.text()
            )


def _outline(widget: QWidget) -> QRectF:
    return QRectF(widget.rect()).adjusted(0.5, 0.5, -0.5, -0.5)


class Choice(QComboBox):
    """Changes only when an entry of the open list is picked: a stray key restarts nothing."""

    picked = Signal(object)  # that entry's value
    _OPENING = (*ENTER, Key.Key_Space, Key.Key_Up, Key.Key_Down, Key.Key_F4)
    _MARGIN, _ARROW = 9, 22

    def __init__(
        self,
        name: str,
        tip: str,
        entries: Iterable[tuple[str, object]] = (),
        captioned: bool = False,
        small: bool = True,
    ) -> None:
        super().__init__()
        _control(self, name, tip)
        self._caption = f"{name}  " * captioned
        self.setItemDelegate(QStyledItemDelegate(self))
        self.setMaxVisibleItems(16)
        self.setFixedHeight(theme.SMALL_HEIGHT if small else theme.CONTROL_HEIGHT)
        if small:
            self.setStyleSheet("QComboBox { font-size: 12px }")
        for text, value in entries:
            self.addItem(text, value)
        self.activated.connect(lambda index: self.picked.emit(self.itemData(index)))

    def show_value(self, value: object, text: str = "") -> None:
        """One that is not in the list joins it, as `text`."""
        if value != self.currentData():
            values = [self.itemData(index) for index in range(self.count())]
            if value not in values:
                self.addItem(text, value)
            self.setCurrentIndex([*values, value].index(value))

    def sizeHint(self) -> QSize:
        self.ensurePolished()
        texts = [self._caption + self.itemText(index) for index in range(self.count())]
        widest = max(map(self.fontMetrics().horizontalAdvance, texts), default=0)
        return QSize(widest + self._MARGIN + self._ARROW + 2, self.height())

    def minimumSizeHint(self) -> QSize:
        return QSize(min(self.sizeHint().width(), 120), self.height())

    def showPopup(self) -> None:
        if view := self.view():
            view.setMinimumWidth(min(view.sizeHintForColumn(0) + 8, 700))
        super().showPopup()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in self._OPENING:
            self.showPopup()
        elif event:
            event.ignore()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        box = self.rect().adjusted(self._MARGIN, 0, -self._ARROW, 0)
        tip = QPointF(self.width() - 12, self.height() / 2 + 2)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(theme.colour(theme.TEXT, 255 * self.hasFocus()))
            painter.setBrush(theme.colour(theme.HOVER if self.underMouse() else theme.RAISED))
            painter.drawRoundedRect(_outline(self), theme.RADIUS, theme.RADIUS)
            painter.setPen(QPen(theme.colour(theme.DIM), 1.5))
            painter.drawPolyline(QPolygonF([tip + QPointF(-4, -4), tip, tip + QPointF(4, -4)]))
            painter.drawText(box, LEFT, self._caption)
            painter.setPen(theme.colour(theme.TEXT))
            box.adjust(self.fontMetrics().horizontalAdvance(self._caption), 0, 0, 0)
            draw_elided(painter, box, self.currentText())


class Slider(QSlider):
    def __init__(self, name: str, tip: str, low: int, high: int, step: int = 1) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        _control(self, name, tip)
        self.setRange(low, high)
        self.setSingleStep(step)
        self.setPageStep(step)

    def show_value(self, value: int) -> None:
        """Without a signal, and not from under the user's hand."""
        if not self.isSliderDown():
            self.blockSignals(True)
            self.setValue(value)
            self.blockSignals(False)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


def row(*items: QWidget | int | None, spacing: int = 8) -> QHBoxLayout:
    """Widgets side by side; a number is a gap and None a stretch."""
    return _filled(QHBoxLayout(), items, spacing)


def column(*items: QWidget | QHBoxLayout | int | None, spacing: int = 4) -> QVBoxLayout:
    """As `row`, from top to bottom."""
    return _filled(QVBoxLayout(), items, spacing)


def _filled(
    layout: _Box, items: Iterable[QWidget | QHBoxLayout | int | None], spacing: int
) -> _Box:
    across = isinstance(layout, QHBoxLayout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for item in items:
        if item is None:
            layout.addStretch()
        elif isinstance(item, int):
            layout.addSpacing(item)
        elif isinstance(item, QWidget):
            layout.addWidget(item, int(across and isinstance(item, ElidedLabel)))
        else:
            layout.addLayout(item)
    return layout


class Card(QFrame):
    def __init__(self, name: str, *header: QWidget | int | None) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setAccessibleName(name)
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(12, 8, 12, 8)
        self.body.setSpacing(6)
        self.body.addLayout(row(*header, spacing=6))
