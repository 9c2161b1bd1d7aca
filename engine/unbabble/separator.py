"""The streaming separator."""

import contextlib
import gc
import logging
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from unbabble._engine.engine import (
    RESET,
    SET_ALGORITHM,
    SET_DEREVERB,
    SET_EFFORT,
    SET_FROZEN,
    SET_MEMORY,
    SET_SUPPRESS,
    Engine,
    process,
)
from unbabble._engine.programs import LEARNING_MODULES, SPARE_MODULES
from unbabble._model.layout import (
    AUTO,
    DEFAULT_LATENCY_MS,
    DEFAULT_MEMORY,
    EFFORTS,
    LATENCIES_MS,
    MEMORIES,
    check_range,
    plan_layout,
)
from unbabble._native.compiler import load_entries
from unbabble._presets import export_filters, load_filters
from unbabble._render.suppressor import DEFAULT_SUPPRESS, SUPPRESSIONS
from unbabble.errors import InputError, UnbabbleError
from unbabble.filters import Filters
from unbabble.status import COMPILING, Status, Update, read_status
from unbabble.turns import Turn, TurnLog
from unbabble.variant import ALGORITHMS, Variant, check_choice

_LEAST_CHANGE = 1e-6  # so that no change at all reads as −120 dB
_LOGGED_SECONDS = 10  # of audio between looks at the log of speakers, which holds far more


def _announce(done: int, _total: int) -> None:
    if done == 0:
        logging.getLogger("unbabble").warning(
            "Unbabble is compiling its engine for this processor. This happens once."
        )


def prepare(
    progress: Callable[[int, int], None] | None = None, *, sound_first: bool = False
) -> None:
    """Compile the engine, or load it from the cache. Anything that needs it calls this itself.

    `progress(done, total)` is called only when there is something to compile. What the default
    algorithm does not need is finished in the background, before the program exits. With
    `sound_first`, so is all learning: a session then passes the microphone on until that is ready.
    """
    collecting = gc.isenabled()
    gc.disable()  # Numba makes a great many lasting objects, and scanning them slows every start
    try:
        load_entries(progress or _announce, later=SPARE_MODULES + LEARNING_MODULES * sound_first)
    finally:
        if collecting:
            gc.enable()


def as_frames(block: ArrayLike, channels: int) -> np.ndarray:
    """A block as contiguous float32 (frame, channel). Integers are scaled to ±1."""
    try:
        samples = np.asarray(block)
    except ValueError as error:
        raise InputError(f"A block must have {channels} channels in every frame.") from error
    if samples.ndim != 2 or samples.shape[1] != channels:
        raise InputError(f"A block must have the shape (frames, {channels}), not {samples.shape}.")
    if samples.dtype.kind not in "fi":
        raise InputError(f"A block must hold floats or signed integers, not {samples.dtype}.")
    if samples.dtype.kind == "i":
        samples = samples / -float(np.iinfo(samples.dtype).min)
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(samples, np.float32)


def check_variant(variant: Variant | None) -> Variant:
    if not isinstance(variant, Variant | None):
        raise InputError(f"The variant is {variant!r}; give a Variant, or None for the default.")
    return variant or Variant()


def _check_suppress(decibels: object) -> float:
    return check_range("The suppression", decibels, SUPPRESSIONS, " dB")


def check_dereverb(value: object) -> bool:
    if isinstance(value, str):  # "no" would count as true
        raise InputError(f"dereverb is {value!r}; give True or False.")
    return bool(value)


