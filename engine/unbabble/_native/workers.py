"""Compile entries in other processes, one for each core.

Numba compiles in Python, under one lock, so threads would gain nothing. Processes also keep the
compiler's memory and its hold on the interpreter away from the audio and the window. Whatever a
worker fails to deliver, for any reason, is left for the caller to compile itself.
"""

import atexit
import contextlib
import gc
import importlib
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from pathlib import Path

_MOST_WORKERS = 8  # each starts from nothing, and compiles the shared kernels again
_JOBS_PER_WORKER = 4  # fewer do not repay its start
_BYTES_PER_WORKER = 600 << 20  # about twice what one takes
_BACKGROUND_NICENESS = 10
_SIGNAL_SECONDS = 0.2  # Windows notices Ctrl-C only between waits
_WORKER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Job:
    """Compiling the entry `module.attribute`, whose machine code is called `name`."""

    def __init__(self, module: str, attribute: str, name: str, later: bool) -> None:
        self.module, self.later = module, later
        self.request = f"{module} {attribute} {name} {later:d}\n".encode()
        self.code: Future[bytes | None] = Future()
        self._process = os.getpid()

    @property
    def abandoned(self) -> bool:
        """Whether no code will come of it. A forked process has the job but not its workers."""
        return not self.code.result() if self.code.done() else self._process != os.getpid()

    @property
    def in_background(self) -> bool:
        return self.later and not self.code.done() and not self.abandoned

    def wait(self) -> bytes | None:
        while not self.abandoned:
            with contextlib.suppress(TimeoutError):
                return self.code.result(_SIGNAL_SECONDS)
        return None

    def then(self, action: Callable[[], None]) -> None:
        """Once it has ended, with code or without; at once, if it has."""
        self.code.add_done_callback(lambda _: action())


def as_finished(jobs: Collection[Job]) -> Iterator[Job]:
    finished = queue.SimpleQueue[Job]()
    for job in jobs:
        job.code.add_done_callback(lambda _, job=job: finished.put(job))  # type: ignore[misc]
    left = len(jobs)
    while left:
        try:
            job = finished.get(timeout=_SIGNAL_SECONDS)
        except queue.Empty:
            continue
        left -= 1
        yield job


def _most_workers() -> int:
    """0 in a frozen or embedding program, whose executable would start that program again."""
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
        return 0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    most = min(cores or 1, _MOST_WORKERS)
    if sys.platform != "win32":
        with contextlib.suppress(OSError, ValueError):
            memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
            most = min(most, max(memory // _BYTES_PER_WORKER, 1))
    return most


def _start_worker() -> "subprocess.Popen[bytes]":
    """Away from the terminal: Ctrl-C is for this process, which then ends it."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.BELOW_NORMAL_PRIORITY_CLASS
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
        creationflags=flags,
    )


class Crew:
    """Workers that do these jobs, the `later` ones last, and then end."""

    def __init__(self, jobs: list[Job]) -> None:
        self._lock, self._process = threading.Lock(), os.getpid()
        self._jobs = [job for job in jobs if job.module.partition(".")[0] == "unbabble"]
        self._waiting = self._jobs.copy()
        self._workers: list[subprocess.Popen[bytes]] = []
        wanted = -(-len(self._jobs) // _JOBS_PER_WORKER)
        with contextlib.suppress(OSError):
            while len(self._workers) < min(wanted, _most_workers()):
                self._workers.append(_start_worker())
        self._busy_with: dict[int, str] = {}  # each worker's latest module
        self._running = len(self._workers)
        for job in jobs:
            if not self._workers or job not in self._jobs:
                job.code.set_result(None)
        if self._workers:
            atexit.register(self._at_exit)
        for worker in self._workers:
            threading.Thread(target=self._direct, args=(worker,), daemon=True).start()

    def dismiss(self) -> None:
        """What has been compiled so far stays in the cache."""
        for worker in self._workers:
            worker.kill()
            worker.wait()

    def _at_exit(self) -> None:
        """Let the background finish, or a program that runs briefly would start it every time."""
        if self._process != os.getpid():
            return
        with contextlib.suppress(KeyboardInterrupt):
            if all(job.later or job.code.done() for job in self._jobs):
                if any(job.in_background for job in self._jobs) and sys.stderr:
                    print("Finishing the compilation, once. Ctrl-C skips that.", file=sys.stderr)
                for job in self._jobs:
                    job.wait()
        self.dismiss()

    def _next_job(self, worker: int) -> Job | None:
        """A module's entries share kernels, so it stays with one worker while there are others.

        The last to be imported come first: they call the most, and must not be left to the end.
        """

        def order(job: Job) -> tuple[bool, bool, bool]:
            mine = job.module == self._busy_with.get(worker)
            return job.later, not mine, job.module in self._busy_with.values()

        with self._lock:
            job = min(reversed(self._waiting), key=order, default=None)
            if job:
                self._waiting.remove(job)
                self._busy_with[worker] = job.module
            return job

    def _direct(self, worker: "subprocess.Popen[bytes]") -> None:
        failed: list[Job] = []
        with contextlib.suppress(OSError), worker:
            while not failed and (job := self._next_job(worker.pid)):
                try:
                    job.code.set_result(_ask(worker, job))
                except (OSError, ValueError):
                    failed.append(job)
        with self._lock:
            self._running -= 1
            if not self._running:
                failed, self._waiting = failed + self._waiting, []
        for job in failed:
            job.code.set_result(None)


def _ask(worker: "subprocess.Popen[bytes]", job: Job) -> bytes | None:
    """The answer is a line of hexadecimal after the name, which no stray print can pass for."""
    if worker.stdin is None or worker.stdout is None:
        return None
    worker.stdin.write(job.request)
    worker.stdin.flush()
    for line in worker.stdout:
        if line.endswith(b"\n") and line.startswith(opening := job.request.split()[2] + b" "):
            return bytes.fromhex(line.removeprefix(opening).decode()) or None
    raise OSError("The worker has ended.")


def serve() -> None:
    """A worker's life. It gives no code for an entry whose source has changed since the request."""
    gc.disable()  # Numba makes a great many lasting objects, and scanning them is slow
    yielding = False
    for request in sys.stdin.buffer:
        module, attribute, name, later = request.decode().split()
        if int(later) and not yielding and sys.platform != "win32":
            yielding = True
            os.nice(_BACKGROUND_NICENESS)
        entry = getattr(importlib.import_module(module), attribute, None)
        code = entry.machine_code() if entry and getattr(entry, "name", None) == name else b""
        sys.stdout.buffer.write(f"\n{name} {code.hex()}\n".encode())
        sys.stdout.buffer.flush()
    os._exit(0)  # taking all those objects apart is slow too
