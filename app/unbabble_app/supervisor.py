"""Starts, stops and restarts runs for the window, on a thread of its own. No Qt.

The window calls the methods, which return at once, and reads the attributes on its timer.
Everything that can wait (compiling, PortAudio, files) happens on that one thread, in order.
"""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from unbabble import InputError, UnbabbleError, prepare
from unbabble.files import check_distinct
from unbabble.live import (
    Device,
    Microphones,
    Session,
    VirtualMicrophones,
    find_device,
    list_devices,
    load_profiles,
)
from unbabble_app.config import MAX_OUTPUTS, SeparatorConfig
from unbabble_app.demo import DemoRoom
from unbabble_app.inputs import InputSpec
from unbabble_app.outputs import find_talker_device, output_problems
from unbabble_app.view_model import ViewModel

STOPPED, STARTING, RUNNING, WAITING = "stopped", "starting", "running", "waiting"
_RETRY_SECONDS = 1.0
_FEWEST_CHANNELS = 2
_SOUND_SERVER_INPUTS = 16  # devices with more are mostly a sound server's copies of one channel


def device_key(device: Device) -> str:
    return f"{device.name}, {device.host_api}"


def array_name(device: Device) -> str | None:
    with suppress(InputError):
        source = Microphones(device)
        return source.profile.name if source.profile and source.device == device else None
    return None


def _present_key(name: str | None) -> str | None:
    """The key of the input that this name or key finds now; a replug may have changed it."""
    with suppress(UnbabbleError):
        return device_key(find_device(name))
    return None


