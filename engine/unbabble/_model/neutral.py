"""The neutral filters: the outputs in use share their reference microphones evenly."""

from unbabble._native.arrays import Floats3, Ints1
from unbabble._native.compiler import kernel
from unbabble._native.vectors import clear


@kernel
def neutral_gain(references: Ints1, output: int, microphone: int) -> float:
    """`references` has each output's microphone, or NOWHERE for one that is not in use."""
    if references[output] != microphone:
        return 0.0
    sharing = 0
    for reference in references:
        sharing += reference == microphone
    return 1 / sharing


@kernel
def fill_neutral(references: Ints1, taps: Floats3, now: int) -> None:
    """Set (output, microphone, tap), where tap `now` is the look-ahead."""
    clear(taps)
    for output in range(len(taps)):
        for m in range(taps.shape[1]):
            taps[output, m, now] = neutral_gain(references, output, m)
