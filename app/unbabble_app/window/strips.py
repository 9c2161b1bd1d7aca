"""A strip for the microphone, and one for a talker."""

import cmath
import math

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QFocusEvent, QKeyEvent, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QLineEdit, QWidget

from unbabble_app.conversation import Person
from unbabble_app.view_model import ViewModel
from unbabble_app.window import theme
from unbabble_app.window.spectrogram import SpectrogramView
from unbabble_app.window.widgets import (
    ENTER,
    Align,
    Button,
    ElidedLabel,
    Key,
    Signal,
    column,
    described,
    label,
    row,
)

SIDE_WIDTH = 300
_BADGE_WIDTH, _BADGE_RADIUS = 44, 12
_NAME_LENGTH = 40
_STATES = {
    None: "no talker now",
    "converging": "converging",
    "separated": "separated",
    "cannot-separate": "not separated",
}
_FAULTS = {"twin": "a twin", "weak": "too weak"}


def toward(degrees: float, distance: float) -> QPointF:
    """On the screen, where y runs down."""
    offset = cmath.rect(distance, math.radians(degrees))
    return QPointF(offset.real, -offset.imag)


def paint_badge(
    painter: QPainter, centre: QPointF, radius: float, ink: str, text: str, lit: bool
) -> None:
    painter.setPen(QPen(theme.colour(ink), 1.5))
    painter.setBrush(theme.colour(ink if lit else theme.WELL))
    painter.drawEllipse(centre, radius, radius)
    painter.setPen(theme.colour(theme.WELL if lit else ink))
    painter.setFont(theme.font(round(radius) + 1, bold=True))
    disc = QRectF(-radius, -radius, 2 * radius, 2 * radius).translated(centre)
    painter.drawText(disc, Align.AlignCenter, text)


class _Side(QWidget):
    """Behind a strip's words: its badge, with a dot toward the talker, and its light."""

    def __init__(self, ink: str, number: int | None) -> None:
        super().__init__()
        self._ink, self._number = ink, number
        self.lit = False
        self._direction: float | None = None
        self.setFixedWidth(SIDE_WIDTH)

    def show_talker(self, lit: bool, direction: float | None) -> None:
        if (lit, direction) != (self.lit, self._direction):
            self.lit, self._direction = lit, direction
            self.update()

    def paintEvent(self, _event: QPaintEvent | None) -> None:
        centre = QPointF(_BADGE_WIDTH / 2, self.height() / 2)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            if self.lit:
                painter.setBrush(theme.colour(self._ink, 34))
                painter.drawRoundedRect(self.rect(), theme.RADIUS, theme.RADIUS)
            painter.setBrush(theme.colour(self._ink))
            if self._number is None:
                for degrees in range(0, 360, 60):
                    painter.drawEllipse(centre + toward(degrees, 9), 2.2, 2.2)
                return
            if self._direction is not None:
                painter.drawEllipse(centre + toward(self._direction, _BADGE_RADIUS + 4.5), 2.2, 2.2)
            paint_badge(painter, centre, _BADGE_RADIUS, self._ink, str(self._number), self.lit)


class Strip(QWidget):
    def __init__(self, name: str, ink: str, number: int | None, *heading: QWidget | None) -> None:
        super().__init__()
        self.side, self.details = _Side(ink, number), ElidedLabel(11)
        self.spectrogram = SpectrogramView(name, ink)
        words = column(
            None, row(*heading, spacing=4), row(3, self.details, spacing=0), None, spacing=0
        )
        words.setContentsMargins(_BADGE_WIDTH, 0, 6, 0)
        self.side.setLayout(words)
        self.setLayout(row(self.side, self.spectrogram, spacing=6))


