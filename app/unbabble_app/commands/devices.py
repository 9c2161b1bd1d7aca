"""`unbabble devices`: what is plugged in, and how it would be used."""

import argparse
import json
from dataclasses import asdict
from typing import Any

from unbabble import InputError
from unbabble.live import Device, Microphones, list_devices, load_profiles, profiles_folder
from unbabble_app.terminal import plain, warn


def _report(device: Device) -> dict[str, Any]:
    report = asdict(device) | {"array": None, "use": None, "note": None}
    try:
        source = Microphones(device)
    except InputError as error:
        return report | {"note": str(error)}
    if source.device != device:
        return report | {"note": f'Stands for "{source.name}", the desktop\'s default microphone.'}
    positions = None if source.positions is None else (source.positions * 1000).round(1).tolist()
    use = {
        "channels": source.channels,
        "sample_rate": source.sample_rate,
        "positions_mm": positions,
    }
    return report | {"array": source.profile.name if source.profile else None, "use": use}


def _lines(report: dict[str, Any]) -> list[str]:
    defaults = [f", default {end}" for end in ("input", "output") if report[f"default_{end}"]]
    lines = [
        "{index:3}  {name}  [{host_api}]  {inputs} in, {outputs} out, {sample_rate} Hz".format(
            **report
        )
        + "".join(defaults)
    ]
    if use := report["use"]:
        channels = ",".join(map(str, use["channels"]))
        kind = report["array"] or "Not a known array"
        lines.append(f"     {kind}: would use channels {channels} at {use['sample_rate']} Hz.")
    elif report["outputs"] and not report["inputs"]:
        doubt = "" if report["node"] else " If it should have microphones, it may be in use."
        lines.append(f"     For listening.{doubt}")
    else:
        lines.append(f"     {report['note']}")
    return lines


def run(options: argparse.Namespace) -> None:
    for problem in load_profiles()[1]:
        warn(problem)
    reports = [_report(device) for device in list_devices()]
    if options.json:
        print(json.dumps(reports, indent=2))
        return
    lines = [line for report in reports for line in _lines(report)]
    if not any(report["use"] for report in reports):
        lines.append("No microphone array was found. Plug one in, or try `unbabble --demo`.")
    lines.append(f"Array profiles of your own go in {profiles_folder()}")
    print("\n".join(map(plain, lines)))
