"""Which channels are worth learning from."""

from unbabble._native.arrays import Floats2
from unbabble._native.compiler import kernel
from unbabble._native.vectors import dot

_SAME = 1e-9  # a channel this close to zero or to another adds nothing


@kernel
def distinct_channels(samples: Floats2) -> int:
    """How many channels of a unit-power block are neither dead nor twins, in its newest part."""
    count, start = 0, samples.shape[1] * 7 // 8
    for m in range(len(samples)):
        channel = samples[m][start:]
        nearest = dot(channel, channel)
        for other in range(m):
            twin, distance = samples[other][start:], 0.0
            for t in range(len(channel)):
                distance += (channel[t] - twin[t]) ** 2
            nearest = min(nearest, distance)
        count += nearest > _SAME * len(channel)
    return count
