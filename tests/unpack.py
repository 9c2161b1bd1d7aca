"""Look inside an engine from NumPy."""

import math

import numpy as np

from unbabble import Variant
from unbabble._engine.admission import fix_task, load_blocks, match_outputs
from unbabble._engine.engine import Engine, process
from unbabble._model.layout import plan_layout
from unbabble._native.scheduler import DONE, WAIT
from unbabble.offline import _listen


def unpack(packs):
    """Complex packs (..., n) to complex (..., 8 n)."""
    return (packs[..., 0, :] + 1j * packs[..., 1, :]).reshape(*packs.shape[:-3], -1)


def by_bin(packs):
    """Complex packs (pack, ...) to complex (bin, ...)."""
    return np.moveaxis(unpack(np.moveaxis(packs, 0, -3)), -1, 0).astype(complex)


def run(engine, mixture):
    samples = np.ascontiguousarray(mixture, np.float32)
    outputs = np.empty((len(samples), len(engine.outputs)), np.float32)
    process(engine, samples.ctypes.data, outputs.ctypes.data, len(samples))
    return outputs


def holding(mixture, sources=2, memory=math.inf, **variant):
    """A learning path that has stored a mixture and learnt nothing; by default, evenly."""
    variant = Variant(**variant)
    layout = plan_layout(mixture.shape[1], 16_000, sources, 40, variant.frames == "paper")
    engine = Engine(layout, variant, 0, memory, frozen=True)
    _listen(engine, layout, [mixture])
    return engine.learning


def works(entry, record):
    """Run one step until it is done or must wait, and yield the work of each slice."""
    index = 0
    while (work := entry(record, index)) not in (DONE, WAIT):
        yield work
        index += 1


def stall(learning):
    """Give neither loop any time, so that a test can run their steps one by one."""
    allowances = learning.allowances
    allowances.tracking = allowances.learning[...] = allowances.eager[...] = 0


def opening_steps(learning):
    """Those of the quick loop, then those that open an update."""
    opening = [(step, learning.admission) for step in (load_blocks, match_outputs, fix_task)]
    return [*learning.tracking._steps, *opening]
