"""Named scenes, each of which shows one thing to an audience."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import unbabble_assets as assets
from unbabble import DEFAULT_LATENCY_MS, DEFAULT_MEMORY, Variant
from unbabble_app.config import AUTO, SeparatorConfig
from unbabble_app.demo.room import CHANNELS, FAN_PLACE, Arrangement, Place

_PAIR = (2, 5)  # opposite microphones of the ring
_USUAL = {
    "sources": AUTO,
    "algorithm": "trinicon",
    "memory": DEFAULT_MEMORY,
    "latency_ms": DEFAULT_LATENCY_MS,
    "variant": Variant(),
    "reference": AUTO,
}
_TEXTBOOK = _USUAL | {"sources": 2, "suppress": 0.0, "dereverb": False}  # the algorithm alone
_TWO_AT_ONCE = Arrangement(talkers=2, introductions=False)


@dataclass(frozen=True)
class Cue:
    """Something that a scene does by itself."""

    seconds: float
    mark: str  # on the plots
    caption: str
    algorithm: str | None = None
    afresh: bool = False  # forget what was learnt
    seat: Place | None = None  # for the first voice


@dataclass(frozen=True)
class Scene:
    name: str
    caption: str
    arrangement: Arrangement
    config: Mapping[str, Any] = field(default_factory=dict)  # in place of the user's, meanwhile
    channels: tuple[int, ...] = CHANNELS
    cues: tuple[Cue, ...] = ()
    filter_view: str = "Impulse, near"


def opening(config: SeparatorConfig) -> Arrangement:
    """A stated number of talkers is met with as many voices, all from the first moment."""
    if config.auto:
        return Arrangement()
    return Arrangement(talkers=int(config.sources), introductions=False)


OPENING = Scene(
    "Everyone at once",
    "Drag a talker to move them, or the array to turn it. Click a talker to silence them.",
    Arrangement(),
)
SCENES = (
    OPENING,
    Scene(
        "A meeting of four",
        "Four people take turns. Nobody tells Unbabble how many they are, or where they sit.",
        Arrangement(talkers=4, taking_turns=True),
        _USUAL,
    ),
    Scene(
        "A noisy fan",
        "The fan is no talker, so it gets no strip. A spare microphone serves to cancel it.",
        Arrangement(talkers=2, fan=FAN_PLACE),
        _USUAL,
    ),
    Scene(
        "The permutation problem",
        "fdica separates each frequency by itself, in any order: each output has bands of both.",
        _TWO_AT_ONCE,
        _TEXTBOOK
        | {
            "algorithm": "fdica",
            "variant": Variant(source_model="laplacian", repair_permutations=False),
        },
        _PAIR,
        (
            Cue(
                15,
                "auxiva",
                "auxiva starts afresh. Its model ties a voice's frequencies together, and so "
                "finds one order.",
                algorithm="auxiva",
                afresh=True,
            ),
        ),
        "Magnitude",
    ),
    Scene(
        "Circular against linear",
        "auxiva treats each 128 ms frame as a circular convolution, which a room is not.",
        replace(_TWO_AT_ONCE, reverberation=0.2),  # with more, the filters' length limits both
        _TEXTBOOK | {"algorithm": "auxiva", "variant": Variant(frames="paper")},
        _PAIR,
        (
            Cue(
                15,
                "trinicon",
                "trinicon goes on with as many taps, but judges them by the true, linear "
                "convolution.",
                algorithm="trinicon",
            ),
        ),
        "Impulse, whole",
    ),
    Scene(
        "A talker who moves",
        "Filters fit one set of places. At 12 s, one talker takes another seat.",
        Arrangement(talkers=2),
        _USUAL,
        cues=(
            Cue(
                12,
                "moved",
                "The filters no longer fit. Watch the SIR fall, and a beam find the new seat.",
                seat=assets.SEATS[2],
            ),
        ),
    ),
    Scene(
        "Too few microphones",
        "Two microphones can cancel only one of three voices. Press C to add more.",
        Arrangement(talkers=3),
        _USUAL,
        _PAIR,
    ),
)