class Separator:
    """Separate talkers from a stream of blocks, learning as it goes.

        separator = Separator(channels=2, sample_rate=16_000)
        talkers = separator.process(block)  # (frames, channels) -> (frames, sources)

    The output depends on the samples alone, not on how they are cut into blocks. Any thread may
    use any method; calls of `process` take turns.

    channels: 2 to 16; of more than 8, an evenly spaced 8 are used.
    sources: the number of outputs, 1 to 4; or "auto" to find the talkers, with an output for each
        channel, at most 4, of which the unused are silent.
    reference: the channel as which talkers are heard, counted from 1. With "auto" it is a talker's
        own microphone if they have one, else the first sound one.
    memory: the time constant of forgetting, in seconds of speech.
    latency_ms: the most delay to add, look-ahead and buffering together. By default it is
        `DEFAULT_LATENCY_MS`, or what the filters need if that is more.
    filters: start from these instead of from nothing, and keep their look-ahead.
    effort: from 0.05 to 1, the share of the full work per block that learning may take.
    dereverb: have the filters take out late reverberation too. It adds no delay.
    suppress: the most that the post-filter removes, in dB. By default it is `DEFAULT_SUPPRESS`
        with sources="auto", and 0 with a number or with frozen `filters`.
    """

    def __init__(
        self,
        channels: int,
        sample_rate: int,
        sources: int | str = 2,
        algorithm: str = ALGORITHMS[0],
        *,
        memory: float = DEFAULT_MEMORY,
        latency_ms: float | None = None,
        variant: Variant | None = None,
        filters: Filters | None = None,
        frozen: bool = False,
        reference: int | str = AUTO,
        suppress: float | None = None,
        dereverb: bool = False,
        effort: float = 1.0,
    ) -> None:
        variant = check_variant(variant)
        if not isinstance(filters, Filters | None):
            raise InputError("The filters must be a Filters. To read a file, use Filters.load.")
        if latency_ms is None:
            needed = min(filters.latency_ms, LATENCIES_MS[1]) if filters else 0
            latency_ms = max(DEFAULT_LATENCY_MS, needed)
        paper, lookahead = variant.frames == "paper", filters.lookahead if filters else None
        self._layout = plan_layout(
            channels, sample_rate, sources, latency_ms, paper, lookahead, reference
        )
        index = check_choice("The algorithm", algorithm, ALGORITHMS)
        self._memory = check_range("The memory", memory, MEMORIES, " seconds")
        self._algorithm, self._frozen = algorithm, bool(frozen)
        if suppress is None:
            suppress = DEFAULT_SUPPRESS if self._layout.auto and not (filters and frozen) else 0
        self._suppress, self._dereverb = _check_suppress(suppress), check_dereverb(dereverb)
        self._effort = check_range("The effort", effort, EFFORTS, "")
        prepare()
        self._engine = Engine(
            self._layout,
            variant,
            index,
            self._memory,
            frozen=self._frozen,
            suppress=self._suppress,
            dereverb=self._dereverb,
        )
        learning = self._engine.learning
        learning.allowances.effort = self._effort
        if not learning.lacks_code():  # else the sound was asked for first
            learning.wait_for_code(algorithm)
        self._turns, self._unlogged = TurnLog(), 0
        if filters:
            load_filters(self._engine, self._layout, filters)
        # Among Python's threads; the callback takes neither. A signal handler may re-enter them.
        self._lock, self._at_rings = threading.RLock(), False
        self._processing, self._lent = threading.RLock(), False

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "A Separator cannot be copied or pickled. Make another from its filters(), which can."
        )

    @staticmethod
    def check(
        channels: int,
        sample_rate: int,
        sources: int | str = 2,
        *,
        memory: float = DEFAULT_MEMORY,
        latency_ms: float = DEFAULT_LATENCY_MS,
        reference: int | str = AUTO,
        suppress: float | None = None,
    ) -> None:
        """Raise `InputError` if these are out of range, without compiling or allocating."""
        plan_layout(channels, sample_rate, sources, latency_ms, reference=reference)
        check_range("The memory", memory, MEMORIES, " seconds")
        _check_suppress(0 if suppress is None else suppress)

    @property
    def channels(self) -> int:
        return self._layout.channels

    @property
    def sample_rate(self) -> int:
        return self._layout.rate

    @property
    def sources(self) -> int:
        return self._layout.sources

    @property
    def latency(self) -> int:
        """The delay from input to output, in samples."""
        return self._engine.latency

    def process(self, block: ArrayLike) -> np.ndarray:
        """Any number of (frame, channel) in, as many float32 (frame, talker) out.

        NaN and infinity count as silence. While a session runs this separator, it is an error.
        """
        engine = self._engine  # its own sizes, which no subclass can override, bound the memory
        samples = as_frames(block, engine.channels)
        talkers = np.empty((len(samples), len(engine.outputs)), np.float32)
        step = _LOGGED_SECONDS * engine.rate
        with self._processing:
            self._check_not_lent()
            engine.learning.wait_for_code(self._algorithm)  # so that the result is repeatable
            for start in range(0, len(samples), step):
                part, result = samples[start : start + step], talkers[start:]
                process(engine, part.ctypes.data, result.ctypes.data, len(part))
                self._count_unlogged(len(part))
        return talkers

    @property
    def algorithm(self) -> str:
        """Setting it cross-fades to the new learner, with each talker kept on their output."""
        return self._algorithm

    @algorithm.setter
    def algorithm(self, name: str) -> None:
        index = check_choice("The algorithm", name, ALGORITHMS)
        self._send(SET_ALGORITHM, index)
        self._algorithm = name

    @property
    def memory(self) -> float:
        return self._memory

    @memory.setter
    def memory(self, seconds: float) -> None:
        self._send(SET_MEMORY, check_range("The memory", seconds, MEMORIES, " seconds"))
        self._memory = float(seconds)

    @property
    def frozen(self) -> bool:
        """While true, the filters stay as they are."""
        return self._frozen

    @frozen.setter
    def frozen(self, frozen: bool) -> None:
        self._send(SET_FROZEN, bool(frozen))
        self._frozen = bool(frozen)

    @property
    def suppress(self) -> float:
        """In dB. Setting it fades, and leaves the latency as it is. At 0 the filters act alone."""
        return self._suppress

    @suppress.setter
    def suppress(self, decibels: float) -> None:
        self._send(SET_SUPPRESS, _check_suppress(decibels))
        self._suppress = float(decibels)

    @property
    def dereverb(self) -> bool:
        """Setting it fades to other filters with the next update; frozen ones stay as they are."""
        return self._dereverb

    @dereverb.setter
    def dereverb(self, enabled: bool) -> None:
        self._send(SET_DEREVERB, check_dereverb(enabled))
        self._dereverb = bool(enabled)

    @property
    def effort(self) -> float:
        return self._effort

    @effort.setter
    def effort(self, share: float) -> None:
        self._send(SET_EFFORT, check_range("The effort", share, EFFORTS, ""))
        self._effort = float(share)

    def reset(self) -> None:
        """Forget everything learnt, and fade to the neutral filters."""
        self._send(RESET, 0)

    def filters(self) -> Filters:
        """The filters being applied."""
        return export_filters(self._engine, self._layout)

    def status(self) -> Status:
        status = read_status(self._engine.snapshot.read(), self._layout)
        if self._engine.learning.lacks_code():
            return replace(status, state="listening", reason=COMPILING)
        return status

    def updates(self) -> list[Update]:
        """The updates since the last call; the first 4096 of them, if there were more."""
        with self._rings():
            rows = self._engine.learning.handover.updates.take().tolist()
        return [
            Update(seconds, ALGORITHMS[int(index)], cost, 20 * math.log10(change + _LEAST_CHANGE))
            for seconds, index, cost, change in rows
        ]

    def turns(self) -> list[Turn]:
        """Who has spoken when, from the first sample up to now, whatever `suppress` is.

        The settled turns come first, in the order of their ends, and that part only grows.
        """
        with self._rings():
            self._log_speakers()
            return self._turns.turns()

    def _count_unlogged(self, frames: int) -> None:
        """Whoever runs the engine calls this, so that no turn is lost if nobody asks for them."""
        self._unlogged += frames
        if self._unlogged >= _LOGGED_SECONDS * self._engine.rate:
            with contextlib.suppress(UnbabbleError), self._rings():  # then the next call will do
                self._log_speakers()

    def _log_speakers(self) -> None:
        engine, self._unlogged = self._engine, 0
        seconds = engine.snapshot.read().seconds - engine.hearing_delay  # before the rows
        self._turns.follow(engine.speakers.rows.take().tolist(), seconds)

    @contextlib.contextmanager
    def _lend(self) -> Iterator[Engine]:
        """The engine, for a callback that alone may run it meanwhile. Any thread may end this."""
        with self._processing:
            self._check_not_lent()
            self._lent = True
        try:
            yield self._engine
        finally:
            self._lent = False

    def _check_not_lent(self) -> None:
        if self._lent:
            raise InputError(
                "This separator is in use by a session. Close that first, or make another one."
            )

    @contextlib.contextmanager
    def _rings(self) -> Iterator[None]:
        """Python's end of each ring has room for one caller."""
        with self._lock:
            if self._at_rings:
                raise UnbabbleError("This call interrupted another on the separator. Try it again.")
            try:
                self._at_rings = True
                yield
            finally:
                self._at_rings = False

    def _send(self, command: int, value: float) -> None:
        with self._rings():
            if not self._engine.commands.put(np.array([[command, value]])):
                raise UnbabbleError("Too many changes are waiting. Process some audio first.")
