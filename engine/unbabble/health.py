"""Name what is wrong with a multichannel signal, and the way out."""

import itertools
from collections.abc import Sequence

import numpy as np

_DEAD = 1e-7  # of the strongest channel's power
_TWIN = 1e-7  # of the pair's power, left in their difference
_CLIPPED_SHARE = 1e-3
_FULL_SCALE = (0.98, 1.0001)  # floats may pass 1 without clipping

_PERMISSION = (
    "Check that the input is not muted and that this program may use the microphone "
    "(macOS: System Settings, Privacy & Security, Microphone)."
)


def _name(numbers: Sequence[int], verb: tuple[str, str]) -> str:
    if len(numbers) == 1:
        return f"Channel {numbers[0]} {verb[0]}"
    return f"Channels {', '.join(map(str, numbers))} {verb[1]}"


class Health:
    """Gathers statistics over blocks of (frame, channel).

    numbers: what the user calls each channel.
    silence_hint: added to the advice about exact zeros; None for a file, which needs none.
    """

    def __init__(self, numbers: Sequence[int], silence_hint: str | None = None) -> None:
        self.frames = 0
        self._numbers, self._hint = np.array(numbers), silence_hint
        self._sums, self._clipped, self._invalid = np.zeros((3, len(numbers)))
        self._products = np.zeros((len(numbers), len(numbers)))

    def feed(self, block: np.ndarray) -> None:
        finite = np.isfinite(block)
        samples = np.where(finite, block, 0).astype(float)
        size = abs(samples)
        flat = (size[1:] >= _FULL_SCALE[0]) & (size[1:] <= _FULL_SCALE[1])
        self._clipped += (flat & (samples[1:] == samples[:-1])).sum(0)
        self._invalid += (~finite).sum(0)
        self._sums += samples.sum(0)
        self._products += np.einsum("ti,tj->ij", samples, samples)
        self.frames += len(block)

    def problems(self) -> list[str]:
        if not self.frames:
            return []
        found = []
        if invalid := self._numbers[self._invalid > 0].tolist():
            found.append(
                f"{_name(invalid, ('holds', 'hold'))} NaN or infinity, taken as silence. "
                "Check what produced the signal."
            )
        if not self._products.any():
            advice = "There is nothing to separate." if self._hint is None else _PERMISSION
            return [*found, f"The input is exact zeros. {advice} {self._hint or ''}".strip()]
        covariance = self._products - np.outer(self._sums, self._sums) / self.frames
        powers = covariance.diagonal()
        alive = powers > _DEAD * powers.max()
        if dead := self._numbers[~alive].tolist():
            found.append(
                f"{_name(dead, ('is', 'are'))} dead (silent). Choose other channels, or check "
                f"the microphones. {self._hint or ''}".strip()
            )
        twins = [
            f"{self._numbers[a]} and {self._numbers[b]}"
            for a, b in itertools.combinations(np.flatnonzero(alive), 2)
            if covariance[a, b] ** 2 > (1 - _TWIN) * powers[a] * powers[b]
        ]
        if twins:
            found.append(
                f"Channels {'; '.join(twins[:4])} are twins (identical), so they count as one "
                "microphone. Choose the raw channels; the source may be mono or already processed."
            )
        if clipped := self._numbers[self._clipped > _CLIPPED_SHARE * self.frames].tolist():
            found.append(f"{_name(clipped, ('is', 'are'))} clipping. Lower the input gain.")
        return found
