"""Record to standard output or a FIFO, for a reader that may be slow, absent or gone."""

from collections.abc import Sequence
from pathlib import Path

from unbabble.files.pipes import ClosedPipeError, WavPipe, is_pipe, output_name
from unbabble.files.writer import check_distinct
from unbabble.live.outputs import Signals
from unbabble.live.outputs.recording import Recorder, Recording, Sink

_WHOLE_WRITE_BYTES = 4096  # a pipe takes this much whole or not at all, so no frame is ever cut


class PipeRecorder(Recorder):
    """For one of `talkers` and `inputs`."""

    _period = 0.005  # the reader may be live too
    _stalled_seconds, _hurried_seconds = 10.0, 1.0  # a recogniser's pause; a user's patience

    def __init__(self, signals: Signals, talkers: Path | None, inputs: Path | None) -> None:
        super().__init__(signals, talkers, inputs)
        self._name = output_name(talkers or inputs or "")
        self._most_frames = _WHOLE_WRITE_BYTES // (4 * self._widths[talkers is None])
        self.reader_left = False

    @property
    def loss(self) -> str | None:
        if not self.lost_seconds:
            return None
        if not self._sinks:
            return f"No program opened {self._name}, and it missed {self.lost_seconds:.2f} s."
        return (
            f"The program that reads {self._name} fell behind, and missed "
            f"{self.lost_seconds:.2f} s of audio. Record to a file, and give it that."
        )

    def _sink(self, path: Path, channels: int) -> Sink:
        return WavPipe(path, self._rate, channels)

    def _begin(self) -> None:
        self.create()  # waits for a FIFO's reader, who gets an end of file even if no audio comes

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, ClosedPipeError):
            self.reader_left = True
        else:
            super()._fail(error)


def plan_recorders(
    signals: Signals, paths: Sequence[Path | None], create: bool
) -> tuple[Recorder | None, Recorder | None, Recorder | None]:
    """One for the files, and one each for a pipe of the talkers and of the inputs.

    paths: for the talkers, then the inputs.
    create: make the files now, instead of with the first audio.
    """
    check_distinct([path for path in paths if path])
    piped = [path if path and is_pipe(path) else None for path in paths]
    files = [None if pipe else path for path, pipe in zip(paths, piped, strict=True)]
    for path in filter(None, files):
        Recording.check(path)
    to_files = Recorder(signals, *files) if any(files) else None
    if to_files and create:
        to_files.create()
    return (
        to_files,
        PipeRecorder(signals, piped[0], None) if piped[0] else None,
        PipeRecorder(signals, None, piped[1]) if piped[1] else None,
    )
