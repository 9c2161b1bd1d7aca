"""Everything that happens to a block of audio, live or from a file."""

import weakref

from unbabble._bss.demixing import Demixing
from unbabble._engine.programs import Family
from unbabble._model.layout import Layout
from unbabble._native.arrays import Floats2, Ints1, copy_of, frames_at, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import MessageRing, consume, row_to_read, waiting
from unbabble._native.scheduler import DONE, Scheduler, Step, advance
from unbabble._native.system import flush_denormals, restore_denormals, wall_ns
from unbabble._observe.decimator import receive
from unbabble._observe.gate import FIRST_BLOCKS, Intake, take_blocks
from unbabble._observe.history import History
from unbabble._render.convolver import render
from unbabble._render.handover import Publisher, propose_neutral
from unbabble._render.meters import Meters, meter
from unbabble._talkers.quality import Judge, restart
from unbabble.variant import ALGORITHMS, Variant

SET_ALGORITHM, SET_MEMORY, SET_FROZEN, RESET = range(4)
_FROZEN_PROGRAM, _RESET_PROGRAM = len(ALGORITHMS), len(ALGORITHMS) + 1
_LARGEST_SAMPLE = 1e10  # above any integer format's full scale; beyond it lies corrupt data
_LIVE_SLOTS = 96  # 18 s of speech


def _work_per_second(algorithm: str, layout: Layout) -> float:
    """The learner's allowance: about a nanosecond a unit, rising with size to a ceiling."""
    outputs, microphones = layout.shape
    base = 9e6 if algorithm == "auxiva" else 54e6
    return min(base * outputs * microphones / 4, 135e6)


class Engine(Record):
    microphones: Ints1  # the channel of each
    channels: int
    rate: int
    inputs: Floats2  # (microphone, sample): the quantum being filled
    filled: int
    frames: int  # in whole quanta so far
    intake: Intake
    publisher: Publisher
    demixing: Demixing
    scheduler: Scheduler
    allowances: Ints1  # work per quantum, for each program
    commands: MessageRing  # (what, value)
    algorithm: int
    frozen: int
    input_meters: Meters
    output_meters: Meters
    render_ns: int  # running totals, for the profiler
    learn_ns: int

    def __init__(
        self,
        layout: Layout,
        variant: Variant,
        algorithm: int,
        memory: float,
        slots: int = _LIVE_SLOTS,
    ) -> None:
        outputs, microphones = layout.shape
        self.microphones = copy_of(layout.microphones, "int64")
        self.channels, self.rate, self.algorithm = layout.channels, layout.rate, algorithm
        self.inputs, self.commands = zeros(microphones, layout.quantum), MessageRing(1024, 2)
        seconds = layout.quantum / layout.rate
        self.input_meters = Meters(microphones, seconds)
        self.output_meters = Meters(outputs, seconds)

        history, judge = History(layout, slots, memory), Judge(layout)
        self.intake = Intake(layout, history, judge)
        self.publisher = Publisher(layout, judge.filtered)
        family = self._family = Family(layout, self.intake, self.publisher, variant)
        self.demixing = family.demixing

        opening: list[Step] = [(take_blocks, self.intake)]
        closing = self.publisher.steps()
        programs = [[*opening, *family.update(name), *closing] for name in ALGORITHMS]
        myself = weakref.proxy(self)  # a cycle would keep all this memory until a collection
        programs += [opening, [(forget_everything, myself), *self.publisher.delivery_steps()]]
        self.scheduler = Scheduler(programs)
        self.scheduler.program = algorithm
        names = (*ALGORITHMS, ALGORITHMS[0], ALGORITHMS[0])
        self.allowances = copy_of([_work_per_second(n, layout) * seconds for n in names], "int64")

    @property
    def family(self) -> Family:
        return self._family


@Entry
def forget_everything(engine: Engine, index: int) -> int:
    intake = engine.intake
    intake.history.count = intake.outliers.blocks = intake.passes = engine.publisher.learnt = 0
    intake.needed, engine.demixing.stale = FIRST_BLOCKS, 1
    restart(intake.judge)
    propose_neutral(engine.publisher)
    return DONE


@kernel
def _obey(engine: Engine) -> None:
    scheduler = engine.scheduler
    for _ in range(waiting(engine.commands)):
        command = row_to_read(engine.commands, 0)
        if command[0] == SET_ALGORITHM:
            engine.algorithm = int(command[1])
        elif command[0] == SET_MEMORY:
            engine.intake.history.memory = command[1]
        elif command[0] == SET_FROZEN:
            engine.frozen = int(command[1])
        else:
            scheduler.program, scheduler.position, scheduler.index = _RESET_PROGRAM, 0, 0
        consume(engine.commands, 1)
    wanted = _FROZEN_PROGRAM if engine.frozen else engine.algorithm
    if scheduler.program != wanted and scheduler.program != _RESET_PROGRAM:
        if scheduler.position > 0:  # all programs open alike; past that, abandon the update
            scheduler.position = scheduler.index = 0
        scheduler.program, engine.demixing.stale = wanted, 1


@kernel
def _run_quantum(engine: Engine) -> None:
    start, scheduler, publisher = wall_ns(), engine.scheduler, engine.publisher
    _obey(engine)
    engine.frames += engine.filled
    render(publisher.renderer, engine.inputs)
    meter(engine.input_meters, engine.inputs)
    meter(engine.output_meters, publisher.renderer.outputs)
    rendered = wall_ns()
    receive(engine.intake.inbox, engine.inputs)
    publisher.seconds, publisher.algorithm = engine.frames / engine.rate, engine.algorithm
    scheduler.credit = min(scheduler.credit, 0) + engine.allowances[scheduler.program]
    if advance(scheduler) and scheduler.program == _RESET_PROGRAM:
        scheduler.program = _FROZEN_PROGRAM
    engine.render_ns += rendered - start
    engine.learn_ns += wall_ns() - rendered


@Entry
def process(engine: Engine, input_address: int, output_address: int, frames: int) -> int:
    """Interleaved (frame, channel) in and (frame, talker) out, any number of frames."""
    mode, rendered = flush_denormals(), engine.publisher.renderer.outputs
    block = frames_at(input_address, frames, engine.channels)
    talkers = frames_at(output_address, frames, len(rendered))
    for frame in range(frames):
        for m in range(len(engine.microphones)):
            sample = block[frame, engine.microphones[m]]
            engine.inputs[m, engine.filled] = sample if abs(sample) < _LARGEST_SAMPLE else 0
        for q in range(len(rendered)):
            talkers[frame, q] = rendered[q, engine.filled]
        engine.filled += 1
        if engine.filled == engine.inputs.shape[1]:
            _run_quantum(engine)
            engine.filled = 0
    restore_denormals(mode)
    return 0
