"""The steps that close every update: take an estimate to the renderer, and report it."""

import math

import numpy as np

from unbabble._dsp.sinc import Sinc, interpolate
from unbabble._model.layout import NOWHERE, SINC_REACH, Layout
from unbabble._model.microphones import holds
from unbabble._model.neutral import fill_neutral, neutral_gain
from unbabble._model.records import Applied, Estimate, Guide
from unbabble._native.arrays import Floats1, copy_of, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import MessageRing, post
from unbabble._native.scheduler import DONE, WAIT, Step, run_whole
from unbabble._native.vectors import add_scaled, clear, copy, dot, finite, scrub
from unbabble._render.convolver import Renderer, flip, is_fading, spare_bank, transform_spare_bank
from unbabble._talkers.guide import source_on

_MOST_ENERGY = 1e4  # of one filter: 40 dB of gain for white noise
_TAPS_PER_STEP = 4096
_MARGIN = 64  # of zeros around the taps, wider than the interpolation kernel
_UPDATES_KEPT = 4096  # minutes' worth, for a reader who seldom asks


class Handover(Record):
    estimate: Estimate
    guide: Guide
    applied: Applied
    renderer: Renderer
    pending: Applied  # the filters on their way there
    algorithm: int  # these two label the reports
    seconds: float
    updates: MessageRing  # seconds, algorithm, cost, change
    ahead: int
    device_taps: int
    sinc: Sinc
    padded: Floats1
    dc_shape: Floats1  # a slow bump of unit sum
    ones: Floats1
    moved: float  # the energy of the change
    energy: float
    change: float  # in the last update, relative

    def __init__(
        self,
        layout: Layout,
        estimate: Estimate,
        guide: Guide,
        applied: Applied,
        renderer: Renderer,
    ) -> None:
        self.estimate, self.guide, self.applied = estimate, guide, applied
        self.renderer, self.pending = renderer, Applied(layout)
        self.updates = MessageRing(_UPDATES_KEPT, 4)
        self.ahead, self.device_taps = layout.ahead, layout.device_taps
        self.sinc = Sinc(layout.learning_rate, layout.rate, SINC_REACH)
        self.padded = zeros(layout.taps + 2 * _MARGIN)
        bump = np.pad(np.hanning(layout.taps - layout.ahead), (layout.ahead, 0))
        self.dc_shape, self.ones = copy_of(bump / bump.sum()), copy_of(np.ones(layout.taps))

    def steps(self) -> list[Step]:
        """From the estimate to the ear."""
        return [(condition_taps, self), *self._delivery()]

    def reset_steps(self) -> list[Step]:
        """Fade to the neutral filters."""
        return [(propose_neutral, self), *self._delivery()]

    def _delivery(self) -> list[Step]:
        return [(resample_taps, self), (transform_spare_bank, self.renderer), (go_live, self)]

    def start_neutral(self) -> None:
        """Only before the first quantum."""
        self._start([(propose_neutral, self), (_stage_neutral, self)])

    def start_from(self, taps: np.ndarray, device_taps: np.ndarray, reference: int) -> None:
        """Only before the first quantum. The same filters at the learning rate and the device's."""
        self.pending.taps[...], self.pending.learnt = taps, 1
        references = _references(taps[..., self.ahead]) if reference == NOWHERE else reference
        self.pending.references[:] = np.where(taps.any((1, 2)), references, NOWHERE)
        self.pending.identities[:] = 0
        self.renderer.stage(device_taps)
        self._start([])

    def _start(self, steps: list[Step]) -> None:
        run_whole([*steps, (transform_spare_bank, self.renderer), (go_live, self)])
        self.renderer.skip_fade()


def _references(direct: np.ndarray) -> np.ndarray:
    """From the taps (output, microphone) that mean "now". The outputs sum to their references."""
    sums = direct.sum(0)
    return np.asarray(np.where(sums >= sums.max() / 2, direct, -np.inf).argmax(1))


@kernel
def label_updates(handover: Handover, seconds: float, algorithm: int) -> None:
    handover.seconds, handover.algorithm = seconds, algorithm


@kernel
def _label_outputs(handover: Handover) -> None:
    guide, pending = handover.guide, handover.pending
    for output in range(len(pending.taps)):
        q = source_on(guide, output)
        pending.references[output] = NOWHERE if q == NOWHERE else guide.references[q]
        pending.identities[output] = 0 if q == NOWHERE else guide.identities[q]


@kernel
def _bypasses(handover: Handover, output: int, m: int) -> bool:
    """A private line goes to the output that its talker will have."""
    return holds(handover.guide.bypass, m) and output == min(m, len(handover.pending.taps) - 1)


