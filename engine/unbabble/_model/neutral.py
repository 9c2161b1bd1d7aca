"""The neutral filters: each output in use gets an even share of its reference microphone."""

from unbabble._model.records import Talkers
from unbabble._native.arrays import Floats3
from unbabble._native.compiler import kernel
from unbabble._native.vectors import clear


@kernel
def neutral_gain(talkers: Talkers, count: int, output: int, microphone: int) -> float:
    return 1 / count if output < count and microphone == talkers.references[output] else 0.0


@kernel
def fill_neutral(talkers: Talkers, taps: Floats3, now: int) -> None:
    """Set (output, microphone, tap), where tap `now` is the look-ahead."""
    clear(taps)
    for q in range(len(taps)):
        for m in range(taps.shape[1]):
            taps[q, m, now] = neutral_gain(talkers, talkers.count, q, m)
