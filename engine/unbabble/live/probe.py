"""Measure a device loop: play a burst of noise and find it in the input."""

import time

import numpy as np

from unbabble._native.arrays import Floats1, copy_of, frames_at, zeros
from unbabble._native.compiler import Entry
from unbabble._native.record import CUnsignedLong, Record
from unbabble.errors import UnbabbleError
from unbabble.live.device import Device
from unbabble.live.inputs.device import Microphones
from unbabble.live.portaudio import PortAudioStream
from unbabble.separator import prepare

_LEAD_SECONDS, _BURST_SECONDS, _LONGEST_LOOP_SECONDS = 0.75, 1.0, 1.0
_LEVEL = 0.05  # RMS, −26 dBFS
_LEAST_PEAK = 10  # standard deviations; chance reaches about 5


class _Probe(Record):
    played: Floats1
    heard: Floats1
    position: int
    width: int
    channel: int
    output_channels: int


@Entry
def _probe_callback(
    source: int,
    output: int,
    frames: CUnsignedLong,
    _time: int,
    _flags: CUnsignedLong,
    probe: _Probe,
) -> int:
    block, out = (
        frames_at(source, frames, probe.width),
        frames_at(output, frames, probe.output_channels),
    )
    for frame in range(len(block)):
        running = probe.position < len(probe.played)
        for channel in range(probe.output_channels):
            out[frame, channel] = probe.played[probe.position] if running else 0.0
        if running:
            probe.heard[probe.position] = block[frame, probe.channel]
            probe.position += 1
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
    probe.heard = zeros(len(probe.played))
    probe.width, probe.channel = source.width, source.channels[0] - 1
    probe.output_channels = min(output.outputs, 2)
    ends = (source.device, source.width), (output, probe.output_channels)
    stream = PortAudioStream(_probe_callback, probe, rate, source.block, *ends)
    try:
        stream.start()
        deadline = time.monotonic() + len(probe.played) / rate + 10
        while probe.position < len(probe.played):
            if not stream.active or time.monotonic() > deadline:
                raise UnbabbleError(f'"{source.name}" stopped during the probe. Check its cable.')
            time.sleep(0.02)
    finally:
        stream.close()
    lag = find_delay(probe.played, probe.heard, longest)
    return None if lag is None else 1000 * lag / rate
