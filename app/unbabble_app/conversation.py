"""Who is in the conversation, and how much each has said."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from unbabble import Status, Turn

_LINGER_SECONDS = 10.0  # someone who changes seats is without an output for less than this


@dataclass(frozen=True)
class Person:
    state: str | None = None  # as `Talker.state`; None while the output has no talker
    separation_db: float | None = None
    direction: float | None = None
    share: float = 0.0  # of all the talking


def name_of(names: Sequence[str], output: int) -> str:
    return names[output].strip() or f"Talker {output + 1}"


class Conversation:
    def __init__(self) -> None:
        self.people: dict[int, Person] = {}  # by output. Both are replaced whole, never changed
        self.turns: list[Turn] = []
        self._since = 0.0
        self._stays: dict[
            int, tuple[float, float]
        ] = {}  # when each output first and last had a talker

    def forget(self, seconds: float) -> None:
        """The outputs have new owners from here on."""
        self._since, self._stays = seconds, {}

    def follow(
        self,
        status: Status,
        turns: Sequence[Turn],
        directions: Mapping[int, float],
        separations: Mapping[int, float],
        always: Collection[int],
    ) -> None:
        """always: outputs to show whether or not they have a talker."""
        since = self._since
        self.turns = [
            turn if turn.start >= since else replace(turn, start=since)
            for turn in turns
            if turn.end > since
        ]
        spoken = defaultdict[int, float](float)
        for turn in self.turns:
            spoken[turn.talker] += turn.end - turn.start
        states = {talker.output: talker.state for talker in status.talkers}
        now = status.seconds
        self._stays |= {q: (self._stays.get(q, (now,))[0], now) for q in states}
        lately = {
            q
            for q, (first, last) in self._stays.items()
            if now - last <= min(last - first, _LINGER_SECONDS)  # so a false newcomer soon goes
        }
        shown = sorted({*lately, *always})
        total = sum(spoken[q] for q in shown) or 1
        self.people = {
            q: Person(
                states.get(q),
                separations.get(q),
                directions.get(q) if q in states or q in always else None,
                spoken[q] / total,
            )
            for q in shown
        }
