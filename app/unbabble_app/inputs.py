"""An input as the user names it, and the one place that opens it."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unbabble.files import AudioReader
from unbabble.live import Input, Microphones, Playback, find_device, load_profiles
from unbabble_app import demo
from unbabble_app.config import SeparatorConfig
from unbabble_app.terminal import compile_engine, warn


@dataclass(frozen=True)
class InputSpec:
    """A file, a device, or with neither the demo."""

    device: str | None = None  # "" for the one that `find_device` prefers
    path: Path | None = None
    channels: tuple[int, ...] | None = None
    rate: int | None = None
    block: int = 0

    @property
    def is_demo(self) -> bool:
        return self.device is None and self.path is None

    @property
    def key(self) -> str:
        return demo.NAME if self.is_demo else str(self.path or self.device)

    def open(
        self, config: SeparatorConfig, room: demo.DemoRoom | None, prepare: Callable[[], None]
    ) -> Input:
        """Refuses what cannot work before it calls `prepare`, which may compile for a minute."""
        if self.path:
            prepare()
            return _play_file(self.path, self.channels)
        if self.device is None:
            config.check(self.channels or demo.CHANNELS, demo.RATE)
            prepare()
            voices = demo.VOICES if config.auto else int(config.sources)
            return (room or demo.DemoRoom()).open(voices, self.channels)
        source = Microphones(find_device(self.device or None), self.channels, self.rate, self.block)
        config.check(source.channels, source.sample_rate)
        prepare()
        return source


def _play_file(path: Path, channels: Sequence[int] | None) -> Playback:
    reader = AudioReader([path])

    def blocks() -> Iterator[np.ndarray]:
        with reader:
            yield from reader.blocks()

    return Playback(blocks(), reader.channels, reader.sample_rate, channels, name=path.name)


def open_for_terminal(options: argparse.Namespace, config: SeparatorConfig) -> Input:
    for problem in [] if options.demo else load_profiles()[1]:
        warn(problem)
    device = None if options.demo else options.device or ""
    spec = InputSpec(device, None, options.channels, options.rate, options.block)
    return spec.open(config, None, compile_engine)


def describe(source: Input) -> str:
    channels = ",".join(map(str, source.channels))
    known = f" ({source.profile.name})" if source.profile else ""
    return f"{source.name}{known}, channels {channels} at {source.sample_rate} Hz"
