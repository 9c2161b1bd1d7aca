"""Nothing that is not finite outlives an update, wherever it is put."""

import functools

import numpy as np
import pytest

from scenes import RATE, demo_scene
from unbabble import ALGORITHMS, Separator
from unbabble._engine.engine import Engine
from unbabble._native.record import Record

# Arrays that carry from one update to the next, all of which is in use.
CARRIED = ("Decimator.filter_state", "Meters.power", "Meters.peak", "Outliers.usual", "Gate.level")
CARRIED += ("Quality.cross", "Quality.band_powers", "Talkers.signatures", "Demixing.rows")
CARRIED += ("Demixing.principal", "Trinicon.carried", "TriniconNg.taps", "Applied.taps")


def floats(engine):
    """Every float and array of floats in an engine, as (name, view)."""
    found, queue = {}, [engine, *(record for _, record in engine.scheduler._steps)]
    for record in queue:
        if record.address not in found:
            found[record.address] = record
            queue += [value for value in vars(record).values() if isinstance(value, Record)]
    return [
        (f"{record.__class__.__name__}.{field}", array)
        for record in found.values()
        for field, array in record.buffers().items()
        if array.dtype.kind == "f"
    ]


def state(algorithm):
    """The names of all that a run changes, so that a new field is tested without being listed."""
    separator = Separator(2, RATE, algorithm=algorithm)
    before = [array.copy() for _, array in floats(separator._engine)]
    separator.process(demo_scene(4).mixture)
    pairs = zip(floats(separator._engine), before, strict=True)
    names = {name for (name, array), old in pairs if not np.array_equal(array, old)}
    on_their_way_out = "MessageRing", "Snapshot", "Engine.outputs", "Renderer.outputs"
    return sorted(name for name in names if not name.startswith(on_their_way_out))


@pytest.mark.parametrize("algorithm", ALGORITHMS[:4])  # fdica has gradiva's state
def test_nan_in_any_state_is_gone_after_the_next_update(algorithm, monkeypatch):
    monkeypatch.setattr("unbabble.separator.Engine", functools.partial(Engine, slots=12))  # quick
    blocks = np.split(demo_scene(10).mixture, 50)
    names, separator = state(algorithm), Separator(2, RATE, algorithm=algorithm)
    engine, stream, faults = separator._engine, (b for _ in range(999) for b in blocks), []
    arrays = floats(engine)
    assert len(names) > 40

    def run_updates(count):
        end = engine.estimate.generation + count
        for _ in range(50):
            for piece in np.array_split(next(stream), 10):
                assert np.isfinite(separator.process(piece)).all()
                if engine.estimate.generation >= end:
                    return
        pytest.fail(f"learning has stopped after {name}")

    for turn, name in enumerate(names):
        run_updates(2)
        separator.process(next(stream)[: 64 * (turn % 7)])  # at any point of an update
        for array in (array for each, array in arrays if each == name and array.size):
            array.flat[array.size // 7 % 700] = np.inf if turn % 5 == 0 else np.nan
        blocks_before = engine.observations.stored
        run_updates(3)  # the one under way, one that fails, and a sound one
        while engine.observations.stored < blocks_before + 2:  # some state is renewed by a block
            run_updates(1)
        status = separator.status()
        numbers = [engine.estimate.cost, status.separation_db, *status.output_rms]
        numbers += [update.cost + update.change_db for update in separator.updates()]
        faults += [
            (name, each) for each, a in arrays if each in CARRIED and not np.isfinite(a).all()
        ]
        if not (np.isfinite(numbers).all() and np.isfinite(engine.estimate.taps).all()):
            faults.append((name, "reports"))
    assert faults == []


def test_nan_in_trinicons_carried_taps_leaves_the_separation_whole():
    scene, separator = demo_scene(10), Separator(2, RATE)
    outputs = [separator.process(scene.mixture[: RATE * 3 // 2])]
    separator._engine.programs.trinicon.carried[0, 0, 700] = np.nan
    outputs.append(separator.process(scene.mixture[RATE * 3 // 2 :]))
    clean = Separator(2, RATE).process(scene.mixture)
    hurt, whole = (scene.sir(y[separator.latency :], 6, 9)[0] for y in (np.vstack(outputs), clean))
    assert (hurt > whole - 1).all()
    assert separator.updates()[-1].change_db > -60
