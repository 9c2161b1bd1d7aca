"""One live run: an input, a separator in its callback, its outputs, and a thread to tend them."""

import atexit
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from unbabble._model.layout import check_range
from unbabble.errors import InputError
from unbabble.live.callback import Live
from unbabble.live.device import Device
from unbabble.live.effort import Governor, measure_effort
from unbabble.live.failures import DeviceLostError, explain
from unbabble.live.feeds import FOR_EVER
from unbabble.live.inputs import Input
from unbabble.live.outputs import Output, Signals
from unbabble.live.outputs.device import TalkerDevice
from unbabble.live.outputs.microphones import MicrophoneOutput, VirtualMicrophones
from unbabble.live.outputs.monitor import NO_MONITOR, Mix, open_monitor
from unbabble.live.outputs.pipe import PipeRecorder, plan_recorders
from unbabble.live.outputs.router import Router
from unbabble.live.outputs.threaded import Observer, ThreadedOutput
from unbabble.live.timing import Delay, Timing, timing_from
from unbabble.live.watch import Watch
from unbabble.separator import Separator, prepare

_POLL_SECONDS = 0.025
_MONITOR, _OBSERVER, _MICROPHONES, _TALKER_DEVICE = "monitor", "observer", "microphones", "talkers"
_RECORDERS = ("files", "talkers' pipe", "inputs' pipe")

PathLike = str | os.PathLike[str]


