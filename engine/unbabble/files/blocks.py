"""Resample, shift, cut and join streams of float32 (frame, channel) blocks."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import soxr

from unbabble._model.layout import RATES

_SILENCE_FRAMES = 16_384


def working_rate(sample_rate: int) -> int:
    """The rate itself, halved as often as the engine needs."""
    while sample_rate > RATES[1]:
        sample_rate //= 2
    return sample_rate


def resampled(
    blocks: Iterable[np.ndarray], channels: int, rate_in: float, rate_out: float
) -> Iterator[np.ndarray]:
    """The same sound at another rate, with no delay. At the same rate, the very same samples."""
    if rate_in == rate_out:
        yield from blocks
        return
    stream = soxr.ResampleStream(rate_in, rate_out, channels)
    for block in blocks:
        finite = np.nan_to_num(block, posinf=0, neginf=0)  # or one would spoil its neighbours
        yield stream.resample_chunk(np.ascontiguousarray(finite, np.float32))
    yield stream.resample_chunk(np.zeros((0, channels), np.float32), last=True)


def silence(frames: int, channels: int) -> Iterator[np.ndarray]:
    for start in range(0, frames, _SILENCE_FRAMES):
        yield np.zeros((min(_SILENCE_FRAMES, frames - start), channels), np.float32)


def delayed(blocks: Iterable[np.ndarray], channels: int, frames: int) -> Iterator[np.ndarray]:
    """After `frames` of silence or, if that is negative, without its first frames."""
    yield from silence(frames, channels)
    early = max(-frames, 0)
    for block in blocks:
        yield block[early:]
        early = max(early - len(block), 0)


def fitted(blocks: Iterable[np.ndarray], channels: int, frames: int) -> Iterator[np.ndarray]:
    """Cut, or continued with silence, to this length. All of `blocks` is read."""
    for block in blocks:
        yield block[:frames]
        frames = max(frames - len(block), 0)
    yield from silence(frames, channels)


def _regrouped(blocks: Iterable[np.ndarray], frames: int) -> Iterator[np.ndarray]:
    """In blocks of `frames`, and a shorter last one."""
    held, count = [], 0
    for block in blocks:
        held.append(block)
        count += len(block)
        if count >= frames:
            joined, ready = np.concatenate(held), count - count % frames
            yield from (joined[start : start + frames] for start in range(0, ready, frames))
            held, count = [joined[ready:]], count - ready
    if count:
        yield np.concatenate(held)


def side_by_side(
    streams: Sequence[Iterable[np.ndarray]], widths: Sequence[int], frames: int
) -> Iterator[np.ndarray]:
    """The channels of all, in blocks of `frames`. Shorter streams are continued with silence."""
    sources = [_regrouped(stream, frames) for stream in streams]
    nothing = [np.zeros((0, width), np.float32) for width in widths]
    while length := max(map(len, parts := list(map(next, sources, nothing)))):
        yield np.hstack([np.pad(part, ((0, length - len(part)), (0, 0))) for part in parts])
