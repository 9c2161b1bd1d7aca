"""`unbabble separate`: files or a pipe through the streaming engine."""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from unbabble import InputError, Separator, learn_filters
from unbabble.files import AudioReader, ClosedPipeError, Health, check_channels, is_pipe
from unbabble.files.blocks import resampled, silence, working_rate
from unbabble.files.pipes import input_name, output_name
from unbabble_app.config import SeparatorConfig
from unbabble_app.file_input import align_inputs, open_inputs, read
from unbabble_app.file_output import open_chosen_outputs, open_outputs, plan_outputs
from unbabble_app.findings import Findings, count_of
from unbabble_app.notes import note_idle_options
from unbabble_app.spool import keep_outputs
from unbabble_app.terminal import compile_engine, note, say, warn

_OFFLINE_LATENCY_MS = 100  # more than the engine can use
_LOOKS_PER_SECOND = 4  # at the status; a talker counts as speaking for longer than that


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
        )
    reader.rewind()
    config = replace(config, suppress=config.suppress_db)  # these filters are not the user's
    return replace(config, filters=filters, frozen=True, latency_ms=filters.latency_ms)


def _undelayed(
    separator: Separator, blocks: Iterable[np.ndarray], findings: Findings
) -> Iterator[np.ndarray]:
    """The talkers with the engine's delay taken out, as long as the input."""
    early, step = separator.latency, separator.sample_rate // _LOOKS_PER_SECOND
    for block in itertools.chain(blocks, silence(separator.latency, separator.channels)):
        for start in range(0, len(block), step):
            talkers = separator.process(block[start : start + step])
            findings.follow(separator.status())
            yield talkers[early:]
            early = max(early - len(talkers), 0)


def _separated(
    separator: Separator,
    blocks: Iterable[np.ndarray],
    rate: int,
    health: Health,
    findings: Findings,
) -> Iterator[np.ndarray]:
    """The talkers at the input's `rate` and length, whatever rate the separator runs at."""

    def checked() -> Iterator[np.ndarray]:
        for block in blocks:
            health.feed(block)
            yield block

    mixture = resampled(checked(), separator.channels, rate, separator.sample_rate)
    talkers, done = _undelayed(separator, mixture, findings), 0
    for block in resampled(talkers, separator.sources, separator.sample_rate, rate):
        yield (block := block[: health.frames - done])
        done += len(block)
    yield from silence(health.frames - done, separator.sources)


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

        with (
            open_chosen_outputs(paths, outputs, reader, kept)
            if choosing
            else open_outputs(paths, outputs, reader)
        ) as write:
            compile_engine()
            if options.offline:
                config = _learn(reader, channels, config, options.latency_ms)
            separator, health = config.build(channels, rate), Health(channels)
            blocks = read(reader, channels, None if is_pipe(paths[0]) else "separating")
            try:
                for talkers in _separated(separator, blocks, reader.sample_rate, health, findings):
                    write(talkers)
            except ClosedPipeError:
                _save_filters(separator, options.save_filters, kept())
                raise
            finally:
                blocks.close()  # ends the progress bar's line before any message
            if not health.frames:
                raise InputError(f"There is no readable audio in {name}. Record or copy it again.")
    _save_filters(separator, options.save_filters, kept())
    _report(health, findings, kept())
    if config.auto and (found := findings.talker_outputs()):
        where = (
            "" if choosing else f", on output {', '.join(str(q + 1) for q in found)} of {outputs}"
        )
        say(f"Found {count_of(len(found))}{where}.")
    say(f"Wrote {', '.join(map(output_name, paths[: len(kept())]))}")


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