class MicrophoneStrip(Strip):
    def __init__(self) -> None:
        tip = "Flip between the raw microphone and the talkers you hear, at matched loudness (A)"
        raw, title = Button("Hear raw", tip, True, "small"), label("Microphone", "headline")
        title.setIndent(3)
        super().__init__("the microphone", theme.MIXTURE, None, title, None, raw)
        self.raw = raw

    def follow(self, model: ViewModel) -> None:
        faults = [f"{n} is {_FAULTS.get(why, why)}" for n, why in model.left_out.items()]
        if faults:
            self.details.show_text(f"Left out: channel {', '.join(faults)}", theme.ALERT)
        else:
            channel, rate = (
                model.source.channels[model.first_sound_channel],
                model.source.sample_rate,
            )
            self.details.show_text(
                f"all mixed · channel {channel} · {rate / 1000:g} kHz", theme.DIM
            )


class _NameBox(QLineEdit):
    """Enter keeps the name and Esc the former one. Both give the keys back to the window."""

    renamed = Signal()

    def __init__(self, index: int, name: str) -> None:
        super().__init__(name)
        tip = "Type a name. It labels this talker's virtual microphone, turns and files"
        described(self, f"Name of talker {index + 1}", tip).setObjectName("name")
        self.setPlaceholderText(f"Talker {index + 1}")
        self.setMaxLength(_NAME_LENGTH)
        self.setCursorPosition(0)
        self.setFixedHeight(theme.SMALL_HEIGHT)
        self.setAcceptDrops(False)  # a file that is dropped here is for the window
        ink = theme.TALKERS[index]
        self.setStyleSheet(f"QLineEdit {{ color: {ink}; placeholder-text-color: {ink} }}")
        self._kept = name
        self.editingFinished.connect(self._keep)

    def show_name(self, name: str) -> None:
        self._kept = name
        self.setText(name)
        self.setCursorPosition(0)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in (*ENTER, Key.Key_Escape):
            if event.key() == Key.Key_Escape:
                self.setText(self._kept)
            self._keep()
            (self.window() or self).setFocus()
        else:
            super().keyPressEvent(event)

    def focusOutEvent(self, event: QFocusEvent | None) -> None:
        super().focusOutEvent(event)
        if not self.hasSelectedText():  # its own menu leaves the selection
            self.setCursorPosition(0)

    def _keep(self) -> None:
        self.setCursorPosition(0)
        if self.text() != self._kept:
            self._kept = self.text()
            self.renamed.emit()


class TalkerStrip(Strip):
    def __init__(self, index: int, name: str) -> None:
        number, name_box = index + 1, _NameBox(index, name)
        solo = Button("Solo", f"Hear this talker alone ({number})", True, "small")
        mute = Button(
            "Mute", f"Leave this talker out of what you hear (Ctrl+{number})", True, "small"
        )
        solo.setAccessibleName(f"Solo talker {number}")
        mute.setAccessibleName(f"Mute talker {number}")
        super().__init__(f"talker {number}", theme.TALKERS[index], number, name_box, solo, mute)
        self.name, self.solo, self.mute = name_box, solo, mute
        self.person: Person | None = None

    @property
    def in_use(self) -> bool:
        """The user has a hand on it, so it must not vanish."""
        return self.solo.isChecked() or self.mute.isChecked() or self.name.hasFocus()

    def show_person(self, person: Person | None, true: bool) -> None:
        """true: the separation is the true SIR, and no estimate."""
        self.person, person = person, person or Person()
        parts, tips = [_STATES[person.state]], []
        if person.separation_db is not None and (true or person.separation_db >= 1):
            decibels = person.separation_db // 1  # so that 10 is shown only once it is reached
            parts[0] += f", {theme.figure(decibels, '.0f' if true else '+.0f')} dB"
            tips.append("Their true SIR." if true else "Their estimated gain over everything else.")
        if person.direction is not None:
            parts.append(f"{person.direction:.0f}°")
            tips.append("Their direction, anticlockwise from the array's x axis.")
        if person.share:
            parts.append(f"{100 * person.share:.0f} % of talk")
            tips.append("Their share of the talking.")
        ink = theme.ALERT if person.state == "cannot-separate" else theme.DIM
        self.details.show_text(text := " · ".join(parts), ink, " ".join([f"{text}.", *tips]))

    def light(self, speaking: bool) -> None:
        self.side.show_talker(speaking, self.person.direction if self.person else None)
