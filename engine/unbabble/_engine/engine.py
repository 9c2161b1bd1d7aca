"""Everything that happens to a block of audio, live or from a file.

The signal path runs in every quantum, and its stages' latencies add up to the engine's. The
learning path runs beside it, a slice in each quantum, and delays nothing.
"""

import weakref

import numpy as np

from unbabble._bss.demixing import Demixing, reset_learner
from unbabble._engine.admission import Admission, reset_admission, take_blocks
from unbabble._engine.buffer import Buffer, add_frame
from unbabble._engine.programs import Programs
from unbabble._model.layout import Layout
from unbabble._model.records import Applied, Estimate, Observations, Snapshot, Talkers
from unbabble._native.arrays import Floats2, Ints2, copy_of, frames_at
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import MessageRing, consume, row_to_read, waiting
from unbabble._native.scheduler import DONE, Scheduler, Step, advance, run_whole, start_program
from unbabble._native.seqlock import begin_writing, end_writing
from unbabble._native.system import flush_denormals, restore_denormals, wall_ns
from unbabble._observe.decimator import Decimator, receive
from unbabble._observe.gate import Gate, reset_gate
from unbabble._observe.history import History, reset_history, set_memory
from unbabble._render.convolver import Renderer, render
from unbabble._render.handover import Handover, label_updates, report_update
from unbabble._render.meters import Meters, meter
from unbabble._talkers.activity import reset_activity
from unbabble._talkers.quality import Quality, follow_filters, reset_quality, talkers_heard
from unbabble._talkers.signatures import reset_signatures
from unbabble.variant import ALGORITHMS, Variant

SET_ALGORITHM, SET_MEMORY, SET_FROZEN, RESET = range(4)
_FROZEN_PROGRAM, _RESET_PROGRAM = len(ALGORITHMS), len(ALGORITHMS) + 1
_MOST_COMMANDS = 1024  # waiting at once: far more than a user can give between two blocks
_LIVE_SLOTS = 96  # 18 s of speech
_FADE_SECONDS = 0.032  # from one set of filters to the next: no click, and over before the next
_TRUSTED_SECONDS = 4.0  # of speech to gather before improving on given filters
# Work per second for each filter, at about a nanosecond a unit. AuxIVA converges on far less.
_WORK_PER_FILTER, _AUXIVA_WORK_PER_FILTER = 13.5e6, 2.25e6
_MOST_WORK = 135e6  # so that a big set-up learns more slowly instead of dropping audio
_MOST_WORK_WITH_SIGNAL_PATH = 300e6  # what is heard comes first, and learning gets what is left
# Under this quantum the renderer splits off a tail. With a longer one, even partitions are cheap
# enough, and they let new filters be heard up to two of the tail's blocks sooner.
_SHORT_QUANTUM_SECONDS = 0.002


def _allowances(layout: Layout) -> np.ndarray:
    """The work per quantum, by the number of sources and the program."""
    names = (*ALGORITHMS, "frozen", "reset")
    rates = [_AUXIVA_WORK_PER_FILTER if name == "auxiva" else _WORK_PER_FILTER for name in names]
    filters = np.arange(layout.sources + 1) * len(layout.microphones)
    work = np.minimum(np.outer(filters, rates), _MOST_WORK)
    return copy_of(work * (layout.quantum / layout.rate), "int64")


