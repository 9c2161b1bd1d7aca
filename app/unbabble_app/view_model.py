"""One run of the engine, and the observations that a display wants of it. No Qt."""

import itertools
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unbabble import Filters
from unbabble.analysis import Spectrogram, beam_patterns, directions, magnitude_response
from unbabble.live import Device, Microphones, Playback, Session, find_device
from unbabble_app.demo import NAME, DemoRoom
from unbabble_app.inputs import open_file
from unbabble_app.recipe import Recipe

ROWS, COLUMNS_PER_SECOND = 72, 60
_INSPECT_SECONDS = 0.4


@dataclass(frozen=True)
class Choice:
    """A source, as the user names it: a file, a device, or with neither the demo."""

    device: str | None = None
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


@dataclass(frozen=True, eq=False)
class Inspection:
    """The filters being applied, and what follows from them."""

    seconds: float
    filters: Filters
    magnitude: tuple[np.ndarray, np.ndarray]
    beams: tuple[np.ndarray, np.ndarray] | None = None  # with known geometry, once learnt
    directions: np.ndarray | None = None
    voices: np.ndarray | None = None  # in the demo: which voice is on each output,
    true_sir: np.ndarray | None = None  # and how cleanly


class Run:
    def __init__(
        self,
        choice: Choice,
        recipe: Recipe,
        demo: DemoRoom,
        output: Device | None,
        seconds: float | None,
    ) -> None:
        self.choice, self._demo = choice, demo if choice.is_demo else None
        self.source: Microphones | Playback
        if choice.path:
            self.source = open_file(choice.path, choice.channels)
        elif choice.device is not None:
            device = find_device(choice.device)
            self.source = Microphones(device, choice.channels, choice.rate, choice.block)
        else:
            self.source = demo.open(recipe.sources, choice.channels)
        rate = self.source.sample_rate
        self.separator = recipe.build(len(self.source.channels), rate)
        self.columns: deque[np.ndarray] = deque(maxlen=400)  # (mixture then talkers, column, row)
        self.channel_rms = self.channel_peak = np.zeros(self.source.width)
        self.spectrogram = Spectrogram(rate, 1 + recipe.sources, ROWS, COLUMNS_PER_SECOND)
        self.inspection = self._inspect()
        self.session = Session(
            self.source, self.separator, output=output, seconds=seconds, on_audio=self._observe
        )

    def start(self) -> None:
        self.session.start()
        threading.Thread(target=self._keep_inspecting, daemon=True).start()

    def _observe(self, channels: np.ndarray, talkers: np.ndarray) -> None:
        reference = channels[:, self.source.channels[0] - 1]
        self.columns.append(self.spectrogram.feed(np.column_stack([reference, talkers])))
        finite = np.nan_to_num(channels.astype(float), posinf=0, neginf=0)
        self.channel_rms = np.sqrt(0.9 * self.channel_rms**2 + 0.1 * finite.var(0))
        self.channel_peak = np.maximum(0.94 * self.channel_peak, abs(finite).max(0))

    def _keep_inspecting(self) -> None:
        while not self.session.wait(_INSPECT_SECONDS):
            self.inspection = self._inspect()

    def _inspect(self) -> Inspection:
        filters, positions = self.separator.filters(), self.source.positions
        beams = found = voices = sir = None
        if positions is not None and filters.taps[:, 1:].any():
            beams, found = beam_patterns(filters, positions), directions(filters, positions)
        if self._demo:
            table = self._demo.true_sir(filters, self.source.channels)
            outputs = np.arange(len(table))
            orders = np.array(list(itertools.permutations(outputs)))
            voices = orders[table[outputs, orders].sum(1).argmax()]
            sir = table[outputs, voices]
        seconds = self.separator.status().seconds
        return Inspection(seconds, filters, magnitude_response(filters), beams, found, voices, sir)
