"""The post-filter: turn down what the filters leave of noise and of the other talkers.

It adds no delay. A frame is the output so far, followed by the renderer's preview of what comes
next, under a long window. What the gains take from it is added, under a window of two quanta, to
the output as it is: so gains of 1 change no sample. The unequal windows are those of Mauler and
Martin, "A low delay, variable resolution, perfect reconstruction spectral analysis-synthesis system
for speech enhancement" (2007).
"""

import math

import numpy as np

from unbabble._dsp.fft import Fft, forward, inverse
from unbabble._model.layout import Layout
from unbabble._native.arrays import (
    ComplexPacks2,
    Doubles1,
    Floats1,
    Floats2,
    Packs2,
    as_packs,
    copy_of,
    zero_complex_packs,
    zero_packs,
    zeros,
)
from unbabble._native.compiler import kernel
from unbabble._native.packs import LANES, pack
from unbabble._native.record import Record
from unbabble._native.vectors import clear, copy, dot, multiply, scrub
from unbabble._render.convolver import Renderer
from unbabble._render.leakage import hear_output, within
from unbabble._render.treble import LEARNT_HZ, Treble, measure_neutral, neutral_share, owned_share
from unbabble._render.voices import Voices, forget_voice, judge_voice

DEFAULT_SUPPRESS = 30.0  # dB: under a room's own noise, and yet not the dead silence of a cut line
SUPPRESSIONS = (0.0, 80.0)
_FRAME_SECONDS = 0.032  # resolves a voice's harmonics
_JUDGING_SECONDS = 0.008  # from one frame that sets the gains to the next
_LEAD_SECONDS = 0.008  # at most, of preview
_LEAD_SHARE = 0.25  # of the look-ahead, likewise: the taps that the learners fade in
_GLIDE_SECONDS = 0.004  # the least in which a gain may change
_DEPTH_DB_PER_SECOND = 400.0  # a change of the setting is then a short fade
_JUDGING_WORK, _PAIR_WORK, _GAIN_WORK = 40, 8, 6  # for each pack


def lead_for(layout: Layout) -> int:
    """The samples of preview that the post-filter needs of the renderer."""
    samples = min(_LEAD_SECONDS * layout.rate, _LEAD_SHARE * layout.device_ahead)
    return max(int(samples / layout.quantum), 1) * layout.quantum


