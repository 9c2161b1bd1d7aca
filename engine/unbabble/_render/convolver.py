"""Apply FIR filters by partitioned overlap-save convolution, with cross-fades.

There are two banks of filters. New taps go into the spare bank, `flip` starts the fade to it, and
the other bank is spare once the fade is over.

The partitions are a quantum long, as in Soo and Pang, "Multidelay block frequency domain adaptive
filter" (1990). Where that is too much work, they cover only the head, and a `Tail` the rest.

The first `lead` taps are convolved by themselves. All the others need no input of the last `lead`
samples, so their sum is known that much early. The first taps are faint, as they lie in the
look-ahead's fade, and so that sum is a preview of the output, at no cost in delay.
"""

import numpy as np

from unbabble._dsp.fft import SMALLEST_FFT, Fft, forward, inverse
from unbabble._native.arrays import (
    ComplexPacks1,
    ComplexPacks3,
    ComplexPacks4,
    Floats1,
    Floats2,
    Floats4,
    zero_complex_packs,
    zeros,
)
from unbabble._native.compiler import Entry, kernel, view_kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.ring import Counters, load_counter
from unbabble._native.system import fence, store_release
from unbabble._native.vectors import add_scaled, clear, copy, scrub
from unbabble._render.tail import (
    HEAD_BLOCKS,
    PRODUCT_WORK,
    Tail,
    advance_tail,
    begin_block,
    cheapest_block,
    tail_output,
    transform_partition,
)

_PARTITIONS_PER_STEP = 32


