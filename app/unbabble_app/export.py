"""Separate the whole of the file that the window is playing, into a file for each talker."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from unbabble import InputError, Turn
from unbabble.files import AudioReader, Health, TurnWriter, check_writable
from unbabble_app.config import SeparatorConfig
from unbabble_app.conversation import name_of
from unbabble_app.file_run import separated
from unbabble_app.findings import Findings
from unbabble_app.spool import Spool
from unbabble_app.talker_files import named, unused, write_talkers
from unbabble_app.task import Progress, Task
from unbabble_app.view_model import ViewModel

_TURNS = (".txt", ".rttm")
_STEPS_PER_SECOND = 10  # in which turns are compared
_SEPARATING = 0.9  # of the time; the rest is writing


def match_outputs(found: Sequence[Turn], shown: Sequence[Turn], outputs: int) -> tuple[int, ...]:
    """For each output of `found`, the one of `shown` that speaks at the same times.

    Outputs go to talkers as they first speak, so a listener who skips ahead gets another order.
    """
    steps = round(_STEPS_PER_SECOND * max((turn.end for turn in found), default=0))
    speaking = np.zeros((2, outputs, steps), np.float32)
    for marks, turns in zip(speaking, (found, shown), strict=True):
        for turn in turns:
            first, last = (round(_STEPS_PER_SECOND * time) for time in (turn.start, turn.end))
            marks[turn.talker, first:last] = 1
    together, own = speaking[0] @ speaking[1].T, range(outputs)
    together += np.eye(outputs) / 2  # where nothing tells, the order stays
    return max(itertools.permutations(own), key=lambda order: together[own, order].sum())


def export(model: ViewModel, config: SeparatorConfig, names: Sequence[str], folder: Path) -> Task:
    """With the engine's settings as they are now; if frozen, with the filters on screen."""
    assert model.player
    path, channels = model.player.path, model.source.channels
    shown = model.player.in_file(model.conversation.turns)
    filters = model.separator.filters() if config.frozen else config.filters
    config = replace(config, filters=filters, suppress=config.suppress_db)
    stem, names = folder / path.stem, list(names)

    def work(progress: Progress) -> str:
        check_writable(trial := named(stem, "talkers", ".wav"))
        separator = config.build(channels, model.source.sample_rate)
        health, findings = Health(channels), Findings(config, channels, "Set Talkers to Auto")
        with (
            AudioReader([path], note=lambda _: None) as reader,
            Spool(trial, separator.sources) as spool,
        ):

            def blocks() -> Iterator[np.ndarray]:
                for block in reader.blocks():
                    seconds = health.frames / reader.sample_rate
                    progress(_SEPARATING * seconds / reader.seconds if reader.seconds else None)
                    yield block[:, np.array(channels) - 1]

            for talkers in separated(separator, blocks(), reader.sample_rate, health, findings):
                spool.write(talkers)
            kept = findings.talker_outputs() if config.auto else list(range(separator.sources))
            if not kept:
                raise InputError(f"No talker was found in {path.name}. Check the channels.")
            order = match_outputs(separator.turns(), shown, separator.sources)
            called = {q: name_of(names, order[q]) for q in kept}

            def writing(share: float | None) -> None:
                progress(share and _SEPARATING + (1 - _SEPARATING) * share)

            paths = write_talkers(spool.blocks(), reader, stem, called, writing)
        for suffix in _TURNS:
            paths.append(unused(named(stem, "turns", suffix)))
            with TurnWriter(paths[-1], called, recording=path.stem) as writer:
                writer.write([turn for turn in separator.turns() if turn.talker in kept])
        warnings = health.problems(dead_and_twins=False) + findings.log.history(health)
        return " ".join([f"Wrote {', '.join(p.name for p in paths)} in {folder}.", *warnings])

    return Task(f"Exporting the talkers of {path.name}", work, "Cancelled. Nothing was written.")
