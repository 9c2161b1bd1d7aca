"""Preconditioned L-BFGS, turned inside out so that it can be sliced.

The caller evaluates `trial` and fills in `trial_cost`, `trial_gradient` and `trial_scaled` (the
gradient times the preconditioner); `next_trial` then accepts or rejects it and sets the next.
The two-loop recursion is from Nocedal, "Updating quasi-Newton matrices with limited storage"
(1980).
"""

import math

from unbabble._native.arrays import Doubles1, Floats1, Floats2, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE
from unbabble._native.vectors import add_scaled, clear, copy, copy_scaled, dot

_DEPTH = 6  # pairs: as many as a live search can gather
_FIRST_STEP = 0.5  # half of Newton's, as the preconditioner only approximates the Hessian
_BACKTRACK = 0.3  # steep, because each retry costs a whole evaluation


class Lbfgs(Record):
    size: int  # the values in use, at the start of each vector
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

    def __init__(self, capacity: int) -> None:
        self.point, self.gradient, self.scaled = zeros(3, capacity)
        self.trial, self.trial_gradient, self.trial_scaled = zeros(3, capacity)
        self.direction, self.residual = zeros(2, capacity)
        self.moves, self.turns, self.scaled_turns = zeros(3, _DEPTH, capacity)
        self.curvatures, self.shares = zeros(2, _DEPTH, dtype=float)


@kernel
def start_at(search: Lbfgs, point: Floats1) -> None:
    size = search.size = len(point)
    copy(point, search.trial[:size])
    copy(point, search.point[:size])
    clear(search.direction[:size])
    search.cost, search.pairs = math.inf, 0


@kernel
def _remember_step(search: Lbfgs) -> None:
    size = search.size
    direction = search.direction[:size]
    curvature = dot(direction, search.gradient) - dot(direction, search.trial_gradient)
    if curvature > 0:
        slot = search.pairs % _DEPTH
        turn, scaled_turn = search.turns[slot][:size], search.scaled_turns[slot][:size]
        copy_scaled(direction, -1.0, search.moves[slot][:size])
        copy(search.trial_gradient, turn)
        add_scaled(search.gradient, -1.0, turn)
        copy(search.trial_scaled, scaled_turn)
        add_scaled(search.scaled, -1.0, scaled_turn)
        search.curvatures[slot], search.pairs = curvature, search.pairs + 1


@kernel
def _move_to_trial(search: Lbfgs) -> None:
    size, search.cost = search.size, search.trial_cost
    copy(search.trial, search.point[:size])
    copy(search.trial_gradient, search.gradient[:size])
    copy(search.trial_scaled, search.scaled[:size])
    copy(search.gradient, search.residual[:size])
    copy(search.scaled, search.direction[:size])


@kernel
def _recurse(search: Lbfgs, stage: int, depth: int) -> None:
    """One stage of the two-loop recursion: newest pair to oldest, a scaling, oldest to newest."""
    slot = (search.pairs - depth + abs(stage - depth) - 1) % _DEPTH
    direction, residual = search.direction[: search.size], search.residual[: search.size]
    if stage < depth:
        search.shares[slot] = dot(residual, search.moves[slot]) / search.curvatures[slot]
        add_scaled(search.turns[slot], -search.shares[slot], residual)
        add_scaled(search.scaled_turns[slot], -search.shares[slot], direction)
    elif stage > depth:
        share = dot(direction, search.turns[slot]) / search.curvatures[slot]
        add_scaled(search.moves[slot], search.shares[slot] - share, direction)
    else:
        slot, scale = (search.pairs - 1) % _DEPTH, _FIRST_STEP
        if depth:
            turn = search.turns[slot][: search.size]
            scale = search.curvatures[slot] / dot(turn, search.scaled_turns[slot])
        copy_scaled(direction, scale, direction)


@Entry
def next_trial(search: Lbfgs, index: int) -> int:
    size, depth = search.size, min(search.pairs, _DEPTH)
    work = max(size, 1)  # with no variables, there is still a cost to take over
    if index == 0:
        search.accepted = search.trial_cost < search.cost
        if search.accepted:
            _remember_step(search)
        else:
            copy_scaled(search.direction, _BACKTRACK, search.direction[:size])
        return work
    if index == 1:
        if search.accepted:
            _move_to_trial(search)
        return work
    if search.accepted and index <= 2 * depth + 2:
        _recurse(search, index - 2, depth)
        return size // 2
    copy(search.point, search.trial[:size])
    add_scaled(search.direction, -1.0, search.trial[:size])
    return DONE
