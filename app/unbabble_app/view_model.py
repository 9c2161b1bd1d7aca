"""One run of the engine, and what a display wants to know of it. No Qt."""

import itertools
import threading
from collections import deque
from dataclasses import dataclass

import numpy as np

from unbabble import Filters, prepare
from unbabble.analysis import Spectrogram, beam_patterns, directions, magnitude_response
from unbabble.live import Device, Session
from unbabble_app.config import SeparatorConfig
from unbabble_app.demo import DemoRoom
from unbabble_app.findings import Findings
from unbabble_app.inputs import InputSpec

ROWS, COLUMNS_PER_SECOND = 72, 60
_INSPECT_SECONDS = 0.4
_TRACE = 1e-6  # of the strongest filters' energy
_BLOCKS_HELD = 400  # 10 s of the session's blocks, in case the window is not drawing
_RMS_DECAY, _PEAK_DECAY = 0.9, 0.94  # per block of about 25 ms: 250 and 400 ms


@dataclass(frozen=True, eq=False)
class Inspection:
    """The filters being applied, and what follows from them. New only when they are."""

    filters: Filters
    magnitude: tuple[np.ndarray, np.ndarray]
    beams: tuple[np.ndarray, np.ndarray] | None = None  # with known geometry, once learnt
    directions: np.ndarray | None = None  # NaN for an output that is silent


@dataclass(frozen=True, eq=False)
class GroundTruth:
    """In the demo: which output each voice is on, and how cleanly."""

    outputs: list[int | None]  # of each voice
    sir: np.ndarray  # of each output; NaN where there is no voice, or no other to compare it with


def _sounding(filters: Filters) -> np.ndarray:
    """Whether each output passes more than a trace."""
    energies = np.square(filters.taps, dtype=float).sum((1, 2))
    return np.asarray(energies > _TRACE * energies.max())


def match_voices(table: np.ndarray, sounding: np.ndarray) -> GroundTruth:
    """Pair voices with sounding outputs for the highest SIR. `table` is (output, voice) in dB."""
    voices = table.shape[1]
    places: list[int | None] = [*np.flatnonzero(sounding).tolist()]
    outputs = max(
        itertools.permutations(places + [None] * (voices - len(places)), voices),
        key=lambda order: sum(table[q, voice] for voice, q in enumerate(order) if q is not None),
    )
    sir = np.full(len(table), np.nan)
    for voice, output in enumerate(outputs):
        if output is not None and voices > 1:
            sir[output] = table[output, voice]
    return GroundTruth(list(outputs), sir)


class ViewModel:
    def __init__(
        self,
        spec: InputSpec,
        config: SeparatorConfig,
        demo: DemoRoom,
        output: Device | None,
        seconds: float | None,
    ) -> None:
        self.spec, self._demo = spec, demo if spec.is_demo else None
        self.source = spec.open(config, demo, prepare)
        rate = self.source.sample_rate
        self.separator = config.build(self.source.channels, rate)
        self._findings = Findings(config, self.source.channels, "Set Talkers to Auto")
        self.warnings: list[str] = []  # about the talkers, at present
        self.news: deque[str] = deque()  # channels that were taken back
        self.columns: deque[np.ndarray] = deque(maxlen=_BLOCKS_HELD)  # (signal, column, row)
        self.channel_rms = self.channel_peak = np.zeros(self.source.width)
        self.spectrogram = Spectrogram(rate, 1 + self.separator.sources, ROWS, COLUMNS_PER_SECOND)
        self.failure: str | None = None  # of the inspections; the audio goes on
        self.inspection = self._inspect(self.separator.filters())
        self.truth: GroundTruth | None = None
        self._judged: tuple[Inspection, int] | None = None  # the filters and room of `truth`
        self.inspected_seconds = 0.0  # when both were last known to hold
        self._refresh()
        self.session = Session(
            self.source, self.separator, output=output, seconds=seconds, on_audio=self._observe
        )

    def start(self) -> None:
        self.session.start()
        threading.Thread(target=self._keep_fresh, name="unbabble-inspector", daemon=True).start()

    def _observe(self, channels: np.ndarray, talkers: np.ndarray) -> None:
        reference = channels[:, self.source.channels[0] - 1]
        self.columns.append(self.spectrogram.feed(np.column_stack([reference, talkers])))
        finite = np.nan_to_num(channels.astype(float), posinf=0, neginf=0)
        power = _RMS_DECAY * self.channel_rms**2 + (1 - _RMS_DECAY) * finite.var(0)
        self.channel_rms = np.sqrt(power)
        self.channel_peak = np.maximum(_PEAK_DECAY * self.channel_peak, abs(finite).max(0))

    def _keep_fresh(self) -> None:
        try:
            while not self.session.wait(_INSPECT_SECONDS):
                self._refresh()
        except Exception as error:
            self.failure = f"The plots of the filters stopped with {error!r}. Stop, then start."

    def _refresh(self) -> None:
        filters = self.separator.filters()
        if not np.array_equal(filters.taps, self.inspection.filters.taps):
            self.inspection = self._inspect(filters)
        if self._demo and self._judged != (self.inspection, self._demo.generation):
            self._judged = self.inspection, self._demo.generation
            table = self._demo.true_sir(filters, self.source.channels)
            self.truth = match_voices(table, _sounding(filters))
        status = self.separator.status()
        self.news += self._findings.follow(status)
        self.warnings, self.inspected_seconds = self._findings.current(), status.seconds

    def _inspect(self, filters: Filters) -> Inspection:
        magnitude, positions = magnitude_response(filters), self.source.positions
        sounding = _sounding(filters)  # a beam is a share among outputs, so it takes two
        if positions is None or sounding.sum() < 2 or not filters.taps[:, 1:].any():
            return Inspection(filters, magnitude)
        beams = beam_patterns(filters, positions)
        found = np.where(sounding, directions(filters, positions, beams), np.nan)
        return Inspection(filters, magnitude, beams, found)
