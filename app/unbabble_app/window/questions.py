"""Ask before anything interrupts a recording."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMessageBox, QWidget

from unbabble_app.supervisor import RUNNING, Supervisor


def _ask(parent: QWidget, text: str, yes: str, no: str) -> bool:
    box = QMessageBox(parent.window())
    box.setWindowTitle("Unbabble")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    agreed = box.addButton(yes, QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    box.exec()
    answer = box.clickedButton() is agreed
    box.deleteLater()
    return answer


def may_restart(parent: QWidget, supervisor: Supervisor) -> bool:
    text = (
        "This restarts the engine, which leaves a gap in the recording. What you have so far is "
        "saved, and the recording goes on in a new file."
    )
    recording = supervisor.recording and supervisor.phase == RUNNING
    return not recording or _ask(parent, text, "Restart", "Leave it as it is")


def may_stop(parent: QWidget, supervisor: Supervisor, verb: str) -> bool:
    text = "This ends the recording. What you have so far is saved."
    return not supervisor.recording or _ask(parent, text, verb, "Keep recording")


def may_quit(parent: QWidget, supervisor: Supervisor) -> bool:
    exporting = any(not task.essential for task in supervisor.tasks)
    if exporting and not _ask(parent, "This cancels the export.", "Quit", "Keep exporting"):
        return False
    return may_stop(parent, supervisor, "Quit")
