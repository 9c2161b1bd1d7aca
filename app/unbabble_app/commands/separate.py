"""`unbabble separate`: files or a pipe through the streaming engine."""

import argparse
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from unbabble import InputError, Separator, UnbabbleError, learn_filters
from unbabble.files import AudioReader, ClosedPipeError, Health, check_channels, is_pipe
from unbabble.files.blocks import resampled, working_rate
from unbabble.files.pipes import input_name, output_name
from unbabble_app.config import SeparatorConfig
from unbabble_app.file_input import align_inputs, open_inputs, read
from unbabble_app.file_output import open_chosen_outputs, open_outputs, plan_outputs
from unbabble_app.file_run import separated
from unbabble_app.findings import Findings, count_of
from unbabble_app.notes import note_idle_options
from unbabble_app.spool import keep_outputs
from unbabble_app.terminal import compile_engine, note, say, warn
from unbabble_app.turn_output import open_turns

_SEPARATED_RATE = 16_000
_OFFLINE_LATENCY_MS = 100  # more than the engine can use


def _learn(
    reader: AudioReader,
    channels: tuple[int, ...],
    config: SeparatorConfig,
    latency_ms: float | None,
) -> SeparatorConfig:
    shape, rate = "{desc}: {percentage:3.0f}%|{bar}|", working_rate(reader.sample_rate)
    with tqdm(desc="learning", total=1, bar_format=shape, delay=0.5, disable=None) as bar:
        filters = learn_filters(
            resampled(read(reader, channels, "reading"), len(channels), reader.sample_rate, rate),
            len(channels),
            rate,
            config.sources,
            config.algorithm,
            latency_ms=latency_ms or _OFFLINE_LATENCY_MS,
            variant=config.variant,
            progress=lambda share: bar.update(share - bar.n),
            reference=config.reference_among(channels),
            dereverb=config.dereverb,
        )
    reader.rewind()
    config = replace(config, suppress=config.suppress_db)  # these filters are not the user's
    return replace(config, filters=filters, frozen=True, latency_ms=filters.latency_ms)


def run(options: argparse.Namespace) -> None:
    config = SeparatorConfig().with_options(options)
    if options.offline and options.filters:
        raise InputError("--offline learns its own filters. Leave out --filters, or use --freeze.")
    note_idle_options(options, config.algorithm)
    with open_inputs(options) as reader:
        name = input_name(options.inputs[0]) if len(options.inputs) == 1 else "the set of files"
        wanted = options.channels or range(1, reader.channels + 1)
        channels = check_channels(wanted, reader.channels, name)
        config.check(channels, rate := working_rate(reader.sample_rate))
        outputs = config.outputs(len(channels))
        paths = plan_outputs(options, outputs)
        align_inputs(reader, options)
        findings = Findings(replace(config, frozen=config.frozen or options.offline), channels)
        choosing = config.auto and not any(map(is_pipe, paths))  # a pipe cannot wait for the end

        def kept() -> list[int]:
            return (findings.talker_outputs() or [0]) if choosing else list(range(outputs))

        recording = None if is_pipe(options.inputs[0]) else options.inputs[0].stem
        streaming = not choosing and any(map(is_pipe, [*paths, options.turns or paths[0]]))
        with (
            (
                open_chosen_outputs(paths, outputs, reader, kept)
                if choosing
                else open_outputs(paths, outputs, reader)
            ) as write,
            open_turns(options.turns, recording=recording) as turns,
        ):
            compile_engine()
            if options.offline:
                config = _learn(reader, channels, config, options.latency_ms)
            separator, health = config.build(channels, rate), Health(channels)
            blocks = read(reader, channels, None if is_pipe(paths[0]) else "separating")
            try:
                for talkers in separated(separator, blocks, reader.sample_rate, health, findings):
                    write(talkers)
                    if streaming:
                        turns.follow(separator)
            except ClosedPipeError:
                turns.finish(separator, kept())
                _save_filters(separator, options.save_filters, kept())
                raise
            finally:
                blocks.close()  # ends the progress bar's line before any message
            if not health.frames:
                raise InputError(f"There is no readable audio in {name}. Record or copy it again.")
            turns.finish(separator, kept())
    _save_filters(separator, options.save_filters, kept())
    _report(health, findings, kept())
    if reader.sample_rate > _SEPARATED_RATE and options.suppress is None and not config.suppress_db:
        note("Above 8 kHz every output has every talker. --suppress 30 gives that band to each.")
    if config.auto and (found := findings.talker_outputs()):
        numbers = ", ".join(str(q + 1) for q in found)
        where = "" if choosing else f", on output{'s' * (len(found) > 1)} {numbers} of {outputs}"
        say(f"Found {count_of(len(found))}{where}.")
    written = paths[: len(kept())] + [options.turns] * bool(options.turns and not turns.stopped)
    written += filter(None, [options.save_filters])
    if stale := [path for path in paths[len(kept()) :] if path.exists()]:
        warn(f"Left from an earlier run, and not of this input: {', '.join(map(str, stale))}")
    say(f"Wrote {', '.join(map(output_name, written))}")
    if turns.failure:
        raise UnbabbleError(turns.failure)


def _report(health: Health, findings: Findings, written: list[int]) -> None:
    for text in findings.log.late_entries():
        note(text)
    signal = health.problems(dead_and_twins=False) + findings.log.history(health)
    for problem in signal + findings.overall(written):
        warn(problem)


def _save_filters(separator: Separator, path: Path | None, written: list[int]) -> None:
    if path:
        filters = separator.filters()
        replace(filters, taps=keep_outputs(filters.taps, written, axis=0)).save(path)
