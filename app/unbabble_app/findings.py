"""What a run has found out about its talkers and channels, in the user's words and numbers."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from unbabble import Status
from unbabble.health import ChannelLog, clock_time
from unbabble_app.config import MAX_OUTPUTS, SeparatorConfig

_TRACE = 0.01  # of the loudest output's highest level: −40 dB
_EXTRA_SECONDS = 1.5  # on end; the tracker withdraws a false newcomer sooner
_PATIENCE_SECONDS = 15.0  # of sound, in which everyone has usually had a word


def count_of(talkers: int) -> str:
    return f"{talkers or 'no'} talker{'s' * (talkers > 1)}"


def _little_gained(number: int) -> str:
    return (
        f"Little was gained for talker {number}. Move the microphones closer, or the talkers apart."
    )


class Findings:
    """Follows a separator's status, a few times a second.

    channels: what the user calls each of the separator's channels.
    auto_advice: how this user asks for the talkers to be counted.
    """

    def __init__(
        self,
        config: SeparatorConfig,
        channels: Sequence[int],
        auto_advice: str = "Use --sources auto",
    ) -> None:
        self.log = ChannelLog(channels)
        self._config, self._auto_advice = config, auto_advice
        self._outputs = config.outputs(len(channels))
        self._can_grow = self._outputs < min(len(channels), MAX_OUTPUTS)
        self._microphones = len(channels)
        self._seconds = self._none_extra_at = 0.0
        self._levels = np.zeros(self._outputs)  # the highest of each output
        self._held: set[int] = set()  # the outputs that a talker has had
        self._crowded = self._ever_crowded = False
        self._failing: list[int] = []  # the outputs on which little is gained just now
        self._spoken = defaultdict[tuple[int, str], float](float)  # seconds, by output and state

    def follow(self, status: Status) -> list[str]:
        """Returns a sentence for each channel that has just been taken back."""
        passed, self._seconds = status.seconds - self._seconds, status.seconds
        self._levels = np.fmax(self._levels, status.output_rms)
        self._held |= {talker.output for talker in status.talkers}
        if not status.extra_talkers:
            self._none_extra_at = status.seconds
        self._crowded = status.seconds - self._none_extra_at > _EXTRA_SECONDS
        self._ever_crowded |= self._crowded
        # Someone who is alone has nobody to be separated from.
        judged = status.talkers if len(status.talkers) + status.extra_talkers > 1 else ()
        self._failing = [talker.output for talker in judged if talker.state == "cannot-separate"]
        for talker in judged:
            self._spoken[talker.output, talker.state] += passed * talker.speaking
        return self.log.follow(status)

    def talker_outputs(self) -> list[int]:
        """Those that carried more than a trace and had a talker. Fixed filters bring their own."""
        held = range(self._outputs) if self._config.frozen and self._held else sorted(self._held)
        return [output for output in held if self._carried(output)]

    def current(self) -> list[str]:
        """Warnings that hold now, in words that stay the same. The session names the channels."""
        found = self._reference_warning(self.log.left_out) + self._crowd_warning(self._crowded)
        if self.log.sound_seconds > _PATIENCE_SECONDS:
            found += self.unused()
        return found + [_little_gained(output + 1) for output in self._failing]

    def overall(self, written: Sequence[int]) -> list[str]:
        """Warnings about the whole run, with the talkers numbered as the outputs were `written`."""
        spoken = self._spoken
        return [
            *self._reference_warning(self.log.ever_left_out),
            *self._crowd_warning(self._ever_crowded),
            *self.unused(),
            *(
                _little_gained(number)
                for number, q in enumerate(written, 1)
                if q in self._failing or spoken[q, "cannot-separate"] > spoken[q, "separated"]
            ),
        ]

    def unused(self) -> list[str]:
        """Warnings about outputs that were asked for and not filled."""
        if self._config.auto:
            if not self._held:
                return ["No talker was found. Check the channels, or move the microphones closer."]
            if self._config.frozen and not all(map(self._carried, self._held)):
                return ["A talker was heard for whom the fixed filters have no output."]
            return []
        advice = f"{self._auto_advice} if fewer people speak; a soft talker must come nearer"
        advice = advice if self._held else "Check the input"
        return [
            f"Output {q + 1} {'had no talker' if self._carried(q) else 'stayed empty'}. {advice}."
            for q in range(self._outputs)
            if q not in self._held or not self._carried(q)
        ]

    def _carried(self, output: int) -> bool:
        return bool(self._levels[output] > _TRACE * self._levels.max())

    def _reference_warning(self, left_out: dict[int, float]) -> list[str]:
        reference = self._config.reference
        if isinstance(reference, str) or reference not in left_out:
            return []
        return [
            f"The reference, channel {reference}, was left out at "
            f"{clock_time(left_out[reference])}. Another microphone stands in while it is."
        ]

    def _crowd_warning(self, crowded: bool) -> list[str]:
        if self._can_grow:
            advice = f"{self._auto_advice} to give more of them an output."
        elif self._outputs == self._microphones < MAX_OUTPUTS:
            advice = "Each further output needs a further microphone."
        else:
            advice = "That is the most there can be, so the main talkers are kept."
        outputs = f"the {self._outputs} outputs" if self._outputs > 1 else "one output"
        return [f"More talkers were heard than {outputs} can hold. {advice}"] * crowded
