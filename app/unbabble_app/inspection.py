"""What can be seen in a set of filters."""

import functools
from dataclasses import dataclass

import numpy as np

from unbabble import Filters
from unbabble.analysis import beam_patterns, directions, magnitude_response

_TRACE = 1e-6  # of the strongest filters' energy


@dataclass(frozen=True, eq=False)
class Inspection:
    filters: Filters
    sounding: list[int]  # the outputs that pass more than a trace
    beams: tuple[np.ndarray, np.ndarray] | None  # with known geometry, once learnt
    directions: dict[int, float]  # of those outputs, if there are beams

    @functools.cached_property
    def magnitude(self) -> tuple[np.ndarray, np.ndarray]:
        return magnitude_response(self.filters)


def inspect(filters: Filters, positions: np.ndarray | None) -> Inspection:
    energies = np.square(filters.taps).sum(2)
    sounding = np.flatnonzero(energies.sum(1) > _TRACE * energies.sum(1).max()).tolist()
    learnt = (np.count_nonzero(energies, axis=1) > 1).any()
    if positions is None or len(sounding) < 2 or not learnt:  # a beam is a share among outputs
        return Inspection(filters, sounding, None, {})
    beams = beam_patterns(filters, positions)
    found = directions(filters, positions, beams)
    return Inspection(filters, sounding, beams, {q: float(found[q]) for q in sounding})
