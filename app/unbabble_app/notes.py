"""Tell the user of options that do nothing in the company of the others."""

import argparse

from unbabble_app.outputs import wants_monitor
from unbabble_app.terminal import say


def _learning_notes(options: argparse.Namespace, algorithm: str) -> list[tuple[str, str]]:
    if options.command == "profile":  # it runs every algorithm, and unfrozen too
        return []
    stated = {
        "--algorithm": options.algorithm is not None,
        "--memory": options.memory is not None,
        "--reference": options.reference is not None,
        "--dereverb": bool(options.dereverb),
        "--source-model": options.source_model != "gaussian",
        "--weighting": options.weighting != "block-online",
        "--no-permutation-repair": options.no_permutation_repair,
    }
    reasons = {}
    if algorithm in ("gradiva", "fdica"):
        reasons["--source-model"] = f"on {algorithm}, which is always Laplacian"
    if algorithm == "trinicon-ng":
        reasons["--no-permutation-repair"] = "on trinicon-ng, which has no bins to put in order"
    else:
        reasons["--weighting"] = f"on {algorithm}; it is for --algorithm trinicon-ng"
    if getattr(options, "offline", False):
        reason = "with --offline, which weights the whole file evenly"
        reasons |= dict.fromkeys(("--memory", "--weighting"), reason)
    if options.freeze:
        reasons |= dict.fromkeys(stated, "while --freeze keeps the filters from learning")
    return [(option, reasons[option]) for option in stated if stated[option] and option in reasons]


def _device_notes(options: argparse.Namespace) -> list[tuple[str, str]]:
    found = []
    if getattr(options, "demo", False):
        stated = ("rate", "block", "round_trip")
        found += [
            (f"--{name.replace('_', '-')}", "on the demo, which has no input device")
            for name in stated
            if getattr(options, name, None)
        ]
    if getattr(options, "gain_db", None) is not None and not wants_monitor(options):
        way = "press Listen" if options.command == "gui" else "add --listen or --output-device"
        found.append(("--gain-db", f"until you {way}; it changes only what you hear"))
    return found


def note_idle_options(options: argparse.Namespace, algorithm: str) -> list[str]:
    """Say which options do not apply, and return those sentences."""
    idle = _learning_notes(options, algorithm) + _device_notes(options)
    notes = [f"{option} has no effect {reason}." for option, reason in idle]
    for note in notes:
        say(f"unbabble: note: {note}")
    return notes