class Supervisor:
    def __init__(self, spec: InputSpec, config: SeparatorConfig) -> None:
        self.spec, self.config, self.demo = spec, config, DemoRoom()
        self.phase = STOPPED
        self.view_model: ViewModel | None = None  # the current one, or the last
        self.devices: list[Device] = []
        self.arrays: dict[str, str] = {}  # recognised devices' keys, and what they are
        self.compiling: tuple[int, int] | None = None
        self.error: UnbabbleError | None = None
        self.notice: str | None = None
        self.output: str | None = None  # None for the system's
        self.listening = False
        self.talker_device: str | None = None  # for the next start
        self.virtual_mics = False
        self.seconds: float | None = None  # of audio still to run, if limited
        self.finished = False  # those seconds are over
        self._mix: tuple[Any, ...] = (range(MAX_OUTPUTS), False, 0.0)
        self._recording: tuple[Path | None, Path | None] | None = None  # for the next start
        self._microphones: VirtualMicrophones | None = None  # they outlast the runs
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._wishes = 0  # to start or stop; only the latest is carried out
        self._thread = threading.Thread(target=self._work, name="unbabble-supervisor", daemon=True)
        self._thread.start()

    def open(self, remembered: str | None, channels: dict[str, list[int]], start: bool) -> None:
        """Scan; given `remembered`, pick that device or an array. The demo starts by itself."""

        def job() -> None:
            with suppress(UnbabbleError):  # without PortAudio there is still the demo
                self._scan()
            if remembered is not None:
                many = [d for d in self.devices if 2 < d.inputs <= _SOUND_SERVER_INPUTS]
                preferred = {_present_key(None)} & self.arrays.keys()
                present = remembered and _present_key(remembered)
                found = [present, *preferred, *self.arrays, *map(device_key, many)]
                self.spec = replace(self.spec, device=next(filter(None, found), None))
            self._follow_device()
            former = [key for key in channels if _present_key(key) == self.spec.key]
            known = [channels[key] for key in (self.spec.key, *former) if key in channels]
            if self.spec.channels is None and known:
                self.spec = replace(self.spec, channels=tuple(known[0]))
            self.phase = STOPPED
            if start or self.spec.is_demo:
                self.start()

        self.phase = STARTING
        self._jobs.put(job)

    def start(self, spec: InputSpec | None = None) -> None:
        """Start, or restart with the present input and configuration."""
        self.spec, self.phase, self.error = spec or self.spec, STARTING, None
        self._wish(self._start)

    def stop(self) -> None:
        self.phase, self.error = STOPPED, None
        self._wish(self._close_run)

    def change(self, **values: Any) -> None:
        """Change the configuration: live where the engine can, else by a restart."""
        self.config = replace(self.config, **values)
        if values.keys() <= {"algorithm", "memory", "frozen"}:
            self._jobs.put(self._apply_live)
            return
        self.config = replace(self.config, filters=values.get("filters"), frozen=False)
        if self.phase != STOPPED or self.error:
            self.start()

    def reset(self) -> None:
        if self.view_model and self.phase == RUNNING:
            self.view_model.separator.reset()

    def set_mix(self, talkers: list[int], raw: bool, gain_db: float) -> None:
        self._mix = talkers, raw, gain_db
        self._jobs.put(self._apply_live)

    def listen(self, on: bool) -> None:
        self.listening = on
        if self.phase == RUNNING:
            self.error = None  # if it was about the output, this may be the cure
        self._jobs.put(self._connect)

    def offer_microphones(self, on: bool) -> None:
        """They stay while the engine stops or restarts, so that a call keeps its microphone."""
        self.virtual_mics = on
        self._jobs.put(self._offer)

    def record(self, talkers: Path | None, inputs: Path | None) -> None:
        """From now, or from the next start; with no paths, stop."""
        self._recording = talkers, inputs
        if self.phase == RUNNING:
            self._jobs.put(self._begin_recording)

    @property
    def recording(self) -> bool:
        return any(self._recording or ()) or bool(
            self.view_model and self.view_model.session.recording
        )

    @property
    def outputs(self) -> int:
        """Of the present configuration; with auto and no source yet, the fewest there can be."""
        model = self.view_model
        return self.config.outputs(len(model.source.channels) if model else _FEWEST_CHANNELS)

    def problems(self) -> list[str]:
        """What is wrong just now, in plain words."""
        found = [str(self.error)] if self.error else []
        if self.view_model and self.phase == RUNNING:
            found += self.view_model.session.problems + self.view_model.warnings
            found += filter(None, [self.view_model.failure, self.demo.failure])
        return found + (output_problems(self.view_model.session) if self.view_model else [])

    def rescan(self) -> None:
        """PortAudio looks again only while it is idle, so a run that uses it restarts."""

        def job() -> None:
            busy = self.phase == RUNNING and self.spec.device is not None
            if busy:
                self._close_run()
            elif session := self._session:
                session.listen(None)
                session.send_talkers(None)
            self._scan()
            self._follow_device()
            if busy:
                self.start()
            elif session := self._session:
                self._jobs.put(self._connect)
                session.send_talkers(find_talker_device(self.talker_device))

        self._jobs.put(job)

    def close(self) -> None:
        """Ends the run and closes its recordings, but does not wait for a compilation."""
        self.stop()
        self.offer_microphones(False)
        self._jobs.put(None)
        while self._thread.is_alive() and not self.compiling:
            self._thread.join(0.05)

    def _wish(self, action: Callable[[], None]) -> None:
        self._wishes = wish = self._wishes + 1
        self._jobs.put(lambda: action() if wish == self._wishes else None)

    def _work(self) -> None:
        while True:
            try:
                job = self._jobs.get(timeout=_RETRY_SECONDS if self.phase == WAITING else 0.05)
            except queue.Empty:
                job = self._supervise
            if job is None:
                return
            try:
                job()
            except UnbabbleError as error:
                self.error = error
            except (OSError, MemoryError) as error:
                self.error = UnbabbleError(
                    f"{error or 'Out of memory'}. Free some room, then try again."
                )
            except Exception as error:
                self.error = UnbabbleError(
                    f"Unbabble met a fault of its own: {error!r}. Try again."
                )

    def _scan(self) -> None:
        devices = list_devices(rescan=True)
        self.arrays = {device_key(d): name for d in devices if (name := array_name(d))}
        self.devices = devices
        self.notice = " ".join(load_profiles()[1]) or self.notice

    def _follow_device(self) -> None:
        spec = self.spec  # if it is not found, starting says so
        if spec.device is not None and (key := _present_key(spec.device)) and spec is self.spec:
            self.spec = replace(spec, device=key)

    @property
    def _session(self) -> Session | None:
        """Unless it has ended."""
        session = self.view_model.session if self.view_model else None
        return None if not session or session.wait(0) else session

    def _compile(self) -> None:
        try:
            prepare(lambda *progress: setattr(self, "compiling", progress))
        finally:
            self.compiling = None

    def _start(self) -> None:
        wish, phase = self._wishes, STOPPED
        try:
            self._close_run()
            self._compile()
            if wish == self._wishes:
                self._launch()
                phase = RUNNING
        finally:
            if wish == self._wishes:
                self.phase = phase

    def _launch(self) -> None:
        output = None
        if self.listening:
            with suppress(UnbabbleError):  # _connect reports it, and the run goes on
                output = find_device(self.output, output=True)
        model = ViewModel(self.spec, self.config, self.demo, output, self.seconds)
        try:
            self.view_model = model
            self._apply_live()
            self._begin_recording()
            model.session.set_virtual_mics(self._microphones or False)
            model.session.send_talkers(find_talker_device(self.talker_device))
            model.start()
        except BaseException:
            model.session.close()
            raise
        self._jobs.put(self._connect)

    def _close_run(self) -> None:
        if not self.view_model:
            return
        session = self.view_model.session
        if session.recording:
            self.notice = "The recording has ended and is saved."
        session.close()

    def _apply_live(self) -> None:
        if not self.view_model or self.view_model.session.wait(0):
            return
        separator, (talkers, raw, gain_db) = self.view_model.separator, self._mix
        for name in ("algorithm", "memory", "frozen"):
            if getattr(separator, name) != getattr(self.config, name):
                setattr(separator, name, getattr(self.config, name))
        self.view_model.session.set_mix([q for q in talkers if q < separator.sources], raw, gain_db)

    def _connect(self) -> None:
        try:
            device = find_device(self.output, output=True) if self.listening else None
            if (session := self._session) and session.listening != device:
                session.listen(device)
        except UnbabbleError:
            self.listening = False
            raise

    def _offer(self) -> None:
        if self.virtual_mics == bool(self._microphones):
            return
        if microphones := self._microphones:
            self._microphones = None
            if session := self._session:
                session.set_virtual_mics(False)
            microphones.close()
            return
        try:
            self._compile()
            self._microphones = VirtualMicrophones(self.outputs)
        except UnbabbleError:
            self.virtual_mics = False
            raise
        if session := self._session:
            session.set_virtual_mics(self._microphones)

    def _begin_recording(self) -> None:
        paths = self._recording
        try:
            if self.view_model and paths:
                check_distinct([p for p in paths if p], [self.spec.path] if self.spec.path else [])
                self.view_model.session.record(*paths)
        finally:
            if self._recording is paths:
                self._recording = None

    def _supervise(self) -> None:
        if self.phase == WAITING:
            with suppress(UnbabbleError):
                self._scan()
                self._follow_device()
                self._launch()
                self.error, self.notice = None, "The device is back."
                self.phase = RUNNING if self.phase == WAITING else self.phase
        elif self.view_model and self.phase == RUNNING:
            self._supervise_run(self.view_model)

    def _supervise_run(self, model: ViewModel) -> None:
        session = model.session
        if news := [model.news.popleft() for _ in range(len(model.news))]:
            self.notice = " ".join(news)
        if not session.wait(0):
            if self.listening and not session.listening and not session.wait(1.5):
                self.listening = False
                raise UnbabbleError(
                    "The output device was lost. Plug it in, rescan and listen again."
                )
            return
        if self.seconds is not None:
            self.seconds = max(self.seconds - model.separator.status().seconds, 0.01)
        if session.device_lost:
            self.phase = WAITING
            raise UnbabbleError(f"{session.failure} Separation resumes when it is back.")
        self.finished = self.seconds is not None and not session.failure
        if self.finished:  # the last picture is of a running engine
            return
        self.phase = STOPPED
        if session.failure:
            raise UnbabbleError(session.failure)
        if self.spec.path:
            self.notice = "The file has ended."
