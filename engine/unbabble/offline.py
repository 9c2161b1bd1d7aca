"""Learn filters from a whole recording: the same costs, with uniform weights β."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from unbabble._engine.admission import fix_task, load_blocks
from unbabble._engine.engine import Engine, process
from unbabble._engine.learning import Learning
from unbabble._model.layout import AUTO, LATENCIES_MS, NOWHERE, Layout, check_range, plan_layout
from unbabble._native.scheduler import run_whole
from unbabble._presets import export_filters
from unbabble.filters import Filters
from unbabble.separator import as_frames, check_dereverb, check_variant, prepare
from unbabble.variant import ALGORITHMS, Variant, check_choice

_SLOTS = 256  # 49 s of speech; of more, an even sample is kept
_LAST_PASSES = 4  # of the tracker, for whoever spoke only at the very end
_ROUNDS = 20  # at most, which bounds the wait when the filters never settle
# Enough for a round to move the filters by more than `_CONVERGED` while they still improve.
_ITERATIONS_PER_ROUND = {"auxiva": 4, "trinicon-ng": 25, "gradiva": 25, "fdica": 25}
_TRINICON_EVALUATIONS = 40  # a long search, as nobody waits for a next block
_TRINICON_TETHER = 60  # the stiffness that such a search needs; see _bss/trinicon/cost.py
_CONVERGED = 0.01  # change of the filters in one round, relative


def _listen(engine: Engine, layout: Layout, blocks: Iterable[ArrayLike]) -> None:
    def feed(samples: np.ndarray) -> None:
        unused = np.empty((len(samples), layout.sources), np.float32)
        process(engine, samples.ctypes.data, unused.ctypes.data, len(samples))

    for block in blocks:
        feed(as_frames(block, layout.channels))
    feed(np.zeros((layout.rate // 4, layout.channels), np.float32))  # completes the last block
    learning = engine.learning
    for _ in range(_LAST_PASSES):
        run_whole(learning.roster.steps())
    learning.admission.passes = 1  # so that loading does not wait for more
    run_whole([(load_blocks, learning.admission), (fix_task, learning.admission)])


def _converge(learning: Learning, algorithm: str, progress: Callable[[float], None]) -> None:
    steps = learning.programs.update(algorithm, _ITERATIONS_PER_ROUND[algorithm], whole=False)
    taps = learning.estimate.taps
    for done in range(_ROUNDS):
        before = taps.copy()
        run_whole(steps)
        progress((done + 1) / (_ROUNDS + 1))
        if np.linalg.norm(taps - before) < _CONVERGED * np.linalg.norm(taps):
            return


def learn_filters(
    blocks: Iterable[ArrayLike],
    channels: int,
    sample_rate: int,
    sources: int | str = 2,
    algorithm: str = ALGORITHMS[0],
    *,
    latency_ms: float = LATENCIES_MS[1],
    variant: Variant | None = None,
    iterations: int | None = None,
    progress: Callable[[float], None] = lambda _share: None,
    reference: int | str = AUTO,
    dereverb: bool = False,
) -> Filters:
    """Learn from all of `blocks`, each (frame, channel), in bounded memory.

        filters = learn_filters([mixture], channels=2, sample_rate=16_000)
        separator = Separator(2, 16_000, filters=filters, frozen=True)

    iterations: run exactly this many instead of stopping at convergence. For trinicon it counts
        evaluations of the cost, after AuxIVA has converged.
    progress: called with the share of the learning that is done, once the blocks are read.
    """
    variant, dereverb = check_variant(variant), check_dereverb(dereverb)
    layout = plan_layout(
        channels, sample_rate, sources, latency_ms, variant.frames == "paper", reference=reference
    )
    index = check_choice("The algorithm", algorithm, ALGORITHMS)
    if iterations is not None:
        iterations = int(check_range("The number of iterations", iterations, (1, 100_000), ""))
    prepare()
    engine = Engine(layout, variant, index, math.inf, _SLOTS, frozen=True)
    _listen(engine, layout, blocks)
    learning = engine.learning
    if learning.observations.weights.any():
        if algorithm == "trinicon":
            _converge(learning, "auxiva", progress)
            learning.programs.trinicon.cost.tether = _TRINICON_TETHER
            run_whole(learning.programs.refinement(iterations or _TRINICON_EVALUATIONS))
        elif iterations:
            run_whole(learning.programs.update(algorithm, iterations))
        else:
            _converge(learning, algorithm, progress)
            run_whole(learning.programs.update(algorithm, 1))
        if dereverb:
            learning.programs.drying.run_on_all_blocks()
        run_whole(learning.closing_steps())
    progress(1.0)
    filters = export_filters(engine, layout)
    if layout.auto:
        return replace(filters, taps=filters.taps[learning.applied.references != NOWHERE])
    return filters
