"""Two clocks, the mix and the limiter."""

import numpy as np
import pytest

from scenes import RATE, demo_scene
from unbabble import Separator
from unbabble._native.arrays import Doubles1, Floats2, zeros
from unbabble._native.compiler import Entry
from unbabble._native.record import Record
from unbabble.live.callback import Live, input_callback
from unbabble.live.drift import Bridge, pull
from unbabble.live.feeds import FanOut, Feed, fill
from unbabble.live.outputs.monitor import Mix

TONE_PERIOD = 32  # input samples


class Clocks(Record):
    bridge: Bridge
    block_in: Floats2
    block_out: Floats2
    period_in: float
    period_out: float
    jitter: Doubles1
    pushed: int
    pulled: int
    real: float  # the last output sample: a sine and cosine make a phasor
    imag: float
    worst_step: float  # the largest error of a phase step, in input samples


@Entry
def simulate(clocks: Clocks, until: float) -> None:
    out, nominal = clocks.block_out, 2 * np.pi / TONE_PERIOD / 3
    while clocks.pulled * clocks.period_out < until:
        due_in = (clocks.pushed + 1) * clocks.period_in + clocks.jitter[clocks.pushed % 997]
        due_out = clocks.pulled * clocks.period_out + clocks.jitter[clocks.pulled % 991]
        if due_in < due_out:
            fill(clocks.bridge.feed, clocks.block_in, int(due_in * 1e9))
            clocks.pushed += 1
            continue
        pull(clocks.bridge, out, int(due_out * 1e9))
        clocks.pulled += 1
        for frame in range(len(out)):
            turn = (out[frame, 1] * clocks.real - out[frame, 0] * clocks.imag) / 0.25
            clocks.worst_step = max(clocks.worst_step, abs(turn - nominal) / (3 * nominal))
            clocks.real, clocks.imag = out[frame, 0], out[frame, 1]


def two_clocks(ppm, jitter_seconds):
    clocks = Clocks()
    clocks.bridge, clocks.block_in, clocks.block_out = (
        Bridge((0, 1), 16_000, 48_000, 2),
        zeros(256, 2),
        zeros(480, 2),
    )
    phase = 2 * np.pi * np.arange(256) / TONE_PERIOD
    clocks.block_in[:] = 0.5 * np.column_stack([np.cos(phase), np.sin(phase)])
    clocks.period_in, clocks.period_out = 256 / 16_000 / (1 + ppm * 1e-6), 480 / 48_000
    clocks.jitter = np.random.default_rng(0).uniform(0, jitter_seconds, 1000)
    return clocks


@pytest.mark.parametrize("ppm", [-200, 200])
def test_an_hour_of_drift_drops_no_sample_and_the_delay_stays_bounded(ppm):
    clocks, delays = two_clocks(ppm, 0.002), []
    simulate(clocks, 0.1)
    clocks.worst_step = 0
    for second in range(1, 3601):
        simulate(clocks, second)
        delays.append(clocks.bridge.delay)
    bridge = clocks.bridge
    assert (bridge.underruns, bridge.skipped, bridge.feed.ring.lost) == (0, 0, 0)
    assert clocks.worst_step < 0.01  # a dropped or repeated sample would make it 1
    assert 0.027 < min(delays) < max(delays) < 0.033
    assert clocks.bridge.drift * 1e6 == pytest.approx(ppm, abs=5)


def test_late_callbacks_widen_the_margin_until_nothing_drops():
    clocks = two_clocks(0, 0.025)
    simulate(clocks, 60)
    early = clocks.bridge.underruns
    simulate(clocks, 180)
    assert clocks.bridge.underruns == early > 0


def test_one_long_block_at_either_end_leaves_no_lasting_delay():
    clocks, long_in, long_out = two_clocks(0, 0.002), zeros(512, 2), zeros(960, 2)
    usual = clocks.block_in, clocks.block_out
    clocks.block_in, clocks.block_out = long_in, long_out
    simulate(clocks, 0.04)
    clocks.block_in, clocks.block_out = usual
    simulate(clocks, 2)
    assert clocks.bridge.delay > 0.045
    underruns = clocks.bridge.underruns
    simulate(clocks, 120)
    assert clocks.bridge.underruns == underruns
    assert clocks.bridge.delay == pytest.approx(0.026 + clocks.bridge.margin, abs=0.001)


def test_an_output_that_paused_resumes_with_fresh_audio_and_none_of_the_old():
    clocks = two_clocks(0, 0)
    simulate(clocks, 0.5)
    clocks.pulled += 300  # for 3 s nobody asks, and the ring fills with the tone
    simulate(clocks, clocks.pulled * clocks.period_out + 1e-6)
    clocks.block_in[:], loudest = 0, []
    for _ in range(10):
        simulate(clocks, clocks.pulled * clocks.period_out + 1e-6)
        loudest.append(abs(clocks.block_out[100:]).max())  # past the resampler's own few samples
    assert (max(loudest), clocks.bridge.primed) == (0, 1)


def listen(talkers, raw=False, gain_db=0):
    mixture, separator = demo_scene(8).mixture, Separator(2, RATE, algorithm="auxiva")
    live = Live(separator._engine, RATE, 2, [0, 1], 2)
    mix, feed = Mix(live.mixer, RATE, 2), Feed(live.columns.talkers, 400)
    live.output_channels, live.duplex_on, ears, outputs = 2, 1, np.zeros_like(mixture), []
    live.feeds.point_to(FanOut([feed]))
    mix.switch(True)
    mix.choose(talkers, raw, gain_db)
    for start in range(0, len(mixture), 400):
        input_callback(mixture[start:].ctypes.data, ears[start:].ctypes.data, 400, 0, 0, live)
        outputs.append(feed.ring.take())
        mix.follow_loudness(mixture[start : start + 400, 0], outputs[-1])
    return ears[4 * RATE :], np.vstack(outputs)[4 * RATE :], mixture[4 * RATE :, 0]


def test_two_talkers_go_left_and_right_and_a_solo_to_both_ears():
    ears, talkers, _ = listen([0, 1])
    np.testing.assert_allclose(ears, talkers, atol=1e-6)
    ears, talkers, _ = listen([1])
    np.testing.assert_allclose(ears, talkers[:, [1, 1]], atol=1e-6)


def test_the_raw_microphone_is_heard_at_the_chosen_talkers_loudness():
    ears, talkers, microphone = listen([1], raw=True)
    assert np.corrcoef(ears[:, 0], microphone)[0, 1] > 0.99
    assert 20 * np.log10(ears[:, 0].std() / talkers[:, 1].std()) == pytest.approx(0, abs=1)
    assert microphone.std() > 1.15 * talkers[:, 1].std()


def test_the_limiter_holds_the_ceiling():
    assert abs(listen([0, 1], gain_db=60)[0]).max() == pytest.approx(0.89, abs=1e-6)
