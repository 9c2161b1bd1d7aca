"""Blind separation of talkers from a microphone array, live or from arrays.

Devices and recording are in `unbabble.live`, audio files in `unbabble.files`, and what a display
needs in `unbabble.analysis`.
"""

from unbabble._model.layout import DEFAULT_LATENCY_MS, DEFAULT_MEMORY
from unbabble._render.suppressor import DEFAULT_SUPPRESS
from unbabble.errors import InputError, UnbabbleError
from unbabble.filters import Filters
from unbabble.offline import learn_filters
from unbabble.separator import Separator, prepare
from unbabble.status import Status, Talker, Update
from unbabble.turns import Turn
from unbabble.variant import ALGORITHMS, Variant

__all__ = [
    "ALGORITHMS",
    "DEFAULT_LATENCY_MS",
    "DEFAULT_MEMORY",
    "DEFAULT_SUPPRESS",
    "Filters",
    "InputError",
    "Separator",
    "Status",
    "Talker",
    "Turn",
    "UnbabbleError",
    "Update",
    "Variant",
    "learn_filters",
    "prepare",
]
