"""Time to the first sound, with an empty cache and with a full one.

    python benchmarks/start.py

`live` is `unbabble live --demo`, until a sample that is not zero comes out of it. That is the
microphone, while the learners are still being compiled. `timed` has a `--duration`, and so waits
for them. `library` is a new interpreter, until `Separator.process` returns such a sample. Run it on
an idle machine.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time

TARGET = 12
_WARM_RUNS = 5
_HEADER_BYTES = 256  # more than a piped WAV has
_LIBRARY = """
import sys, numpy, unbabble
noise = numpy.random.default_rng(0).standard_normal((1600, 2))
sys.stdout.buffer.write(unbabble.Separator(2, 16000).process(noise).tobytes())
sys.stdout.flush()
"""
_LIVE = ["-m", "unbabble_app", "live", "--demo", "--record", "-"]
STARTS = {
    "live": _LIVE,
    "timed": [*_LIVE, "--duration", "1"],
    "library": ["-c", _LIBRARY],
}


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def first_sound(arguments: list[str], cache: str) -> tuple[float, float]:
    """Seconds until the first sound, and of CPU until the end, background work included."""
    cpu, start = _cpu_seconds(), time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
    ) as process:
        process.stdout.read(_HEADER_BYTES)
        while (sample := process.stdout.read(4)) and not any(sample):
            pass
        seconds = time.perf_counter() - start
        process.stdout.close()  # which ends it
    if process.returncode or not sample:
        sys.exit(f"No sound came from: python {' '.join(arguments)}")
    return seconds, _cpu_seconds() - cpu


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=STARTS)
    only = parser.parse_args().only
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    for name in [only] if only else STARTS:
        with tempfile.TemporaryDirectory() as cache:
            cold, cold_cpu = first_sound(STARTS[name], cache)
            runs = [first_sound(STARTS[name], cache) for _ in range(_WARM_RUNS)]
        warm, warm_cpu = map(statistics.median, zip(*runs, strict=True))
        print(
            f"{name}: first {cold:.1f} s ({cold_cpu:.1f} of CPU), later {warm:.2f} s "
            f"({warm_cpu:.2f} of CPU): {cold / warm:.1f} times (target {TARGET})",
            flush=True,
        )


if __name__ == "__main__":
    main()
