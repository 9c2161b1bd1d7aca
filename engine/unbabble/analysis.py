"""Signal processing for displays: spectrograms, responses, directions and the true SIR."""

from collections.abc import Sequence

import numpy as np

from unbabble.filters import Filters

_SOUND_SPEED = 343.0
_TOP_HZ = 8000
_STEERING_HZ = (300, 5000)
_STEERING_BINS = 240


def _spectra(filters: Filters, top_hz: float = _TOP_HZ) -> tuple[np.ndarray, np.ndarray]:
    size = 1 << (filters.taps.shape[2] - 1).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / filters.sample_rate)
    return hertz[hertz <= top_hz], np.fft.rfft(filters.taps, size)[..., hertz <= top_hz]


def magnitude_response(filters: Filters) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies up to 8 kHz, and the gains (talker, channel, frequency) in dB."""
    hertz, spectra = _spectra(filters)
    return hertz, 20 * np.log10(abs(spectra) + 1e-6)


def beam_patterns(filters: Filters, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Degrees anticlockwise from the x axis, and each output's share of a plane wave from there.

    positions: (channel, x and y) in metres. The shares, (talker, degree), are meaned over the
    speech band and sum to 1 over the talkers.
    """
    hertz, spectra = _spectra(filters, _STEERING_HZ[1])
    lowest, degrees = np.searchsorted(hertz, _STEERING_HZ[0]), np.arange(0, 360, 2)
    bins = np.linspace(lowest, len(hertz) - 1, _STEERING_BINS).astype(int)
    ahead = positions @ np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    phases = (2 * np.pi / _SOUND_SPEED * hertz[bins, None, None] * ahead).astype(np.float32)
    waves = np.cos(phases) + 1j * np.sin(phases)
    powers = abs(spectra[..., bins].transpose(2, 0, 1) @ waves) ** 2 + 1e-20
    return degrees, (powers / powers.sum(1, keepdims=True)).mean(0)


def directions(
    filters: Filters, positions: np.ndarray, beams: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """Each talker's direction in degrees: the one that their output passes and the others reject.

    A line array cannot tell front from back; its talkers are put to the left of the line from its
    first channel to its last, turned to point along +x (or +y, if it is upright).

    beams: their `beam_patterns`, if those are at hand.
    """
    degrees, shares = beams or beam_patterns(filters, positions)
    found = degrees[shares.argmax(1)].astype(float)
    _, extents, axes = np.linalg.svd(positions - positions.mean(0))
    if extents[1] > 0.02 * extents[0]:
        return found
    line = (np.degrees(np.arctan2(axes[0, 1], axes[0, 0])) + 89.999) % 180 - 89.999
    return (line + abs((found - line + 180) % 360 - 180)) % 360


def power_spectra(voices: Sequence[np.ndarray]) -> np.ndarray:
    """Long-term power spectra, (voice, bin), evenly from 0 Hz to Nyquist."""
    size = 4096
    frames = [
        voice[: len(voice) // size * size].reshape(-1, size) * np.hanning(size) for voice in voices
    ]
    return np.array([(abs(np.fft.rfft(each)) ** 2).mean(0) for each in frames])


def true_sir(filters: Filters, room: np.ndarray, voices: np.ndarray) -> np.ndarray:
    """Each voice's power over all the others' in each output, (output, voice) in dB.

    room: impulse responses (channel, voice, tap). voices: the dry voices' `power_spectra`.
    """
    size = 1 << (filters.taps.shape[2] + room.shape[2] - 1).bit_length()
    paths = np.einsum("qck,cvk->qvk", np.fft.rfft(filters.taps, size), np.fft.rfft(room, size))
    bins = np.linspace(0, voices.shape[1] - 1, paths.shape[2]).round().astype(int)
    powers = (abs(paths) ** 2 * voices[:, bins]).sum(2, dtype=float) + 1e-30
    return 10 * np.log10(powers / (powers.sum(1, keepdims=True) - powers + 1e-30))


class Spectrogram:
    """Turns a stream of (frame, signal) into columns of dB, on a mel-like scale up to 8 kHz."""

    def __init__(self, sample_rate: int, signals: int, rows: int, columns_per_second: int) -> None:
        size = 1 << round(np.log2(0.048 * sample_rate))
        self._hop, self._held = sample_rate // columns_per_second, np.zeros((size, signals))
        self._window = np.hanning(size) / np.hanning(size).sum()
        top = min(_TOP_HZ, sample_rate / 2)
        self.hertz = np.geomspace(760, top + 700, rows + 1)[:-1] - 700  # each row's lower edge
        self._edges = np.append(self.hertz, top) * size / sample_rate

    def feed(self, block: np.ndarray) -> np.ndarray:
        """The columns that this block completes: (signal, column, row)."""
        held = np.vstack([self._held, np.nan_to_num(block, posinf=0, neginf=0)])
        starts = np.arange(0, len(held) - len(self._window) + 1, self._hop)
        self._held = held[len(starts) * self._hop :]
        frames = held.T[:, starts[:, None] + np.arange(len(self._window))]
        powers = abs(np.fft.rfft(frames * self._window)[..., : int(self._edges[-1]) + 1]) ** 2
        rows = np.add.reduceat(powers, self._edges[:-1].round().astype(int), axis=2)
        return 10 * np.log10(rows + 1e-20)
