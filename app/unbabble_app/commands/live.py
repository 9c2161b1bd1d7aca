"""`unbabble live`: separate in the terminal."""

import argparse
import sys
from contextlib import suppress

import numpy as np
from tqdm import tqdm

from unbabble import Status, UnbabbleError
from unbabble.live import Session
from unbabble_app.config import SeparatorConfig
from unbabble_app.inputs import describe, open_for_terminal
from unbabble_app.notes import note_idle_options
from unbabble_app.outputs import (
    FEEDBACK_WARNING,
    check_outputs,
    find_monitor,
    find_talker_device,
    microphones_notice,
    output_problems,
)
from unbabble_app.terminal import say, warn

_REFRESH_SECONDS = 0.2


def _status_line(status: Status, session: Session) -> str:
    levels = " ".join(f"{level:4.0f}" for level in 20 * np.log10(status.output_rms + 1e-6))
    timing = session.timing()
    return (
        f"{status.seconds:6.1f} s  {status.state:15}  talkers {levels} dBFS  "
        f"load {timing.load:3.0%}  dropouts {timing.dropouts}"
    )


def _watch(session: Session) -> None:
    """A line that updates on a terminal; elsewhere, a line whenever the state changes."""
    told, state, listening = set[str](), "", session.listening
    losses = 0  # each is told once as it begins, and in full at the end
    with tqdm(bar_format="{desc}", disable=None) as line:
        while not (
            session.wait(_REFRESH_SECONDS) or session.recording_failure or session.pipe_closed
        ):
            status = session.separator.status()
            line.set_description_str(_status_line(status, session))
            if status.state != state and not sys.stderr.isatty():
                say(_status_line(status, session))
            state, problems = status.state, set(session.problems)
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
        for problem in sorted(set(session.problems) - told):
            warn(problem)


def run(options: argparse.Namespace) -> None:
    config = SeparatorConfig().with_options(options)
    check_outputs(options, config)
    note_idle_options(options, config.algorithm)
    output, talker_device = find_monitor(options), find_talker_device(options.talker_device)
    source = open_for_terminal(options, config)
    separator = config.build(len(source.channels), source.sample_rate)
    with Session(
        source,
        separator,
        output=output,
        seconds=options.duration,
        virtual_mics=options.virtual_mics,
        talker_device=talker_device,
    ) as session:
        heard = [options.listen - 1] if options.listen else range(separator.sources)
        session.set_mix(heard, gain_db=options.gain_db or 0)
        session.record(options.record, options.record_input)
        talkers = f"{separator.sources} talker{'s' * (separator.sources > 1)}"
        say(f"Separating {talkers} with {config.algorithm}: {describe(source)}.")
        if session.virtual_mics:
            say(microphones_notice(separator.sources))
        if output and not options.demo:
            warn(FEEDBACK_WARNING)
        elif not (output or talker_device or session.recording or session.virtual_mics):
            say("Add --listen N to hear a talker, --record OUT.wav, or --virtual-mics.")
        with suppress(KeyboardInterrupt):
            session.start()
            say("Ctrl-C stops.")
            _watch(session)
    if options.save_filters:
        separator.filters().save(options.save_filters)
    say(_status_line(separator.status(), session))
    if session.missing_seconds:
        warn(f"The input was {session.missing_seconds:.2f} s short of the clock: audio was lost.")
    if failures := [*filter(None, [session.failure]), *output_problems(session)]:
        raise UnbabbleError(" ".join(failures))
