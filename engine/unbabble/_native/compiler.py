"""Mark kernels and their C entry points, and compile those or load them from the cache."""

import ctypes
import functools
import threading
from collections.abc import Callable, Collection
from typing import Any, TypeVar, get_type_hints

from unbabble._native import arrays, backend, cache, frontend, lowering, packs, record, workers
from unbabble._native.fingerprint import digest, fingerprint, source_digest
from unbabble._native.record import Record, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

# These decide what any kernel's operators and fields compile to.
_LANGUAGE = [
    source_digest(module.__name__)
    for module in (arrays, backend, frontend, lowering, packs, record)
]
_lock, _starting = threading.RLock(), threading.RLock()
_entries: list["Entry"] = []
_addresses: dict[str, int] = {}


def kernel(function: Function) -> Function:
    """Mark a function that only compiled code calls. It cannot allocate."""
    return frontend.declare(function)


def view_kernel(function: Function) -> Function:
    """Mark a kernel that returns a view of an array, which Numba allows only when inlined."""
    return frontend.declare(function, inline="always")


class Entry:
    """A kernel with a C entry point, compiled on first use or loaded from the cache.

    Its annotations are its signature: records, `int` (addresses too), `float`, and `None` as a
    result. Calling it from Python releases the GIL.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self._hints = get_type_hints(function, include_extras=True)
        self._kinds = [numba_type(hint) for hint in self._hints.values()]
        self.job: workers.Job | None = None
        _entries.append(self)

    def __repr__(self) -> str:
        return f"Entry({self.function.__name__})"

    @functools.cached_property
    def name(self) -> str:
        """Of its machine code: the same wherever that would be the same."""
        key = digest(fingerprint(self.function, self._kinds), _LANGUAGE, backend.toolchain())
        return f"{self.function.__name__}-{key}"

    @property
    def address(self) -> int:
        """It waits for the code, or compiles it."""
        if not self.load():
            code = self.job.wait() if self.job else None
            with _lock:
                if self.name not in _addresses:
                    _addresses[self.name] = backend.load(code or self.machine_code(), self._symbol)
        return _addresses[self.name]

    def machine_code(self) -> bytes:
        """From the cache, or compiled here and put there."""
        code = cache.read(self.name)
        if code is None:
            code = backend.compile_entry(self.function, self._kinds, self._symbol)
            cache.write(self.name, code)
        return code

    def llvm(self) -> str:
        """Its optimised LLVM, compiled afresh, for seeing what vectorised."""
        return str(backend.entry_module(self.function, self._kinds, self._symbol))

    def load(self) -> bool:
        """Make it ready if that needs no compiling, and say whether it is."""
        if self.name not in _addresses and (code := cache.read(self.name)):
            with _lock:
                if self.name not in _addresses:
                    _addresses[self.name] = backend.load(code, self._symbol)
        return self.name in _addresses

    @property
    def in_background(self) -> bool:
        return self.name not in _addresses and self.job is not None and self.job.in_background

    def __call__(self, *arguments: Any) -> Any:
        return self._native(*(a.address if isinstance(a, Record) else a for a in arguments))

    @property
    def _symbol(self) -> str:
        return self.name.replace("-", "_")

    @functools.cached_property
    def _native(self) -> Any:
        known = {float: ctypes.c_double, type(None): None}
        *arguments, result = (known.get(hint, ctypes.c_int64) for hint in self._hints.values())
        return ctypes.CFUNCTYPE(result, *arguments)(self.address)  # type: ignore[arg-type]


def load_entries(progress: Callable[[int, int], None], later: Collection[str] = ()) -> None:
    """Make every entry ready, but leave the modules and packages named `later` to the background.

    `progress(done, total)` is called only if it must wait for some to be compiled.
    """
    with _starting:
        missing = [entry for entry in _entries if not entry.in_background and not entry.load()]
        fresh = [entry for entry in missing if entry.job is None or entry.job.abandoned]
        for entry in fresh:
            module = entry.function.__module__
            waits = module.startswith(tuple(later))
            entry.job = workers.Job(module, entry.function.__name__, entry.name, waits)
        crew = workers.Crew([entry.job for entry in fresh if entry.job])
    awaited = {entry.job: entry for entry in missing if entry.job and not entry.job.later}
    if not awaited:
        return
    try:
        progress(0, len(awaited))
        for done, job in enumerate(workers.as_finished(awaited), 1):
            _ = awaited[job].address
            progress(done, len(awaited))
    except BaseException:
        crew.dismiss()
        raise
    cache.prune()
