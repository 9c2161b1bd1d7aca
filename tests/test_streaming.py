"""What the Separator promises about samples, whatever it learns."""

import os
import shutil
import sys

import numpy as np
import pytest
from scipy import signal

import rig
from scenes import FOUR, RATE, aligned, convolved, demo_scene, separate
from unbabble import ALGORITHMS, Filters, InputError, Separator, Variant


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_output_is_bit_identical_for_any_block_sizes(algorithm, rate):
    mixture = demo_scene(4).mixture
    whole = Separator(2, rate, algorithm=algorithm)
    expected = whole.process(mixture)
    cuts = np.sort(np.r_[0, 0, 1, np.random.default_rng(rate).integers(len(mixture), size=300)])
    pieces = Separator(2, rate, algorithm=algorithm)
    assert np.array_equal(np.vstack([pieces.process(b) for b in np.split(mixture, cuts)]), expected)
    assert len(whole.updates()) > 2


def test_future_input_leaves_past_output_alone():
    mixture, now = demo_scene(4).mixture, 40_001
    changed = mixture.copy()
    changed[now:] = changed[now:, ::-1]
    first, second = (Separator(2, RATE).process(each) for each in (mixture, changed))
    assert np.array_equal(first[:now], second[:now])
    assert not np.allclose(first[now:], second[now:], atol=1e-3)


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 44_100, 96_000])
@pytest.mark.parametrize("latency_ms", [5, 10, 40, 500])
def test_latency_is_the_measured_delay_and_within_the_limit(rate, latency_ms):
    separator = Separator(2, rate, latency_ms=latency_ms)
    impulse = np.zeros((rate // 8, 2))
    impulse[7] = 1
    response = separator.process(impulse)
    assert response.argmax(0).tolist() == [7 + separator.latency] * 2
    assert response.max() == pytest.approx(0.5, abs=1e-5)
    assert separator.latency <= latency_ms * rate / 1000


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_learnt_outputs_add_up_to_the_first_microphone_at_the_stated_delay(rate):
    """In a variant without the Wiener stage, whose job is to leave some of the microphone out."""
    mixture, variant = demo_scene(4).mixture, Variant(repair_permutations=False)
    error = separate(mixture, rate, variant=variant).sum(1) - mixture[:, 0]
    assert error.std() < 0.03 * mixture[:, 0].std()


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_learnt_outputs_keep_the_first_microphones_level_and_the_stated_delay(rate):
    mixture = demo_scene(4).mixture
    both, microphone = separate(mixture, rate).sum(1), mixture[:, 0]
    assert signal.correlate(both, microphone).argmax() == len(microphone) - 1
    assert both @ microphone / (microphone @ microphone) == pytest.approx(1, abs=0.06)  # 0.5 dB


@pytest.mark.parametrize(("rate", "latency_ms"), [(16_000, 40), (44_100, 40), (48_000, 5)])
def test_exported_filters_give_the_frozen_output_and_start_another_separator(
    rate, latency_ms, tmp_path
):
    mixture, separator = demo_scene(4, 2, FOUR).mixture, Separator(4, rate, latency_ms=latency_ms)
    separator.process(mixture)
    separator.frozen = True
    separator.process(np.zeros((rate, 4)))
    separator.filters().save(tmp_path / "filters")
    filters = Filters.load(tmp_path / "filters")
    expected = convolved(filters, mixture)
    assert abs(filters.taps[:, 1:]).max() > 0.05
    np.testing.assert_allclose(aligned(separator, mixture), expected, atol=2e-5)
    restarted = separate(mixture, rate, filters=filters, frozen=True, latency_ms=50)
    np.testing.assert_allclose(restarted, expected, atol=2e-5)


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 96_000])
def test_filters_saved_at_any_latency_load_without_one_being_stated(rate):
    for latency_ms in (5, 19, 40, 41, 44, 45, 1000):
        saver = Separator(2, rate, latency_ms=latency_ms)
        filters = saver.filters()
        for stated in (None, filters.latency_ms, filters.latency_ms + 1):
            loaded = Separator(2, rate, filters=filters, latency_ms=stated).filters()
            assert loaded.lookahead == filters.lookahead
            assert np.array_equal(loaded.taps, filters.taps)


