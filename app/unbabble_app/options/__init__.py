"""The command line's grammar."""

import argparse
from importlib.metadata import version
from pathlib import Path

from unbabble_app.options.files import add_separate, add_study
from unbabble_app.options.live import add_live, add_profile


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="unbabble",
        description="Hear each talker at a microphone array alone. With no command: the window.",
    )
    parser.add_argument("--version", action="version", version=f"unbabble {version('unbabble')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, job: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")

    gui = command("gui", "open the window")
    gui.add_argument("--screenshot", type=Path, metavar="PNG",
                     help="save a picture at the end of the duration (default: 10 s)")  # fmt: skip
    add_live(gui)
    add_live(command("live", "separate live, in the terminal"))
    add_separate(command("separate", "separate a recording"))
    devices = command("devices", "list what is plugged in, and how it would be used")
    devices.add_argument("--json", action="store_true", help="print JSON instead of text")
    add_profile(command("profile", "measure latency and load"))
    add_study(command("study", "run the paper's comparison of the algorithms"))
    if not arguments or (
        arguments[0][:1] == "-" and arguments[0] not in ("-h", "--help", "--version")
    ):
        arguments = ["gui", *arguments]
    return parser.parse_args(arguments)
