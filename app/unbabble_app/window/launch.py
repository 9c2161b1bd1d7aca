"""Open the window as the command line asks, and end it when its time is up."""

import argparse
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from PyQt6.QtCore import QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PyQt6.QtWidgets import QApplication

from unbabble import InputError, UnbabbleError
from unbabble.files import replacing
from unbabble.files.pipes import is_pipe, is_standard
from unbabble_app.config import MAX_OUTPUTS, SeparatorConfig
from unbabble_app.inputs import InputSpec
from unbabble_app.notes import note_idle_options
from unbabble_app.outputs import (
    FEEDBACK_WARNING,
    check_outputs,
    output_problems,
    wants_monitor,
)
from unbabble_app.recording import Recording
from unbabble_app.supervisor import STOPPED, WAITING, Supervisor
from unbabble_app.task import as_user_error
from unbabble_app.terminal import say
from unbabble_app.window.main_window import MainWindow
from unbabble_app.window.settings import (
    LATENCY_RANGE,
    MEMORY_RANGE,
    SUPPRESS_RANGE,
    TALKER_RANGE,
    load_settings,
)
from unbabble_app.window.theme import apply_theme

_SCREENSHOT_SECONDS = 10


def _report_qt(kind: QtMsgType, _context: QMessageLogContext, text: str | None) -> None:
    if kind != QtMsgType.QtFatalMsg:
        say(f"Qt: {text}")
        return
    say(
        "unbabble: Qt cannot open the display. Check DISPLAY, and that the xcb libraries are "
        "installed (./bootstrap in the source does that on Debian and Ubuntu). "
        "`unbabble live` and `unbabble separate` need no display."
    )
    sys.stderr.flush()
    os._exit(1)  # Qt would abort next


def _application() -> QApplication:
    previous = qInstallMessageHandler(_report_qt)
    existing: object = QApplication.instance()
    app = existing if isinstance(existing, QApplication) else QApplication(["unbabble"])
    qInstallMessageHandler(previous)
    apply_theme(app)
    return app


def _check_ranges(config: SeparatorConfig) -> None:
    """Refuse options that no source could take. The rest is checked against each source."""
    for option, value, (low, high) in (
        ("--sources", config.outputs(MAX_OUTPUTS), TALKER_RANGE),
        ("--memory", config.memory, MEMORY_RANGE),
        ("--latency-ms", config.latency_ms, LATENCY_RANGE),
        ("--suppress", config.suppress_db, SUPPRESS_RANGE),
    ):
        if not low <= value <= high:
            raise InputError(f"{option} is {value:g}; choose from {low:g} to {high:g}.")


def build_window(options: argparse.Namespace) -> MainWindow:
    settings, note = load_settings()
    remembered = SeparatorConfig(
        settings.sources,
        settings.algorithm,
        settings.memory,
        settings.latency_ms,
        suppress=settings.suppress,
        dereverb=settings.dereverb,
    )
    config = remembered.with_options(options)
    _check_ranges(config)
    check_outputs(options, config)
    if options.turns and is_pipe(options.turns) and not is_standard(options.turns):
        raise InputError("The window cannot wait for a FIFO's reader. Give --turns a file, or -.")
    spec = InputSpec(options.device, None, options.channels, options.rate, options.block)
    supervisor = Supervisor(spec, config)
    supervisor.seconds = options.duration or (_SCREENSHOT_SECONDS if options.screenshot else None)
    supervisor.routes.output = options.output_device or settings.output or None
    supervisor.routes.listening = wants_monitor(options)
    feedback = FEEDBACK_WARNING if wants_monitor(options) and not options.demo else None
    notes = [feedback, note, *note_idle_options(options, config.algorithm)]
    supervisor.notice = " ".join(filter(None, notes)) or None
    supervisor.routes.talker_device = options.talker_device
    if options.record or options.record_input or options.turns:
        supervisor.record(Recording(options.record, options.record_input, options.turns))
    gain_db = settings.gain_db if options.gain_db is None else options.gain_db
    window = MainWindow(supervisor, settings, gain_db)
    if options.listen:
        window.talkers.strips[options.listen - 1].solo.click()
    stated = options.demo or options.device is not None
    start = stated or supervisor.seconds is not None
    supervisor.open(None if stated else settings.device, settings.channels, start)
    supervisor.offer_microphones(options.virtual_mics)
    return window


def _end_when_due(window: MainWindow, app: QApplication) -> None:
    """A timed run ends with its audio, with a failed start, or when a lost device stays away."""
    supervisor, lost_at = window.supervisor, None

    def check() -> None:
        nonlocal lost_at
        lost_at = (lost_at or time.monotonic()) if supervisor.phase == WAITING else None
        overdue = lost_at is not None and time.monotonic() - lost_at > (supervisor.seconds or 0)
        if supervisor.finished or overdue or (supervisor.phase == STOPPED and supervisor.error):
            app.exit()

    timer = QTimer(window)
    timer.timeout.connect(check)
    timer.start(50)


@contextmanager
def faults_shown(supervisor: Supervisor) -> Iterator[None]:
    """PyQt aborts on an exception in a slot unless there is a hook, and a recording would end."""

    def show(_kind: type[BaseException], error: BaseException, _trace: object) -> None:
        if isinstance(error, Exception):
            supervisor.error = as_user_error(error)

    former, sys.excepthook = sys.excepthook, show
    try:
        yield
    finally:
        sys.excepthook = former


def launch(options: argparse.Namespace) -> int:
    app = _application()
    window = build_window(options)
    supervisor = window.supervisor
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: app.exit())
    if supervisor.seconds is not None:
        _end_when_due(window, app)
    recording = supervisor.recording
    window.show()
    with faults_shown(supervisor):
        app.exec()
    try:
        error = supervisor.error if supervisor.seconds is not None else None
        if options.screenshot:
            window.refresh(everything=True)
            app.processEvents()
            with replacing(options.screenshot) as draft:
                if not window.grab().save(str(draft), "PNG"):
                    raise OSError(0, "the picture could not be saved")
    finally:
        window.close()
    if options.save_filters and supervisor.view_model:
        supervisor.view_model.separator.filters().save(options.save_filters)
    if supervisor.compiling:  # LLVM is busy on another thread, and would crash an orderly exit
        os._exit(0)
    if error:
        raise error
    problems = output_problems(supervisor.view_model.session) if supervisor.view_model else []
    problems += [recording.failure] if recording and recording.failure else []
    problems += [
        str(task.outcome) for task in supervisor.tasks if isinstance(task.outcome, Exception)
    ]
    if problems:
        raise UnbabbleError(" ".join(problems))
    return 0
