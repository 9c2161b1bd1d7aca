"""The learning path: the tracker's quick loop and the learner's slow one, in turns."""

import math
import weakref

import numpy as np

from unbabble._bss.demixing import Demixing, reset_learner
from unbabble._bss.dereverberation.statistics import Statistics, restart_dereverberation
from unbabble._engine.admission import (
    Admission,
    fix_task,
    hurry,
    is_outdated,
    load_blocks,
    match_outputs,
    reset_admission,
)
from unbabble._engine.allowances import LEAST_TRACKING, Allowances
from unbabble._engine.programs import Programs
from unbabble._model.layout import Layout
from unbabble._model.records import Applied, Blocks, Estimate, Guide, Observations, Talkers
from unbabble._native.arrays import Floats2
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.scheduler import DONE, Scheduler, Step, advance, run_whole, start_program
from unbabble._observe.decimator import Decimator, receive
from unbabble._observe.history import History
from unbabble._observe.listener import Listener, reset_listener, take_blocks
from unbabble._observe.loader import Loader, reset_loader
from unbabble._observe.stft import set_band
from unbabble._render.convolver import Renderer
from unbabble._render.handover import Handover, label_updates, report_update
from unbabble._talkers.guide import Guiding
from unbabble._talkers.matching import Matching
from unbabble._talkers.quality import Quality, follow_filters, reset_quality
from unbabble._talkers.roster import Roster, reset_roster
from unbabble._talkers.tracker import Tracker
from unbabble.variant import ALGORITHMS, Variant

_TRINICON, _AUXIVA, _CLASSICAL = map(ALGORITHMS.index, ("trinicon", "auxiva", "trinicon-ng"))
# After each algorithm's update come one more update, and then the other programs.
_QUICK, _OPENING, _NEUTRAL, _RESET = range(len(ALGORITHMS), len(ALGORITHMS) + 4)
_TRUSTED_SECONDS = 4.0  # of speech to gather before improving on given filters
_STILL_CHANGING = 0.2  # of the filters in one update: several times what a still room shows
_EAGER_BLOCKS = 12  # after a change, in which there is most to learn
# While the filters are far from right, AuxIVA's iterations gain more than TRINICON's search.
_QUICK_ITERATIONS, _QUICK_UPDATES, _QUICK_BLOCKS = 3, 3, 18  # updates after a change; first blocks


class Learning(Record):
    # The shared records.
    blocks: Blocks
    talkers: Talkers
    observations: Observations
    guide: Guide
    estimate: Estimate
    applied: Applied

    # The quick loop.
    decimator: Decimator
    history: History
    listener: Listener
    roster: Roster
    tracking: Scheduler

    # The slow loop.
    quality: Quality
    admission: Admission
    demixing: Demixing
    dereverberation: Statistics
    handover: Handover
    scheduler: Scheduler

    allowances: Allowances
    algorithm: int
    frozen: int
    quick_updates: int  # left
    low_packs: int  # that every update learns
    turn: int  # updates since the last one of all bins

    def __init__(
        self, layout: Layout, variant: Variant, memory: float, slots: int, renderer: Renderer
    ) -> None:
        """It starts neutral."""
        self.blocks, self.talkers = Blocks(layout, slots), Talkers(layout, slots)
        self.observations, self.guide = Observations(layout, slots), Guide(layout, slots)
        self.estimate, self.applied = Estimate(layout), Applied(layout)
        self.allowances = Allowances(layout)
        self.low_packs = layout.packs if layout.paper_frames else layout.low_packs
        self._build_quick_loop(layout, memory)
        self._build_slow_loop(layout, variant, renderer)
        run_whole([(fix_task, self.admission)])
        self.handover.start_neutral()
        self._reference, self._ready = layout.reference, set[str]()

    @property
    def programs(self) -> Programs:
        return self._programs

    def lacks_code(self) -> bool:
        """Whether some of what the default algorithm needs is still being compiled."""
        if ALGORITHMS[0] in self._ready:
            return False
        return any(loop.missing(program) for loop, program in self._needs(ALGORITHMS[0]))

    def wait_for_code(self, algorithm: str) -> None:
        if algorithm not in self._ready:
            for loop, program in self._needs(algorithm):
                loop.wait_for(program)
            self._ready.add(algorithm)

    def _needs(self, algorithm: str) -> list[tuple[Scheduler, int]]:
        programs = ALGORITHMS.index(algorithm), _QUICK, _OPENING, _NEUTRAL, _RESET
        return [(self.tracking, 0), *((self.scheduler, program) for program in programs)]

    def closing_steps(self) -> list[Step]:
        """From an estimate to the ear."""
        handover = self.handover
        return [*handover.steps(), (report_update, handover), (follow_filters, self.quality)]

    def start_from(self, taps: np.ndarray, device_taps: np.ndarray) -> None:
        """Only before the first quantum. The same filters at the learning rate and the device's."""
        self.handover.start_from(taps, device_taps, self._reference)
        run_whole([(follow_filters, self.quality)])
        self.admission.needed = round(_TRUSTED_SECONDS / self.history.hop_seconds)

    def _build_quick_loop(self, layout: Layout, memory: float) -> None:
        self.decimator = Decimator(layout)
        self.history = History(layout, self.blocks, self.talkers, memory)
        self.listener = Listener(layout, self.decimator, self.history)
        self.roster = Roster(layout, Tracker(layout, self.blocks, self.talkers), memory < math.inf)
        self.tracking = Scheduler([[(take_blocks, self.listener), *self.roster.steps()]])

    def _build_slow_loop(self, layout: Layout, variant: Variant, renderer: Renderer) -> None:
        observations, guide, applied = self.observations, self.guide, self.applied
        loader = Loader(layout, self.blocks, observations, self.decimator)
        self.quality = Quality(layout, observations, self.talkers, applied)
        guiding = Guiding(layout, self.blocks, self.talkers, guide)
        matching = Matching(layout, self.roster.tracker, applied)
        self.admission = Admission(loader, self.history, self.quality, guiding, matching)
        self.demixing = Demixing(layout, observations, guide, applied, self.estimate)
        self.handover = Handover(layout, self.estimate, guide, applied, renderer)
        self._programs = Programs(layout, self.demixing, self.admission, variant)
        self.dereverberation = self._programs.dereverberation

        tasks = [*((name, None) for name in ALGORITHMS), ("auxiva", _QUICK_ITERATIONS)]
        updates = [[*self._programs.update(*task), *self.closing_steps()] for task in tasks]
        opening: list[Step] = [
            (step, self.admission) for step in (load_blocks, match_outputs, fix_task)
        ]
        neutral = [*self.handover.reset_steps(), (follow_filters, self.quality)]
        myself = weakref.proxy(self)  # a cycle would keep all this memory until a collection
        reset = [(reset_stages, myself), (fix_task, self.admission), *neutral]
        self.scheduler = Scheduler([*updates, opening, neutral, reset])
        self.scheduler.program = _OPENING


