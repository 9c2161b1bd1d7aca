"""The user's choices for a separator, apart from the source that it will run on."""

import argparse
from dataclasses import dataclass, field, replace

from unbabble import (
    ALGORITHMS,
    DEFAULT_LATENCY_MS,
    DEFAULT_MEMORY,
    Filters,
    InputError,
    Separator,
    Variant,
)


@dataclass(frozen=True)
class SeparatorConfig:
    sources: int = 2
    algorithm: str = ALGORITHMS[0]
    memory: float = DEFAULT_MEMORY
    latency_ms: float = DEFAULT_LATENCY_MS
    variant: Variant = field(default_factory=Variant)
    filters: Filters | None = None
    frozen: bool = False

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
        names = ("sources", "algorithm", "memory", "latency_ms")
        stated = {name: value for name in names if (value := getattr(options, name)) is not None}
        return replace(config, variant=variant, frozen=options.freeze, **stated)

    def check(self, channels: int, sample_rate: int) -> None:
        """Raise what `build` would, without waiting for a first compilation."""
        Separator.check(
            channels, sample_rate, self.sources, memory=self.memory, latency_ms=self.latency_ms
        )

    def build(self, channels: int, sample_rate: int) -> Separator:
        return Separator(channels, sample_rate, **vars(self))
