"""The steps that close every update: take an estimate to the renderer, and report it."""

import math

import numpy as np

from unbabble._dsp.sinc import Sinc, interpolate
from unbabble._model.layout import SINC_REACH, Layout
from unbabble._model.neutral import fill_neutral, neutral_gain
from unbabble._model.records import Applied, Estimate, Talkers
from unbabble._native.arrays import Floats1, copy_of, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import MessageRing, post
from unbabble._native.scheduler import DONE, WAIT, Step, run_whole
from unbabble._native.vectors import add_scaled, clear, copy, copy_scaled, dot, finite, scrub
from unbabble._render.convolver import Renderer, flip, is_fading, spare_bank, transform_spare_bank

_MOST_ENERGY = 1e4  # of one filter: 40 dB of gain for white noise
_TAPS_PER_STEP = 4096
_MARGIN = 64  # of zeros around the taps, wider than the interpolation kernel
_UPDATES_KEPT = 4096  # minutes' worth, for a reader who seldom asks


class Handover(Record):
    estimate: Estimate
    talkers: Talkers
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

    def __init__(
        self,
        layout: Layout,
        estimate: Estimate,
        talkers: Talkers,
        applied: Applied,
        renderer: Renderer,
    ) -> None:
        self.estimate, self.talkers, self.applied = estimate, talkers, applied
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

    def start_from(self, taps: np.ndarray, device_taps: np.ndarray) -> None:
        """Only before the first quantum. The same filters at the learning rate and the device's."""
        self.pending.taps[...], self.pending.learnt = taps, 1
        self.renderer.stage(device_taps)
        self._start([])

    def _start(self, steps: list[Step]) -> None:
        run_whole([*steps, (transform_spare_bank, self.renderer), (go_live, self)])
        self.renderer.skip_fade()


@kernel
def label_updates(handover: Handover, seconds: float, algorithm: int) -> None:
    handover.seconds, handover.algorithm = seconds, algorithm


@Entry
def propose_neutral(handover: Handover, index: int) -> int:
    pending = handover.pending
    fill_neutral(handover.talkers, pending.taps, handover.ahead)
    pending.count, pending.learnt, pending.generation = handover.talkers.count, 0, 0
    return DONE


@Entry
def _stage_neutral(handover: Handover, index: int) -> int:
    renderer = handover.renderer
    fill_neutral(handover.talkers, renderer.taps[spare_bank(renderer)], renderer.latency)
    return DONE


@Entry
def condition_taps(handover: Handover, index: int) -> int:
    """Keep the old filter for a wild or failed one, leave a lone voice whole, and block DC."""
    estimate, pending, talkers = handover.estimate, handover.pending, handover.talkers
    outputs, microphones, length = pending.taps.shape
    failed = not finite(estimate.cost)
    if index == outputs * microphones:
        pending.count, pending.learnt = estimate.count, handover.applied.learnt if failed else 1
        pending.generation = 0 if failed else estimate.generation
        return DONE
    if index == 0:
        handover.moved = handover.energy = 0.0
    q, m = divmod(index, microphones)
    new, old, change = pending.taps[q, m], handover.applied.taps[q, m], handover.padded[:length]
    if q >= estimate.count:
        clear(new)
        return length // 8
    learnt, lone = estimate.taps[q, m], talkers.lone if 0 <= talkers.lone <= 1 else 0.0
    if failed or not dot(learnt, learnt) < _MOST_ENERGY:
        copy_scaled(old, 1 - lone, new)
        scrub(new)
    else:
        copy_scaled(learnt, 1 - lone, new)
    if q == talkers.leader and m == talkers.references[q]:
        new[handover.ahead] += lone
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
    if q >= pending.count:
        clear(taps[first : first + _TAPS_PER_STEP])
        return _TAPS_PER_STEP // 8
    now, neutral = _MARGIN + handover.ahead, neutral_gain(handover.talkers, pending.count, q, m)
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
    applied.count, applied.learnt = pending.count, pending.learnt
    applied.generation = pending.generation
    flip(handover.renderer)
    return DONE


@Entry
def report_update(handover: Handover, index: int) -> int:
    change, cost = math.sqrt(handover.moved / (handover.energy + 1e-30)), handover.estimate.cost
    if finite(change + cost):
        post(handover.updates, (handover.seconds, float(handover.algorithm), cost, change))
    return DONE
