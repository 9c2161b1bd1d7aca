"""`unbabble separate` on the files that people have."""

import os
import resource
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

import rig
from recordings import read_all
from scenes import FOUR, RATE, convolved, demo_scene, separate
from unbabble import Filters, InputError

WAVFORMS = Path(__file__).parents[2] / "shared" / "data" / "wavforms"


def test_the_result_is_the_streaming_output_aligned_as_float_wav(command, mix_file, tmp_path):
    status, _, messages = command("separate", mix_file, "-o", tmp_path / "out.wav")
    info = sf.info(tmp_path / "out.wav")
    assert (status, info.format, info.subtype, info.samplerate) == (0, "WAV", "FLOAT", RATE)
    assert np.array_equal(read_all(tmp_path / "out.wav"), separate(demo_scene(4).mixture))
    assert "100%" in messages


@pytest.mark.parametrize(
    ("kind", "subtype"),
    [
        *(("WAV", width) for width in ("PCM_16", "PCM_24", "PCM_32", "DOUBLE")),
        *((kind, "PCM_24") for kind in ("WAVEX", "RF64", "FLAC", "AIFF", "CAF", "W64")),
    ],
)
def test_lossless_forms_score_alike(command, tmp_path, kind, subtype):
    scene, path = demo_scene(8), tmp_path / f"Café mix.{kind}"
    sf.write(path, scene.mixture, RATE, subtype, format=kind)
    assert command("separate", path, "-o", tmp_path / "Ö ut.WAV", "--algorithm", "auxiva")[0] == 0
    usual = scene.sir(separate(scene.mixture, algorithm="auxiva"), 4)[0].mean()
    assert scene.sir(read_all(tmp_path / "Ö ut.WAV"), 4)[0].mean() == pytest.approx(usual, abs=1.5)


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.ogg", None), ("a.mp3", None), ("a.wav", "PCM_U8")]
)
def test_lossy_forms_are_read(tmp_path, name, subtype):
    mixture = demo_scene(4).mixture
    sf.write(tmp_path / name, mixture, RATE, subtype)
    assert (read_all(tmp_path / name) - mixture).std() < 0.3 * mixture.std()


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
@pytest.mark.parametrize("subtype", ["PCM_24", "FLOAT"])
def test_a_header_whose_length_was_never_filled_in(tmp_path, length, subtype):
    path = tmp_path / "pipe.wav"
    sf.write(path, demo_scene(4).mixture, RATE, subtype)
    expected, data = read_all(path), bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.index(b"data") + 4, length)
    struct.pack_into("<I", data, 4, length)
    path.write_bytes(data + b"\1")  # and a crash in the middle of a frame
    assert np.array_equal(read_all(path), expected)


def test_a_flac_of_unknown_length(tmp_path):
    path = tmp_path / "pipe.flac"
    sf.write(path, demo_scene(4).mixture, RATE)
    expected, data = read_all(path), bytearray(path.read_bytes())
    data[22:26] = bytes(4)
    path.write_bytes(data)
    assert np.array_equal(read_all(path), expected)


def test_mono_files_make_an_array_and_split_writes_one_file_per_talker(command, tmp_path):
    mixture = demo_scene(4).mixture.copy()
    mixture[-100:, 1] = 0
    sf.write(tmp_path / "a.wav", mixture[:, 0], RATE, "FLOAT")
    sf.write(tmp_path / "b.caf", mixture[:-100, 1], RATE, "FLOAT")
    _, _, messages = command(
        "separate", tmp_path / "a.wav", tmp_path / "b.caf", "-o", tmp_path / "t.wav", "--split"
    )
    assert np.array_equal(read_all(tmp_path / "t-1.wav", tmp_path / "t-2.wav"), separate(mixture))
    assert "differ in length" in messages


def test_channels_count_from_one(command, tmp_path):
    mixture = demo_scene(4, 2, FOUR).mixture
    sf.write(tmp_path / "in.wav", mixture, RATE, "FLOAT")
    command("separate", tmp_path / "in.wav", "-o", tmp_path / "out.wav", "--channels", "4,1-2")
    assert np.array_equal(read_all(tmp_path / "out.wav"), separate(mixture[:, [3, 0, 1]]))


@pytest.mark.parametrize("offline", [[], ["--offline"]])
@pytest.mark.parametrize("frames", [1, 300, 5000])
def test_very_short_files_keep_their_length(command, tmp_path, frames, offline):
    sf.write(tmp_path / "in.wav", demo_scene(4).mixture[-frames:], RATE)
    assert command("separate", tmp_path / "in.wav", "-o", tmp_path / "out.flac", *offline)[0] == 0
    assert read_all(tmp_path / "out.flac").shape == (frames, 2)


def test_saved_filters_give_the_offline_and_the_frozen_output(command, mix_file, tmp_path):
    saved = tmp_path / "room.npz"
    command("separate", mix_file, "-o", tmp_path / "a.wav", "--offline", "--save-filters", saved)
    command("separate", mix_file, "-o", tmp_path / "b.wav", "--filters", saved, "--freeze")
    expected = convolved(Filters.load(saved), demo_scene(4).mixture)
    for name in ("a.wav", "b.wav"):
        np.testing.assert_allclose(read_all(tmp_path / name), expected, atol=2e-5)


