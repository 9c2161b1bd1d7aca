"""Run a separator inside an audio callback: on a device, or on a signal played in real time.

    source = Microphones(find_device("ReSpeaker"))
    separator = Separator(len(source.channels), source.sample_rate)
    with Session(source, separator, seconds=10) as session:
        session.record(talkers="talkers.wav")
        session.start()
        session.wait()

PortAudio and PipeWire are loaded only when a device is asked for.
"""

from unbabble.live.device import Device
from unbabble.live.discovery import find_device, list_devices
from unbabble.live.inputs import Input
from unbabble.live.inputs.device import Microphones
from unbabble.live.inputs.playback import Playback
from unbabble.live.outputs.microphones import VirtualMicrophones
from unbabble.live.probe import measure_round_trip
from unbabble.live.profiles import ArrayProfile, load_profiles, profiles_folder
from unbabble.live.session import Session
from unbabble.live.timing import Delay, Timing, time_callback, total_delay_ms

__all__ = [
    "ArrayProfile",
    "Delay",
    "Device",
    "Input",
    "Microphones",
    "Playback",
    "Session",
    "Timing",
    "VirtualMicrophones",
    "find_device",
    "list_devices",
    "load_profiles",
    "measure_round_trip",
    "profiles_folder",
    "time_callback",
    "total_delay_ms",
]