class Session:
    """Opens the source at once; audio flows from `start` until `close`, `seconds` or a failure.

    It runs once, and has the separator to itself meanwhile. Any thread may call it.

    output: listen on this device from the start. Beware of feedback unless it is headphones.
    seconds: end after this much audio.
    on_audio: called on a thread of its own with each new (frame, channel) of all the source's
        channels and the (frame, talker) that came out meanwhile. If it raises, the session fails.
    virtual_mics, talker_device: as `set_virtual_mics` and `send_talkers`, from now on.
    adapt_effort: set the separator's effort from a short measurement, and lower it, with a note in
        `problems`, while callbacks keep overrunning.
    """

    def __init__(
        self,
        source: Input,
        separator: Separator,
        *,
        output: Device | None = None,
        seconds: float | None = None,
        on_audio: Callable[[np.ndarray, np.ndarray], None] | None = None,
        virtual_mics: bool | VirtualMicrophones = False,
        talker_device: Device | None = None,
        adapt_effort: bool = False,
    ) -> None:
        rate, until = source.sample_rate, FOR_EVER
        if (separator.channels, separator.sample_rate) != (len(source.channels), rate):
            raise InputError(f"This source needs Separator({len(source.channels)}, {rate}).")
        if seconds is not None:  # the talkers of the last moment come out one latency later
            seconds = check_range("The duration", seconds, (0.01, 1e9), " seconds")
            until = round(seconds * rate) + separator.latency
        prepare()
        self.source, self.separator = source, separator
        self.failure: str | None = None  # why it ended early
        self.device_lost = False  # that was why
        self.recording_failure: str | None = None
        self.pipe_closed = False  # the program that read a recording has left
        self._losses: list[str] = []  # of former outputs
        self._lost_seconds = 0.0
        self._last_budget: list[Delay] = []  # once it has ended

        picks = [channel - 1 for channel in source.channels]
        live = self._live = Live(separator._engine, rate, source.width, picks, separator.sources)
        self._signals = Signals(live.columns, rate, separator.latency, until)
        self._mix = Mix(live.mixer, rate, separator.sources)
        self._observer = Observer(self._signals, on_audio) if on_audio else None
        self._first_output = output
        self._listening: Device | None = None

        self._lock = threading.RLock()  # for starting, ending and changing the outputs
        self._started = self._over = False
        self._closing, self._ended = threading.Event(), threading.Event()
        self._held = ExitStack()  # what to give back at the end
        self._capture = source._open(live, output)
        self._held.callback(self._capture.close)
        self._watch = Watch(
            source, separator, live, self._signals, self._mix, self._capture.keeps_time
        )
        if adapt_effort:
            self._watch.governor = Governor(separator, measure_effort())
        self._router = Router(live.feeds, self._watch.feed)
        self._held.callback(self._router.close)  # has work only if this is dropped unstarted
        weakref.finalize(self, self._held.close).atexit = False
        try:
            self.set_virtual_mics(virtual_mics)
            self.send_talkers(talker_device)
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        with self._changing():
            if self._started:
                raise InputError("This session has been started. Make a new one to start again.")
            self._started = True
            atexit.register(self.close)  # while its memory and its threads still exist
        try:
            with self._changing():
                self._held.enter_context(self.separator._lend())
                self.listen(self._first_output)
                self._connect({_OBSERVER: self._observer} if self._observer else {})
                self._capture.start()
                threading.Thread(target=self._run, name="unbabble-session", daemon=True).start()
        except BaseException as error:
            if isinstance(error, Exception):
                self.failure = explain(error, "Starting")
            self._closing.set()
            self._finish()
            raise

    def wait(self, timeout: float | None = None) -> bool:
        """Whether the session has ended. If so, its recordings are closed."""
        if timeout is None and self._in_on_audio():
            raise InputError(
                "on_audio cannot wait for the end, which waits for it. Return instead."
            )
        return self._ended.wait(timeout)

    def close(self) -> None:
        """End it, and wait for that unless called from `on_audio`."""
        self._closing.set()
        if not self._started:
            self._finish()
        if not self._in_on_audio():
            self._ended.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def record(self, talkers: PathLike | None = None, inputs: PathLike | None = None) -> None:
        """Record the talkers and the chosen input channels from now on; with neither, stop.

        `-` is standard output. It and FIFOs get WAV as it comes; see `pipe_closed` and `losses`.
        """
        paths = [Path(path) if path else None for path in (talkers, inputs)]
        with self._changing(any(paths)):
            self._settle(self._router.disconnect(*_RECORDERS))
            if any(paths):
                planned = plan_recorders(self._signals, paths, create=self._live.frames > 0)
                self.recording_failure, self.pipe_closed = None, False
                self._connect(
                    {r: each for r, each in zip(_RECORDERS, planned, strict=True) if each}
                )

    @property
    def recording(self) -> bool:
        return not self._router.outputs.keys().isdisjoint(_RECORDERS)

    def listen(self, device: Device | None) -> None:
        """Play the mix on a device, through a limiter; None turns listening off."""
        with self._changing(device is not None):
            self._listening = None
            self._mix.switch(False)
            self._router.disconnect(_MONITOR)
            if device:
                rate, duplex = self._signals.rate, self._capture.duplex
                self._connect({_MONITOR: open_monitor(device, self._live, rate, duplex)})
                self._mix.switch(True)
            self._first_output = self._listening = device

    @property
    def listening(self) -> Device | None:
        return self._listening

    def set_virtual_mics(self, on: bool | VirtualMicrophones) -> None:
        """Offer each talker as a PipeWire source, or stop. Given ones are used, and left open."""
        with self._changing(bool(on)):
            if on is True and self.virtual_mics:  # programs that record them stay connected
                return
            self._router.disconnect(_MICROPHONES)
            if on:
                borrowed = on if isinstance(on, VirtualMicrophones) else None
                self._connect({_MICROPHONES: MicrophoneOutput(self._signals, borrowed)})

    @property
    def virtual_mics(self) -> bool:
        return _MICROPHONES in self._router.outputs

    def send_talkers(self, device: Device | None) -> None:
        """Play each talker on a channel of their own, whatever the mix; None stops that."""
        with self._changing(device is not None):
            self._router.disconnect(_TALKER_DEVICE)
            if device:
                self._connect({_TALKER_DEVICE: TalkerDevice(device, self._signals)})

    def set_mix(self, talkers: Sequence[int], raw: bool = False, gain_db: float = 0.0) -> None:
        """Choose the talkers to hear, counted from 0; or the raw microphone at their loudness."""
        chosen = list(talkers)
        if not all(talker in range(self.separator.sources) for talker in chosen):
            raise InputError(f"There are {self.separator.sources} talkers; choose among them.")
        gain_db = check_range("The gain", gain_db, (-60, 60), " dB")
        self._mix.choose([int(talker) for talker in chosen], bool(raw), gain_db)

    @property
    def problems(self) -> list[str]:
        """With the signal, at present."""
        return self._watch.problems

    @property
    def losses(self) -> list[str]:
        """What outputs have missed so far, a sentence each."""
        return self._losses + [each.loss for each in self._router.outputs.values() if each.loss]

    @property
    def lost_seconds(self) -> float:
        """Missing from the recordings, because the disk or a pipe's reader fell behind."""
        return self._lost_seconds + _missing_from_recordings(self._router.outputs)

    @property
    def missing_seconds(self) -> float:
        """Audio that the device should have delivered by the computer's clock, and did not."""
        return self._watch.clock.missing_seconds

    def timing(self) -> Timing:
        dropouts = max(self._live.dropouts, self._watch.clock.gaps) + self._router.dropouts
        return timing_from(self._watch.timings, self._signals.rate, dropouts)

    def budget(self) -> list[Delay]:
        """The delay from microphone to ear, stage by stage; then that of any other route."""
        others = dict(self._router.outputs)
        if self._last_budget:
            return self._last_budget
        monitor = others.pop(_MONITOR, None)
        return [
            self._capture.delay(),
            Delay("engine", 1000 * self._signals.latency / self._signals.rate, "measured"),
            *(monitor.delays() if monitor else NO_MONITOR),
            *(delay for output in others.values() for delay in output.delays()),
        ]

    @contextmanager
    def _changing(self, opening: bool = True) -> Iterator[None]:
        with self._lock:
            if opening and self._over:
                raise InputError("This session has ended. Make a new one.")
            yield

    def _in_on_audio(self) -> bool:
        return self._observer is not None and self._observer.thread is threading.current_thread()

    def _connect(self, outputs: Mapping[str, Output]) -> None:
        self._router.connect(outputs)
        for output in outputs.values():
            output.start()

    def _settle(self, closed: Mapping[str, Output]) -> None:
        """Keep what these outputs have to tell."""
        self._losses += [output.loss for output in closed.values() if output.loss]
        self._lost_seconds += _missing_from_recordings(closed)
        for role, output in closed.items():
            if role in _RECORDERS:
                self.recording_failure = output.failure or self.recording_failure
                self.pipe_closed |= isinstance(output, PipeRecorder) and output.reader_left
            elif role == _OBSERVER:
                self.failure = self.failure or output.failure

    def _run(self) -> None:
        try:
            while not self._closing.wait(_POLL_SECONDS) and self._tend():
                pass
        except BaseException as error:
            self.failure = explain(error, "The session")
            self.device_lost = isinstance(error, DeviceLostError)
        finally:
            self._finish()

    def _tend(self) -> bool:
        """False once it is time to end."""
        self._watch.look_if_due()
        if self._live.frames >= self._signals.until or not self._capture.poll():
            return False
        for role, output in self._router.outputs.items():
            if output.stopped:
                if role == _OBSERVER:
                    return False
                self._drop(role, output)
        return True

    def _drop(self, role: str, output: Output) -> None:
        with self._lock:
            if self._router.outputs.get(role) is not output:  # replaced meanwhile
                return
            if role == _MONITOR:
                self.listen(None)
            elif role in (_MICROPHONES, _TALKER_DEVICE):
                self._losses += filter(None, [output.failure])
            self._settle(self._router.disconnect(role))

    def _finish(self) -> None:
        with self._lock:
            if self._over:
                return
            self._last_budget = self.budget()
            self._over, outputs = True, self._router.shut()
        try:
            with ExitStack() as steps:  # last first, and each even if the one before it fails
                steps.callback(self._settle, outputs)
                for output in sorted(outputs.values(), key=_is_quick_to_close):
                    steps.callback(output.close, self._closing)
                steps.callback(self._watch.look)
                steps.callback(self._held.close)
        except Exception as error:
            self.failure = self.failure or explain(error, "Closing the session")
        finally:
            self._listening = None
            atexit.unregister(self.close)
            self._ended.set()


def _missing_from_recordings(outputs: Mapping[str, Output]) -> float:
    return max((outputs[role].lost_seconds for role in _RECORDERS if role in outputs), default=0.0)


def _is_quick_to_close(output: Output) -> bool:
    return not isinstance(output, ThreadedOutput)
