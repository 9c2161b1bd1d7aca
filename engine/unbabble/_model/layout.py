"""Turn a user's request into the engine's sizes, or say why it cannot be met."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from unbabble._native.packs import LANES
from unbabble.errors import InputError

MAX_CHANNELS = 16
MAX_MICROPHONES = 8
MAX_SOURCES = 4
RATES = (8_000, 96_000)
LATENCIES_MS = (5.0, 1000.0)
MEMORIES = (0.1, 3600.0)
EFFORTS = (0.05, 1.0)
DEFAULT_LATENCY_MS = 40.0
DEFAULT_MEMORY = 10.0
AUTO = "auto"
NOWHERE = -1  # in place of an output, a microphone or a slot
SHORT_FRAMES_PER_SEGMENT = 4  # a segment is the 64 ms by which an analysis frame advances

SPEECH_RATE = 16_000  # learning runs at this rate, or at the device's own if that is lower
SINC_REACH = 12  # half the resampling kernel, in samples of the learning rate
_FRAME_SECONDS = 0.256  # long enough to hold a meeting room's response
_QUANTUM_MS = 4  # at most; a longer one would save little work
_QUANTA_IN_LATENCY = 5  # at least, so that most of the latency goes to the look-ahead
_MOST_AHEAD = 4  # the look-ahead takes at most one tap in this many; the rest are for the room
_LOW_HZ = 2000  # at least
_BANDS = 32  # about as many as the ear has
_KNEE_HZ = 300  # bands are even below, and logarithmic above


@dataclass(frozen=True)
class Layout:
    channels: int
    microphones: tuple[int, ...]  # the channels in use
    sources: int  # outputs
    auto: bool  # whether the number of talkers is left open, so that outputs may stay unused
    reference: int  # the microphone as which talkers are heard, or NOWHERE for each one's own

    # At the device's rate.
    rate: int
    quantum: int  # frames rendered at a time, and so the buffering delay
    device_ahead: int  # the look-ahead: the tap that means "now"
    device_taps: int

    # At the learning rate.
    learning_rate: int
    taps: int  # also the length of an analysis frame; a stored block is twice as long
    ahead: int
    hop: int  # from one stored block to the next
    paper_frames: bool

    @property
    def frames_per_block(self) -> int:
        return 2 if self.paper_frames else 3

    @property
    def hop_seconds(self) -> float:
        return self.hop / self.learning_rate

    @property
    def packs(self) -> int:
        """The runs of bins in the spectrum of an analysis frame."""
        return self.taps // 2 // LANES

    @property
    def low_packs(self) -> int:
        """Those that hold most of a voice's power, and so get most of the learning."""
        return self.packs // _floor_power_of_two(self.learning_rate / 2 / _LOW_HZ)

    @property
    def loudness(self) -> np.ndarray:
        """Of each pack."""
        return loudness_at((np.arange(self.packs) + 0.5) / self.packs * self.learning_rate / 2)

    @property
    def band_edges(self) -> np.ndarray:
        """In packs: the bands in which talkers' directions are compared."""
        nyquist = self.learning_rate / 2
        hertz = np.geomspace(_KNEE_HZ, nyquist + _KNEE_HZ, _BANDS + 1) - _KNEE_HZ
        return np.unique(np.round(hertz / nyquist * self.packs).astype(np.int64))

    @property
    def short_frame(self) -> int:
        """The samples in a frame of about 32 ms; they follow each other at half overlap."""
        return 2 * self.hop // (self.frames_per_block * SHORT_FRAMES_PER_SEGMENT)

    @property
    def capacity(self) -> int:
        """The most sources that can be learnt at once, with an output or without."""
        return min(len(self.microphones), MAX_SOURCES)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the filters being learnt."""
        return self.capacity, len(self.microphones)

    @property
    def heard_shape(self) -> tuple[int, int]:
        return self.sources, len(self.microphones)


def loudness_at(hertz: np.ndarray) -> np.ndarray:
    """The weight of a power that undoes the pre-emphasis, down to a voice's pitch."""
    return 1 / (1 + (hertz / _KNEE_HZ) ** 2)


