"""The user's choices for a separator, apart from the source that it will run on."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from unbabble import (
    ALGORITHMS,
    DEFAULT_LATENCY_MS,
    DEFAULT_MEMORY,
    DEFAULT_SUPPRESS,
    Filters,
    InputError,
    Separator,
    Variant,
)

AUTO = "auto"
MAX_OUTPUTS = 4


@dataclass(frozen=True)
class SeparatorConfig:
    sources: int | str = 2
    algorithm: str = ALGORITHMS[0]
    memory: float = DEFAULT_MEMORY
    latency_ms: float = DEFAULT_LATENCY_MS
    variant: Variant = field(default_factory=Variant)
    filters: Filters | None = None
    frozen: bool = False
    reference: int | str = AUTO  # as the user counts the source's channels
    suppress: float | None = None  # in dB; None leaves it to `suppress_db`
    dereverb: bool = False
    effort: float | None = None  # None is full effort, or live what the processor allows

    @property
    def auto(self) -> bool:
        return self.sources == AUTO

    @property
    def suppress_db(self) -> float:
        """As a separator would start with it."""
        if self.suppress is not None:
            return self.suppress
        return DEFAULT_SUPPRESS if self.auto and not (self.filters and self.frozen) else 0.0

    def outputs(self, channels: int) -> int:
        return min(channels, MAX_OUTPUTS) if self.auto else int(self.sources)

    def with_options(self, options: argparse.Namespace) -> "SeparatorConfig":
        """This configuration, with whatever the command line states instead."""
        config = self
        if options.filters:
            filters = Filters.load(options.filters)
            needed = max(config.latency_ms, filters.latency_ms)
            config = replace(config, filters=filters, sources=len(filters.taps), latency_ms=needed)
        elif options.freeze:
            raise InputError("--freeze keeps the starting filters. Give them with --filters.")
        variant = Variant(
            source_model=options.source_model,
            repair_permutations=not options.no_permutation_repair,
            weighting=options.weighting,
        )
        names = ["sources", "algorithm", "memory", "latency_ms", "reference"]
        names += ["suppress", "dereverb", "effort"]
        stated = {name: value for name in names if (value := getattr(options, name)) is not None}
        return replace(config, variant=variant, frozen=options.freeze, **stated)

    def reference_among(self, channels: Sequence[int]) -> int | str:
        """As a separator of these channels counts it."""
        if isinstance(self.reference, str):
            return self.reference
        if self.reference not in channels:
            raise InputError(
                f"--reference {self.reference} is not among the channels in use "
                f"({','.join(map(str, channels))}). Name one of them, or add that channel."
            )
        return channels.index(self.reference) + 1

    def check(self, channels: Sequence[int], sample_rate: int) -> None:
        """Raise what `build` would, without waiting for a first compilation."""
        Separator.check(
            len(channels),
            sample_rate,
            self.sources,
            memory=self.memory,
            latency_ms=self.latency_ms,
            reference=self.reference_among(channels),
            suppress=self.suppress,
        )

    def build(self, channels: Sequence[int], sample_rate: int) -> Separator:
        filters = self.filters
        if filters and self.auto:  # the outputs that they lack start silent
            spare = max(self.outputs(filters.taps.shape[1]) - len(filters.taps), 0)
            filters = replace(filters, taps=np.pad(filters.taps, ((0, spare), (0, 0), (0, 0))))
        config = replace(self, filters=filters, reference=self.reference_among(channels))
        config = replace(config, effort=self.effort or 1.0)
        return Separator(len(channels), sample_rate, **vars(config))
