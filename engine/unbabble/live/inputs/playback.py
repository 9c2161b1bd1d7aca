"""An input without a device: a signal played into the callback in real time."""

import threading
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from unbabble._model.layout import RATES, check_range
from unbabble.channels import check_channels, spread_channels
from unbabble.errors import InputError, UnbabbleError
from unbabble.live.callback import Live, input_callback
from unbabble.live.device import Device
from unbabble.live.failures import explain
from unbabble.live.inputs import Capture
from unbabble.live.inputs.pacer import Pacer, pace
from unbabble.live.profiles import ArrayProfile
from unbabble.live.timing import Delay
from unbabble.separator import as_frames, prepare

_MOST_WIDTH = 1024
_TAIL_SECONDS = 0.1  # of silence, to bring the last of the signal out of the engine
_TOP_UP_SECONDS = 0.025
_AHEADS = (4 * _TOP_UP_SECONDS, 3600)
_LAST_BLOCK_SECONDS = 1.0  # to wait on closing for an iterator that may never yield again


class Playback:
    """Blocks of (frame, channel) as a live source. It ends when they do, and plays once.

    width: the number of channels in the blocks.
    channels: the ones to use, counted from 1; by default all.
    room: impulse responses (microphone, voice, tap). The blocks are then dry voices, and the source
        is what the microphones hear of them, plus white noise of RMS `noise`.
    positions: of all the channels, (channel, x and y) in metres.
    ahead: take the next block only when less than so many seconds are left to play, so that a
        change in the blocks is soon heard. By default 8 s are held, against a busy interpreter.
    """

    profile: ArrayProfile | None = None
    _silence_hint: str | None = None

    def __init__(
        self,
        blocks: Iterable[np.ndarray],
        width: int,
        sample_rate: int,
        channels: Sequence[int] | None = None,
        *,
        name: str = "playback",
        room: np.ndarray | None = None,
        noise: float = 0.0,
        positions: np.ndarray | None = None,
        ahead: float | None = None,
    ) -> None:
        self.name = name
        self._ahead = (
            np.inf if ahead is None else check_range("`ahead`", ahead, _AHEADS, " seconds")
        )
        self.sample_rate = int(check_range("The sample rate", sample_rate, RATES, " Hz"))
        voices = int(check_range("The width", width, (1, _MOST_WIDTH), " channels"))
        self.width = voices if room is None else len(room)
        chosen = check_channels(channels or range(1, self.width + 1), self.width, name)
        if positions is not None and len(positions) < max(chosen):
            raise InputError(f"Give a position for each of the {self.width} channels.")

        def places(numbers: tuple[int, ...]) -> np.ndarray | None:
            return None if positions is None else np.asarray(positions)[np.array(numbers) - 1]

        self.channels = spread_channels(chosen, places(chosen))
        self.positions = places(self.channels)
        prepare()
        self._pacer = Pacer(voices, self.width, self.sample_rate, room is not None, noise)
        self.block = len(self._pacer.block)
        self._blocks, self._voices = iter(blocks), voices
        self._room: np.ndarray | None = None  # the latest wish
        self._played = threading.Lock()  # taken for good by the session that starts it
        if room is not None:
            self.set_room(room)

    def set_room(self, room: np.ndarray) -> None:
        """Fade to other responses, of the same microphones and voices. They are cut at 0.6 s."""
        if not self._pacer.in_room:
            raise InputError("This playback has no room to change. Make it with one.")
        responses = np.array(room, np.float32)
        if responses.shape[:-1] != (self.width, self._voices) or not np.isfinite(responses).all():
            raise InputError(
                f"A room must be finite, with the shape ({self.width}, {self._voices}, taps). "
                f"This one has {responses.shape}."
            )
        self._room = responses

    def _open(self, live: Live, monitor: Device | None) -> Capture:
        return _PlaybackCapture(self, live)


class _PlaybackCapture(Capture):
    """One thread runs the pacer. Another keeps its ring topped up, seconds ahead."""

    def __init__(self, source: Playback, live: Live) -> None:
        self._source, self._pacer, self._live = source, source._pacer, live
        self._room: np.ndarray | None = None
        self._failure: str | None = None
        self._closing = threading.Event()
        self._pacing = self._thread("pacer", lambda: pace(self._pacer))
        self._reading = self._thread("playback", self._read)

    def delay(self) -> Delay:
        return Delay("input buffer", None, "no device")

    def start(self) -> None:
        if not self._source._played.acquire(blocking=False):
            raise InputError(f'"{self._source.name}" has been played. Make a new Playback.')
        self._pacer.callback, self._pacer.live = input_callback.address, self._live.address
        self._follow_room()
        self._reading.start()
        self._pacing.start()

    def poll(self) -> bool:
        self._follow_room()
        running = self._pacing.is_alive()
        if self._failure and not running:  # what came before the fault has been played
            raise UnbabbleError(self._failure)
        return running

    def close(self) -> None:
        self._closing.set()
        if self._pacing.ident:
            self._pacer.stop()
            self._pacing.join()
            self._reading.join(_LAST_BLOCK_SECONDS)

    def _thread(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._failure = explain(error, f'Playing "{self._source.name}"')
            finally:
                self._pacer.end()

        return threading.Thread(target=run, name=f"unbabble-{name}", daemon=True)

    def _follow_room(self) -> None:
        room = self._source._room
        if room is not None and room is not self._room and self._pacer.offer_room(room):
            self._room = room

    def _read(self) -> None:
        source = self._source
        for block in source._blocks:
            if not self._put(as_frames(block, source._voices)):
                return
        self._put(np.zeros((int(_TAIL_SECONDS * source.sample_rate), source._voices)))

    def _put(self, frames: np.ndarray) -> bool:
        """False once the session is closing."""
        while len(frames := frames[self._pacer.signal.put(frames) :]):
            if self._closing.wait(_TOP_UP_SECONDS):
                break
        spare = len(self._pacer.signal) / self._source.sample_rate - self._source._ahead
        return not self._closing.wait(max(spare, 0))
