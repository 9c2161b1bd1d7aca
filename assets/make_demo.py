"""Make the demo's voices and room: `python assets/make_demo.py`. Needs Debian's flite."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy import signal

from unbabble_assets import FOLDER, RATE, REVERBERATION, SEATS, VOICES
from unbabble_assets.rooms import demo_response

LEVEL = 0.05
PITCH_SPREAD_HZ = {"slt": 32, "rms": 18, "awb": 22, "kal16": 18}
TEXTS = (
    "Good morning, and welcome to the harbour forecast. A gentle wind from the west will freshen "
    "by noon, and the fishing boats should be home well before dark. Showers are likely over the "
    "northern islands, with bright spells between them. Visibility is good, though patches of fog "
    "may linger near the lighthouse. Tomorrow brings a change, as colder air arrives from the "
    "mountains and the sea grows rough. Ferries will sail as usual until six in the evening. "
    "Anyone walking the cliff path should carry a warm jacket and keep away from the edge. "
    "The next high tide is at a quarter past four.",
    "To bake a simple loaf, begin with flour, water, salt and a pinch of yeast. Stir them together "
    "in a large bowl until no dry patches remain. Cover the dough and leave it somewhere warm for "
    "about three hours. When it has doubled in size, fold it gently and shape it into a ball. "
    "Heat the oven as high as it will go, with a heavy pot inside. Bake with the lid on for twenty "
    "minutes, then without it until the crust turns deep brown. Let the bread cool before you cut "
    "it, however hungry you may be.",
    "The night train leaves from platform nine and follows the river through the valley. "
    "Passengers for the coast should change at the junction, where a smaller engine will be "
    "waiting. The dining car is near the front, and serves soup, sandwiches and strong coffee "
    "until midnight. Shortly after sunrise we cross the great stone bridge, so do look out of the "
    "left hand windows. Please keep your luggage clear of the doors, and have your tickets ready. "
    "We expect to arrive a few minutes early, which has not happened since last spring. Bicycles "
    "travel free of charge in the last carriage.",
    "Jupiter is the largest planet, and even a small telescope shows four of its moons. Watch them "
    "for a few hours and you will see that they have moved. Saturn rises later, low in the south "
    "east, with its rings tilted towards us. Choose a dark field, far from street lamps, and give "
    "your eyes half an hour to adjust. The faint band overhead is our own galaxy, seen from "
    "within. If you are patient, a shooting star may cross the sky. Bring a blanket, a flask of "
    "tea and a red torch for reading the chart.",
)


def _say(voice: str, sentence: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        pitch = f"int_f0_target_stddev={PITCH_SPREAD_HZ[voice]}"
        command = ["flite", "-voice", voice, "--setf", pitch, "-t", sentence, "-o", str(path)]
        subprocess.run(command, check=True)
        speech, rate = sf.read(path)
    if rate != RATE:
        raise SystemExit(f"flite's voice {voice} is at {rate} Hz, not {RATE} Hz")
    return np.asarray(speech)


def speak(voice: str, text: str) -> np.ndarray:
    """flite alone drones, booms and never draws breath; this is closer to a person."""
    random, pieces = np.random.default_rng(len(text)), []
    for phrase in re.split(r"(?<=[.,]) ", text):
        pause = random.uniform(0.2, 0.6) if phrase.endswith(".") else 0
        pieces += [_say(voice, phrase) * random.uniform(0.7, 1.3), np.zeros(int(pause * RATE))]
    speech = signal.lfilter(*signal.butter(1, 400, "high", fs=RATE), np.concatenate(pieces))
    return np.asarray(speech * LEVEL / speech.std())


def main() -> None:
    for voice, text in zip(VOICES, TEXTS, strict=True):
        sf.write(FOLDER / f"voice-{voice}.flac", speak(voice, text), RATE)
    room = np.stack([demo_response(seat, REVERBERATION) for seat in SEATS], axis=1)
    np.save(FOLDER / "room.npy", room)


if __name__ == "__main__":
    main()
