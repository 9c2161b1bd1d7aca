"""Print a line of text for each WAV file, as Moonshine hears it. `words.py` runs this.

moonshine-cpp 0.1.4 keeps the memory of every call, so a process must not be given many.
"""

import sys

from moonshine_cpp import MoonshineModel

if __name__ == "__main__":
    model = MoonshineModel()
    for path in sys.argv[1:]:
        print(*model.transcribe_wav(path).split())
