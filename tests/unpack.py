"""Look inside an engine from NumPy."""

import math

import numpy as np

from unbabble import Variant
from unbabble._engine.engine import Engine, process
from unbabble._model.layout import plan_layout
from unbabble._observe.history import settle_weights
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


def holding(mixture, sources=2, count=None, **variant):
    """An engine that has stored a mixture, with uniform weights, and learnt nothing."""
    variant = Variant(**variant)
    layout = plan_layout(mixture.shape[1], 16_000, sources, 40, variant.frames == "paper")
    engine = Engine(layout, variant, 0, math.inf, count=count)
    _listen(engine, layout, [mixture])
    settle_weights(engine.history)
    return engine
