"""The `unbabble` command: run a sub-command, and turn what goes wrong into a message."""

import importlib
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

# The products here are small. BLAS threads would only spin, and compete with the audio.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_PIPE_BYTES = 1 << 20  # the most that Linux grants to anyone


def _widen_standard_input() -> None:
    """A recorder cannot wait while the engine loads, and a pipe holds only 64 kB unless asked."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(0, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _run(arguments: list[str]) -> int:
    if "-" in arguments:
        _widen_standard_input()
    from unbabble import InputError, UnbabbleError
    from unbabble.files import ClosedPipeError
    from unbabble_app.options import parse
    from unbabble_app.terminal import say

    try:
        options = parse(arguments)
        status = importlib.import_module(f"unbabble_app.commands.{options.command}").run(options)
        sys.stdout.flush()
    except ClosedPipeError:
        return 0
    except UnbabbleError as error:
        say(f"unbabble: {error}")
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        say(f"unbabble: {error}. Check the path, its permissions and the free space.")
        return 1
    except MemoryError:
        say("unbabble: Out of memory. Close other programs, or use fewer channels.")
        return 1
    return int(status or 0)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Both end a run cleanly, even in a script's background job, which starts with SIGINT ignored.
    stops = (signal.SIGINT, signal.SIGTERM)
    previous = {number: signal.signal(number, signal.default_int_handler) for number in stops}
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt:
        print("unbabble: Interrupted.", file=sys.stderr)
        return 1
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
