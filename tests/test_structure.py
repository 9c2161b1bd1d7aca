"""Who may import whom, who may write what, and that counts and references are not built in."""

import ast
import zlib
from pathlib import Path

import numpy as np
import pytest

import unbabble
from scenes import FOUR, RATE, Scene, conversation, demo_scene, image
from unbabble import ALGORITHMS, Separator, Variant
from unbabble._engine.engine import Engine
from unbabble._model.layout import plan_layout
from unbabble._native.scheduler import run_whole
from unpack import holding, opening_steps, run, stall, works

PACKAGE = Path(unbabble.__file__).parent
TOP_LEVEL = "top-level modules"
# From the bottom up. The first two only name things, so that every folder may use them.
LAYERS = ["errors", "variant", "_native", "_dsp", "_model", "_observe", "_talkers", "_bss"]
LAYERS += ["_render", "_engine", TOP_LEVEL, "files", "live"]
WRITERS = {
    "blocks": "_observe",
    "observations": "_observe",
    "talkers": "_talkers",
    "guide": "_talkers",
    "estimate": "_bss",
    "applied": "_render",
}
# The steps of `_engine` that open an update, and the records whose writers they call on.
DELEGATED = {"load_blocks": {"observations"}, "fix_task": {"observations", "guide"}}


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


def assigned_records(path):
    """The `record` of each `record.field = ` and `other.record.field[index] += `."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(getattr(node, "ctx", None), ast.Store):
            while isinstance(node, ast.Subscript):
                node = node.value
            if isinstance(node, ast.Attribute):
                yield getattr(node.value, "attr", None) or getattr(node.value, "id", None)


def test_each_record_is_assigned_to_only_in_its_writers_folder():
    found = {
        (record, path.relative_to(PACKAGE).parts[0])
        for path in PACKAGE.rglob("*.py")
        for record in assigned_records(path)
        if record in WRITERS
    }
    assert found == set(WRITERS.items())


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_record_is_changed_only_by_steps_of_its_writer(algorithm):
    engine = Engine(plan_layout(2, RATE, 2, 40), Variant(), 0, 10, slots=12)
    learning, seen = engine.learning, set()
    records = {name: getattr(learning, name) for name in WRITERS} | {"snapshot": engine.snapshot}
    stall(learning)

    def checksums():
        return {
            name: [zlib.crc32(array) for array in record.buffers().values()]
            for name, record in records.items()
        }

    def watch(steps):
        before = checksums()
        for entry, record in steps:
            list(works(entry, record))
            after, function = checksums(), entry.function
            for name in (name for name in after if after[name] != before[name]):
                delegated = name in DELEGATED.get(function.__name__, ())
                seen.add((name, WRITERS[name] if delegated else layer(function.__module__)))
            before = after

    for block in np.split(demo_scene(4).mixture[: 2 * RATE], 5):
        run(engine, block)
        watch(opening_steps(learning))
    watch([*learning.programs.update(algorithm, 1), *learning.closing_steps()])
    assert learning.applied.generation == 1
    assert seen == set(WRITERS.items())


def test_no_stored_block_lives_for_ever():
    separator = Separator(2, RATE, algorithm="auxiva")
    blocks, weights = (
        separator._engine.learning.blocks,
        separator._engine.learning.observations.weights,
    )
    assert blocks.lifetime <= 3600 * RATE
    blocks.lifetime = 5 * RATE
    separator.process(conversation(10, [[(0, 3)], [(3, 10)]], (1, 4)).mixture)
    assert weights.any()
    assert blocks.ends[weights > 0].min() > 4 * RATE  # not even a silent talker's


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_spare_outputs_change_nothing_that_is_learnt(algorithm):
    mixture, taps = conversation(16, [[(0, 4), (8, 12)], [(4, 8), (12, 16)]]).mixture, []
    for sources in (2, "auto"):
        learning = holding(mixture, sources)
        learning.guide.settled = 20  # told the number, it counts from later on
        run_whole([*learning.programs.update(algorithm) * 3, *learning.closing_steps()])
        taps.append(learning.applied.taps)
    assert abs(taps[0][:, 1:]).max() > 0.01
    assert np.array_equal(taps[1][:2], taps[0])
    assert not taps[1][2:].any()


@pytest.mark.parametrize("algorithm", ALGORITHMS[:2])
def test_the_number_of_sources_may_rise_and_fall_while_it_runs(algorithm):
    scene = conversation(16, [[(0, 3), (9, 16)], [(3, 6), (9, 16)], [(6, 16)]])
    separator = Separator(4, RATE, "auto", algorithm)
    for _ in range(2):
        outputs = [separator.process(block) for block in np.split(scene.mixture, 16)]
        for second, count in ((2, 1), (5, 2), (8, 3), (15, 3)):
            assert outputs[second].any(0).tolist() == [q < count for q in range(4)]
        assert scene.sir(np.vstack(outputs)[separator.latency :, :3], 12, 15.5)[0].min() > 10
        separator.reset()


@pytest.mark.parametrize("rate", [16_000, 48_000])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_one_source_comes_out_whole_and_the_spare_outputs_silent(algorithm, rate):
    mixture = Scene(np.array([image(0, 0, 4, FOUR)])).mixture
    separator = Separator(4, rate, "auto", algorithm)
    output = separator.process(mixture)[separator.latency :]
    assert len(separator.updates()) > 1
    assert not output[:, 1:].any()
    error = output[:, 0] - mixture[: len(output), 0]
    assert error[2 * RATE :].std() < 0.3 * mixture[2 * RATE :, 0].std()
