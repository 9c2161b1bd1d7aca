"""The options of the commands that open a device."""

import argparse
from pathlib import Path

from unbabble_app.options.separation import add_separation, add_turns
from unbabble_app.options.values import number


def add_devices(parser: argparse.ArgumentParser, duration: str) -> None:
    group = parser.add_argument_group("devices")
    add, either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    either(
        "--device",
        metavar="D",
        help="input, by number or part of its name (default: a known array, else the system's)",
    )
    either("--demo", action="store_true", help="use the simulated room instead of a device")
    add("--output-device", metavar="D", help="listen on this device; use headphones")
    add(
        "--virtual-mics",
        action="store_true",
        help='offer each talker as a microphone, "Unbabble talker 1" and so on; needs PipeWire',
    )
    add(
        "--talker-device",
        metavar="D",
        help="play each talker on their own channel of this device, such as a virtual cable",
    )
    add("--rate", type=int, metavar="HZ", help="input sample rate (default: the device's own)")
    add(
        "--block",
        type=number(int, 0, 8192),
        default=0,
        metavar="FRAMES",
        help="frames per callback (default: the driver's own)",
    )
    add("--duration", type=number(float, 0.01, 1e9), metavar="S", help=duration)  # fmt: skip


def add_live(parser: argparse.ArgumentParser) -> None:
    add_devices(parser, "stop after this many seconds of audio")
    add = parser.add_argument_group("listening and recording").add_argument
    add(
        "--listen",
        type=number(int, 1, 4),
        metavar="N",
        help="hear only this talker, on the output device or the system's",
    )
    add(
        "--gain-db",
        type=number(float, -60, 60),
        metavar="DB",
        help="listening volume (default: 0)",
    )
    add(
        "--record",
        type=Path,
        metavar="OUT",
        help="record the talkers, one per channel, as WAV; - is standard output",
    )
    add("--record-input", type=Path, metavar="RAW", help="record the chosen channels too")
    add_turns(add)
    add_separation(parser)


def add_profile(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--round-trip", action="store_true", help="play a burst of noise and find it in the input")
    add("--json", action="store_true", help="print JSON instead of tables")
    add("--plot", type=Path, metavar="PNG", help="also draw the results")
    add_devices(parser, "seconds of the real-time run (default: 3)")
    add_separation(parser)