def test_the_command_line_loads_filters_saved_just_above_the_default_latency(command, mix_file):
    saved, out = mix_file.with_name("filters.npz"), mix_file.with_name("out.wav")
    Separator(2, RATE, latency_ms=42).filters().save(saved)
    assert command("separate", mix_file, "-o", out, "--filters", saved)[0] == 0
    status, _, error = command(
        "separate", mix_file, "-o", out.with_stem("again"), "--filters", saved, "--latency-ms", 40
    )
    assert status == 2
    assert "Raise it to 42 ms" in error


def test_version_1_of_the_filters_file_opens(tmp_path):
    taps = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    fields = {"format": "unbabble-filters", "taps": taps, "sample_rate": 8000, "lookahead": 1}
    np.savez(tmp_path / "old.npz", version=1, **fields)
    np.savez(tmp_path / "new.npz", version=2, **fields)
    filters = Filters.load(tmp_path / "old.npz")
    assert (filters.taps.tolist(), filters.sample_rate, filters.lookahead) == (
        taps.tolist(),
        8000,
        1,
    )
    with pytest.raises(InputError, match="Upgrade"):
        Filters.load(tmp_path / "new.npz")


def test_controls_change_without_a_click():
    """A click is broadband, so it would show above the band of the input."""
    lowpass, highpass = (
        signal.butter(12, hz, kind, fs=RATE, output="sos")
        for hz, kind in ((2500, "low"), (6500, "high"))
    )
    mixture = signal.sosfilt(lowpass, demo_scene(10).mixture, axis=0)
    separator = Separator(2, RATE)
    changes = [("memory", 3), ("algorithm", "auxiva"), ("frozen", True), ("frozen", False)]
    changes += [("algorithm", "trinicon-ng"), ("algorithm", "fdica"), ("reset", None)]
    outputs = [separator.process(mixture[: 3 * RATE])]
    for block, (name, value) in zip(np.split(mixture[3 * RATE :], 7), changes, strict=True):
        separator.reset() if name == "reset" else setattr(separator, name, value)
        outputs.append(separator.process(block))
    output = np.vstack(outputs)
    assert abs(signal.sosfilt(highpass, output, axis=0)).max() < 1e-3 * abs(output).max()


def test_freeze_holds_the_filters_and_reset_returns_to_neutral():
    mixture, separator = demo_scene(4).mixture, Separator(2, RATE)
    neutral = separator.filters().taps
    separator.process(mixture)
    separator.frozen = True
    learnt = separator.filters().taps
    separator.updates()
    separator.process(mixture)
    assert np.array_equal(separator.filters().taps, learnt)
    assert separator.updates() == []
    assert not np.allclose(learnt, neutral, atol=0.01)
    separator.reset()
    separator.process(mixture[:4000])
    assert np.array_equal(separator.filters().taps, neutral)


def test_telemetry_reports_levels_and_updates():
    separator = Separator(2, RATE, algorithm="auxiva", frozen=True)  # or it would null the tone
    separator.process(np.sin(np.arange(3 * RATE))[:, None] * (0.2, 0.1))
    status = separator.status()
    np.testing.assert_allclose(status.input_rms, np.array([0.2, 0.1]) / 2**0.5, rtol=0.01)
    np.testing.assert_allclose(status.input_peak, [0.2, 0.1], rtol=0.01)
    np.testing.assert_allclose(status.output_rms, 0.1 / 2**0.5, rtol=0.01)
    assert status.seconds == 3
    separator.frozen = False
    separator.process(demo_scene(10).mixture)
    updates = separator.updates()
    assert {update.algorithm for update in updates} == {"auxiva"}
    assert np.all(np.diff([update.seconds for update in updates]) > 0)
    assert updates[-1].change_db < updates[0].change_db - 10