def test_memory_does_not_grow_with_length(command, tmp_path):
    peaks = []
    for seconds in (12, 120):
        sf.write(tmp_path / "in.wav", np.resize(demo_scene(4).mixture, (seconds * RATE, 2)), RATE)
        tracemalloc.start()
        command(
            "separate", tmp_path / "in.wav", "-o", tmp_path / "out.wav", "--algorithm", "auxiva"
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6 < 100e6


@pytest.mark.parametrize("suffix", ["wav", "rf64", "w64", "aiff", "caf", "flac", "ogg", "mp3"])
def test_truncated_files_are_refused(command, tmp_path, suffix):
    path = tmp_path / f"cut.{suffix}"
    sf.write(path, demo_scene(8).mixture, RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    status, _, message = command("separate", path, "-o", tmp_path / "out.wav")
    assert (status, "truncated" in message) == (2, True)
    assert not (tmp_path / "out.wav").exists()


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_salvage_reads_what_there_is(tmp_path, suffix):
    path = tmp_path / f"cut.{suffix}"
    sf.write(path, demo_scene(8).mixture, RATE)
    whole = read_all(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    part = read_all(path, salvage=True)
    assert len(part) > 3 * RATE
    assert np.array_equal(part, whole[: len(part)])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (None, [], "No such file"),
        (b"", [], "empty"),
        (b"minutes of the meeting\n" * 20, [], "not audio"),
        ((0, 2, RATE), [], "empty"),
        ((99, 1, RATE), [], "mono"),
        ((99, 17, RATE), [], "--channels"),
        ((99, 2, 4000), [], "8000 to 96000"),
        ((99, 2, RATE), ["--sources", 3], "3 talkers need at least 3 microphones"),
        ((99, 2, RATE), ["--channels", "2,3"], "no channel 3"),
        ((99, 2, RATE), ["--channels", "0,1"], "counting from 1"),
        ((99, 2, RATE), ["--channels", "1,1"], "twice"),
        ((99, 2, RATE), ["--memory", "nan"], "memory"),
        ((99, 2, RATE), ["--latency-ms", 0], "latency"),
        ((99, 2, RATE), ["--freeze"], "--filters"),
        ((99, 2, RATE), ["--filters", __file__], "not a filters file"),
    ],
)
def test_unusable_input_is_named_and_an_older_result_kept(
    command, tmp_path, content, options, cause
):
    path, out = tmp_path / "in.wav", tmp_path / "out.wav"
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content:
        sf.write(path, np.zeros(content[:2]), content[2])
    out.write_text("older")
    status, _, message = command("separate", path, "-o", out, *options)
    assert status == 2
    assert cause in message
    assert out.read_text() == "older"
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("alias", [None, os.link, os.symlink])
def test_an_input_is_never_overwritten(command, mix_file, alias):
    before, out = mix_file.read_bytes(), mix_file.with_name("alias.wav") if alias else mix_file
    if alias:
        alias(mix_file, out)
    status, _, message = command("separate", mix_file, "-o", out)
    assert (status, "overwrite the input" in message, mix_file.read_bytes()) == (2, True, before)


@pytest.mark.parametrize(
    ("name", "cause"), [("no/out.wav", "no folder"), ("out.xyz", ".flac"), (".", "folder")]
)
def test_an_unusable_output_is_named(command, mix_file, name, cause):
    status, _, message = command("separate", mix_file, "-o", mix_file.parent / name)
    assert (status, cause in message) == (2, True)


@pytest.mark.parametrize("name", ["out.wav", "out.flac", "out.ogg"])
def test_a_full_disk_leaves_the_older_result(mix_file, name):
    out = mix_file.with_name(name)
    out.write_text("older")
    done = rig.run(
        *rig.UNBABBLE, "separate", mix_file, "-o", out,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, 15_000)),
    )  # fmt: skip
    assert (done.returncode, out.read_bytes()) == (1, b"older")
    assert "Free some space" in done.stderr
    assert not list(out.parent.glob(".*"))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x * (1, 0), "Channel 2 is dead"),
        (lambda x: x[:, [0, 0]], "Channel 2 is a twin"),
        (lambda x: 0 * x, "exact zeros"),
        (lambda x: np.clip(x * (40, 1), -1, 1), "Channel 1 is clipping"),
        (lambda x: np.where(x > 0.1, np.nan, x), "NaN"),
    ],
)
def test_faults_in_the_signal_are_named(command, tmp_path, spoil, cause):
    sf.write(tmp_path / "in.wav", spoil(demo_scene(4).mixture), RATE, "FLOAT")
    status, _, message = command("separate", tmp_path / "in.wav", "-o", tmp_path / "out.wav")
    assert (status, cause in message) == (0, True)
    assert np.isfinite(read_all(tmp_path / "out.wav")).all()


def test_a_name_cannot_steer_the_terminal(command, tmp_path):
    message = command("separate", tmp_path / "a\x1b[2J\udcff.wav", "-o", tmp_path / "out.wav")[2]
    assert "a\\x1b[2J\\udcff.wav" in message


@pytest.mark.skipif(not WAVFORMS.is_dir(), reason="the shared format samples are not here")
@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_format_samples_are_read_correctly_or_refused_with_their_cause():
    from scipy.io import wavfile

    refused, compared = {}, 0
    for path in sorted(WAVFORMS.glob("*/*.wav")):
        try:
            ours = read_all(path)
        except InputError as error:
            refused[path.stem] = str(error)
            continue
        if "ulaw" not in path.name and "inconsistent" not in path.name:  # SciPy reads neither
            theirs = wavfile.read(path)[1]
            if theirs.dtype.kind != "f":
                theirs = theirs / 2 ** (8 * theirs.itemsize - 1) - (theirs.dtype.kind == "u")
            np.testing.assert_allclose(ours, theirs.reshape(ours.shape), atol=1e-6)
            compared += 1
    assert (compared, len(refused)) == (16, 6)
    assert all("truncated" in message or "unsupported" in message for message in refused.values())
