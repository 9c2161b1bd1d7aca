"""What the command line says about a session's outputs, and what became of them."""

import argparse

from unbabble import InputError
from unbabble.files import TurnWriter, check_distinct
from unbabble.live import Device, Session, VirtualMicrophones, find_device
from unbabble_app.config import MAX_OUTPUTS, SeparatorConfig

FEEDBACK_WARNING = "Use headphones: a loudspeaker near the microphones will feed back."


def wants_monitor(options: argparse.Namespace) -> bool:
    return options.output_device is not None or options.listen is not None


def find_monitor(options: argparse.Namespace) -> Device | None:
    return find_device(options.output_device, output=True) if wants_monitor(options) else None


def find_talker_device(name: str | None) -> Device | None:
    return None if name is None else find_device(name, output=True)


def check_listen(options: argparse.Namespace, outputs: int) -> None:
    if options.listen is not None and options.listen > outputs:
        raise InputError(f"There is no talker {options.listen}. Choose from 1 to {outputs}.")


def check_outputs(options: argparse.Namespace, config: SeparatorConfig) -> None:
    """Refuse now what would otherwise fail after minutes of audio."""
    check_listen(options, config.outputs(MAX_OUTPUTS))
    names = ("record", "record_input", "turns", "save_filters", "screenshot")
    outputs = [path for name in names if (path := getattr(options, name, None))]
    kept = [options.filters] if options.filters and options.filters != options.save_filters else []
    check_distinct(outputs, kept)
    if getattr(options, "turns", None):
        TurnWriter.check(options.turns)
    if options.virtual_mics:
        VirtualMicrophones.check()


def output_problems(session: Session) -> list[str]:
    return [*filter(None, [session.recording_failure]), *session.losses]


def microphones_notice(talkers: int | str) -> str:
    last = " and so on" if isinstance(talkers, str) else f' to "Unbabble talker {talkers}"'
    return f'Choose "Unbabble talker 1"{last * (talkers != 1)} as the microphone in any program.'
