"""Starts, stops and restarts runs for the window, on a thread of its own. No Qt.

The window calls the methods, which return at once, and reads the attributes on its timer.
Everything that can wait (compiling, PortAudio, files) happens on that one thread, in order.
"""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from unbabble import Filters, InputError, UnbabbleError, prepare
from unbabble.live import Session, load_profiles
from unbabble_app.choices import LIVE, Choices
from unbabble_app.config import SeparatorConfig
from unbabble_app.demo.director import Director
from unbabble_app.demo.scenes import OPENING, Scene
from unbabble_app.device_list import DeviceList, present_key
from unbabble_app.inputs import InputSpec
from unbabble_app.outputs import microphones_notice, output_problems
from unbabble_app.recording import Recording
from unbabble_app.routes import Routes
from unbabble_app.task import Task, as_user_error
from unbabble_app.view_model import ViewModel

STOPPED, STARTING, RUNNING, WAITING = "stopped", "starting", "running", "waiting"
_POLL_SECONDS, _RETRY_SECONDS = 0.1, 1.0
_FEWEST_CHANNELS = 2


class Supervisor:
    def __init__(self, spec: InputSpec, config: SeparatorConfig) -> None:
        self.spec, self.phase = spec, STOPPED
        self.view_model: ViewModel | None = None  # the current one, or the last
        self.found, self.routes, self.director = DeviceList(), Routes(), Director(config)
        self.recording: Recording | None = None  # also while it waits for a run
        self.tasks: list[Task] = []
        self.compiling: tuple[int, int] | None = None
        self.error: UnbabbleError | None = None
        self.notice: str | None = None
        self.seconds: float | None = None  # of audio still to run, if limited
        self.finished = False  # those seconds are over
        self.position = 0.0  # in a file, where the next run begins
        self._choices, self._told = Choices(config), ""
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
                self.spec = replace(self.spec, device=self.found.choose(remembered))
            former = [key for key in channels if present_key(key) == self.spec.key]
            known = [channels[key] for key in (self.spec.key, *former) if key in channels]
            if self.spec.channels is None and known:
                self.spec = replace(self.spec, channels=tuple(known[0]))
            if start or self.spec.is_demo:
                self.start()
            else:
                self.phase = STOPPED

        self.phase = STARTING
        self._jobs.put(job)

    def start(self, spec: InputSpec | None = None) -> None:
        """Start or restart, on another input if one is given."""
        if spec and spec != self.spec:
            if spec.key != self.spec.key:
                self.position = 0.0
                self._choices.lend({})
                self.director.stage(OPENING, self.config)
            if self.view_model:  # or they were given for a source that is yet to be chosen
                self._drop_filters()
        self.spec, self.phase, self.error = spec or self.spec, STARTING, None
        self._wish(self._start)

    def stop(self) -> None:
        self.phase, self.error = STOPPED, None
        self._wish(self._close_run)
        self.record(None)

    def change(self, **values: Any) -> bool:
        """Live where the engine can, else by a restart. What cannot work is refused: False."""
        live, model = values.keys() <= set(LIVE), self.view_model
        if not live and model and self.phase == RUNNING:
            try:
                replace(self.config, **values).check(
                    model.source.channels, model.source.sample_rate
                )
            except InputError as error:
                self.error = error
                return False
        if not live:
            self._drop_filters()
        self._choices.change(**values)
        if live:
            self._jobs.put(self._apply_live)
        elif self.phase != STOPPED or self.error:
            self.start()
        return True

    def load_filters(self, filters: Filters) -> bool:
        """Restart with these, frozen."""
        sources = self.config.sources if self.config.auto else len(filters.taps)
        latency_ms = max(self.config.latency_ms, filters.latency_ms)
        self._choices.change(frozen=False)  # the former ones go by the user's own wish
        return self.change(filters=filters, frozen=True, sources=sources, latency_ms=latency_ms)

    def play_scene(self, scene: Scene) -> None:
        self.phase = STARTING  # or the present run would be given the scene's cues
        self._drop_filters()
        self._choices.lend(scene.config)
        self.director.stage(scene, self.config)
        self.start(InputSpec(channels=scene.channels))

    def reset(self) -> None:
        """Loaded filters go too. And it unfreezes, or nothing would be separated again."""
        self._choices.change(filters=None, frozen=False)
        if self.view_model and self.phase == RUNNING:
            self.view_model.reset()
            self._jobs.put(self._apply_live)

    def seek(self, seconds: float) -> None:
        self.position = seconds
        if self.view_model and self.view_model.player and self.phase == RUNNING:
            self.view_model.player.seek(seconds)

    def mark(self, text: str) -> None:
        if self.view_model and self.phase == RUNNING:
            self.view_model.mark(text)
            if text in ("moved", "turned") and self.config.auto:
                self.notice = "After a wide move or turn, people are found anew, on any strip."

    def set_mix(self, talkers: list[int], raw: bool, gain_db: float) -> None:
        self.routes.mix = talkers, raw, gain_db
        self._jobs.put(self._apply_live)

    def listen(self, on: bool) -> None:
        self.routes.listening = on
        if self.phase == RUNNING:
            self.error = None  # if it was about the output, this may be the cure
        self._jobs.put(lambda: self.routes.connect_monitor(self._session))

    def offer_microphones(self, on: bool) -> None:
        def job() -> None:
            if self.routes.virtual_mics:
                self._compile()
            self.routes.offer(self._session, self.outputs)
            if self.routes.virtual_mics:
                offered = microphones_notice(self.config.sources)
                self.notice = " ".join(filter(None, [self.notice, offered]))

        self.routes.virtual_mics = on
        self._jobs.put(job)

    def set_names(self, names: list[str]) -> None:
        self.routes.names = names
        self._jobs.put(self.routes.show_names)

    def record(self, recording: Recording | None) -> None:
        """From now, or from the next start; None ends it."""
        former, self.recording = self.recording, recording
        if former:
            self._jobs.put(lambda: self._end_recording(former))
        if recording:
            self._jobs.put(lambda: self._begin_part() if self._session else None)

    @property
    def config(self) -> SeparatorConfig:
        return self._choices.config

    @property
    def outputs(self) -> int:
        """Of the present configuration; with auto and no source yet, the fewest there can be."""
        return self.config.outputs(max(len(self.channels), _FEWEST_CHANNELS))

    @property
    def channels(self) -> tuple[int, ...]:
        """Those of the chosen source that are or would be used, as far as that is known."""
        model, spec = self.view_model, self.spec
        if model and model.spec.key == spec.key:
            return model.source.channels
        return spec.channels or self.found.channels.get(spec.key, ())

    def problems(self) -> list[str]:
        """What is wrong just now, in plain words."""
        found, model = [str(self.error)] if self.error else [], self.view_model
        if self.recording and self.phase == WAITING:
            found.append("The recording is saved so far, and will go on in a new file.")
        if model and self.phase == RUNNING:
            found += model.session.problems + model.warnings
            found += filter(None, [model.failure, self.director.room.failure])
        return found + (output_problems(model.session) if model else [])

    def rescan(self) -> None:
        """PortAudio looks again only while it is idle, so a run that uses it restarts."""

        def job() -> None:
            if busy := self.phase == RUNNING and self.spec.device is not None:
                self._close_run()
            elif session := self._session:
                self.routes.leave_devices(session)
            self._scan()
            if busy:
                self.start()
            elif session := self._session:
                self.routes.connect(session)
                self.routes.connect_monitor(session)

        self._jobs.put(job)

    def close(self) -> None:
        """Ends the run and completes its recordings, but does not wait for a compilation."""
        self.stop()
        self.offer_microphones(False)
        self._jobs.put(None)
        while self._thread.is_alive() and not self.compiling:
            self._thread.join(0.05)
        for task in self.tasks.copy():
            if not task.essential:
                task.cancel()
            task.wait()

    def _drop_filters(self) -> None:
        if self._choices.drop_filters():
            self.notice = "The frozen filters were for another source or set-up. It learns afresh."

    def _wish(self, action: Callable[[], None]) -> None:
        self._wishes = wish = self._wishes + 1
        self._jobs.put(lambda: action() if wish == self._wishes else None)

    def _work(self) -> None:
        while True:
            try:
                patience = _RETRY_SECONDS if self.phase == WAITING else _POLL_SECONDS
                job = self._jobs.get(timeout=patience)
            except queue.Empty:
                job = self._supervise
            if job is None:
                return
            try:
                job()
            except Exception as error:
                self.error = as_user_error(error)

    def _scan(self) -> None:
        self.found, spec = DeviceList.scan(), self.spec
        self.notice = " ".join(load_profiles()[1]) or self.notice
        if spec.device is not None and (key := present_key(spec.device)) and spec is self.spec:
            self.spec = replace(spec, device=key)  # if it is not found, starting says so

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
                if phase == STOPPED and self.recording and self.recording.parts:
                    self.record(None)

    def _next_model(self) -> ViewModel:
        rest = self.director.room, self.routes.monitor(), self.seconds, self.position
        if not (config := self._choices.taking_over()):
            return ViewModel(self.spec, self.config, *rest)
        with suppress(InputError):  # it may have come back with another rate
            former = None if self.spec.is_demo else self._choices.forerunner
            return ViewModel(self.spec, config, *rest, former)
        model = ViewModel(self.spec, replace(config, filters=None, frozen=False), *rest)
        self._drop_filters()
        return model

    def _launch(self) -> None:
        wish = self._wishes
        self.view_model = model = self._next_model()
        if wish == self._wishes:  # or the set-up may have changed meanwhile
            self._choices.forerunner = model
        try:
            self._apply_live()
            self.routes.connect(model.session)
            self._begin_part()
            model.start()
        except BaseException:
            self._close_run()
            raise
        self._jobs.put(lambda: self.routes.connect_monitor(self._session))

    def _close_run(self) -> None:
        if self.view_model:
            self.view_model.session.close()
        if self.recording:
            self._end_part(self.recording)

    def _apply_live(self) -> None:
        if self.view_model and (session := self._session):
            self._choices.apply_live(self.view_model)
            self.routes.set_mix(session)

    def _begin_part(self) -> None:
        if (recording := self.recording) and self.view_model and not recording.model:
            try:
                recording.begin_part(self.view_model)
            except UnbabbleError as error:
                self.recording = None
                if not recording.parts:
                    raise
                self.error = error  # the run goes on without it
            else:
                verb = "The recording goes on in" if recording.parts > 1 else "Recording to"
                self._tell(f"{verb} {recording.place}.")

    def _end_part(self, recording: Recording) -> None:
        if task := recording.end_part(self.routes.names):
            self.tasks.append(task)
        if recording.failure:
            self.error = UnbabbleError(recording.failure)

    def _end_recording(self, recording: Recording) -> None:
        self._end_part(recording)
        if recording.parts:
            self._tell(f"The recording has ended, and is in {recording.place}.")

    def _tell(self, text: str) -> None:
        """Of a recording or a task: in place of the last such notice, and after any other."""
        rest, self._told = (self.notice or "").replace(self._told, ""), text
        self.notice = f"{rest.strip()} {text}".strip()

    def _supervise(self) -> None:
        for task in [task for task in self.tasks if task.outcome]:
            self.tasks.remove(task)
            if isinstance(task.outcome, UnbabbleError):
                raise task.outcome
            if not (task.essential and self.recording):  # else it is only a part
                self._tell(str(task.outcome))
        if self.phase == WAITING:
            with suppress(UnbabbleError):
                self._scan()
                self.notice, lost = None, self.error
                self._launch()
                self.error = None if self.error is lost else self.error
                self.notice = f"The device is back. {self.notice or ''}".strip()
                self.phase = RUNNING if self.phase == WAITING else self.phase
        elif self.view_model and self.phase == RUNNING:
            self._supervise_run(self.view_model)

    def _supervise_run(self, model: ViewModel) -> None:
        session = model.session
        if news := [model.news.popleft() for _ in range(len(model.news))]:
            self.notice = " ".join(news)
        if model.player and self.spec.path == model.spec.path:
            self.position = model.player.position(model.separator.status().seconds)
        if not session.wait(0):
            if model.demo and (algorithm := self.director.follow(model)):
                self._choices.config = replace(self.config, algorithm=algorithm)
            if self.recording and not self.recording.follow(self.routes.names):
                self.record(None)
            self.routes.check(session)
            return
        self._close_run()
        if self.seconds is not None:
            self.seconds = max(self.seconds - model.separator.status().seconds + model.began, 0.01)
        if session.device_lost:
            self.phase, self.notice = WAITING, None
            raise UnbabbleError(f"{session.failure} Separation resumes when it is back.")
        self.finished = self.seconds is not None and not session.failure
        if self.finished:  # the last picture is of a running engine
            return
        self.phase, self.position = STOPPED, 0.0
        self.record(None)
        if session.failure:
            raise UnbabbleError(session.failure)
        if self.spec.path:
            self.notice = f"The file has ended. {self.notice or ''}".strip()
