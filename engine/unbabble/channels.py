"""Choose among a source's channels. They count from 1, as users see them."""

import itertools
from collections.abc import Sequence

import numpy as np

from unbabble._model.layout import MAX_CHANNELS, MAX_MICROPHONES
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
    count = min(len(channels), MAX_MICROPHONES if positions is None else MAX_CHANNELS)
    picks = np.linspace(0, len(channels) - 1, count).round().astype(int)
    if positions is not None:  # the least crowded set that keeps the reference
        others = itertools.combinations(picks[1:], MAX_MICROPHONES - 1)
        sets = np.array([(0, *each) for each in others])
        crowding = 1 / (np.linalg.norm(positions[:, None] - positions, axis=2) + 1e-3) ** 4
        np.fill_diagonal(crowding, 0)
        picks = sets[crowding[sets[:, :, None], sets[:, None]].sum((1, 2)).argmin()]
    return tuple(channels[i] for i in picks)
