"""`unbabble separate`: a file through the streaming engine."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from unbabble import InputError, Separator, learn_filters
from unbabble.files import AudioReader, Health, check_channels, check_distinct, writing
from unbabble_app.notes import note_idle_options
from unbabble_app.recipe import Recipe
from unbabble_app.terminal import compile_engine, say, seconds_bar, warn

_OFFLINE_LATENCY_MS = 100  # more than the engine can use


def _output_paths(options: argparse.Namespace, talkers: int) -> list[Path]:
    path: Path = options.output
    if not options.split:
        return [path]
    if path.is_dir():
        path = path / "talker.wav"
    return [path.with_name(f"{path.stem}-{n + 1}{path.suffix or '.wav'}") for n in range(talkers)]


def _read(reader: AudioReader, channels: tuple[int, ...], label: str) -> Iterator[np.ndarray]:
    with seconds_bar(label, reader.frames and reader.frames / reader.sample_rate) as bar:
        for block in reader.blocks():
            yield block[:, np.array(channels) - 1]
            seconds = len(block) / reader.sample_rate
            bar.update(min(seconds, bar.total - bar.n) if bar.total else seconds)


def _learn(
    reader: AudioReader, channels: tuple[int, ...], recipe: Recipe, latency_ms: float | None
) -> Recipe:
    shape = "{desc}: {percentage:3.0f}%|{bar}|"
    with tqdm(desc="learning", total=1, bar_format=shape, delay=0.5, disable=None) as bar:
        filters = learn_filters(
            _read(reader, channels, "reading"),
            len(channels),
            reader.sample_rate,
            recipe.sources,
            recipe.algorithm,
            latency_ms=latency_ms or _OFFLINE_LATENCY_MS,
            variant=recipe.variant,
            progress=lambda share: bar.update(share - bar.n),
        )
    reader.rewind()
    return replace(recipe, filters=filters, frozen=True, latency_ms=filters.latency_ms)


def _aligned(separator: Separator, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The talkers with the engine's delay taken out, as long as the input."""
    early = separator.latency
    for block in blocks:
        yield separator.process(block)[early:]
        early = max(early - len(block), 0)
    yield separator.process(np.zeros((separator.latency, separator.channels)))[early:]


def _checked(blocks: Iterable[np.ndarray], health: Health) -> Iterator[np.ndarray]:
    for block in blocks:
        health.feed(block)
        yield block


def _open_outputs(
    stack: ExitStack, paths: list[Path], talkers: int, reader: AudioReader
) -> list[Callable[[np.ndarray], None]]:
    shape = reader.sample_rate, talkers // len(paths), reader.frames
    return [stack.enter_context(writing(path, *shape)) for path in paths]


def run(options: argparse.Namespace) -> None:
    recipe = Recipe().with_options(options)
    if options.offline and options.filters:
        raise InputError("--offline learns its own filters. Leave out --filters, or use --freeze.")
    note_idle_options(options, recipe.algorithm)
    with ExitStack() as stack:
        reader = stack.enter_context(AudioReader(options.inputs, options.salvage))
        name = str(options.inputs[0]) if len(options.inputs) == 1 else "The set of files"
        wanted = options.channels or range(1, reader.channels + 1)
        channels = check_channels(wanted, reader.channels, name)
        recipe.check(len(channels), reader.sample_rate)
        paths = _output_paths(options, recipe.sources)
        check_distinct([*paths, *filter(None, [options.save_filters])], options.inputs)
        check_distinct(paths, [options.filters] if options.filters else [])
        if len(set(reader.lengths)) > 1:
            warn("The files differ in length; the shorter ones are continued with silence.")
        writers = _open_outputs(stack, paths, recipe.sources, reader)

        compile_engine()
        if options.offline:
            recipe = _learn(reader, channels, recipe, options.latency_ms)
        separator, health = recipe.build(len(channels), reader.sample_rate), Health(channels)
        for talkers in _aligned(separator, _checked(_read(reader, channels, "separating"), health)):
            for write, part in zip(writers, np.hsplit(talkers, len(writers)), strict=True):
                write(part)
        if not health.frames:
            raise InputError(f"{name} holds no readable audio. Record or copy it again.")
    if options.save_filters:
        separator.filters().save(options.save_filters)
    for problem in health.problems():
        warn(problem)
    if (status := separator.status()).state == "cannot-separate":
        warn(f"At the end, the talkers did not seem separated. {status.reason}")
    say(f"Wrote {', '.join(map(str, paths))}")