class Engine(Record):
    channels: int
    rate: int
    frames: int  # in whole quanta so far

    # The signal path.
    buffer: Buffer
    renderer: Renderer
    outputs: Floats2  # (output, sample): the last quantum, from the last stage
    latency: int
    input_meters: Meters
    output_meters: Meters

    # The shared records.
    observations: Observations
    talkers: Talkers
    estimate: Estimate
    applied: Applied
    snapshot: Snapshot

    # The learning path.
    decimator: Decimator
    gate: Gate
    history: History
    quality: Quality
    admission: Admission
    demixing: Demixing
    handover: Handover

    scheduler: Scheduler
    allowances: Ints2
    most_work: int  # in one quantum, of both paths
    commands: MessageRing  # (what, value)
    algorithm: int
    frozen: int
    render_ns: int  # running totals, for the profiler in the same callback
    learn_ns: int

    def __init__(
        self,
        layout: Layout,
        variant: Variant,
        algorithm: int,
        memory: float,
        slots: int = _LIVE_SLOTS,
        count: int | None = None,
    ) -> None:
        """It starts neutral, with `count` sources to learn; by default, the layout's capacity."""
        self.channels, self.rate, self.algorithm = layout.channels, layout.rate, algorithm
        self.observations = Observations(layout, slots)
        self.talkers = Talkers(layout, count or layout.sources)
        self.estimate, self.applied = Estimate(layout), Applied(layout)
        self.snapshot, self.commands = Snapshot(layout), MessageRing(_MOST_COMMANDS, 2)
        self._build_signal_path(layout)
        self._build_learning_path(layout, variant, memory)
        self._schedule(layout)
        self.handover.start_neutral()
        run_whole([(follow_filters, self.quality)])

    @property
    def programs(self) -> Programs:
        return self._programs

    def closing_steps(self) -> list[Step]:
        """From an estimate to the ear."""
        handover = self.handover
        return [*handover.steps(), (report_update, handover), (follow_filters, self.quality)]

    def start_from(self, taps: np.ndarray, device_taps: np.ndarray) -> None:
        """Only before the first quantum. The same filters at the learning rate and the device's."""
        self.handover.start_from(taps, device_taps)
        run_whole([(follow_filters, self.quality)])
        self.admission.needed = round(_TRUSTED_SECONDS / self.history.hop_seconds)

    def _build_signal_path(self, layout: Layout) -> None:
        fade, seconds = round(_FADE_SECONDS * layout.rate), layout.quantum / layout.rate
        self.buffer = Buffer(layout)
        self.renderer = Renderer(
            layout.shape,
            layout.device_taps,
            layout.quantum,
            fade,
            layout.device_ahead,
            with_tail=seconds < _SHORT_QUANTUM_SECONDS,
        )
        self.outputs = self.renderer.outputs
        self.latency = sum(stage.latency for stage in (self.buffer, self.renderer))
        self.input_meters = Meters(len(layout.microphones), seconds)
        self.output_meters = Meters(layout.sources, seconds)

    def _build_learning_path(self, layout: Layout, variant: Variant, memory: float) -> None:
        observations, talkers, applied = self.observations, self.talkers, self.applied
        self.decimator = Decimator(layout)
        self.gate = Gate(layout, self.decimator)
        self.history = History(layout, observations, memory)
        self.quality = Quality(layout, talkers, applied)
        self.admission = Admission(self.gate, self.history, self.quality, talkers)
        self.demixing = Demixing(layout, observations, talkers, applied, self.estimate)
        self.handover = Handover(layout, self.estimate, talkers, applied, self.renderer)
        self._programs = Programs(layout, self.demixing, self.admission, variant)

    def _schedule(self, layout: Layout) -> None:
        opening: list[Step] = [(take_blocks, self.admission)]
        updates = [[*opening, *self.programs.update(a), *self.closing_steps()] for a in ALGORITHMS]
        myself = weakref.proxy(self)  # a cycle would keep all this memory until a collection
        reset = [(reset_stages, myself), *self.handover.reset_steps()]
        self.scheduler = Scheduler([*updates, opening, [*reset, (follow_filters, self.quality)]])
        self.scheduler.program, self.allowances = self.algorithm, _allowances(layout)
        self.most_work = int(_MOST_WORK_WITH_SIGNAL_PATH * layout.quantum / layout.rate)


@Entry
def reset_stages(engine: Engine, index: int) -> int:
    """Forget what was learnt. The signal path keeps its audio, and so plays on."""
    reset_gate(engine.gate)
    reset_history(engine.history)
    reset_admission(engine.admission)
    reset_quality(engine.quality)
    reset_activity(engine.talkers)
    reset_signatures(engine.talkers)
    reset_learner(engine.demixing)
    return DONE


