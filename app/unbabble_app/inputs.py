"""An input as the user names it, and the one place that opens it."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from unbabble.live import Input, Microphones, find_device, load_profiles
from unbabble_app.config import SeparatorConfig
from unbabble_app.demo.room import CHANNELS, NAME, DemoRoom
from unbabble_app.demo.scenes import opening
from unbabble_app.demo.sound import RATE, DemoSound
from unbabble_app.file_player import FilePlayer
from unbabble_app.terminal import compile_engine, warn

_AHEAD_SECONDS = 0.4  # a drag or a jump is heard this soon; a longer stall of Python is a gap


class OpenInput(NamedTuple):
    source: Input
    demo: DemoSound | None = None
    player: FilePlayer | None = None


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
        return NAME if self.is_demo else str(self.path or self.device)

    def open(
        self,
        config: SeparatorConfig,
        prepare: Callable[[], None],
        room: DemoRoom | None = None,
        position: float = 0.0,
    ) -> OpenInput:
        """Refuses what cannot work before it calls `prepare`, which may compile for a minute.

        room: for the demo, one that may change meanwhile. position: in a file, in seconds.
        """
        if self.path:
            player = FilePlayer(self.path, position)
            prepare()
            return OpenInput(player.playback(self.channels, _AHEAD_SECONDS), player=player)
        if self.device is None:
            config.check(self.channels or CHANNELS, RATE)
            prepare()
            sound = DemoSound(room or DemoRoom(opening(config)))
            return OpenInput(sound.playback(self.channels, _AHEAD_SECONDS if room else None), sound)
        source = Microphones(find_device(self.device or None), self.channels, self.rate, self.block)
        config.check(source.channels, source.sample_rate)
        prepare()
        return OpenInput(source)


def open_for_terminal(
    options: argparse.Namespace, config: SeparatorConfig, sound_first: bool = False
) -> Input:
    for problem in [] if options.demo else load_profiles()[1]:
        warn(problem)
    device = None if options.demo else options.device or ""
    spec = InputSpec(device, None, options.channels, options.rate, options.block)
    return spec.open(config, lambda: compile_engine(sound_first)).source


def describe(source: Input) -> str:
    channels = ",".join(map(str, source.channels))
    known = f" ({source.profile.name})" if source.profile else ""
    return f"{source.name}{known}, channels {channels} at {source.sample_rate} Hz"
