"""Measure a device loop: play a burst of noise and find it in the input."""

import time
from contextlib import ExitStack, closing

import numpy as np

from unbabble._native.arrays import Doubles1, Floats1, Ints1, copy_of, frames_at, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import CUnsignedLong, Record
from unbabble._native.system import wall_ns
from unbabble.errors import UnbabbleError
from unbabble.live.device import Device
from unbabble.live.inputs.device import Microphones
from unbabble.live.streams import open_stream
from unbabble.separator import prepare

_LEAD_SECONDS, _BURST_SECONDS, _LONGEST_LOOP_SECONDS = 0.75, 1.0, 1.0
_LEVEL = 0.05  # RMS, −26 dBFS
_LEAST_PEAK = 10  # standard deviations; chance reaches about 5
_PATIENCE_SECONDS = 10
_PLAYED, _HEARD = range(2)


class _Probe(Record):
    played: Floats1
    heard: Floats1
    positions: Ints1  # in each of the two
    origins: Doubles1  # when each would have begun, in seconds, by the computer's clock
    rate: int
    width: int
    channel: int
    output_channels: int


@kernel
def _advance(probe: _Probe, end: int, frames: int, now_ns: int) -> int:
    """The position of this block. The clock is read during the lead, once it has settled."""
    position = probe.positions[end]
    if position < _LEAD_SECONDS * probe.rate:
        probe.origins[end] = now_ns * 1e-9 - position / probe.rate
    probe.positions[end] = position + frames
    return position


@Entry
def _probe_callback(
    source: int,
    output: int,
    frames: CUnsignedLong,
    _time: int,
    _flags: CUnsignedLong,
    probe: _Probe,
) -> int:
    now, length = wall_ns(), len(probe.played)
    if output:
        out = frames_at(output, frames, probe.output_channels)
        first = _advance(probe, _PLAYED, len(out), now)
        for frame in range(len(out)):
            for channel in range(probe.output_channels):
                out[frame, channel] = probe.played[first + frame] if first + frame < length else 0.0
    if source:
        block = frames_at(source, frames, probe.width)
        first = _advance(probe, _HEARD, len(block), now)
        for frame in range(min(len(block), len(probe.heard) - first)):
            probe.heard[first + frame] = block[frame, probe.channel]
    return 0


def find_delay(played: np.ndarray, heard: np.ndarray, longest: int) -> int | None:
    """The lag at which `played` is in `heard`, by phase-only correlation; None if it is not."""
    size = 2 * len(played)
    cross = (
        np.fft.rfft(np.nan_to_num(heard, posinf=0, neginf=0), size)
        * np.fft.rfft(played, size).conj()
    )
    match = abs(np.fft.irfft(cross / (abs(cross) + 1e-20))[:longest])
    lag = int(match.argmax())
    return lag if match[lag] > _LEAST_PEAK * np.sqrt(np.mean(match**2)) else None


def measure_round_trip(source: Microphones, output: Device) -> float | None:
    """Milliseconds from the output back to the first channel, or None if there is no loop.

    Plays a second of noise at −26 dBFS.
    """
    prepare()
    rate, probe = source.sample_rate, _Probe()
    burst = _LEVEL * np.random.default_rng(0).standard_normal(int(_BURST_SECONDS * rate))
    longest = int(_LONGEST_LOOP_SECONDS * rate)
    probe.played = copy_of(np.pad(burst, (int(_LEAD_SECONDS * rate), longest)))
    probe.heard, probe.rate = zeros(len(probe.played)), rate
    probe.positions, probe.origins = zeros(2, dtype="int64"), zeros(2, dtype=float)
    probe.width, probe.channel = source.width, source.channels[0] - 1
    probe.output_channels = min(output.outputs, 2)
    capture, play = (source.device, source.width), (output, probe.output_channels)
    duplex = not (source.device.node or output.node)
    with ExitStack() as stack:
        streams = [
            stack.enter_context(
                closing(open_stream(_probe_callback, probe, rate, source.block, *ends))
            )
            for ends in ([(capture, play)] if duplex else [(capture, None), (None, play)])
        ]
        for stream in streams:
            stream.start()
        deadline = time.monotonic() + len(probe.played) / rate + _PATIENCE_SECONDS
        while probe.positions.min() < len(probe.played):
            if not all(stream.active for stream in streams) or time.monotonic() > deadline:
                raise UnbabbleError(f'"{source.name}" stopped during the probe. Check its cable.')
            time.sleep(0.02)
    early = round((probe.origins[_PLAYED] - probe.origins[_HEARD]) * rate)  # the input's head start
    lag = find_delay(probe.played, np.roll(probe.heard, -early), longest)
    return None if lag is None else 1000 * lag / rate
