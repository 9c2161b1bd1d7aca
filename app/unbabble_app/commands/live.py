"""`unbabble live`: separate in the terminal."""

import argparse
import sys
from contextlib import suppress

import numpy as np
from tqdm import tqdm

from unbabble import Status, UnbabbleError
from unbabble.files import is_pipe
from unbabble.live import Session
from unbabble.status import COMPILING
from unbabble_app.config import SeparatorConfig
from unbabble_app.findings import Findings, count_of
from unbabble_app.inputs import describe, open_for_terminal
from unbabble_app.notes import note_idle_options
from unbabble_app.outputs import (
    FEEDBACK_WARNING,
    check_listen,
    check_outputs,
    find_monitor,
    find_talker_device,
    microphones_notice,
    output_problems,
)
from unbabble_app.terminal import note, say, warn
from unbabble_app.turn_output import TurnOutput, open_turns

_REFRESH_SECONDS = 0.2


def _status_line(status: Status, session: Session) -> str:
    """Each talker who is present has their number, a star while they speak, and their level."""
    levels = 20 * np.log10(status.output_rms + 2e-5)
    present = [f"{t.output + 1}{' *'[t.speaking]}{levels[t.output]:4.0f}" for t in status.talkers]
    talkers = f"talkers {', '.join(present)} dBFS" if present else "no talker"
    talkers += f" +{status.extra_talkers} more" * bool(status.extra_talkers)
    timing = session.timing()
    return (
        f"{status.seconds:6.1f} s  {status.state:15}  {talkers}  "
        f"effort {session.separator.effort:g}  load {timing.load:3.0%}  dropouts {timing.dropouts}"
    )


def _watch(session: Session, findings: Findings, told: set[str], turns: TurnOutput) -> None:
    """A line that updates on a terminal; elsewhere, a line when the state or the talkers change."""
    state, listening = ("", [0]), session.listening
    losses = 0  # each is told once as it begins, and in full at the end
    with tqdm(bar_format="{desc}", disable=None) as line:
        while not (
            session.wait(_REFRESH_SECONDS)
            or session.recording_failure
            or session.pipe_closed
            or turns.stopped
        ):
            turns.follow(session.separator)
            status = session.separator.status()
            line.set_description_str(_status_line(status, session))
            former, state = state, (status.state, [talker.output for talker in status.talkers])
            if state != former and not sys.stderr.isatty():
                say(_status_line(status, session))
            for text in findings.follow(status):
                note(text)
            problems = {*session.problems, *findings.current()}
            if listening and not session.listening and not session.wait(1.5):
                problems.add(f'The output "{listening.name}" was lost. Separation goes on.')
                listening = None
            for problem in sorted(problems - told):
                warn(problem)
            told |= problems
            for loss in session.losses[losses:]:
                warn(loss)
                losses += 1
        session.close()


def run(options: argparse.Namespace) -> None:
    config = SeparatorConfig().with_options(options)
    check_outputs(options, config)
    note_idle_options(options, config.algorithm)
    output, talker_device = find_monitor(options), find_talker_device(options.talker_device)
    source = open_for_terminal(options, config, sound_first=options.duration is None)
    separator = config.build(source.channels, source.sample_rate)
    check_listen(options, separator.sources)
    recording = options.record.stem if options.record and not is_pipe(options.record) else None
    findings, told = Findings(config, source.channels), set[str]()
    with (
        open_turns(options.turns, source.positions, recording) as turns,
        Session(
            source,
            separator,
            output=output,
            seconds=options.duration,
            virtual_mics=options.virtual_mics,
            talker_device=talker_device,
            adapt_effort=config.effort is None,
        ) as session,
    ):
        heard = [options.listen - 1] if options.listen else range(separator.sources)
        session.set_mix(heard, gain_db=options.gain_db or 0)
        session.record(options.record, options.record_input)
        talkers = "up to " * config.auto + count_of(separator.sources)
        say(f"Separating {talkers} with {config.algorithm}: {describe(source)}.")
        if session.virtual_mics:
            say(microphones_notice(separator.sources))
        if output and not options.demo:
            warn(FEEDBACK_WARNING)
        elif not (
            output or talker_device or session.recording or session.virtual_mics or options.turns
        ):
            say("Add --listen N to hear a talker, --record OUT.wav, or --virtual-mics.")
        with suppress(KeyboardInterrupt):
            session.start()
            say("Ctrl-C stops.")
            _watch(session, findings, told, turns)
        session.close()
        turns.finish(separator, range(separator.sources))
    findings.follow(status := separator.status())
    compiling = status.reason == COMPILING
    cut_short = session.pipe_closed or turns.reader_left  # a reader may leave at any time
    unused = [] if cut_short or compiling else findings.unused()
    for problem in sorted({*session.problems, *findings.current(), *unused} - told):
        warn(problem)
    if options.save_filters:
        separator.filters().save(options.save_filters)
    say(_status_line(separator.status(), session))
    if session.missing_seconds:
        warn(f"The input was {session.missing_seconds:.2f} s short of the clock: audio was lost.")
    if failures := [*filter(None, [session.failure, turns.failure]), *output_problems(session)]:
        raise UnbabbleError(" ".join(failures))
