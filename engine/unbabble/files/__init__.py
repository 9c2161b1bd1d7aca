"""Read and write audio files, through soundfile."""

from unbabble._replace import check_writable, replacing
from unbabble.channels import check_channels
from unbabble.files.pipes import ClosedPipeError, is_pipe
from unbabble.files.reader import AudioReader
from unbabble.files.writer import check_distinct, writing
from unbabble.health import Health

__all__ = [
    "AudioReader",
    "ClosedPipeError",
    "Health",
    "check_channels",
    "check_distinct",
    "check_writable",
    "is_pipe",
    "replacing",
    "writing",
]
