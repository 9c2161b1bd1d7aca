"""Device lists as Windows, macOS and Linux give them, on a stand-in for PortAudio."""

import json
import threading
from types import SimpleNamespace

import pytest

from fake_portaudio import FakeStream
from scenes import RATE
from unbabble import InputError, Separator
from unbabble.live import Microphones, Session, find_device, list_devices
from unbabble.live.pipewire.graph import parse_nodes

ARRAY = "Echo Cancelling Speakerphone (reSpeaker XVF3800 4-Mic Array)"
LAPTOP, PHONES = "Microphone Array (Realtek(R) Audio)", "Headphones (Realtek(R) Audio)"


@pytest.fixture
def windows(portaudio):
    for api, mapper in (
        ("MME", "Microsoft Sound Mapper - {}put"),
        ("Windows DirectSound", "Primary Sound {} Driver"),
        ("Windows WASAPI", None),
        ("Windows WDM-KS", None),
    ):
        cut = 31 if api == "MME" else None
        if mapper:
            portaudio.plug(mapper.format("In"), 2, api=api)
            portaudio.plug(mapper.format("Out"), 0, 2, api=api)
        portaudio.plug(LAPTOP[:cut], 4 if "KS" in api else 2, api=api)
        portaudio.plug(ARRAY[:cut], 6, api=api)
        portaudio.plug(ARRAY[:cut], 0, 2, api=api)
        portaudio.plug(PHONES[:cut], 0, 2, api=api)
    portaudio.default.device = 2, 5  # MME's laptop and headphones
    return portaudio


def test_windows_lists_each_device_once_unless_another_way_has_more_channels(windows):
    listed = [(d.name, d.host_api, d.default_input or d.default_output) for d in list_devices()]
    assert listed == [
        (LAPTOP, "Windows WASAPI", True),
        (ARRAY, "Windows WASAPI", False),
        (ARRAY, "Windows WASAPI", False),
        (PHONES, "Windows WASAPI", True),
        (LAPTOP, "Windows WDM-KS", False),
    ]


@pytest.mark.parametrize(
    ("wanted", "output", "name", "api"),
    [
        (None, False, ARRAY, "Windows WASAPI"),
        (None, True, PHONES, "Windows WASAPI"),
        ("respeaker", False, ARRAY, "Windows WASAPI"),
        ("realtek", False, LAPTOP, "Windows WASAPI"),
        (ARRAY[:31], False, ARRAY, "Windows WASAPI"),
        (ARRAY.replace("(", "(2- ") + ", Windows WASAPI", False, ARRAY, "Windows WASAPI"),
        (f"{ARRAY[:31]}, MME", False, ARRAY[:31], "MME"),
        ("3", False, ARRAY[:31], "MME"),
    ],
)
def test_wasapi_is_chosen_unless_another_is_named(windows, wanted, output, name, api):
    device = find_device(wanted, output)
    assert (device.name, device.host_api, bool(device.outputs)) == (name, api, output)


def test_an_array_whose_name_mme_cut_is_recognised(windows):
    assert Microphones(find_device("3")).channels == (3, 4, 5, 6)


def test_different_devices_are_still_ambiguous_on_windows(windows):
    with pytest.raises(InputError, match="several devices"):
        find_device("array")


def open_and_close(device):
    source = Microphones(device, sample_rate=RATE)
    Session(source, Separator(len(source.channels), RATE)).close()


def test_wasapi_may_convert_the_rate(windows):
    open_and_close(find_device())
    assert windows.streams[0].options["extra_settings"] == {"auto_convert": True}


def test_every_thread_that_uses_wasapi_has_joined_com(windows, monkeypatch):
    joined, calls = set(), []
    ole32 = SimpleNamespace(CoInitializeEx=lambda *_: joined.add(threading.current_thread()))
    monkeypatch.setattr("ctypes.windll", SimpleNamespace(ole32=ole32), raising=False)
    monkeypatch.setattr("unbabble.live.portaudio._thread", threading.local())
    for name in ("__init__", "close"):

        def noting(*arguments, original=getattr(FakeStream, name), **keywords):  # noqa: B008
            calls.append(threading.current_thread() in joined)
            original(*arguments, **keywords)

        monkeypatch.setattr(FakeStream, name, noting)
    opener = threading.Thread(target=open_and_close, args=(find_device(),))
    opener.start()
    opener.join()
    assert calls == [True, True]


