"""One live run: a source, a separator in its callback, and the thread that looks after them."""

import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from unbabble._model.layout import check_range
from unbabble.errors import InputError, UnbabbleError
from unbabble.health import Health
from unbabble.live.callback import TIMING_FIELDS, Live, input_callback
from unbabble.live.inputs.device import Microphones
from unbabble.live.inputs.playback import Playback
from unbabble.live.outputs.monitor import Listening
from unbabble.live.outputs.recording import Recorder
from unbabble.live.portaudio import Device, Stream
from unbabble.live.timing import Delay, Timing, timing_from
from unbabble.separator import Separator, prepare

_POLL_SECONDS = 0.025
_STALLED_POLLS = (
    100  # counted, not timed, so that a busy interpreter is not taken for a lost device
)
_HEALTH_SECONDS = 2
_TIMINGS_KEPT = 8192

PathLike = str | os.PathLike[str]


class Session:
    """Opens the source at once; audio flows from `start` until `close`, `seconds` or a failure.

    output: listen on this device from the start. Beware of feedback unless it is headphones.
    seconds: end after this much audio.
    on_audio: called on the session's thread with each new (frame, channel) of all the source's
        channels and the (frame, talker) that came out meanwhile.
    """

    def __init__(
        self,
        source: Microphones | Playback,
        separator: Separator,
        *,
        output: Device | None = None,
        seconds: float | None = None,
        on_audio: Callable[[np.ndarray, np.ndarray], None] | None = None,
    ) -> None:
        rate = source.sample_rate
        if (separator.channels, separator.sample_rate) != (len(source.channels), rate):
            raise InputError(f"This source needs Separator({len(source.channels)}, {rate}).")
        most_frames = 1 << 62
        if seconds is not None:  # the talkers of the last moment come out one latency later
            seconds = check_range("The duration", seconds, (0.01, 1e9), " seconds")
            most_frames = round(seconds * rate) + separator.latency
        prepare()
        self.source, self.separator = source, separator
        self.failure: str | None = None  # why it ended early
        self.recording_failure: str | None = None
        self.lost_seconds = 0.0  # missing from the recordings, because the disk fell behind
        self.problems: list[str] = []  # with the signal, at present
        self._picks = [channel - 1 for channel in source.channels]
        self._live = Live(separator._engine, source.width, self._picks, most_frames)
        self._listening = Listening(self._live, rate, separator.sources)
        self._on_audio, self._output, self._health = on_audio, output, self._new_health()
        self._recorder: Recorder | None = None
        self._lost_frames = 0
        self._recording, self._output_lock = threading.Lock(), threading.Lock()
        self._timings = np.zeros((0, len(TIMING_FIELDS)))
        self._closing, self._ended = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="unbabble-session", daemon=True)
        self._stream = self._open(source) if isinstance(source, Microphones) else None

    def _open(self, source: Microphones) -> Stream:
        device, output, sink = source.device, self._output, None
        one_clock = (
            output
            and output.host_api == device.host_api
            and (output.index == device.index or device.host_api.startswith("JACK"))
        )
        if output and one_clock:
            sink = output, min(output.outputs, 2)
            self._live.output_channels = sink[1]
        stream = Stream(
            input_callback,
            self._live,
            source.sample_rate,
            source.block,
            (device, source.width),
            sink,
        )
        if sink:
            self._listening.share_stream(sink[0], stream)
        return stream

    def start(self) -> None:
        self.listen(self._output)
        if self._stream:
            self._stream.start()
        elif isinstance(self.source, Playback):
            self.source._start(self._live)
        self._thread.start()

    def wait(self, timeout: float | None = None) -> bool:
        """Whether the session has ended. If so, its recordings are closed."""
        return self._ended.wait(timeout)

    def close(self) -> None:
        self._closing.set()
        if self._thread.ident is None:
            self._finish()
        else:
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def record(self, talkers: PathLike | None = None, inputs: PathLike | None = None) -> None:
        """Record the talkers and the chosen input channels from now on; with neither, stop."""
        with self._recording:
            if self._recorder:
                self._recorder.close()
            self._recorder = None
            if talkers or inputs:
                paths = (Path(path) if path else None for path in (talkers, inputs))
                self._recorder, self.recording_failure = Recorder(self.separator, *paths), None

    @property
    def recording(self) -> bool:
        return self._recorder is not None

    def listen(self, device: Device | None) -> None:
        """Play the mix on a device, through a limiter; None turns listening off."""
        with self._output_lock:
            self._listening.connect(device)

    @property
    def listening(self) -> Device | None:
        return self._listening.device

    def set_mix(self, talkers: Sequence[int], raw: bool = False, gain_db: float = 0.0) -> None:
        """Choose the talkers to hear, counted from 0; or the raw microphone at their loudness."""
        if not set(talkers) <= set(range(self.separator.sources)):
            raise InputError(f"There are {self.separator.sources} talkers; choose among them.")
        self._listening.set_mix(talkers, raw, check_range("The gain", gain_db, (-60, 60), " dB"))

    def timing(self) -> Timing:
        dropouts = self._live.dropouts + self._listening.underruns
        return timing_from(self._timings, self.source.sample_rate, dropouts)

    def budget(self) -> list[Delay]:
        """The delay from microphone to ear, stage by stage."""
        capture = Delay("input buffer", None, "no device")
        if self._stream:
            capture = Delay("input buffer", 1000 * self._stream.input_latency, "reported")
        engine = 1000 * self.separator.latency / self.source.sample_rate
        return [capture, Delay("engine", engine, "measured"), *self._listening.delays()]

    def _new_health(self) -> Health:
        hint = None
        if isinstance(self.source, Microphones):
            hint = self.source.profile.silence_hint if self.source.profile else ""
        return Health(self.source.channels, hint)

    def _run(self) -> None:
        try:
            self._look_after()
        except UnbabbleError as error:
            self.failure = str(error)
        finally:
            self._finish()

    def _look_after(self) -> None:
        live, stalled = self._live, 0
        while not self._closing.wait(_POLL_SECONDS) and live.frames < live.most_frames:
            stalled = 0 if self._drain() else stalled + 1
            if isinstance(self.source, Playback):
                self.source._top_up()
                if not self.source._active:
                    return
            elif stalled > _STALLED_POLLS or not (self._stream and self._stream.active):
                raise UnbabbleError(
                    f'The device "{self.source.name}" was lost: it was unplugged or stopped '
                    "delivering audio. Plug it in again."
                )
            with self._output_lock:
                if self._listening.lost:
                    self._listening.close()

    def _drain(self) -> bool:
        """Pass on what the callback has produced. False if there was nothing."""
        self._timings = np.vstack([self._timings, self._live.timings.take()])[-_TIMINGS_KEPT:]
        rows = self._live.tap.take()
        if not len(rows):
            return False
        everything, talkers = np.hsplit(rows, [self.source.width])
        chosen = everything[:, self._picks]
        self._write(chosen, talkers)
        self._listening.follow_loudness(chosen[:, 0], talkers)
        self._health.feed(chosen)
        if self._health.frames >= _HEALTH_SECONDS * self.source.sample_rate:
            self.problems, self._health = self._health.problems(), self._new_health()
        if self._on_audio:
            self._on_audio(everything, talkers)
        return True

    def _write(self, inputs: np.ndarray, talkers: np.ndarray) -> None:
        before, self._lost_frames = self._lost_frames, self._live.tap.lost
        try:
            with self._recording:
                if self._recorder:
                    self.lost_seconds += (self._lost_frames - before) / self.source.sample_rate
                    self._recorder.write(inputs, talkers)
        except UnbabbleError as error:
            self.record()
            self.recording_failure = str(error)

    def _finish(self) -> None:
        try:
            if isinstance(self.source, Playback):
                self.source._stop()
            self._drain()
            self.record()
        finally:
            self.listen(None)
            if self._stream:
                self._stream.close()
            self._ended.set()
