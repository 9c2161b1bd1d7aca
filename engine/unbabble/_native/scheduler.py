"""Run learning a little at a time.

A program is a list of steps, each an `Entry` of (record, index). The scheduler calls a step with
index 0, 1, 2, ... and the step does one small piece and returns its counted work, in units of about
a nanosecond; or `DONE`, to move on; or `WAIT`, to be called again in the next quantum. Work is
counted and never timed, so the result depends on the samples alone.

A step that is still being compiled in the background waits, and the audio goes on meanwhile.
"""

import functools
from collections.abc import Sequence

import numpy as np

from unbabble._native.arrays import Ints1, Ints2
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.system import call_entry, flush_denormals, restore_denormals

DONE, WAIT = 0, -1
Step = tuple[Entry, Record]
_WORK_BETWEEN_SIGNALS = 50_000_000  # about 50 ms, so that Ctrl-C feels immediate


class Scheduler(Record):
    steps: Ints2  # (step, entry address and record address), all programs end to end
    starts: Ints1  # of each program, then the end of the last
    program: int
    position: int  # within the program
    index: int  # within the step
    credit: int

    def __init__(self, programs: Sequence[Sequence[Step]]) -> None:
        self._steps = [step for program in programs for step in program]
        self.steps = np.array([(0, record.address) for _, record in self._steps], np.int64)
        late: dict[Entry, list[int]] = {}
        for row, (entry, _) in enumerate(self._steps):
            if entry.in_background:
                late.setdefault(entry, []).append(row)
            self.steps[row, 0] = (_wait if entry in late else entry).address
        for entry, rows in late.items():
            if entry.job:
                entry.job.then(functools.partial(_install, self.steps, rows, entry))
        self.starts = np.cumsum([0, *map(len, programs)], dtype=np.int64)

    def missing(self, program: int) -> list[int]:
        """Its steps that are still being compiled."""
        first, end = self.starts[program : program + 2]
        return (first + np.flatnonzero(self.steps[first:end, 0] == _wait.address)).tolist()

    def wait_for(self, program: int) -> None:
        for row in self.missing(program):
            _install(self.steps, [row], self._steps[row][0])


def _install(steps: np.ndarray, rows: list[int], entry: Entry) -> None:
    """One aligned word for each step, so the callback sees the old address or the new."""
    address = entry.address
    for row in rows:
        steps[row, 0] = address


@Entry
def _wait(_record: int, _index: int) -> int:
    return WAIT


@kernel
def start_program(scheduler: Scheduler, program: int) -> None:
    """Abandon whatever is running."""
    scheduler.program, scheduler.position, scheduler.index = program, 0, 0


@kernel
def advance(scheduler: Scheduler) -> bool:
    """Spend the credit on the current program. True if it reached its end and is at its start."""
    start = scheduler.starts[scheduler.program]
    while scheduler.credit > 0:
        step = scheduler.steps[start + scheduler.position]
        work = call_entry(step[0], (step[1], scheduler.index))
        if work == WAIT:
            scheduler.credit = 0
        elif work != DONE:
            scheduler.credit -= work
            scheduler.index += 1
        else:
            scheduler.position, scheduler.index = scheduler.position + 1, 0
            if start + scheduler.position == scheduler.starts[scheduler.program + 1]:
                scheduler.position = 0
                return True
    return False


@Entry
def run_for(scheduler: Scheduler, work: int) -> int:
    """1 if the program ended, else 0."""
    mode = flush_denormals()
    scheduler.credit = work
    ended = advance(scheduler)
    restore_denormals(mode)
    return 1 if ended else 0


def run_whole(steps: Sequence[Step]) -> None:
    """Run steps that never wait to their end, from Python, staying open to Ctrl-C."""
    scheduler = Scheduler([steps])
    scheduler.wait_for(0)
    while not run_for(scheduler, _WORK_BETWEEN_SIGNALS):
        pass
