"""The window's configuration from run to run, and the filters that pass from one to the next."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from unbabble import Filters, InputError
from unbabble.live import Input
from unbabble_app.config import SeparatorConfig
from unbabble_app.view_model import ViewModel

LIVE = ("algorithm", "memory", "frozen", "suppress", "dereverb")  # change without a restart


def check_filters(filters: Filters, source: Input) -> None:
    theirs = filters.taps.shape[1], filters.sample_rate
    if theirs != (ours := (len(source.channels), source.sample_rate)):
        shape = "{} channels at {} Hz".format
        raise InputError(
            f"These filters are for {shape(*theirs)}, and the source has {shape(*ours)}. "
            "Choose the source and channels that they were learnt on."
        )


class Choices:
    def __init__(self, config: SeparatorConfig) -> None:
        self.config = config
        self.forerunner: ViewModel | None = None  # the last run, if its filters fit the next
        self._own = config  # without what a scene has put in

    def change(self, **values: Any) -> None:
        if "frozen" in values and (self.config.filters or values.get("filters")):
            values["suppress"] = self.config.suppress_db  # whose default would change with it
        self.config, self._own = replace(self.config, **values), replace(self._own, **values)

    def lend(self, values: Mapping[str, Any]) -> None:
        """The user's own choices, but for these."""
        self.config = replace(self._own, **values)

    def drop_filters(self) -> bool:
        """They belong to one set-up. Returns whether they were frozen."""
        frozen, self.forerunner = self.config.frozen, None
        self.config, self._own = (
            replace(each, filters=None, frozen=False) for each in (self.config, self._own)
        )
        return frozen

    def taking_over(self) -> SeparatorConfig | None:
        """With the last filters if they are frozen or not the demo's: names keep their talkers."""
        former, config = self.forerunner, self.config
        if former and (config.frozen or (not former.demo and former.status.talkers)):
            return replace(config, filters=former.separator.filters(), suppress=config.suppress_db)
        return None

    def apply_live(self, model: ViewModel) -> None:
        config = replace(self.config, suppress=self.config.suppress_db)
        for name in LIVE:
            if getattr(model.separator, name) != getattr(config, name):
                setattr(model.separator, name, getattr(config, name))
