"""The drift buffer over an hour between two simulated clocks, on the rig that the tests use.

python benchmarks/drift.py
"""

import sys
from pathlib import Path

TESTS = Path(__file__).parents[1] / "tests"
JITTER_SECONDS = 0.002


def main() -> None:
    sys.path.insert(0, str(TESTS))
    from test_listening import simulate, two_clocks

    for ppm in (-200, 200):
        clocks, delays = two_clocks(ppm, JITTER_SECONDS), []
        for second in range(1, 3601):
            simulate(clocks, second)
            delays.append(1000 * clocks.bridge.delay)
        bridge = clocks.bridge
        print(
            f"{ppm:+} ppm, measured as {1e6 * bridge.drift:+.0f}: the buffer holds "
            f"{min(delays):.1f} to {max(delays):.1f} ms; {bridge.underruns} underruns, "
            f"{bridge.skipped + bridge.feed.ring.lost} samples dropped"
        )


if __name__ == "__main__":
    main()
