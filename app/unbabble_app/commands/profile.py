"""`unbabble profile`: latency and load."""

import argparse
import json
from contextlib import suppress

from tqdm import tqdm

from unbabble import ALGORITHMS, InputError, UnbabbleError
from unbabble.files import check_writable
from unbabble.live import Device, Microphones, find_device, measure_round_trip
from unbabble_app.config import SeparatorConfig
from unbabble_app.inputs import describe, open_for_terminal
from unbabble_app.notes import note_idle_options
from unbabble_app.outputs import find_talker_device
from unbabble_app.profile_report import NO_LOOP, as_text, draw
from unbabble_app.profiler import run_in_real_time, smallest_safe_block, sweep
from unbabble_app.terminal import say, warn

_SECONDS = 3


def _has_microphones(options: argparse.Namespace) -> bool:
    try:
        Microphones(find_device(), options.channels)
    except UnbabbleError as error:
        say(f"Profiling the demo, without a device. {error}")
        return False
    return True


def _output(options: argparse.Namespace) -> Device | None:
    if options.output_device is not None:
        return find_device(options.output_device, output=True)
    with suppress(UnbabbleError):
        return None if options.demo else find_device(output=True)
    return None


def run(options: argparse.Namespace) -> int:
    config = SeparatorConfig().with_options(options)
    if options.save_filters:
        raise InputError("profile learns nothing worth saving. Leave out --save-filters.")
    if options.plot:
        check_writable(options.plot)
    if options.device is None and not options.demo:
        options.demo = not _has_microphones(options)
    note_idle_options(options, config.algorithm)
    source, output = open_for_terminal(options, config), _output(options)

    round_trip = None
    if options.round_trip and output and isinstance(source, Microphones):
        say(f'Playing a second of noise on "{output.name}".')
        round_trip = measure_round_trip(source, output)
    report = {
        "version": 1,
        "source": describe(source),
        "sample_rate": source.sample_rate,
        "channels": source.channels,
        "sources": config.outputs(len(source.channels)),
        "algorithm": config.algorithm,
        "round_trip_ms": round_trip,
        **run_in_real_time(
            source,
            config,
            output,
            max(options.duration or _SECONDS, 0.2),
            virtual_mics=options.virtual_mics,
            talker_device=find_talker_device(options.talker_device),
        ),
    }
    with tqdm(desc="sweeping", total=len(ALGORITHMS), disable=None, leave=False) as bar:
        rows = sweep(config, source.channels, source.sample_rate, bar.update)
    report |= {"sweep": rows, "smallest_safe_block": smallest_safe_block(rows)}

    print(json.dumps(report, indent=2) if options.json else as_text(report, options.round_trip))
    if options.plot:
        draw(report, options.plot)
    unheard = options.round_trip and round_trip is None
    if unheard and options.json:
        warn(NO_LOOP)
    return int(unheard)
