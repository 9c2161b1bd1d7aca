"""Compile kernels and their C entry points, and keep the machine code between runs."""

import ctypes
import functools
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numba
import platformdirs

from unbabble._native.record import Record, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, code that allocates does not compile. NaN and infinity keep their meaning.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from unbabble\.([\w.]+) import", re.MULTILINE)
_lock = threading.RLock()
_entries: list["Entry"] = []


def kernel(function: Function) -> Function:
    """Mark a function that only compiled code calls. It cannot allocate."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def view_kernel(function: Function) -> Function:
    """Mark a kernel that returns a view of an array, which Numba allows only when inlined."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@functools.cache
def _imported_by(source: Path) -> list[Path]:
    names = _IMPORT.findall(source.read_bytes())
    paths = (_PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py") for name in names)
    return [path for path in paths if path.is_file()]


@functools.cache
def _fingerprint(source: Path) -> str:
    """Numba's own cache misses edits to a callee in another file; this hash covers them."""
    sources = [source]
    for path in sources:
        sources += [other for other in _imported_by(path) if other not in sources]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def _cache_folder(source: Path) -> Path | None:
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("unbabble", False)
    # With all that Numba checks in the name too, a file in the folder is one that it will accept.
    facts = _fingerprint(source), source, source.stat().st_mtime_ns, numba.__version__, sys.version
    key = hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]
    folder = Path(root, "kernels", f"{source.stem}-{key}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


class Entry:
    """A kernel with a C entry point, compiled on first use or loaded from the cache.

    Its annotations are its signature: records, `int` (addresses too), `float`, and `None` as a
    result. Calling it from Python releases the GIL.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self._hints = get_type_hints(function, include_extras=True)
        self._compiled: Any = None
        _entries.append(self)

    @property
    def address(self) -> int:
        with _lock:
            if self._compiled is None:
                self._compiled = self._load()
        return int(self._compiled.address)

    @property
    def cached(self) -> bool:
        """Whether using it will be quick."""
        if self._compiled is not None:
            return True
        folder = _cache_folder(self._source)
        names = (path.name for path in folder.glob("*/*.nbc")) if folder else ()
        return any(f".{self.function.__name__}-" in name for name in names)

    def __call__(self, *arguments: Any) -> Any:
        return self._native(*(a.address if isinstance(a, Record) else a for a in arguments))

    @property
    def _source(self) -> Path:
        return Path(self.function.__code__.co_filename)

    @functools.cached_property
    def _native(self) -> Any:
        known = {float: ctypes.c_double, type(None): None}
        *arguments, result = (known.get(hint, ctypes.c_int64) for hint in self._hints.values())
        return ctypes.CFUNCTYPE(result, *arguments)(self.address)  # type: ignore[arg-type]

    def _load(self) -> Any:
        *arguments, result = map(numba_type, self._hints.values())
        build = functools.partial(numba.cfunc, result(*arguments), **_OPTIONS)
        folder = _cache_folder(self._source)
        if folder is not None:
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                return build(cache=True)(self.function)
            except numba.NumbaError:
                raise
            except Exception:  # a damaged file or a full disk: start this entry's cache afresh
                for path in folder.glob(f"*/*.{self.function.__name__}-*"):
                    path.unlink(missing_ok=True)
            finally:
                numba.config.CACHE_DIR = previous
        return build()(self.function)


def load_entries(progress: Callable[[int, int], None]) -> None:
    """Make every entry ready. `progress(done, total)` is called only if some must be compiled."""
    missing = [entry for entry in _entries if not entry.cached]
    for done, entry in enumerate(missing):
        progress(done, len(missing))
        _ = entry.address
    if missing:
        progress(len(missing), len(missing))
    for entry in _entries:
        _ = entry.address
