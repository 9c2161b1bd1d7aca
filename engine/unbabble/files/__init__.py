"""Read and write audio files and pipes."""

from unbabble._replace import check_writable, replacing
from unbabble.channels import check_channels
from unbabble.files.alignment import Alignment
from unbabble.files.decoders.pcm import RawFormat
from unbabble.files.pipes import ClosedPipeError, is_pipe
from unbabble.files.reader import AudioReader
from unbabble.files.turns import TurnWriter
from unbabble.files.writer import check_distinct, writing
from unbabble.health import Health

__all__ = [
    "Alignment",
    "AudioReader",
    "ClosedPipeError",
    "Health",
    "RawFormat",
    "TurnWriter",
    "check_channels",
    "check_distinct",
    "check_writable",
    "is_pipe",
    "replacing",
    "writing",
]
