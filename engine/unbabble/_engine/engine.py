"""Everything that happens to a block of audio, live or from a file.

The signal path runs in every quantum, and its stages' latencies add up to the engine's. The
learning path runs beside it, a slice in each quantum, and delays nothing.
"""

from unbabble._engine.buffer import Buffer, add_frame
from unbabble._engine.learning import Learning, learn, reset_learning, set_dereverb, switch_learner
from unbabble._engine.reporting import Reporter, write_snapshot
from unbabble._engine.speakers import Speakers, log_speakers
from unbabble._model.layout import Layout
from unbabble._model.records import Snapshot
from unbabble._native.arrays import Floats2, frames_at
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import MessageRing, consume, row_to_read, waiting
from unbabble._native.system import flush_denormals, restore_denormals, wall_ns
from unbabble._observe.history import set_memory
from unbabble._render.convolver import Renderer, render
from unbabble._render.guard import Guard, guard_peaks
from unbabble._render.meters import Meters, meter
from unbabble._render.stand_in import StandIn, cover_faults
from unbabble._render.suppressor import (
    Suppressor,
    lead_for,
    reset_suppressor,
    set_depth,
    suppress_rest,
)
from unbabble.variant import Variant

SET_ALGORITHM, SET_MEMORY, SET_FROZEN, SET_SUPPRESS, SET_DEREVERB, SET_EFFORT, RESET = range(7)
_MOST_COMMANDS = 1024  # waiting at once: far more than a user can give between two blocks
_LIVE_SLOTS = 96  # 18 s of speech
_FADE_SECONDS = 0.032  # from one set of filters to the next: no click, and over before the next
# Under this quantum the renderer splits off a tail. With a longer one, even partitions are cheap
# enough, and they let new filters be heard up to two of the tail's blocks sooner.
_SHORT_QUANTUM_SECONDS = 0.002


class Engine(Record):
    channels: int
    rate: int
    frames: int  # in whole quanta so far

    # The signal path.
    buffer: Buffer
    stand_in: StandIn
    renderer: Renderer
    suppressor: Suppressor
    guard: Guard
    outputs: Floats2  # (output, sample): the last quantum, from the last stage
    latency: int
    input_meters: Meters
    output_meters: Meters

    learning: Learning
    speakers: Speakers
    hearing_delay: float  # from a sound to the post-filter's decision on it, in seconds
    reporter: Reporter
    snapshot: Snapshot
    commands: MessageRing  # (what, value)
    render_ns: int  # running totals, for the profiler in the same callback
    learn_ns: int

    def __init__(
        self,
        layout: Layout,
        variant: Variant,
        algorithm: int,
        memory: float,
        slots: int = _LIVE_SLOTS,
        frozen: bool = False,
        suppress: float = 0.0,
        dereverb: bool = False,
    ) -> None:
        self.channels, self.rate = layout.channels, layout.rate
        self._build_signal_path(layout, suppress)
        learning = self.learning = Learning(layout, variant, memory, slots, self.renderer)
        learning.algorithm, learning.frozen = algorithm, frozen
        learning.dereverberation.enabled = dereverb
        self.speakers = Speakers(layout, learning.blocks, learning.talkers, learning.applied)
        self.hearing_delay = self.renderer.latency / layout.rate
        meters = self.input_meters, self.output_meters
        self.reporter = Reporter(layout, meters, learning.blocks, learning.quality)
        self.snapshot, self.commands = self.reporter.snapshot, MessageRing(_MOST_COMMANDS, 2)

    def _build_signal_path(self, layout: Layout, depth_db: float) -> None:
        fade, seconds = round(_FADE_SECONDS * layout.rate), layout.quantum / layout.rate
        self.buffer, self.stand_in = Buffer(layout), StandIn(layout)
        self.renderer = Renderer(
            layout.heard_shape,
            layout.device_taps,
            layout.quantum,
            fade,
            layout.device_ahead,
            with_tail=seconds < _SHORT_QUANTUM_SECONDS,
            lead=lead_for(layout),
        )
        self.suppressor = Suppressor(layout, self.renderer, depth_db)
        self.guard, self.outputs = Guard(layout.sources, layout.rate), self.renderer.outputs
        stages = self.buffer, self.stand_in, self.renderer, self.suppressor, self.guard
        self.latency = sum(stage.latency for stage in stages)
        self.input_meters = Meters(len(layout.microphones), seconds)
        self.output_meters = Meters(layout.sources, seconds)


@kernel
def _obey(engine: Engine) -> None:
    learning = engine.learning
    algorithm, frozen = learning.algorithm, learning.frozen
    for _ in range(waiting(engine.commands)):
        command = row_to_read(engine.commands, 0)
        if command[0] == SET_ALGORITHM:
            algorithm = int(command[1])
        elif command[0] == SET_MEMORY:
            set_memory(learning.history, command[1])
        elif command[0] == SET_FROZEN:
            frozen = int(command[1])
        elif command[0] == SET_DEREVERB:
            set_dereverb(learning, int(command[1]))
        elif command[0] == SET_EFFORT:
            learning.allowances.effort = command[1]
        elif command[0] == SET_SUPPRESS:
            set_depth(engine.suppressor, command[1])
        else:
            reset_learning(learning)
            reset_suppressor(engine.suppressor)
        consume(engine.commands, 1)
    switch_learner(learning, algorithm, frozen)


@kernel
def _run_signal_path(engine: Engine) -> int:
    """From the buffer to `outputs`, each stage feeding the next. Returns the counted work."""
    inputs, learning = engine.stand_in.samples, engine.learning
    meter(engine.input_meters, engine.buffer.samples)
    array = 0 if learning.frozen else learning.blocks.array
    cover_faults(engine.stand_in, engine.buffer.samples, array)
    work = render(engine.renderer, inputs)
    work += suppress_rest(engine.suppressor)
    guard_peaks(engine.guard, inputs, engine.outputs, not learning.frozen)
    meter(engine.output_meters, engine.outputs)
    return work


@kernel
def _run_quantum(engine: Engine) -> None:
    start = wall_ns()
    _obey(engine)
    engine.frames += engine.outputs.shape[1]
    spent = _run_signal_path(engine)
    rendered = wall_ns()
    learn(engine.learning, engine.buffer.samples, engine.frames / engine.rate, spent)
    heard_at = engine.frames / engine.rate - engine.hearing_delay
    log_speakers(engine.speakers, engine.suppressor.voices.voiced, heard_at)
    write_snapshot(engine.reporter, engine.frames / engine.rate)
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