@kernel
def _obey(engine: Engine) -> None:
    scheduler = engine.scheduler
    for _ in range(waiting(engine.commands)):
        command = row_to_read(engine.commands, 0)
        if command[0] == SET_ALGORITHM:
            engine.algorithm = int(command[1])
        elif command[0] == SET_MEMORY:
            set_memory(engine.history, command[1])
        elif command[0] == SET_FROZEN:
            engine.frozen = int(command[1])
        else:
            start_program(scheduler, _RESET_PROGRAM)
        consume(engine.commands, 1)
    wanted = _FROZEN_PROGRAM if engine.frozen else engine.algorithm
    finishing = scheduler.program == _RESET_PROGRAM or engine.quality.following
    if scheduler.program != wanted and not finishing:
        if scheduler.position > 0:  # all programs open alike; past that, abandon the update
            start_program(scheduler, wanted)
        scheduler.program = wanted
        reset_signatures(engine.talkers)
        reset_learner(engine.demixing)


@kernel
def _run_signal_path(engine: Engine) -> int:
    """From the buffer to `outputs`, each stage feeding the next. Returns the counted work."""
    meter(engine.input_meters, engine.buffer.samples)
    work = render(engine.renderer, engine.buffer.samples)
    meter(engine.output_meters, engine.outputs)
    return work


@kernel
def _run_learning_path(engine: Engine, spent: int) -> None:
    scheduler = engine.scheduler
    receive(engine.decimator, engine.buffer.samples)
    label_updates(engine.handover, engine.frames / engine.rate, engine.algorithm)
    allowance = engine.allowances[engine.talkers.count, scheduler.program]
    scheduler.credit = min(scheduler.credit, 0) + min(allowance, engine.most_work - spent)
    if advance(scheduler) and scheduler.program == _RESET_PROGRAM:
        start_program(scheduler, _FROZEN_PROGRAM)


@kernel
def _write_snapshot(engine: Engine) -> None:
    snapshot, quality, hop = engine.snapshot, engine.quality, engine.history.hop_seconds
    begin_writing(snapshot.sequence)
    snapshot.seconds = engine.frames / engine.rate
    for m in range(len(snapshot.input_power)):
        snapshot.input_power[m] = engine.input_meters.power[m]
        snapshot.input_peak[m] = engine.input_meters.peak[m]
    for q in range(len(snapshot.output_power)):
        snapshot.output_power[q] = engine.output_meters.power[q]
        snapshot.output_peak[q] = engine.output_meters.peak[q]
    snapshot.silent_seconds = engine.gate.silent_blocks * hop
    snapshot.degenerate_seconds = engine.gate.degenerate_blocks * hop
    snapshot.sources, snapshot.lone = quality.count, engine.talkers.lone
    snapshot.talkers_heard, snapshot.scene_changes = talkers_heard(quality), quality.changes
    snapshot.assessed, snapshot.assessed_seconds = quality.frames > 0, quality.blocks * hop
    snapshot.weak_power, snapshot.whole_power = quality.weak, quality.whole
    snapshot.coherence = quality.coherence
    end_writing(snapshot.sequence)


@kernel
def _run_quantum(engine: Engine) -> None:
    start = wall_ns()
    _obey(engine)
    engine.frames += engine.outputs.shape[1]
    spent = _run_signal_path(engine)
    rendered = wall_ns()
    _run_learning_path(engine, spent)
    _write_snapshot(engine)
    engine.render_ns += rendered - start
    engine.learn_ns += wall_ns() - rendered


@Entry
def process(engine: Engine, input_address: int, output_address: int, frames: int) -> int:
    """Interleaved (frame, channel) in and (frame, talker) out, any number of frames."""
    mode, outputs, buffer = flush_denormals(), engine.outputs, engine.buffer
    block = frames_at(input_address, frames, engine.channels)
    talkers = frames_at(output_address, frames, len(outputs))
    for frame in range(frames):
        for q in range(len(outputs)):
            talkers[frame, q] = outputs[q, buffer.filled]
        if add_frame(buffer, block[frame]):
            _run_quantum(engine)
    restore_denormals(mode)
    return 0
