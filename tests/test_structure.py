"""Who may import whom, who may write what, and that counts and references are not built in."""

import ast
import zlib
from pathlib import Path

import numpy as np
import pytest

import unbabble
from scenes import FOUR, RATE, Scene, demo_scene, image
from unbabble import ALGORITHMS, Variant
from unbabble._engine.engine import Engine
from unbabble._model.layout import plan_layout
from unbabble._native.scheduler import DONE, WAIT, run_whole
from unbabble.status import read_status
from unpack import holding, run

PACKAGE = Path(unbabble.__file__).parent
TOP_LEVEL = "top-level modules"
# From the bottom up. The first two only name things, so that every folder may use them.
LAYERS = ["errors", "variant", "_native", "_dsp", "_model", "_observe", "_talkers", "_bss"]
LAYERS += ["_render", "_engine", TOP_LEVEL, "files", "live"]
WRITERS = {
    "observations": "_observe",
    "talkers": "_talkers",
    "estimate": "_bss",
    "applied": "_render",
}


def layer(module):
    name = [*module.split("."), ""][1]
    assert name in LAYERS or not name or not (PACKAGE / name).is_dir(), f"{name} needs a layer"
    return name if name in LAYERS else TOP_LEVEL


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_between_folders_point_down():
    edges = {
        (".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts), imported)
        for path in PACKAGE.rglob("*.py")
        for imported in imports(path)
        if imported.split(".")[0] == "unbabble"
    }
    assert len(edges) > 100
    assert [e for e in edges if LAYERS.index(layer(e[0])) < LAYERS.index(layer(e[1]))] == []


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_record_is_changed_only_by_steps_of_its_writer(algorithm):
    engine, seen = holding(demo_scene(4).mixture[:RATE]), set()

    def checksums():
        records = {name: getattr(engine, name) for name in (*WRITERS, "snapshot")}
        return {
            name: [zlib.crc32(array) for array in record.buffers().values()]
            for name, record in records.items()
        }

    before = checksums()
    for entry, record in [*engine.programs.update(algorithm, 1), *engine.closing_steps()]:
        index = 0
        while (work := entry(record, index)) != DONE:
            assert work != WAIT
            index += 1
        after = checksums()
        seen |= {(n, layer(entry.function.__module__)) for n in after if after[n] != before[n]}
        before = after
    unwritten = {("talkers", "_talkers")} if algorithm == "trinicon-ng" else set()
    assert seen == set(WRITERS.items()) - unwritten


def live_engine(capacity, count, algorithm, rate=RATE):
    layout = plan_layout(4, rate, capacity, 40)
    return Engine(layout, Variant(), ALGORITHMS.index(algorithm), 10, count=count)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_spare_capacity_changes_nothing_that_is_learnt(algorithm):
    mixture, taps = demo_scene(4, 2, FOUR).mixture, []
    for capacity in (2, 4):
        engine = holding(mixture, capacity, count=2)
        run_whole([*engine.programs.update(algorithm) * 3, *engine.closing_steps()])
        taps.append(engine.applied.taps)
    assert abs(taps[0][:, 1:]).max() > 0.01
    assert np.array_equal(taps[1][:2], taps[0])
    assert not taps[1][2:].any()


@pytest.mark.parametrize("algorithm", ALGORITHMS[:2])
def test_the_number_of_sources_may_change_while_it_runs(algorithm):
    scene, engine, outputs = demo_scene(20, 3, FOUR), live_engine(4, 4, algorithm), []
    counts = (4, 1, 2, 3, 3)
    for count, block in zip(counts, np.split(scene.mixture, len(counts)), strict=True):
        engine.talkers.count = count
        outputs.append(run(engine, block))
        last_second = abs(outputs[-1][-RATE:]).max(0)
        assert (last_second > 1e-3).tolist() == [q < count for q in range(4)]
    output = np.vstack(outputs)[engine.latency :, :3]
    assert scene.sir(output, 16, 19.5)[0].min() > 10


@pytest.mark.parametrize("rate", [16_000, 48_000])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_one_source_comes_out_whole_and_the_spare_outputs_silent(algorithm, rate):
    mixture = Scene(np.array([image(0, 0, 4, FOUR)])).mixture
    engine = live_engine(2, 1, algorithm, rate)
    output = run(engine, mixture)[engine.latency :]
    assert engine.applied.generation > 1
    assert not output[:, 1].any()
    error = output[:, 0] - mixture[: len(output), 0]
    assert error[2 * RATE :].std() < 0.3 * mixture[2 * RATE :, 0].std()
    assert read_status(engine.snapshot.read()).separation_db == 0


@pytest.mark.parametrize("algorithm", ALGORITHMS[:2])
def test_each_talker_is_heard_as_their_own_reference_microphone(algorithm):
    scene, engine = demo_scene(10, 2, FOUR), live_engine(2, 2, algorithm)
    engine.talkers.references[:] = 3, 1
    output = run(engine, scene.mixture)[engine.latency :][6 * RATE :]
    images = scene.images[:, 6 * RATE :][:, : len(output)]
    errors = [(images - output[:, q, None]).std(1) for q in range(2)]  # (talker, microphone)
    nearest = [np.unravel_index(each.argmin(), each.shape) for each in errors]
    assert [microphone for _, microphone in nearest] == [3, 1]
    assert {talker for talker, _ in nearest} == {0, 1}
