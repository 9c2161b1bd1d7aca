"""Where each talker has long been, band by band.

A direction is the mean over a band of a aᴴ, for an output's mixing column a at unit length. It
needs no geometry. A signature is a slow mean of the directions in one slot.
"""

import math

import numpy as np

from unbabble._model.records import Estimate, Observations, Talkers
from unbabble._native.arrays import Floats1, Floats3, Ints2
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, all_finite, copy_scaled, dot, scrub

_SIGNATURE_RATE = 0.025  # per repair: slow enough to outlast a few bad updates
_UNSETTLED_BLOCKS = 40  # after a change of scene: 8 s of speech, for the filters to settle


class Signatures(Record):
    observations: Observations
    talkers: Talkers
    estimate: Estimate
    directions: Floats3  # the learner's, only read: (band, output, element),
    orders: Ints2  # and (band, slot): which of the band's outputs belongs there

    def __init__(
        self,
        observations: Observations,
        talkers: Talkers,
        estimate: Estimate,
        directions: np.ndarray,
        orders: np.ndarray,
    ) -> None:
        self.observations, self.talkers, self.estimate = observations, talkers, estimate
        self.directions, self.orders = directions, orders


@kernel
def reset_signatures(talkers: Talkers) -> None:
    talkers.signed = 0


@kernel
def signature_distance(talkers: Talkers, direction: Floats1, band: int, slot: int) -> float:
    """A direction's distance from a slot's signature, discounted while the signatures are young.

    It is not squared, so that whoever stayed where they were wins their slot.
    """
    now, then = direction, talkers.signatures[band, slot]
    distance = math.sqrt(max(dot(now, now) - 2 * dot(now, then) + dot(then, then), 0.0))
    return distance * min(talkers.signed * _SIGNATURE_RATE, 1.0)


@Entry
def update_signatures(signatures: Signatures, index: int) -> int:
    """Add the present directions, once the bands are in order."""
    observations, talkers, orders = signatures.observations, signatures.talkers, signatures.orders
    if not all_finite(talkers.signatures):
        scrub(talkers.signatures)
        reset_signatures(talkers)
    if observations.forgot_at and observations.stored - observations.forgot_at < _UNSETTLED_BLOCKS:
        return DONE  # who is who is in doubt just now, which is what the signatures are kept for
    talkers.signed += 1
    rate = max(1 / talkers.signed, _SIGNATURE_RATE)
    copy_scaled(talkers.signatures, 1 - rate, talkers.signatures)
    for band in range(len(orders)):
        for q in range(signatures.estimate.count):
            direction = signatures.directions[band, orders[band, q]]
            add_scaled(direction, rate, talkers.signatures[band, q])
    return DONE
