"""Make and read audio files in tests."""

import struct

import numpy as np

from scenes import RATE
from unbabble.files import AudioReader


def read_all(*paths, **options):
    with AudioReader(paths, **options) as reader:
        return np.vstack(list(reader.blocks(5000)))


def wav_bytes(data, size=None, tag=3, bits=32, chunks=b""):
    """Stereo at four bytes a sample, under a header that states `size`."""
    size = len(data) if size is None else size
    form = struct.pack("<IHHIIHH", 16, tag, 2, RATE, 8 * RATE, 8, bits)
    head = b"WAVEfmt " + form + chunks + b"data" + struct.pack("<I", size)
    return b"RIFF" + struct.pack("<I", len(head) + size) + head + data