def check_range(name: str, value: object, limits: tuple[float, float], unit: str) -> float:
    low, high = limits
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} is {value!r}; choose from {low:g} to {high:g}{unit}.")
    return float(value)


def _check_count(name: str, value: object, limits: tuple[int, int], unit: str = "") -> int:
    number = check_range(name, value, limits, unit)
    if not number.is_integer():
        raise InputError(f"{name} is {value!r}; give a whole number.")
    return int(number)


def _check_choice_or_auto(name: str, value: object, most: int) -> int | None:
    if isinstance(value, str) and value == AUTO:
        return None
    return _check_count(name, value, (1, most), f', or "{AUTO}"')


def _floor_power_of_two(value: float) -> int:
    return 1 << int(math.log2(value))


def _share_latency(latency_ms: float, rate: int) -> tuple[int, int]:
    """The samples that each stage of the signal path may take: the buffer, then the filters."""
    latency = int(latency_ms * rate / 1000)
    quantum = _floor_power_of_two(min(rate * _QUANTUM_MS / 1000, latency / _QUANTA_IN_LATENCY))
    return quantum, latency - quantum


def latency_for(lookahead: int, rate: int) -> int:
    """In milliseconds: from this latency up, the filters' share holds this look-ahead."""
    return max(math.ceil(1000 * lookahead / rate) + _QUANTUM_MS, math.ceil(LATENCIES_MS[0]))


def plan_layout(
    channels: int,
    rate: int,
    sources: int | str,
    latency_ms: float,
    paper_frames: bool = False,
    lookahead: int | None = None,
    reference: int | str = AUTO,
) -> Layout:
    """`lookahead` is that of the filters to start from, which the layout then takes over."""
    if channels == 1:
        raise InputError(
            "There is only 1 channel, and separation needs at least 2 microphones. "
            "Use a stereo or multichannel source."
        )
    channels = _check_count("The number of channels", channels, (2, MAX_CHANNELS))
    rate = _check_count("The sample rate", rate, RATES, " Hz")
    stated = _check_choice_or_auto("The number of talkers", sources, MAX_SOURCES)
    sources = stated or min(channels, MAX_SOURCES)
    channel = _check_choice_or_auto("The reference microphone", reference, channels)
    latency_ms = check_range("The latency", latency_ms, LATENCIES_MS, " ms")
    if sources > channels:
        raise InputError(
            f"{sources} talkers need at least {sources} microphones, and there are {channels}. "
            f"Ask for at most {channels} talkers, or use more microphones."
        )
    spread = np.linspace(0, channels - 1, min(channels, MAX_MICROPHONES)).round()
    microphone = NOWHERE
    if channel:  # it takes the place of its nearest neighbour, if it is not among those in use
        microphone = int(abs(spread - (channel - 1)).argmin())
        spread[microphone] = channel - 1

    learning_rate = min(rate, SPEECH_RATE)
    taps = _floor_power_of_two(learning_rate * _FRAME_SECONDS * math.sqrt(2))  # the nearest
    taps //= 2 if paper_frames else 1
    ratio = rate / learning_rate
    reach = SINC_REACH if ratio > 1 else 0
    quantum, most_ahead = _share_latency(latency_ms, rate)
    device_ahead = min(most_ahead, math.ceil((taps // _MOST_AHEAD + reach) * ratio))
    if lookahead is not None:
        device_ahead = min(device_ahead, max(lookahead, math.ceil(SINC_REACH * 2 * ratio)))
    ahead = int(device_ahead / ratio) - reach
    return Layout(
        channels=channels,
        microphones=tuple(int(channel) for channel in spread),
        sources=sources,
        auto=stated is None,
        reference=microphone,
        rate=rate,
        quantum=quantum,
        device_ahead=device_ahead,
        device_taps=device_ahead + math.ceil((taps - ahead) * ratio),
        learning_rate=learning_rate,
        taps=taps,
        ahead=ahead,
        hop=taps if paper_frames else taps * 3 // 4,
        paper_frames=paper_frames,
    )