@kernel
def _has_a_line(handover: Handover, output: int) -> bool:
    """Whether one that is in use passes to this output, which then needs no filters."""
    for m in range(handover.pending.taps.shape[1]):
        if _bypasses(handover, output, m) and holds(handover.guide.sound, m):
            return True
    return False


@Entry
def propose_neutral(handover: Handover, index: int) -> int:
    pending = handover.pending
    _label_outputs(handover)
    fill_neutral(pending.references, pending.taps, handover.ahead)
    for output in range(len(pending.taps)):
        for m in range(pending.taps.shape[1]):
            if _bypasses(handover, output, m) or _has_a_line(handover, output):
                pending.taps[output, m, handover.ahead] = _bypasses(handover, output, m)
    pending.learnt = pending.generation = 0
    return DONE


@Entry
def _stage_neutral(handover: Handover, index: int) -> int:
    renderer = handover.renderer
    fill_neutral(handover.pending.references, renderer.taps[spare_bank(renderer)], renderer.latency)
    return DONE


@Entry
def condition_taps(handover: Handover, index: int) -> int:
    """Put each source on its output, keep the old filter for a wild or failed one, and block DC."""
    estimate, pending = handover.estimate, handover.pending
    outputs, microphones, length = pending.taps.shape
    failed = not finite(estimate.cost)
    if index == outputs * microphones:
        _label_outputs(handover)
        pending.learnt = handover.applied.learnt if failed else 1
        pending.generation = 0 if failed else estimate.generation
        return DONE
    if index == 0:
        handover.moved = handover.energy = 0.0
    output, m = divmod(index, microphones)
    new, old = pending.taps[output, m], handover.applied.taps[output, m]
    q, change = source_on(handover.guide, output), handover.padded[:length]
    if _bypasses(handover, output, m):
        clear(new)
        new[handover.ahead] = 1
    elif q == NOWHERE or not holds(handover.guide.sound, m) or _has_a_line(handover, output):
        clear(new)
    elif failed or not dot(estimate.taps[q, m], estimate.taps[q, m]) < _MOST_ENERGY:
        copy(old, new)
        scrub(new)
    else:
        copy(estimate.taps[q, m], new)
    add_scaled(handover.dc_shape, -dot(new, handover.ones), new)
    copy(new, change)
    add_scaled(old, -1.0, change)
    handover.moved += dot(change, change)
    handover.energy += dot(new, new)
    return length


@Entry
def resample_taps(handover: Handover, index: int) -> int:
    """Bring the taps to the device's rate. Above the speech band they stay neutral."""
    renderer, pending = handover.renderer, handover.pending
    if is_fading(renderer):
        return WAIT
    outputs, microphones, length = pending.taps.shape
    item, piece = divmod(index, -(-handover.device_taps // _TAPS_PER_STEP))
    if item == outputs * microphones:
        return DONE
    q, m = divmod(item, microphones)
    sinc, padded, taps = handover.sinc, handover.padded, renderer.taps[spare_bank(renderer), q, m]
    if sinc.rate_in == sinc.rate_out:
        copy(pending.taps[q, m], taps[:length])
        return length // 4
    first = piece * _TAPS_PER_STEP
    if pending.references[q] == NOWHERE and not handover.guide.bypass:
        clear(taps[first : first + _TAPS_PER_STEP])
        return _TAPS_PER_STEP // 8
    now, neutral = _MARGIN + handover.ahead, neutral_gain(pending.references, q, m)
    clear(padded)
    copy(pending.taps[q, m], padded[_MARGIN : _MARGIN + length])
    padded[now] -= neutral
    for t in range(first, min(first + _TAPS_PER_STEP, handover.device_taps)):
        value = interpolate(sinc, padded, now, t - renderer.latency)
        taps[t] = value * sinc.rate_in / sinc.rate_out + neutral * (t == renderer.latency)
    return 10 * _TAPS_PER_STEP


@Entry
def go_live(handover: Handover, index: int) -> int:
    """In one piece, so that an abandoned update leaves `applied` and the renderer agreeing."""
    pending, applied = handover.pending, handover.applied
    copy(pending.taps, applied.taps)
    for output in range(len(applied.taps)):
        applied.references[output] = pending.references[output]
        applied.identities[output] = pending.identities[output]
    applied.learnt, applied.generation = pending.learnt, pending.generation
    flip(handover.renderer)
    return DONE


@Entry
def report_update(handover: Handover, index: int) -> int:
    change, cost = math.sqrt(handover.moved / (handover.energy + 1e-30)), handover.estimate.cost
    if finite(change + cost):
        handover.change = change
        post(handover.updates, (handover.seconds, float(handover.algorithm), cost, change))
    return DONE
