"""Choose among a source's channels. They count from 1, as users see them."""

from collections.abc import Sequence

import numpy as np

from unbabble._core.layout import MAX_CHANNELS, MAX_MICROPHONES
from unbabble.errors import InputError


def check_channels(channels: Sequence[int], available: int, owner: str) -> tuple[int, ...]:
    """Validate a choice of channels, counted from 1."""
    for channel in channels:
        if not 1 <= channel <= available:
            raise InputError(f"{owner} has no channel {channel}. Choose from 1 to {available}.")
    if len(set(channels)) < len(channels):
        raise InputError("A channel is chosen twice. Choose each one once.")
    if len(channels) < 2:
        raise InputError(
            f"Only 1 channel of {owner} is in use (mono), and separation needs at least 2 "
            "microphones. Use a stereo or multichannel source, with 2 or more channels."
        )
    if len(channels) > MAX_CHANNELS:
        raise InputError(
            f"{owner} gives {len(channels)} channels, and the limit is {MAX_CHANNELS}. "
            "Choose some with --channels, such as --channels 1-8."
        )
    return tuple(channels)


def spread_channels(channels: tuple[int, ...], positions: np.ndarray | None) -> tuple[int, ...]:
    """At most 8 of these channels, as far from each other as can be, in their order."""
    if len(channels) <= MAX_MICROPHONES:
        return channels
    if positions is None:
        picks = np.linspace(0, len(channels) - 1, MAX_MICROPHONES).round().astype(int).tolist()
        return tuple(channels[i] for i in picks)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    picks = list(range(len(channels)))
    while len(picks) > MAX_MICROPHONES:  # drop the most crowded, keeping the reference
        crowding = {
            i: sum(1 / (distances[i, j] + 1e-4) ** 2 for j in picks if j != i) for i in picks[1:]
        }
        picks.remove(max(crowding, key=crowding.__getitem__))
    return tuple(channels[i] for i in picks)
