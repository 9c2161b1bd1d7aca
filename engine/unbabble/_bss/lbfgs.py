"""Preconditioned L-BFGS, turned inside out so that it can be sliced.

The caller evaluates `trial` and fills in `trial_cost`, `trial_gradient` and `trial_scaled` (the
gradient times the preconditioner); `next_trial` then accepts or rejects it and sets the next.
"""

import math

from unbabble._native.arrays import Doubles1, Floats1, Floats2, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, clear, copy, copy_scaled, dot

_DEPTH = 6
_FIRST_STEP = 0.5
_BACKTRACK = 0.3


class Lbfgs(Record):
    point: Floats1  # the best so far
    cost: float
    gradient: Floats1
    scaled: Floats1
    trial: Floats1
    trial_cost: float
    trial_gradient: Floats1
    trial_scaled: Floats1
    direction: Floats1  # trial = point − direction
    residual: Floats1
    moves: Floats2  # (pair, value): a ring of the last steps,
    turns: Floats2  # their changes of gradient,
    scaled_turns: Floats2  # and those preconditioned
    curvatures: Doubles1
    shares: Doubles1
    pairs: int  # ever stored
    accepted: int  # whether the last trial was

    def __init__(self, size: int) -> None:
        self.point, self.gradient, self.scaled = zeros(3, size)
        self.trial, self.trial_gradient, self.trial_scaled = zeros(3, size)
        self.direction, self.residual = zeros(2, size)
        self.moves, self.turns, self.scaled_turns = zeros(3, _DEPTH, size)
        self.curvatures, self.shares = zeros(2, _DEPTH, dtype=float)


@kernel
def start_at(search: Lbfgs, point: Floats1) -> None:
    copy(point, search.trial)
    copy(point, search.point)
    clear(search.direction)
    search.cost, search.pairs = math.inf, 0


@kernel
def _accept(search: Lbfgs) -> None:
    curvature = dot(search.direction, search.gradient) - dot(
        search.direction, search.trial_gradient
    )
    if curvature > 0:
        slot = search.pairs % _DEPTH
        copy_scaled(search.direction, -1.0, search.moves[slot])
        copy(search.trial_gradient, search.turns[slot])
        add_scaled(search.gradient, -1.0, search.turns[slot])
        copy(search.trial_scaled, search.scaled_turns[slot])
        add_scaled(search.scaled, -1.0, search.scaled_turns[slot])
        search.curvatures[slot], search.pairs = curvature, search.pairs + 1
    search.cost = search.trial_cost
    copy(search.trial, search.point)
    copy(search.trial_gradient, search.gradient)
    copy(search.trial_scaled, search.scaled)
    copy(search.gradient, search.residual)
    copy(search.scaled, search.direction)


@kernel
def _recurse(search: Lbfgs, stage: int, depth: int) -> None:
    """One stage of the two-loop recursion: newest pair to oldest, a scaling, oldest to newest."""
    slot, direction = (search.pairs - depth + abs(stage - depth) - 1) % _DEPTH, search.direction
    if stage < depth:
        search.shares[slot] = dot(search.moves[slot], search.residual) / search.curvatures[slot]
        add_scaled(search.turns[slot], -search.shares[slot], search.residual)
        add_scaled(search.scaled_turns[slot], -search.shares[slot], direction)
    elif stage > depth:
        share = dot(search.turns[slot], direction) / search.curvatures[slot]
        add_scaled(search.moves[slot], search.shares[slot] - share, direction)
    else:
        slot, scale = (search.pairs - 1) % _DEPTH, _FIRST_STEP
        if depth:
            scale = search.curvatures[slot] / dot(search.turns[slot], search.scaled_turns[slot])
        copy_scaled(direction, scale, direction)


@Entry
def next_trial(search: Lbfgs, index: int) -> int:
    size, depth = len(search.point), min(search.pairs, _DEPTH)
    if index == 0:
        search.accepted = search.trial_cost < search.cost
        if search.accepted:
            _accept(search)
        else:
            copy_scaled(search.direction, _BACKTRACK, search.direction)
        return 2 * size
    if search.accepted and index <= 2 * depth + 1:
        _recurse(search, index - 1, depth)
        return size // 2
    copy(search.point, search.trial)
    add_scaled(search.direction, -1.0, search.trial)
    return DONE
