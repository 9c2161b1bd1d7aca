"""Run a recording through a separator, with the result aligned to it."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from unbabble import Separator
from unbabble.files import Health
from unbabble.files.blocks import resampled, silence
from unbabble_app.findings import Findings

_LOOKS_PER_SECOND = 4  # at the status; a talker counts as speaking for longer than that


def _undelayed(
    separator: Separator, blocks: Iterable[np.ndarray], findings: Findings
) -> Iterator[np.ndarray]:
    """The talkers with the engine's delay taken out, as long as the input."""
    early, step = separator.latency, separator.sample_rate // _LOOKS_PER_SECOND
    for block in itertools.chain(blocks, silence(separator.latency, separator.channels)):
        for start in range(0, len(block), step):
            talkers = separator.process(block[start : start + step])
            findings.follow(separator.status())
            yield talkers[early:]
            early = max(early - len(talkers), 0)


def separated(
    separator: Separator,
    blocks: Iterable[np.ndarray],
    rate: int,
    health: Health,
    findings: Findings,
) -> Iterator[np.ndarray]:
    """The talkers at the input's `rate` and length, whatever rate the separator runs at."""

    def checked() -> Iterator[np.ndarray]:
        for block in blocks:
            health.feed(block)
            yield block

    mixture = resampled(checked(), separator.channels, rate, separator.sample_rate)
    talkers, done = _undelayed(separator, mixture, findings), 0
    for block in resampled(talkers, separator.sources, separator.sample_rate, rate):
        yield (block := block[: health.frames - done])
        done += len(block)
    yield from silence(health.frames - done, separator.sources)
