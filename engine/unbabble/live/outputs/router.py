"""The outputs that a session has just now, and what its former ones left behind."""

import threading
from collections.abc import Mapping

from unbabble.live.feeds import FanOut, Feed, Slot
from unbabble.live.outputs import Output


class Router:
    """One thread at a time changes it; any may read it."""

    def __init__(self, slot: Slot, own: Feed) -> None:
        self.outputs: Mapping[str, Output] = {}  # by their roles; replaced whole, never changed
        self._slot, self._own = slot, own
        self._dropouts = 0  # of former outputs
        self.connect({})

    @property
    def dropouts(self) -> int:
        return self._dropouts + sum(output.dropouts for output in self.outputs.values())

    def connect(self, outputs: Mapping[str, Output]) -> None:
        """They all begin at one frame. Their roles must be free."""
        self._route({**self.outputs, **outputs})

    def disconnect(self, *roles: str) -> dict[str, Output]:
        """They all end at one frame, and are closed without lingering."""
        gone = {role: output for role, output in self.outputs.items() if role in roles}
        if gone:
            self._route({role: each for role, each in self.outputs.items() if role not in roles})
        hurry = threading.Event()
        hurry.set()
        for output in gone.values():
            self._dropouts += output.dropouts
            output.close(hurry)
        return gone

    def close(self) -> None:
        self.disconnect(*self.outputs)

    def shut(self) -> Mapping[str, Output]:
        """From now on the callback does nothing. Returns all the outputs, yet to be closed."""
        self._slot.point_to(None)
        gone, self._dropouts, self.outputs = self.outputs, self.dropouts, {}
        return gone

    def _route(self, outputs: Mapping[str, Output]) -> None:
        feeds = [feed for output in outputs.values() for feed in output.feeds]
        self._slot.point_to(FanOut([self._own, *feeds]))
        self.outputs = outputs