def test_integer_samples_are_scaled_to_full_scale():
    pcm = (demo_scene(4).mixture * 32768).astype(np.int16)
    assert np.array_equal(separate(pcm), separate(pcm / 32768))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channels": 1}, "at least 2 microphones"),
        ({"channels": 17}, "2 to 16"),
        ({"channels": 2.5}, "whole number"),
        ({"sources": 3}, "3 talkers need at least 3 microphones"),
        ({"channels": 8, "sources": 5}, "1 to 4"),
        ({"sample_rate": 192_000}, "8000 to 96000 Hz"),
        ({"sample_rate": "fast"}, "8000 to 96000 Hz"),
        ({"algorithm": "magic"}, "trinicon, auxiva"),
        ({"memory": float("nan")}, "memory"),
        ({"latency_ms": 1}, "latency"),
        ({"filters": Filters(np.ones((2, 3, 9)), RATE, 0)}, "3 channels"),
        ({"filters": Filters(np.ones((2, 2, 999)), RATE, 900), "latency_ms": 60}, "it to 61 ms"),
        ({"filters": Filters(np.ones((2, 2, 9999)), RATE, 99)}, "too long"),
    ],
)
def test_a_wrong_call_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        Separator(**{"channels": 2, "sample_rate": RATE} | options)


@pytest.mark.parametrize("block", [np.zeros(8), np.zeros((2, 8)), np.zeros((8, 2), complex)])
def test_a_wrong_block_is_refused(block):
    with pytest.raises(InputError, match="A block must"):
        Separator(2, RATE).process(block)


_COUNTING_MALLOC = """
#include <stddef.h>
extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
extern void *__libc_memalign(size_t, size_t);
static __thread __attribute__((tls_model("initial-exec"))) long count;
void *malloc(size_t n) { count++; return __libc_malloc(n); }
void *calloc(size_t n, size_t m) { count++; return __libc_calloc(n, m); }
void *realloc(void *p, size_t n) { count++; return __libc_realloc(p, n); }
int posix_memalign(void **p, size_t a, size_t n) { count++; return !(*p = __libc_memalign(a, n)); }
typedef int Callback(void *, void *, long, void *, long, void *);
long allocations(Callback *callback, void *input, void *output, long frames, void *state) {
    long before = count;
    callback(input, output, frames, 0, 0, state);
    return count - before;
}
"""
_COUNT_IN_CALLBACK = """
import ctypes, sys
import numpy as np
from scenes import FOUR, demo_scene
from unbabble import ALGORITHMS, Separator
from unbabble.live.drift import Bridge, output_callback
from unbabble.live.callback import Live, input_callback
from unbabble.live.feeds import FanOut
count = ctypes.CDLL(sys.argv[1]).allocations
count.argtypes = [ctypes.c_int64] * 5
mixture, out = demo_scene(4, 3, FOUR).mixture, np.zeros((64_000, 2), np.float32)
separator, bridge = Separator(4, 22_050, 3), Bridge((7, 8), 22_050, 48_000, 2)
live = Live(separator._engine, 22_050, 4, [0, 1, 2, 3], 3)
live.feeds.point_to(FanOut([bridge.feed]))
live.output_channels, live.duplex_on, total = 2, 1, 0
for separator.algorithm in ALGORITHMS:
    separator.reset()
    addresses = mixture.ctypes.data, out.ctypes.data
    total += count(input_callback.address, *addresses, len(out), live.address)
    total += count(output_callback.address, 0, out.ctypes.data, 256, bridge.address)
control = count(ctypes.cast(ctypes.CDLL(None).malloc, ctypes.c_void_p).value, 8, 0, 0, 0)
print(total, control, len({update.algorithm for update in separator.updates()}))
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs glibc and cc")
def test_the_callbacks_allocate_nothing_from_their_first_call(tmp_path):
    library = tmp_path / "count.so"
    rig.run("cc", "-shared", "-fPIC", "-xc", "-o", library, "-", input=_COUNTING_MALLOC, check=True)
    environment = os.environ | {"LD_PRELOAD": str(library), "PYTHONPATH": os.pathsep.join(sys.path)}
    done = rig.run(sys.executable, "-c", _COUNT_IN_CALLBACK, library, env=environment)
    assert done.stdout.split() == ["0", "1", "5"], done.stderr


def test_the_library_needs_neither_qt_nor_portaudio():
    code = (
        "import sys, numpy, unbabble, unbabble.live, unbabble.files\n"
        "unbabble.Separator(2, 16000).process(numpy.zeros((9, 2)))\n"
        "print([name for name in ('PyQt6', 'sounddevice', 'unbabble_app') if name in sys.modules])"
    )
    assert rig.run(sys.executable, "-c", code).stdout.strip() == "[]"
