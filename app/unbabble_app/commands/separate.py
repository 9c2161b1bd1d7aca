"""`unbabble separate`: files or a pipe through the streaming engine."""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from unbabble import InputError, Separator, learn_filters
from unbabble.files import AudioReader, ClosedPipeError, Health, check_channels, is_pipe
from unbabble.files.blocks import resampled, silence, working_rate
from unbabble.files.pipes import input_name, output_name
from unbabble_app.config import SeparatorConfig
from unbabble_app.file_input import align_inputs, open_inputs, read
from unbabble_app.file_output import open_outputs, plan_outputs
from unbabble_app.notes import note_idle_options
from unbabble_app.terminal import compile_engine, say, warn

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
        )
    reader.rewind()
    return replace(config, filters=filters, frozen=True, latency_ms=filters.latency_ms)


def _undelayed(separator: Separator, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The talkers with the engine's delay taken out, as long as the input."""
    early = separator.latency
    for block in blocks:
        yield separator.process(block)[early:]
        early = max(early - len(block), 0)
    yield separator.process(np.zeros((separator.latency, separator.channels)))[early:]


def _separated(
    separator: Separator, blocks: Iterable[np.ndarray], rate: int, health: Health
) -> Iterator[np.ndarray]:
    """The talkers at the input's `rate` and length, whatever rate the separator runs at."""

    def checked() -> Iterator[np.ndarray]:
        for block in blocks:
            health.feed(block)
            yield block

    mixture = resampled(checked(), separator.channels, rate, separator.sample_rate)
    talkers, done = _undelayed(separator, mixture), 0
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
        config.check(len(channels), rate := working_rate(reader.sample_rate))
        paths = plan_outputs(options, config.sources)
        align_inputs(reader, options)
        with open_outputs(paths, config.sources, reader) as write:
            compile_engine()
            if options.offline:
                config = _learn(reader, channels, config, options.latency_ms)
            separator, health = config.build(len(channels), rate), Health(channels)
            blocks = read(reader, channels, None if is_pipe(paths[0]) else "separating")
            try:
                for talkers in _separated(separator, blocks, reader.sample_rate, health):
                    write(talkers)
            except ClosedPipeError:
                _save_filters(separator, options)
                raise
            finally:
                blocks.close()  # ends the progress bar's line before any message
            if not health.frames:
                raise InputError(f"There is no readable audio in {name}. Record or copy it again.")
    _save_filters(separator, options)
    for problem in health.problems():
        warn(problem)
    if (status := separator.status()).state == "cannot-separate":
        warn(f"At the end, the talkers did not seem separated. {status.reason}")
    say(f"Wrote {', '.join(map(output_name, paths))}")


def _save_filters(separator: Separator, options: argparse.Namespace) -> None:
    if options.save_filters:
        separator.filters().save(options.save_filters)
