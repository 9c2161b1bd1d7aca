"""What phones, cameras and field recorders save, and files that fail while they are read."""

import errno
import io
import os
import signal
import struct
import threading

import av
import numpy as np
import pytest
import soundfile as sf

from recordings import read_all, wav_bytes
from scenes import RATE, demo_scene, separate
from unbabble import InputError, UnbabbleError
from unbabble.files import AudioReader

MIX = demo_scene(4).mixture


def encode(path, codec, *tracks, video=False, start=0, **options):
    with av.open(str(path), "w", options=options) as container:
        if video:
            picture = container.add_stream("mpeg4", 5, width=32, height=32)
        layouts = [{1: "mono", 2: "stereo", 8: "7.1"}[track.shape[1]] for track in tracks]
        streams = [container.add_stream(codec, RATE, layout=layout) for layout in layouts]
        if codec == "wavpack":
            streams[0].format = "fltp"
        for _ in range(20 * video):
            container.mux(picture.encode(av.VideoFrame(32, 32, "yuv420p")))
        for stream, track, layout in zip(streams, tracks, layouts, strict=True):
            frame = av.AudioFrame.from_ndarray(track.reshape(1, -1).copy(), "flt", layout)
            frame.sample_rate, frame.pts = RATE, start
            container.mux(stream.encode(frame) + stream.encode())
        if video:
            container.mux(picture.encode())
    return path


@pytest.mark.parametrize(
    ("name", "codec", "video", "error"),
    [
        ("memo.m4a", "aac", False, 0.2),
        ("lossless.m4a", "alac", False, 1e-3),
        ("phone.mp4", "aac", True, 0.2),
        ("camera.mov", "pcm_s24le", True, 1e-4),
        ("browser.webm", "libopus", False, 0.3),
        ("screen.mkv", "flac", True, 1e-3),
    ],
)
def test_containers_are_read_in_time_and_refused_when_cut(tmp_path, name, codec, video, error):
    path = encode(tmp_path / name, codec, MIX, video=video).rename(tmp_path / "http:é \udcff.wav")
    samples = read_all(path)[:: 3 if codec == "libopus" else 1]  # Opus decodes at 48 kHz
    assert samples.shape == MIX.shape
    assert (samples - MIX).std() < error * MIX.std()
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        read_all(path)


def test_eight_planar_channels_keep_their_order(tmp_path):
    eight = MIX[:, :1] * np.arange(1, 9, dtype=np.float32) / 8
    np.testing.assert_allclose(
        read_all(encode(tmp_path / "a.wv", "wavpack", eight)), eight, 0, 1e-4
    )


def test_sound_that_starts_after_the_picture_stays_in_step(tmp_path):
    samples = read_all(encode(tmp_path / "a.mkv", "flac", MIX, video=True, start=8000))
    np.testing.assert_allclose(samples, np.pad(MIX, ((8000, 0), (0, 0))), atol=1e-4)


def test_tracks_are_named_and_can_be_chosen(command, tmp_path):
    path = encode(tmp_path / "a.mov", "pcm_f32le", MIX[:, 1:], MIX, MIX[:, :1])
    out = tmp_path / "out.wav"
    message = command("separate", path, "-o", out)[2]
    assert "3 audio tracks: 1 (pcm_f32le, 1 ch); 2 (pcm_f32le, 2 ch)" in message
    assert "Track 2 is used" in message
    assert command("separate", path, "-o", out, "--track", "3,1")[0] == 0
    assert np.array_equal(read_all(out), separate(MIX))
    assert "no track 4" in command("separate", path, "-o", out, "--track", 4)[2]
    assert "only one audio track" in command("separate", out, "-o", path, "--track", 2)[2]


def test_a_video_without_sound_and_a_playlist_are_refused(tmp_path):
    with pytest.raises(InputError, match="no audio track"):
        read_all(encode(tmp_path / "a.mp4", "aac", video=True))
    encode(tmp_path / "b.m4a", "aac", MIX)
    (tmp_path / "list").write_text("ffconcat version 1.0\nfile b.m4a\n")
    with pytest.raises(InputError, match="not audio"):
        read_all(tmp_path / "list")


def test_an_mp3_without_a_length_is_read_to_its_end(tmp_path):
    loud_then_quiet = MIX * (np.arange(len(MIX)) < RATE)[:, None]
    sf.write(path := tmp_path / "a.mp3", loud_then_quiet, RATE, bitrate_mode="VARIABLE")
    data = path.read_bytes()
    path.write_bytes(data[data.index(data[:2], 100) :])  # without the Xing frame
    assert sf.info(path).frames < len(MIX) <= len(read_all(path)) < len(MIX) + 2500


@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
def test_joined_files_are_read_to_their_end(tmp_path, suffix):
    parts = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    for part in parts:
        sf.write(part, MIX, RATE)
    parts[0].write_bytes(b"".join(part.read_bytes() for part in parts))
    assert len(read_all(parts[0])) == pytest.approx(2 * len(MIX), abs=3000)


@pytest.mark.parametrize("after", [b"", b"LIST" + struct.pack("<I", 5000) + b"x" * 5000])
def test_a_wav_whose_header_fell_behind_is_read_whole_but_not_its_tags(tmp_path, after):
    data, notes = MIX.tobytes(), []
    (tmp_path / "a.wav").write_bytes(wav_bytes(data, None if after else 8000) + after)
    assert np.array_equal(read_all(tmp_path / "a.wav", note=notes.append), MIX)
    assert ["more than its header" in note for note in notes] == [True] * (not after)


