"""Bare samples, decoded as they arrive: headerless input, and WAV that libsndfile cannot read."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from unbabble.errors import InputError
from unbabble.files.decoders.base import BLOCK_FRAMES, Origin, unreadable

_TYPES = {"u8": "<u1", "s8": "<i1"} | {
    f"{name}{end}": f"{order}{code}"
    for name, code in {"s16": "i2", "s24": "i3", "s32": "i4", "f32": "f4", "f64": "f8"}.items()
    for end, order in (("le", "<"), ("be", ">"))
}
_TYPES |= {"s24_le": "<i4", "s24_be": ">i4"}  # ALSA's: the low three bytes of four
_ALSA_NAMES = {
    f"{alsa}{end}": f"{name}{end}"
    for alsa, name in (
        ("s16_", "s16"), ("s24_3", "s24"), ("s32_", "s32"), ("float_", "f32"), ("float64_", "f64")
    )
    for end in ("le", "be")
}  # fmt: skip
_RATES, _MOST_CHANNELS = (1000, 768_000), 1024
_PATIENCE_SECONDS = 2  # of sound that a pipe may hold back, to see where its 24 bits are


@dataclass(frozen=True)
class RawFormat:
    """Describes audio with no header: `RawFormat("s16le", 16_000, 6)`.

    encoding: u8, s8, or s16, s24, s32, f32 or f64 with `le` or `be`, as in ffmpeg; or the name
        given to `arecord -f`. `s24le` takes three bytes, and `S24_LE` four.
    """

    encoding: str
    sample_rate: int
    channels: int

    def __post_init__(self) -> None:
        name = self.encoding.strip().lower()
        if (name := _ALSA_NAMES.get(name, name)) not in _TYPES:
            raise InputError(
                f"{self.encoding!r} is not a sample format. Use one of {', '.join(_TYPES)}."
            )
        object.__setattr__(self, "encoding", name)
        if not (_RATES[0] <= self.sample_rate <= _RATES[1] and 0 < self.channels <= _MOST_CHANNELS):
            raise InputError(
                f"{self.channels} channels at {self.sample_rate} Hz cannot be right. Give the rate "
                "in hertz and then the number of channels, as in s16le:16000:6."
            )

    @classmethod
    def parse(cls, text: str) -> Self:
        """From FORMAT:RATE:CHANNELS, such as `s16le:16000:6`."""
        if not (match := re.fullmatch(r"([^:]+):\s*(\d{1,9})\s*:\s*(\d{1,9})\s*", text)):
            raise InputError(f"{text!r} is not FORMAT:RATE:CHANNELS, such as s16le:16000:6.")
        return cls(match[1], int(match[2]), int(match[3]))

    @property
    def frame_bytes(self) -> int:
        return int(_TYPES[self.encoding][2]) * self.channels


def decode(data: bytes, form: RawFormat) -> np.ndarray:
    """Whole frames as float32 (frame, channel)."""
    code = _TYPES[form.encoding]
    if code[2] == "3":
        padding = (1, 0) if code[0] == "<" else (0, 1)
        wide = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), padding))
        values = wide.view(f"{code[0]}i4")
    else:
        values = np.frombuffer(data, code)
    if "_" in form.encoding:
        values = values << 8  # the spare byte may hold the sign, or zeros
    return as_floats(values).reshape(-1, form.channels)


def as_floats(values: np.ndarray) -> np.ndarray:
    """Samples of any type as float32, with full scale at ±1."""
    with np.errstate(over="ignore", invalid="ignore"):
        floats = values.astype(np.float32)
    if values.dtype.kind == "f":
        return floats
    return floats / np.float32(1 << (8 * values.itemsize - 1)) - (values.dtype.kind == "u")


def whole_frames(
    file: io.BufferedIOBase, origin: Origin, form: RawFormat, size: int | None, start: bytes = b""
) -> Iterator[bytes]:
    """Whatever frames have arrived, up to `size` bytes or the end. `start` was read already."""
    step, held, count = form.frame_bytes, start, len(start)
    while True:
        if whole := len(held) - len(held) % step:
            yield held[:whole]
            held = held[whole:]
        wanted = step * BLOCK_FRAMES if size is None else min(step * BLOCK_FRAMES, size - count)
        try:
            data = file.read1(wanted) if wanted > 0 else b""
        except OSError as error:
            raise unreadable(origin.name, error.strerror or error) from error
        if not data:
            break
        held, count = held + data, count + len(data)
    if size is not None and count < size:
        origin.ended_early(count / step / form.sample_rate, size / step / form.sample_rate)
    elif held:
        origin.note(
            f"{origin.name} ends in the middle of a frame. It was cut off, or is not "
            f"{form.channels} channels of {form.encoding}."
        )


def shown_padding(data: bytes) -> str | None:
    """The encoding that 24-bit samples in four bytes prove to have, if they do.

    `arecord -f S24_LE` fills the low three bytes, and other writers the high three, under the
    same header. Faint sound at the top looks just like 16-bit sound at the bottom.
    """
    words = np.frombuffer(data, "<i4")
    if ((words < -(1 << 23)) | (words >= 1 << 24)).any():
        return "s32le"
    return "s24_le" if (words & 0xFF).any() else None


def decode_padded(
    chunks: Iterable[bytes], origin: Origin, likely: RawFormat
) -> Iterator[np.ndarray]:
    """Decode 24 bits in 32 from a pipe, which cannot be searched for proof beforehand."""
    shape = likely.sample_rate, likely.channels
    form, held = None, b""
    for data in chunks:
        shown, held = shown_padding(data), held + data
        if form is None and shown:
            form = RawFormat(shown, *shape)
        elif form is None and len(held) > _PATIENCE_SECONDS * shape[0] * likely.frame_bytes:
            form = likely
        elif form and shown == "s32le" != form.encoding:
            raise InputError(
                f"{origin.name} has its 24 bits at the top of 32, which its start did not show. "
                "Save it to a file first, or send it as 16 or 32-bit WAV."
            )
        if form or not held.strip(b"\0"):
            yield decode(held, form or likely)
            held = b""
    if held:
        yield decode(held, likely)