@pytest.mark.parametrize("own_rate", [16_000, 48_000, 96_000])
def test_core_audio_gets_a_quantum_per_buffer_at_any_rate(portaudio, own_rate):
    portaudio.plug("Pair", 2, rates=(own_rate, RATE), api="Core Audio")
    open_and_close(find_device())
    frames = int(portaudio.streams[0].options["latency"] * RATE) - portaudio.FIXED_FRAMES
    assert 0.004 <= frames / own_rate < 0.01  # the buffer, as pa_mac_core.c works it out


def test_rescans_work_again_once_a_slow_close_has_returned(portaudio, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(FakeStream, "close", lambda _stream: release.wait())
    monkeypatch.setattr("unbabble.live.portaudio._CLOSE_SECONDS", 0.01)
    monkeypatch.setattr("unbabble.live.portaudio._load_fresh_copy", lambda _sd: None)  # Linux only
    portaudio.plug("Pair", 2, api="Core Audio")
    before = set(threading.enumerate())
    open_and_close(find_device())
    portaudio.plug("Later", 2, seen=False)
    assert len(list_devices(rescan=True)) == 1
    release.set()
    for closer in set(threading.enumerate()) - before:
        closer.join()
    assert (len(list_devices(rescan=True)), portaudio._initialized) == (2, 1)


def node(number, name, description, channels, kind="Audio/Source"):
    """As pw-dump shows a USB card that is not in use."""
    rate = {"default": 16_000, "min": 16_000, "max": 48_000}
    form = {"mediaSubtype": "raw", "rate": rate, "channels": channels}
    props = {"media.class": kind, "node.name": name, "node.description": description}
    params = {"EnumFormat": [form | {"position": [f"AUX{n}" for n in range(channels)]}]}
    return {"id": number, "info": {"props": props | {"object.serial": number}, "params": params}}


@pytest.fixture
def pipewire(monkeypatch):
    dump = SimpleNamespace(nodes=[])
    graph = "unbabble.live.pipewire.graph"
    monkeypatch.setattr("unbabble.live.pipewire._scan", {})
    monkeypatch.setattr("unbabble.live.pipewire.library.load", lambda: None)
    monkeypatch.setattr(f"{graph}.is_running", lambda: True)
    monkeypatch.setattr(f"{graph}.read_nodes", lambda: parse_nodes(json.dumps(dump.nodes)))
    return dump.nodes


@pytest.mark.parametrize(("channels", "api"), [(6, "PipeWire"), (2, "ALSA")])
@pytest.mark.parametrize("wanted", [None, "respeaker"])
def test_pipewires_entry_wins_unless_only_the_card_has_the_raw_channels(
    portaudio, pipewire, wanted, channels, api
):
    portaudio.plug("ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:2,0)", 6, 2)
    pipewire.append(node(1, "in", "ReSpeaker 4 Mic Array (UAC1.0) Multichannel", channels))
    pipewire.append(node(2, "out", "ReSpeaker 4 Mic Array (UAC1.0) Analog Stereo", 2, "Audio/Sink"))
    assert (find_device(wanted).host_api, find_device(wanted).inputs) == (api, 6)


def test_two_arrays_of_one_kind_have_different_names(portaudio, pipewire):
    pipewire += [node(1, "usb-b", "Ring", 4), node(2, "usb-a", "Ring", 4)]
    assert [find_device(name).node for name in ("ring", "ring #2")] == ["usb-a", "usb-b"]


def test_a_graph_that_changes_during_the_dump_is_read_to_its_last_word():
    first = [
        node(1, "gone", "Gone", 2),
        node(2, 42, 7, 2),
        node(3, "cam", "Cam", 2, "Video/Source"),
    ]
    nodes = parse_nodes(f"{json.dumps(first)}\n{json.dumps([{'id': 1, 'info': None}])}\n")
    assert [(each.name, each.description, each.rate) for each in nodes] == [("42", "7", 16_000)]