@pytest.mark.parametrize(
    ("bits", "place"),
    [
        (24, lambda words: words),
        (24, lambda words: words & 0xFFFFFF),
        (24, lambda words: words << 8),
        (16, lambda words: words),
    ],
)
@pytest.mark.parametrize("piped", [False, True])
def test_24_bits_in_32_at_either_end(tmp_path, bits, place, piped):
    faint_start = MIX * np.where(np.arange(len(MIX)) < 20_000, 1e-3, 1)[:, None]
    words = (faint_start * 2 ** (bits - 1)).astype("<i4") << 24 - bits
    path, data = tmp_path / "a.wav", wav_bytes(place(words).tobytes(), tag=1, bits=24)
    if piped:
        os.mkfifo(path)
    (writer := threading.Thread(target=path.write_bytes, args=[data], daemon=True)).start()
    writer.join(0 if piped else None)
    assert np.array_equal(read_all(path, streaming=True), words / 2**23)


def test_192_khz_keeps_its_rate_length_and_timing(command, tmp_path):
    time = np.arange(96_001) / 192_000
    tones = np.sin(2 * np.pi * np.outer(time, (440, 1000))) * np.hanning(len(time))[:, None] / 4
    sf.write(tmp_path / "in.wav", tones, 192_000, "FLOAT")
    sf.write(tmp_path / "half.wav", tones[::2], 96_000, "FLOAT")
    for name in ("in", "half"):
        command("separate", tmp_path / f"{name}.wav", "-o", tmp_path / f"{name}-out.wav")
    talkers, rate = sf.read(tmp_path / "in-out.wav")
    assert (rate, talkers.shape, talkers.std() > 0.02) == (192_000, tones.shape, True)
    np.testing.assert_allclose(talkers[::2], read_all(tmp_path / "half-out.wav"), atol=1e-3)


def test_mixed_rates_are_read_at_the_first_one(tmp_path):
    for rate in (44_100, 48_000):
        sf.write(tmp_path / f"{rate}.wav", np.sin(np.arange(rate) / rate * 5000), rate, "FLOAT")
    samples = read_all(tmp_path / "44100.wav", tmp_path / "48000.wav")
    assert samples.shape == (44_100, 2)
    np.testing.assert_allclose(*samples[500:-500].T, atol=1e-4)


def test_the_bwf_time_reference_is_kept(command, tmp_path):
    stamp = struct.pack("<Q", 23 * 3600 * 96_000 + 1)  # needs more than 32 bits
    bext = b"bext" + struct.pack("<I", 602) + bytes(338) + stamp + bytes(256)
    (path := tmp_path / "in.wav").write_bytes(wav_bytes(MIX[:999].tobytes(), chunks=bext))
    command("separate", path, "-o", tmp_path / "t.wav", "--split")
    command("separate", path, "-o", tmp_path / "t.rf64")
    for name in ("t-1.wav", "t-2.wav", "t.rf64"):
        with av.open(str(tmp_path / name)) as container:
            assert int(container.metadata["time_reference"]) == int.from_bytes(stamp, "little")
    assert "time reference is dropped" in command("separate", path, "-o", tmp_path / "t.flac")[2]


def _descriptors_of(path):
    folder = "/proc/self/fd"
    return [int(n) for n in os.listdir(folder) if os.path.realpath(f"{folder}/{n}") == str(path)]


def _break_reads(path):
    """A folder's descriptor in place of the file's: the system fails every read."""
    folder = os.open(path.parent, os.O_RDONLY)
    for descriptor in _descriptors_of(path):
        os.dup2(folder, descriptor)
    os.close(folder)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs Linux's /proc")
@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "mov"])
@pytest.mark.parametrize(
    "mishap",
    [
        _break_reads,
        lambda path: os.truncate(path, 999),
        lambda _: signal.raise_signal(signal.SIGINT),
    ],
)
def test_a_mishap_while_reading_leaves_no_result(command, tmp_path, monkeypatch, suffix, mishap):
    path, blocks, mixture = tmp_path / f"in.{suffix}", AudioReader.blocks, demo_scene(8).mixture
    encode(path, "pcm_f32le", mixture) if suffix == "mov" else sf.write(path, mixture, RATE)

    def troubled(reader):
        yield next(rest := blocks(reader))
        mishap(path)
        yield from rest

    monkeypatch.setattr(AudioReader, "blocks", troubled)
    status, _, message = command("separate", path, "-o", tmp_path / "out.wav")
    assert (status, "Wrote" in message, os.listdir(tmp_path)) == (1, False, [path.name])


def test_an_error_in_a_pipe_is_one_of_reading(monkeypatch):
    class Failing(io.BytesIO):
        def read1(self, _count):
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(
        "unbabble.files.decoders.open_standard_input", lambda: Failing(wav_bytes(bytes(80)))
    )
    with pytest.raises(UnbabbleError, match="Reading standard input failed: Input/output"):
        read_all("-", streaming=True)


def test_blocks_go_on_where_they_left_off(mix_file):
    with AudioReader([mix_file]) as reader:
        start, rest = next(reader.blocks(100)), next(reader.blocks(len(MIX)))
    assert np.array_equal(np.vstack([start, rest]), MIX)