class Renderer(Record):
    fft: Fft
    quantum: int
    latency: int  # the tap that means "now"; the convolution itself adds no delay
    lead: int
    lead_parts: int  # the first partitions, which hold the taps before `lead`
    recent: Floats2  # (microphone, sample): the last FFT's worth of input, newest last
    spectra: ComplexPacks3  # (microphone, quantum, pack): a ring of past inputs
    newest: int
    taps: Floats4  # (bank, output, microphone, tap)
    responses: ComplexPacks4  # (bank × output, microphone, partition, pack)
    tail: Tail
    flips: Counters  # the bank being heard is flips % 2
    fade: Floats1  # the old bank's gain
    faded: int
    held: int  # blocks of the tail still to begin before the fade can
    sum: ComplexPacks1
    samples: Floats1
    outputs: Floats2  # (output, sample) of the last quantum
    previews: Floats2  # likewise, and `lead` samples on, without the first taps

    def __init__(
        self,
        shape: tuple[int, int],
        taps: int,
        quantum: int,
        fade: int,
        ahead: int = 0,
        with_tail: bool = False,
        lead: int = 0,
    ) -> None:
        outputs, microphones = shape
        self.fft, self.quantum = Fft(max(2 * quantum, SMALLEST_FFT)), quantum
        self.latency, part = ahead, self.fft.size // 2
        self.lead, self.lead_parts, taps = lead, -(-lead // part), taps - lead
        block = cheapest_block(taps, quantum) if with_tail else 0
        block = block if taps > HEAD_BLOCKS * block else 0
        length = -(-taps // (block or part)) * (block or part)
        parts, packs = (HEAD_BLOCKS * block or length) // part, part // LANES
        self.recent = zeros(microphones, self.fft.size)
        self.spectra = zero_complex_packs(microphones, parts * part // quantum, packs)
        self.taps = zeros(2, outputs, microphones, lead + length)
        self.tail = Tail(self.taps, block, lead)
        self.responses = zero_complex_packs(
            2 * outputs, microphones, self.lead_parts + parts, packs
        )
        self.flips = Counters(1)
        self.faded = -(-fade // quantum) * quantum
        self.fade = np.cos(np.linspace(0, np.pi / 2, self.faded), dtype=np.float32) ** 2
        self.sum, self.samples = zero_complex_packs(packs), zeros(self.fft.size)
        self.outputs, self.previews = zeros(outputs, quantum), zeros(outputs, quantum + lead)

    def stage(self, taps: np.ndarray) -> None:
        """Put (output, microphone, tap) into the spare bank, for `transform_spare_bank`."""
        spare = self.taps[(load_counter(self.flips, 0) + 1) % 2]
        spare[..., : taps.shape[-1]], spare[..., taps.shape[-1] :] = taps, 0

    def skip_fade(self) -> None:
        """Only before the first quantum."""
        self.faded, self.held = len(self.fade), 0

    def heard(self) -> np.ndarray:
        """A copy of the taps being applied or faded to. Safe while the callback runs."""
        while True:
            flips = load_counter(self.flips, 0)
            taps = self.taps[flips % 2].copy()
            if load_counter(self.flips, 0) == flips:
                return taps


@kernel
def spare_bank(renderer: Renderer) -> int:
    return (renderer.flips.values[0] + 1) % 2


@kernel
def is_fading(renderer: Renderer) -> bool:
    return renderer.faded < len(renderer.fade)


@Entry
def transform_spare_bank(renderer: Renderer, index: int) -> int:
    _, outputs, microphones, _ = renderer.taps.shape
    bank, part, parts = spare_bank(renderer), renderer.fft.size // 2, renderer.responses.shape[2]
    first, head_steps = (
        index * _PARTITIONS_PER_STEP,
        -(-outputs * microphones * parts // _PARTITIONS_PER_STEP),
    )
    if index >= head_steps:
        return transform_partition(renderer.tail, bank, index - head_steps)
    count = min(_PARTITIONS_PER_STEP, outputs * microphones * parts - first)
    for item in range(first, first + count):
        q, m, p = item // parts // microphones, item // parts % microphones, item % parts
        start, length = renderer.lead + (p - renderer.lead_parts) * part, part
        if p < renderer.lead_parts:
            start, length = p * part, min(part, renderer.lead - p * part)
        clear(renderer.samples)
        copy(renderer.taps[bank, q, m][start:], renderer.samples[:length])
        forward(renderer.fft, renderer.samples, renderer.responses[bank * outputs + q, m, p])
    return count * renderer.fft.work


@kernel
def flip(renderer: Renderer) -> None:
    store_release(renderer.flips.values, 0, renderer.flips.values[0] + 1)
    fence()  # a reader must see the flip before anything written to the old bank
    renderer.faded, renderer.held = 0, HEAD_BLOCKS if renderer.tail.block else 0


@view_kernel
def _convolve(renderer: Renderer, bank: int, output: int, leading: bool) -> Floats1:
    """With the taps before `lead`, or with the rest."""
    responses = renderer.responses[bank * len(renderer.outputs) + output]
    result, stride = renderer.sum, renderer.fft.size // 2 // renderer.quantum
    first, end = (0, renderer.lead_parts) if leading else (renderer.lead_parts, responses.shape[1])
    clear(result)
    for m in range(responses.shape[0]):
        slot = renderer.newest
        for part in range(first, end):
            response, spectrum = responses[m, part], renderer.spectra[m, slot]
            for k in range(len(result)):
                result[k] += response[k] * spectrum[k]
            slot += stride
            if slot >= renderer.spectra.shape[1]:
                slot -= renderer.spectra.shape[1]
    inverse(renderer.fft, result, renderer.samples)
    samples = renderer.samples[renderer.fft.size - renderer.quantum :]
    if renderer.tail.block and not leading:
        add_scaled(tail_output(renderer.tail, bank, output), 1.0, samples)
    return samples


@kernel
def _render_taps(renderer: Renderer, output: int, leading: bool, samples: Floats1) -> None:
    spare = spare_bank(renderer)
    copy(_convolve(renderer, spare if renderer.held else 1 - spare, output, leading), samples)
    if is_fading(renderer) and not renderer.held:
        old = _convolve(renderer, spare, output, leading)
        for i in range(len(samples)):
            samples[i] += (old[i] - samples[i]) * renderer.fade[renderer.faded + i]


@kernel
def render(renderer: Renderer, inputs: Floats2) -> int:
    """Turn one quantum of (microphone, sample) into `outputs`. Returns the counted work."""
    quantum, kept = renderer.quantum, renderer.fft.size - renderer.quantum
    renderer.newest = (renderer.newest - 1) % renderer.spectra.shape[1]
    for m in range(len(inputs)):
        recent = renderer.recent[m]
        copy(recent[quantum:], recent[:kept])
        copy(inputs[m], recent[kept:])
        forward(renderer.fft, recent, renderer.spectra[m, renderer.newest])
    tail, spare, count = renderer.tail, spare_bank(renderer), len(renderer.outputs)
    if tail.block and tail.filled == 0:
        begin_block(tail, 1 - spare, 2 if is_fading(renderer) else 1)
        renderer.held = max(renderer.held - 1, 0)
    mixing = is_fading(renderer) and not renderer.held
    for q in range(count):
        output, preview = renderer.outputs[q], renderer.previews[q]
        copy(preview[quantum:], preview[: renderer.lead])
        _render_taps(renderer, q, False, preview[renderer.lead :])
        _render_taps(renderer, q, True, output)
        add_scaled(preview, 1.0, output)
    scrub(renderer.previews)
    scrub(renderer.outputs)
    if mixing:
        renderer.faded += quantum
    one_output = PRODUCT_WORK * renderer.responses[0].size + 2 * renderer.fft.work
    work = len(inputs) * renderer.fft.work + (2 if mixing else 1) * count * one_output
    return work + (advance_tail(tail, inputs) if tail.block else 0)