class Suppressor(Record):
    renderer: Renderer
    voices: Voices
    treble: Treble
    latency: int
    depth: float  # the most to remove, in dB,
    wanted: float  # and the setting that it moves to
    depth_step: float
    period: int  # quanta from one judgement to the next
    phase: int
    heard: int  # one bit for each output that is not silent
    glide: float

    fft: Fft
    analysis: Floats1
    synthesis: Floats1  # over this quantum and the next
    fading: Floats1  # how much of a quantum comes from the frame before, which saw its preview
    frames: Floats2  # (output, sample), newest last
    spectra: ComplexPacks2  # (output, pack)
    gains: Packs2
    gates: Doubles1  # as in those gains
    carried: Floats2  # (output, sample): the last frame's part of this quantum
    samples: Floats1

    def __init__(self, layout: Layout, renderer: Renderer, depth_db: float) -> None:
        outputs, quantum, lead = layout.sources, layout.quantum, renderer.lead
        length, seconds = round(_FRAME_SECONDS * layout.rate), quantum / layout.rate
        self.renderer, self.fft = renderer, Fft(1 << math.ceil(math.log2(length)))
        size, self.period = self.fft.size, round(_JUDGING_SECONDS / seconds)
        self.depth = self.wanted = depth_db
        self.depth_step, self.glide = _DEPTH_DB_PER_SECOND * seconds, seconds / _GLIDE_SECONDS

        hertz = (np.arange(size // 2) + 0.5) * layout.rate / size
        top = LEARNT_HZ if layout.rate > layout.learning_rate else math.inf
        learnt = hertz[: np.count_nonzero(hertz < top) // LANES * LANES]
        self.voices = Voices(outputs, learnt, self.period * seconds)
        self.treble = Treble(renderer, hertz, layout.rate)

        analysis = np.r_[np.zeros(size - length), _rise(length - lead), _rise(lead)[::-1]]
        self.analysis, self.fading = copy_of(analysis), copy_of(_rise(quantum)[::-1] ** 2)
        overlap = np.r_[1 - self.fading, self.fading]
        self.synthesis = copy_of(overlap / analysis[size - lead - quantum :][: 2 * quantum])
        self.frames, self.carried = zeros(outputs, size), zeros(outputs, quantum)
        self.spectra = zero_complex_packs(outputs, size // 2 // LANES)
        self.gains, self.samples = zero_packs(outputs, size // 2 // LANES), zeros(size)
        self.gates = zeros(outputs, dtype=float)


def _rise(samples: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / samples)


@kernel
def set_depth(suppressor: Suppressor, decibels: float) -> None:
    suppressor.wanted = decibels


@kernel
def reset_suppressor(suppressor: Suppressor) -> None:
    for q in range(len(suppressor.frames)):
        forget_voice(suppressor.voices, q)


@kernel
def _move_depth(suppressor: Suppressor) -> None:
    distance = suppressor.wanted - suppressor.depth
    if abs(distance) > suppressor.depth_step:
        suppressor.depth += math.copysign(suppressor.depth_step, distance)
    else:
        suppressor.depth = suppressor.wanted


@kernel
def _take_quantum(suppressor: Suppressor, q: int) -> None:
    """An output that falls silent has lost its talker, and the next one starts afresh."""
    renderer, frame = suppressor.renderer, suppressor.frames[q]
    quantum, now = renderer.quantum, len(frame) - renderer.lead
    copy(frame[quantum:], frame[: now - quantum])
    copy(renderer.outputs[q], frame[now - quantum : now])
    copy(renderer.previews[q][quantum:], frame[now:])
    if dot(frame, frame) != 0:
        suppressor.heard |= 1 << q
    elif suppressor.heard >> q & 1:
        suppressor.heard &= ~(1 << q)
        forget_voice(suppressor.voices, q)
        clear(suppressor.carried[q])


@kernel
def _weigh_spectrum(suppressor: Suppressor, q: int, floor: float) -> None:
    """Leave of the spectrum what is to be added to it."""
    voices, treble, gains = suppressor.voices, suppressor.treble, suppressor.gains[q]
    spectrum, gate, learnt = suppressor.spectra[q], voices.gates[q], voices.gains[q]
    share, neutral = gate * owned_share(voices, q), neutral_share(treble, q)
    low, high = pack(floor), pack(1 / floor)
    for k in range(len(gains)):
        if k < len(learnt):
            gain = learnt[k] * gate
        else:
            gain = share / (neutral + (1 - neutral) * treble.learnt[k])
        gain = within(gain, low, high)
        gains[k] = within(gains[k] + suppressor.glide * (gain - gains[k]), low, high)
        spectrum[k] *= gains[k] - 1


@kernel
def _apply_gains(suppressor: Suppressor, q: int, floor: float) -> None:
    renderer, gate = suppressor.renderer, suppressor.gates[q]
    _weigh_spectrum(suppressor, q, floor)
    inverse(suppressor.fft, suppressor.spectra[q], suppressor.samples)
    change = as_packs(suppressor.samples[suppressor.fft.size - renderer.lead - renderer.quantum :])
    output, previewed = as_packs(renderer.outputs[q]), as_packs(renderer.previews[q])
    window, carried = as_packs(suppressor.synthesis), as_packs(suppressor.carried[q])
    fading, count = as_packs(suppressor.fading), len(output)
    for i in range(count):
        unforeseen = (output[i] - previewed[i]) * fading[i]
        output[i] += change[i] * window[i] + carried[i] + unforeseen * (gate - 1)
        carried[i] = change[count + i] * window[count + i]
    gate += suppressor.glide * (suppressor.voices.gates[q] - gate)
    suppressor.gates[q] = min(gate, 1.0) if gate > floor else floor


@kernel
def suppress_rest(suppressor: Suppressor) -> int:
    """Change the renderer's last quantum in place. Returns the counted work."""
    voices, count, work = suppressor.voices, len(suppressor.frames), 0
    applying = suppressor.depth > 0  # also in the quantum that reaches 0
    _move_depth(suppressor)
    suppressor.phase = (suppressor.phase + 1) % suppressor.period
    judging, floor = suppressor.phase == 0, 10 ** (-suppressor.depth / 20)
    for q in range(count):
        _take_quantum(suppressor, q)
        if suppressor.heard >> q & 1 and (judging or applying):
            multiply(suppressor.frames[q], suppressor.analysis, suppressor.samples)
            forward(suppressor.fft, suppressor.samples, suppressor.spectra[q])
            work += suppressor.fft.work
            if judging:
                hear_output(voices.leakage, q, suppressor.spectra[q])
    for q in range(count):
        if suppressor.heard >> q & 1 and judging:
            judge_voice(voices, q, suppressor.heard)
            work += voices.gains.shape[1] * (_JUDGING_WORK + _PAIR_WORK * count)
    if applying and voices.gains.shape[1] < suppressor.gains.shape[1]:
        measure_neutral(suppressor.treble)
    for q in range(count):
        if suppressor.heard >> q & 1 and applying:
            _apply_gains(suppressor, q, floor)
            work += suppressor.fft.work + _GAIN_WORK * suppressor.gains.shape[1]
        elif not applying:
            suppressor.gates[q] = 1.0
    if applying:
        scrub(suppressor.renderer.outputs)
    return work