@Entry
def reset_stages(learning: Learning, index: int) -> int:
    """Forget what was learnt. The signal path keeps its audio, and so plays on."""
    start_program(learning.tracking, 0)
    reset_listener(learning.listener)
    reset_roster(learning.roster)
    reset_loader(learning.admission.loader)
    reset_admission(learning.admission)
    reset_quality(learning.quality)
    reset_learner(learning.demixing)
    restart_dereverberation(learning.dereverberation)
    return DONE


@kernel
def reset_learning(learning: Learning) -> None:
    start_program(learning.scheduler, _RESET)


@kernel
def _abandon_update(learning: Learning) -> None:
    """Unless its filters are already heard, and only the indicator is still taking them up."""
    if learning.scheduler.program < _OPENING and not learning.quality.following:
        start_program(learning.scheduler, _OPENING)


@kernel
def switch_learner(learning: Learning, algorithm: int, frozen: int) -> None:
    if algorithm != learning.algorithm or frozen != learning.frozen:
        learning.algorithm, learning.frozen = algorithm, frozen
        _abandon_update(learning)
        reset_learner(learning.demixing)


@kernel
def set_dereverb(learning: Learning, enabled: int) -> None:
    if enabled != learning.dereverberation.enabled:
        _abandon_update(learning)
        reset_learner(learning.demixing)
        learning.dereverberation.enabled = enabled
        restart_dereverberation(learning.dereverberation)
        hurry(learning.admission)


@kernel
def _choose_band(learning: Learning) -> None:
    """Each octave above the low band is learnt half as often as the one below."""
    whole = learning.admission.changed or learning.demixing.stale
    whole |= learning.algorithm not in (_TRINICON, _AUXIVA)
    packs = len(learning.observations.frames)
    learning.turn = 0 if whole else (learning.turn + 1) % (packs // learning.low_packs)
    octaves = learning.turn & -learning.turn
    set_band(learning.observations, learning.low_packs * octaves if octaves else packs)


@kernel
def _after_opening(learning: Learning) -> int:
    admission, applied = learning.admission, learning.applied
    given = applied.learnt and not applied.generation
    if admission.changed and learning.guide.trust:
        learning.quick_updates = _QUICK_UPDATES
    if learning.frozen:
        return _OPENING
    if not admission.enough:  # the microphones in use may have changed
        return _NEUTRAL if admission.changed and not given else _OPENING
    _choose_band(learning)
    learning.quick_updates = max(learning.quick_updates - 1, -1)
    if learning.algorithm not in (_TRINICON, _AUXIVA):
        return learning.algorithm
    if learning.quick_updates >= 0 or learning.observations.count < _QUICK_BLOCKS:
        return _QUICK
    return _AUXIVA if learning.guide.count == 1 else learning.algorithm


@kernel
def learn(learning: Learning, inputs: Floats2, seconds: float, spent: int) -> None:
    """Take one quantum, on which the signal path has `spent` this much work."""
    allowances, tracking, scheduler = learning.allowances, learning.tracking, learning.scheduler
    receive(learning.decimator, inputs)
    effort = max(allowances.effort, LEAST_TRACKING)
    tracking.credit = min(tracking.credit, 0) + int(effort * allowances.tracking)
    spent += tracking.credit
    advance(tracking)
    spent -= tracking.credit  # its last slice may go far over

    applied = learning.applied
    unguided = learning.frozen or learning.algorithm == _CLASSICAL or not applied.generation
    learning.admission.unguided = applied.learnt and unguided
    settling = learning.handover.change > _STILL_CHANGING
    learning.admission.restless = settling or learning.algorithm not in (_TRINICON, _AUXIVA)
    label_updates(learning.handover, seconds, learning.algorithm)
    urgent = scheduler.program == _TRINICON and learning.guide.trust > 0
    urgent |= learning.guide.sound != learning.blocks.sound
    if urgent and is_outdated(learning.admission):
        _abandon_update(learning)
    allowance = allowances.learning[learning.guide.count, learning.algorithm]
    if learning.guide.settled < _EAGER_BLOCKS:
        allowance = allowances.eager[learning.guide.count]
    allowance += learning.dereverberation.enabled * allowances.drying * learning.guide.count
    left = max(allowances.most - spent, allowances.most // 8)  # learning never stops altogether
    scheduler.credit = min(scheduler.credit, 0) + int(allowances.effort * min(allowance, left))
    if advance(scheduler):
        opened = scheduler.program == _OPENING
        start_program(scheduler, _after_opening(learning) if opened else _OPENING)
