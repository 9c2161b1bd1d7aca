"""Mark kernels and their C entry points, and compile those or load them from the cache."""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

import numba

from unbabble._native import arrays, backend, cache, packs, record
from unbabble._native.fingerprint import digest, fingerprint, source_digest
from unbabble._native.record import Record, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

# These decide what any kernel's operators and fields compile to.
_LANGUAGE = [source_digest(module.__name__) for module in (arrays, backend, packs, record)]
_lock = threading.RLock()
_entries: list["Entry"] = []
_addresses: dict[str, int] = {}


def kernel(function: Function) -> Function:
    """Mark a function that only compiled code calls. It cannot allocate."""
    return numba.njit(**backend.OPTIONS)(function)


def view_kernel(function: Function) -> Function:
    """Mark a kernel that returns a view of an array, which Numba allows only when inlined."""
    return numba.njit(inline="always", **backend.OPTIONS)(function)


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
        if self.name not in _addresses:
            with _lock:
                if not self.load():
                    code = backend.compile_entry(self.function, self._kinds, self._symbol)
                    cache.write(self.name, code)
                    _addresses[self.name] = backend.load(code, self._symbol)
        return _addresses[self.name]

    def load(self) -> bool:
        """Make it ready if that needs no compiling, and say whether it is."""
        with _lock:
            if self.name not in _addresses and (code := cache.read(self.name)):
                _addresses[self.name] = backend.load(code, self._symbol)
        return self.name in _addresses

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


def load_entries(progress: Callable[[int, int], None]) -> None:
    """Make every entry ready. `progress(done, total)` is called only if some must be compiled."""
    missing = [entry for entry in _entries if not entry.load()]
    for done, entry in enumerate(missing):
        progress(done, len(missing))
        _ = entry.address
    if missing:
        progress(len(missing), len(missing))
        cache.prune()
