"""Measure the callback: in real time on a source, and flat out over algorithms and block sizes."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from unbabble import ALGORITHMS, UnbabbleError
from unbabble.live import Device, Input, Session, Timing, time_callback, total_delay_ms
from unbabble_app.config import SeparatorConfig
from unbabble_assets import load_voices

BLOCKS = (32, 64, 128, 256, 512, 1024)
SAFE_SHARE = 0.5  # of the period, for 99.9 % of callbacks
_WARM_UP_SECONDS, _SWEEP_SECONDS = 19, 2.5
_PERCENTILES = {"median": 50, "p99": 99, "p99.9": 99.9, "max": 100}


def summarise(timing: Timing) -> dict[str, Any]:
    def percentiles(values: np.ndarray) -> dict[str, float]:
        return {name: float(np.percentile(values, q)) for name, q in _PERCENTILES.items()}

    rest = timing.wall_ms - timing.render_ms - timing.learn_ms
    stages = {"render": timing.render_ms, "learn": timing.learn_ms, "other": rest}
    return {
        "callbacks": len(timing.cpu_ms),
        "period_ms": float(np.median(timing.period_ms)),
        "cpu_ms": percentiles(timing.cpu_ms),
        "wall_ms": percentiles(timing.wall_ms),
        "stage_mean_ms": {name: float(values.mean()) for name, values in stages.items()},
        "load": timing.load,
    }


def run_in_real_time(
    source: Input, config: SeparatorConfig, output: Device | None, seconds: float, **outputs: Any
) -> dict[str, Any]:
    """`outputs` are further keywords for the session."""
    separator = config.build(source.channels, source.sample_rate)
    with Session(source, separator, output=output, seconds=seconds, **outputs) as session:
        session.set_mix([])  # the output runs, in silence
        session.start()
        session.wait()
    if session.failure:
        raise UnbabbleError(session.failure)
    timing, budget = session.timing(), session.budget()
    return {
        "budget": [asdict(delay) for delay in budget],
        "total_ms": total_delay_ms(budget),
        "callback": summarise(timing)
        | {"jitter_ms": timing.jitter_ms, "dropouts": timing.dropouts},
    }


def busy_signal(channels: int, talkers: int, frames: int) -> np.ndarray:
    """Voices mixed with random gains and delays: work for every stage, at any rate."""
    random = np.random.default_rng(0)
    signal = 1e-4 * random.standard_normal((frames, channels), np.float32)
    for voice in load_voices()[:talkers]:
        looped = np.resize(voice, frames)
        for channel in range(channels):
            signal[:, channel] += random.uniform(0.5, 1) * np.roll(looped, random.integers(8))
    return signal


def sweep(
    config: SeparatorConfig, channels: Sequence[int], rate: int, done: Callable[[], object]
) -> list[dict[str, Any]]:
    """With the memory full, as it is after 18 s of speech."""
    separator = replace(config, frozen=True).build(channels, rate)
    warm_up = int(_WARM_UP_SECONDS * rate)
    signal = busy_signal(len(channels), separator.sources, warm_up + int(_SWEEP_SECONDS * rate))
    separator.process(signal[:warm_up])
    separator.frozen, rows = False, []
    for algorithm in ALGORITHMS:
        separator.algorithm = algorithm
        timings = time_callback(separator, signal[warm_up:], BLOCKS)
        for block, timing in zip(BLOCKS, timings, strict=True):
            row = {"algorithm": algorithm, "block": block, **summarise(timing)}
            rows.append(row | {"safe": row["cpu_ms"]["p99.9"] < SAFE_SHARE * row["period_ms"]})
        done()
    return rows


def smallest_safe_block(rows: list[dict[str, Any]]) -> int | None:
    """The smallest from which on every algorithm is safe."""
    unsafe = max((row["block"] for row in rows if not row["safe"]), default=0)
    return min((row["block"] for row in rows if row["block"] > unsafe), default=None)
