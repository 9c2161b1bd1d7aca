"""The late taps of the filters, in long partitions whose work is spread over many quanta.

The tail starts two blocks into the filters. So a block of input can be gathered for one block's
time and convolved during the next, before any of the result is due: Gardner, "Efficient
convolution without input-output delay" (1995).
"""

import math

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
from unbabble._native.compiler import kernel, view_kernel
from unbabble._native.packs import LANES
from unbabble._native.record import Record
from unbabble._native.vectors import clear, copy

HEAD_BLOCKS = 2
PRODUCT_WORK = 2  # of adding the product of two packs, one of which comes from a far cache


def cheapest_block(taps: int, quantum: int) -> int:
    """The head's work grows with the block and the tail's shrinks: this makes them about equal."""
    return max(1 << round(math.log2(taps * quantum / HEAD_BLOCKS) / 2), quantum, SMALLEST_FFT // 2)


class Tail(Record):
    block: int  # samples; 0 if there is no tail
    start: int  # the tap at which it begins
    fft: Fft
    taps: Floats4  # (bank, output, microphone, tap): the renderer's, only read
    responses: ComplexPacks4  # (bank × output, microphone, partition, pack)
    recent: Floats2  # (microphone, sample): the last two whole blocks, then the one being gathered
    filled: int  # samples of that
    spectra: ComplexPacks3  # (microphone, block, pack): a ring of past inputs
    newest: int
    first_bank: int  # the banks being convolved during this block
    banks: int
    results: Floats4  # (side, bank, output, sample): one side is heard while the other is made
    side: int
    sum: ComplexPacks1
    samples: Floats1

    def __init__(self, taps: np.ndarray, block: int, lead: int) -> None:
        """The filters are taken to begin at tap `lead`."""
        _, outputs, microphones, length = taps.shape
        self.start = lead + HEAD_BLOCKS * block
        parts, packs = (length - lead) // block - HEAD_BLOCKS if block else 0, block // LANES
        self.block, self.fft, self.taps = block, Fft(max(2 * block, SMALLEST_FFT)), taps
        self.responses = zero_complex_packs(2 * outputs, microphones, parts, packs)
        self.recent = zeros(microphones, 3 * block)
        self.spectra = zero_complex_packs(microphones, parts, packs)
        self.results = zeros(2, 2, outputs, block)
        self.sum, self.samples = zero_complex_packs(packs), zeros(2 * block)


@kernel
def transform_partition(tail: Tail, bank: int, index: int) -> int:
    """One of a bank's partitions. Returns the work, which is 0 after the last."""
    _, outputs, microphones, _ = tail.taps.shape
    parts = tail.responses.shape[2]
    if index >= outputs * microphones * parts:
        return 0
    q, m, p = index // parts // microphones, index // parts % microphones, index % parts
    clear(tail.samples)
    copy(tail.taps[bank, q, m][tail.start + p * tail.block :], tail.samples[: tail.block])
    forward(tail.fft, tail.samples, tail.responses[bank * outputs + q, m, p])
    return tail.fft.work


@kernel
def begin_block(tail: Tail, first_bank: int, banks: int) -> None:
    """Call when `filled` is 0. What is made for these banks now is heard in the next block."""
    for m in range(len(tail.recent)):
        copy(tail.recent[m][tail.block :], tail.recent[m][: 2 * tail.block])
    tail.newest = (tail.newest - 1) % tail.spectra.shape[1]
    tail.first_bank, tail.banks, tail.side = first_bank, banks, 1 - tail.side


@kernel
def _run_task(tail: Tail, task: int) -> int:
    """First each microphone's transform, then each filter's products. Returns the work."""
    microphones, parts, packs = tail.spectra.shape
    row, m = divmod(task, microphones)
    if row == 0:
        forward(tail.fft, tail.recent[m], tail.spectra[m, tail.newest])
        return tail.fft.work
    outputs, result = tail.results.shape[2], tail.sum
    bank, q = (tail.first_bank + (row - 1) // outputs) % 2, (row - 1) % outputs
    if m == 0:
        clear(result)
    for part in range(parts):
        response = tail.responses[bank * outputs + q, m, part]
        spectrum = tail.spectra[m, (tail.newest + part) % parts]
        for k in range(packs):
            result[k] += response[k] * spectrum[k]
    if m < microphones - 1:
        return PRODUCT_WORK * parts * packs
    inverse(tail.fft, result, tail.samples)
    copy(tail.samples[tail.block :], tail.results[1 - tail.side, bank, q])
    return PRODUCT_WORK * parts * packs + tail.fft.work


@view_kernel
def tail_output(tail: Tail, bank: int, output: int) -> Floats1:
    """The tail's part of an output, from the present quantum on."""
    return tail.results[tail.side, bank, output][tail.filled :]


@kernel
def advance_tail(tail: Tail, inputs: Floats2) -> int:
    """Take one quantum of (microphone, sample) and do its share of the tasks. Returns the work."""
    first, end, work = tail.filled, tail.filled + inputs.shape[1], 0
    for m in range(len(inputs)):
        copy(inputs[m], tail.recent[m][2 * tail.block + first : 2 * tail.block + end])
    tasks = len(inputs) * (1 + tail.banks * tail.results.shape[2])
    for task in range(tasks * first // tail.block, tasks * end // tail.block):
        work += _run_task(tail, task)
    tail.filled = end % tail.block
    return work
