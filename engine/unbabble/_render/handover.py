"""The steps that close every update: take a learner's taps to the renderer, and report them."""

import math

import numpy as np

from unbabble._dsp.filtered import Filtered, transform_taps
from unbabble._dsp.sinc import Sinc, interpolate
from unbabble._model.layout import SINC_REACH, Layout
from unbabble._native.arrays import Floats1, Floats3, copy_of, zeros
from unbabble._native.compiler import Entry, kernel
from unbabble._native.record import Record
from unbabble._native.ring import MessageRing, post
from unbabble._native.scheduler import DONE, WAIT, Step
from unbabble._native.vectors import add_scaled, clear, copy, copy_scaled, dot
from unbabble._render.convolver import Renderer, flip, is_fading, spare_bank, transform_spare_bank

_FADE_SECONDS = 0.032
_MOST_ENERGY = 1e4  # of one filter: 40 dB of gain for white noise
_TAPS_PER_STEP = 4096
_MARGIN = 64  # of zeros around the taps, wider than the interpolation kernel


class Publisher(Record):
    renderer: Renderer
    filtered: Filtered  # the judge's
    proposed: Floats3  # (output, microphone, tap): where a learner leaves its result
    applied: Floats3
    learnt: int  # whether `applied` is anything but the neutral filters
    cost: float  # that goes with `proposed`
    solitude: float  # from 0 to 1: how sure the learner is that there is only one talker,
    leader: int  # and their output
    algorithm: int
    seconds: float  # the engine's clock
    updates: MessageRing  # seconds, algorithm, cost, change
    ahead: int
    device_ahead: int
    device_taps: int
    sinc: Sinc
    padded: Floats1
    dc_shape: Floats1  # a slow bump of unit sum
    ones: Floats1
    moved: float  # the energy of the change
    energy: float

    def __init__(self, layout: Layout, filtered: Filtered) -> None:
        fade = round(_FADE_SECONDS * layout.rate)
        self.renderer = Renderer(layout.shape, layout.device_taps, layout.quantum, fade)
        self.filtered, self.updates = filtered, MessageRing(4096, 4)
        self.proposed, self.applied = (zeros(*layout.shape, layout.taps) for _ in range(2))
        self.ahead, self.device_ahead = layout.ahead, layout.device_ahead
        self.device_taps = layout.device_taps
        self.sinc = Sinc(layout.learning_rate, layout.rate, SINC_REACH)
        self.padded = zeros(layout.taps + 2 * _MARGIN)
        bump = np.pad(np.hanning(layout.taps - layout.ahead), (layout.ahead, 0))
        self.dc_shape, self.ones = copy_of(bump / bump.sum()), copy_of(np.ones(layout.taps))

    def steps(self) -> list[Step]:
        return [(condition_taps, self), *self.delivery_steps(), (report_update, self)]

    def delivery_steps(self) -> list[Step]:
        return [(resample_taps, self), (transform_spare_bank, self.renderer), (go_live, self)]


@kernel
def propose_neutral(publisher: Publisher) -> None:
    """Every output gets an even share of the reference microphone."""
    clear(publisher.proposed)
    for q in range(len(publisher.proposed)):
        publisher.proposed[q, 0, publisher.ahead] = 1 / len(publisher.proposed)


@Entry
def condition_taps(publisher: Publisher, index: int) -> int:
    """Replace a wild filter by the old, leave a lone voice whole, block DC, measure the change."""
    outputs, microphones, length = publisher.proposed.shape
    if index == outputs * microphones:
        return DONE
    if index == 0:
        publisher.moved = publisher.energy = 0.0
    q, m = divmod(index, microphones)
    new, old, change = publisher.proposed[q, m], publisher.applied[q, m], publisher.padded[:length]
    if not dot(new, new) < _MOST_ENERGY:
        copy(old, new)
    copy_scaled(new, 1 - publisher.solitude, new)
    if q == publisher.leader and m == 0:
        new[publisher.ahead] += publisher.solitude
    add_scaled(publisher.dc_shape, -dot(new, publisher.ones), new)
    copy(new, change)
    add_scaled(old, -1.0, change)
    publisher.moved += dot(change, change)
    publisher.energy += dot(new, new)
    return length


@Entry
def resample_taps(publisher: Publisher, index: int) -> int:
    """Bring the taps to the device's rate. Above the speech band they stay neutral."""
    if is_fading(publisher.renderer):
        return WAIT
    outputs, microphones, length = publisher.proposed.shape
    item, piece = divmod(index, -(-publisher.device_taps // _TAPS_PER_STEP))
    if item == outputs * microphones:
        return DONE
    q, m = divmod(item, microphones)
    sinc, padded = publisher.sinc, publisher.padded
    taps = publisher.renderer.taps[spare_bank(publisher.renderer), q, m]
    if sinc.rate_in == sinc.rate_out:
        copy(publisher.proposed[q, m], taps[:length])
        return length // 4
    now, neutral = _MARGIN + publisher.ahead, 1 / outputs if m == 0 else 0.0
    clear(padded)
    copy(publisher.proposed[q, m], padded[_MARGIN : _MARGIN + length])
    padded[now] -= neutral
    first = piece * _TAPS_PER_STEP
    for t in range(first, min(first + _TAPS_PER_STEP, publisher.device_taps)):
        value = interpolate(sinc, padded, now, t - publisher.device_ahead)
        taps[t] = value * sinc.rate_in / sinc.rate_out + neutral * (t == publisher.device_ahead)
    return 10 * _TAPS_PER_STEP


@Entry
def go_live(publisher: Publisher, index: int) -> int:
    """In one piece, so that an abandoned update leaves the judge and the renderer agreeing."""
    if index:
        return DONE
    outputs, microphones, length = publisher.applied.shape
    copy(publisher.proposed, publisher.applied)
    filtered, remainder = publisher.filtered, publisher.padded[:length]
    for m in range(microphones):
        clear(remainder)
        remainder[publisher.ahead] = 1 if m == 0 else 0
        for q in range(outputs):
            transform_taps(filtered, publisher.applied[q, m], filtered.responses[q, m])
            add_scaled(publisher.applied[q, m], -1.0, remainder)
        transform_taps(filtered, remainder, filtered.responses[outputs, m])
    flip(publisher.renderer)
    return (outputs + 1) * microphones * filtered.long.work * 3 // 2


@Entry
def report_update(publisher: Publisher, index: int) -> int:
    publisher.learnt = 1
    change = math.sqrt(publisher.moved / (publisher.energy + 1e-30))
    post(publisher.updates, (publisher.seconds, float(publisher.algorithm), publisher.cost, change))
    return DONE
