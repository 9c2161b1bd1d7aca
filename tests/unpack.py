"""Look inside an engine from NumPy."""

import math

import numpy as np

from unbabble import Variant
from unbabble._engine.engine import Engine
from unbabble._engine.presets import load_filters
from unbabble._model.layout import plan_layout
from unbabble._observe.history import settle_weights
from unbabble.offline import _listen


def unpack(packs):
    """Complex packs (..., n) to complex (..., 8 n)."""
    return (packs[..., 0, :] + 1j * packs[..., 1, :]).reshape(*packs.shape[:-3], -1)


def by_bin(packs):
    """Complex packs (pack, ...) to complex (bin, ...)."""
    return np.moveaxis(unpack(np.moveaxis(packs, 0, -3)), -1, 0).astype(complex)


def holding(mixture, sources=2, **variant):
    """An engine that has stored a mixture, with uniform weights, and learnt nothing."""
    variant = Variant(**variant)
    layout = plan_layout(mixture.shape[1], 16_000, sources, 40, variant.frames == "paper")
    engine = Engine(layout, variant, 0, math.inf)
    load_filters(engine, layout, None)
    _listen(engine, layout, [mixture])
    settle_weights(engine.intake.history)
    return engine
