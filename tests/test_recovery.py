"""Nothing that is not finite outlives an update, wherever it is put."""

import functools

import numpy as np
import pytest

from scenes import PAIR, RATE, conversation, demo_scene
from unbabble import ALGORITHMS, Separator
from unbabble._engine.engine import Engine
from unbabble._native.packs import LANES
from unbabble._native.record import Record

# Arrays that carry from one update to the next, all of which is in use.
CARRIED = ("Decimator.filter_state", "Meters.power", "Meters.peak", "Guard.peak", "Guard.excess")
CARRIED += ("Gate.level", "Gate.means", "Onsets.smoothed", "Onsets.echoes", "Onsets.minima")
CARRIED += ("Whitener.scatter", "Blocks.whitener", "Tracker.shares", "Tracker.masses")
CARRIED += ("Tracker.saliences", "Signatures.sums", "Signatures.precisions", "Roster.best_vowels")
CARRIED += ("Seating.since", "Seating.talk", "Talkers.arrived", "Talkers.last_heard")
CARRIED += ("Talkers.presence", "Guide.presence", "Observations.weights", "Outliers.usual")
CARRIED += ("Quality.cross", "Quality.bands", "Quality.sums", "Quality.assessed", "Demixing.rows")
CARRIED += (
    "Demixing.principal",
    "Company.shares",
    "Averaging.means",
    "Onsets.brief",
    "Trinicon.carried",
    "TriniconNg.taps",
)
CARRIED += ("Estimate.cost", "Estimate.taps", "Applied.taps")
CARRIED += ("Statistics.predictors", "Statistics.spoken")
ON_THEIR_WAY_OUT = "MessageRing", "Snapshot", "Engine.outputs", "Renderer.outputs"
QUICK_LOOP = "Blocks Channels Gate Onsets ShortFrames Whitener Tracker Signatures Activity Roster"
QUICK_LOOP = tuple(f"{name}." for name in (*QUICK_LOOP.split(), "Seating", "Talkers"))
WARM = 3 * RATE


def buffers(engine):
    """Every number and array in an engine, as (name, view)."""
    steps = [*engine.learning.tracking._steps, *engine.learning.scheduler._steps]
    found, queue = {}, [engine, *(record for _, record in steps)]
    for record in queue:
        if record.address not in found:
            found[record.address] = record
            queue += [value for value in vars(record).values() if isinstance(value, Record)]
    return [
        (f"{record.__class__.__name__}.{field}", array)
        for record in found.values()
        for field, array in record.buffers().items()
    ]


class Patient:
    """A separator that has found two talkers, and can be put back to that moment."""

    def __init__(self, algorithm):
        self.separator = Separator(2, RATE, algorithm=algorithm, dereverb=algorithm == "auxiva")
        self.learning, self.buffers = (
            self.separator._engine.learning,
            buffers(self.separator._engine),
        )
        before = [array.copy() for _, array in self.buffers]
        self.mixture = conversation(12, [[(0, 1.5), (3, 12)], [(1.5, 12)]], PAIR).mixture
        self.separator.process(self.mixture[:WARM])
        self.saved = [array.copy() for _, array in self.buffers]
        changed = {  # so that a new field is tested without being listed
            name
            for (name, array), old in zip(self.buffers, before, strict=True)
            if array.dtype.kind in "fc" and not np.array_equal(array, old)
        }
        self.state = sorted(name for name in changed if not name.startswith(ON_THEIR_WAY_OUT))

    def restore(self, frames_on):
        for (_, array), saved in zip(self.buffers, self.saved, strict=True):
            array[...] = saved
        self.separator.process(self.mixture[WARM : WARM + frames_on])
        self.pieces = iter(np.array_split(self.mixture[WARM + frames_on :], 400))

    def poison(self, name, value):
        for array in (array for each, array in self.buffers if each == name and array.size):
            lanes = LANES if array.shape[-1] == LANES else 1  # as some lanes are not in use
            array.reshape(-1, lanes)[array.size // 7 % 700 // lanes] = value

    def faults(self):
        """After the update under way, one that fails and a sound one, and after two blocks."""
        estimate, blocks = self.learning.estimate, self.learning.blocks
        generation, stored = estimate.generation + 3, blocks.stored + 2
        for piece in self.pieces:
            if not np.isfinite(self.separator.process(piece)).all():
                return ["the output"]
            if self.learning.talkers.labelled < stored:
                generation = max(generation, estimate.generation + 2)
            if estimate.generation >= generation:
                break
        else:
            return ["learning has stopped"]
        status = self.separator.status()
        numbers = [status.separation_db, *status.output_rms]
        numbers += [talker.last_heard for talker in status.talkers]
        numbers += [update.cost + update.change_db for update in self.separator.updates()]
        left = [name for name, a in self.buffers if name in CARRIED and not np.isfinite(a).all()]
        return left if np.isfinite(numbers).all() else [*left, "the reports"]


@pytest.mark.parametrize(
    ("algorithm", "loop"),  # fdica has gradiva's state, and all share the quick loop
    [("auxiva", "quick"), *((algorithm, "slow") for algorithm in ALGORITHMS[:4])],
)
def test_nan_in_any_state_is_gone_after_the_next_update(algorithm, loop, monkeypatch):
    monkeypatch.setattr("unbabble.separator.Engine", functools.partial(Engine, slots=24))  # quick
    patient, faults = Patient(algorithm), {}
    names = [name for name in patient.state if name.startswith(QUICK_LOOP) == (loop == "quick")]
    assert set(CARRIED) <= {name for name, _ in patient.buffers}
    assert len(names) > 40
    cases = [(name, np.nan) for name in names]
    cases += [(name, np.inf) for name in (names if loop == "quick" else names[::5])]
    for turn, (name, value) in enumerate(cases):
        patient.restore(448 * (turn % 7))  # at any point of a pass and of an update
        patient.poison(name, value)
        if left := patient.faults():
            faults[f"{value} in {name}"] = left
    assert not faults, "\n".join(f"{name} leaves {left}" for name, left in faults.items())


def test_nan_in_trinicons_carried_taps_leaves_the_separation_whole():
    scene, separator = demo_scene(10), Separator(2, RATE)
    outputs = [separator.process(scene.mixture[: RATE * 3 // 2])]
    separator._engine.learning.programs.trinicon.carried[0, 0, 700] = np.nan
    outputs.append(separator.process(scene.mixture[RATE * 3 // 2 :]))
    clean = Separator(2, RATE).process(scene.mixture)
    hurt, whole = (scene.sir(y[separator.latency :], 6, 9)[0] for y in (np.vstack(outputs), clean))
    assert (hurt > whole - 1).all()
    assert separator.updates()[-1].change_db > -60
