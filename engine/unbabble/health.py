"""Name what is wrong with a multichannel signal, and the way out."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbabble.status import Status

_DEAD = 1e-7  # of the strongest channel's power
_TWIN = 1e-7  # of the pair's power, left in their difference
_CLIPPED_SHARE = 1e-3
_FULL_SCALE = (0.98, 1.0001)  # floats may pass 1 without clipping

_PERMISSION = (
    "Check that the input is not muted and that this program may use the microphone "
    "(macOS: System Settings, Privacy & Security, Microphone)."
)
_START_SECONDS = 2.0  # of sound, within which the engine finds a fault that was there all along
_SPELLS_NAMED = 3  # of one channel and fault; a loose contact may have hundreds
_CHECK = "Choose other channels, or check the microphones."
_RAW = "Choose the raw channels; the source may be mono or already processed."
_FAULTS = {
    "dead": ("dead (silent, or only hiss)", _CHECK),
    "weak": ("far weaker than the others", "Check its gain and its cable."),
    "noisy": ("noisy", "Check its cable, and shield it from wind and handling."),
    "twin": ("a twin (a copy of another channel)", _RAW),
    "processed": ("processed, or not of this array", "The raw channels were found: {}."),
}


def clock_time(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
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

    @property
    def _not_finite(self) -> list[int]:
        return list(self._numbers[self._invalid > 0].tolist())

    def problems(self, *, dead_and_twins: bool = True) -> list[str]:
        """Leave out `dead_and_twins` beside a separator, whose `Status.left_out` has those."""
        if not self.frames:
            return []
        found = []
        if invalid := self._not_finite:
            found.append(
                f"{_name(invalid, ('holds', 'hold'))} NaN or infinity, taken as silence. "
                "Check what produced the signal."
            )
        if not self._products.any():
            advice = "There is nothing to separate." if self._hint is None else _PERMISSION
            return [*found, f"The input is exact zeros. {advice} {self._hint or ''}".strip()]
        if dead_and_twins:
            found += self._dead_and_twins()
        if clipped := self._numbers[self._clipped > _CLIPPED_SHARE * self.frames].tolist():
            found.append(f"{_name(clipped, ('is', 'are'))} clipping. Lower the input gain.")
        return found

    def _dead_and_twins(self) -> list[str]:
        found = []
        covariance = self._products - np.outer(self._sums, self._sums) / self.frames
        powers = covariance.diagonal()
        alive = powers > _DEAD * powers.max()
        if dead := self._numbers[~alive].tolist():
            subject = _name(dead, ("is", "are"))
            found.append(f"{subject} dead (silent). {_CHECK} {self._hint or ''}".strip())
        twins = [
            f"{self._numbers[a]} and {self._numbers[b]}"
            for a, b in itertools.combinations(np.flatnonzero(alive), 2)
            if covariance[a, b] ** 2 > (1 - _TWIN) * powers[a] * powers[b]
        ]
        if twins:
            found.append(
                f"Channels {'; '.join(twins[:4])} are twins (identical), so they count as one "
                f"microphone. {_RAW}"
            )
        return found


@dataclass
class _Spell:
    """A time for which a channel was left out."""

    fault: str
    start: float
    from_the_start: bool
    end: float | None = None

    @property
    def late_entry(self) -> bool:
        """Silent until it first sounded, as one side of a call is. That is no fault."""
        return self.fault == "dead" and self.from_the_start and self.end is not None

    def __str__(self) -> str:
        start = "from the start" if self.from_the_start else f"from {clock_time(self.start)}"
        if self.end is None:
            return start
        return f"{start} until it was taken back at {clock_time(self.end)}"


class ChannelLog:
    """Follows a separator's `Status.left_out`, and puts it into words. Arguments as `Health`'s."""

    def __init__(self, numbers: Sequence[int], silence_hint: str | None = None) -> None:
        self.sound_seconds = 0.0
        self.ever_left_out: dict[int, float] = {}  # when first, by the user's numbers
        self._numbers, self._hint, self._seconds = numbers, silence_hint, 0.0
        self._open: dict[int, _Spell] = {}
        self._ended: dict[tuple[int, str], list[_Spell]] = {}
        self._late_entries: dict[int, str] = {}

    @property
    def left_out(self) -> dict[int, float]:
        """Since when, by the user's numbers."""
        return {number: spell.start for number, spell in self._open.items()}

    def follow(self, status: Status) -> list[str]:
        """Returns a sentence for each channel that has just been taken back."""
        faults = {self._numbers[channel - 1]: fault for channel, fault in status.left_out.items()}
        for number, fault in faults.items():
            if number not in self._open:
                early = self.sound_seconds < _START_SECONDS and number not in self.ever_left_out
                self._open[number] = _Spell(fault, status.seconds, early)
                self.ever_left_out.setdefault(number, status.seconds)
            self._open[number].fault = fault
        self.sound_seconds += (status.seconds - self._seconds) * (status.state != "listening")
        self._seconds = status.seconds
        back = sorted(self._open.keys() - faults.keys())
        return list(filter(None, map(self._take_back, back)))

    def problems(self, health: Health) -> list[str]:
        """The channels that are left out now, but for those whose silence `health` explains."""
        return [
            self._sentence(number, [spell])
            for number, spell in sorted(self._open.items())
            if spell.fault != "dead" or number not in health._not_finite
        ]

    def history(self, health: Health) -> list[str]:
        """As `problems`, for all the time so far."""
        spells = {key: list(each) for key, each in self._ended.items()}
        for number, spell in self._open.items():
            spells.setdefault((number, spell.fault), []).append(spell)
        return [
            self._sentence(number, each)
            for (number, fault), each in sorted(spells.items())
            if fault != "dead" or number not in health._not_finite
        ]

    def late_entries(self) -> list[str]:
        return list(self._late_entries.values())

    def _take_back(self, number: int) -> str:
        spell, now = self._open.pop(number), clock_time(self._seconds)
        spell.end = self._seconds
        if spell.late_entry and spell.end < 1:  # as the padding of a recorder that began later
            return ""
        if spell.late_entry:
            text = f"Channel {number} was only silent until {now}, and is in use from then on."
            return self._late_entries.setdefault(number, text)
        ended = self._ended.setdefault((number, spell.fault), [])
        ended[_SPELLS_NAMED:] = [spell]  # the first few and the last
        return f"Channel {number} has recovered, and was taken back at {now}."

    def _sentence(self, number: int, spells: list[_Spell]) -> str:
        what, advice = _FAULTS[spells[0].fault]
        verb = "is" if spells[-1].end is None else "was"
        when = "; ".join(map(str, spells[:_SPELLS_NAMED]))
        if len(spells) > _SPELLS_NAMED:
            when += f"; and again, last {spells[-1]}"
        advice = advice.format(",".join(str(n) for n in self._numbers if n not in self._open))
        hint = self._hint if spells[0].fault == "dead" else None
        return f"Channel {number} {verb} {what}, and left out {when}. {advice} {hint or ''}".strip()
