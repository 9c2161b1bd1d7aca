"""A hash of everything that decides an entry's machine code, and of nothing else.

It follows what the compiler follows: the bytecode, the kernels and constants that it names, and the
layout of the records that it is given. So paths, dates, comments and Python-only code do not count,
and installs that differ in those share their machine code.
"""

import functools
import hashlib
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import _Intrinsic

_DATA = (int, float, complex, str, bytes, type(None), type(...), np.generic)
_LIBRARIES = ("numpy", "numba", "llvmlite", *sys.stdlib_module_names)  # covered by their versions


def digest(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:32]


@functools.cache
def source_digest(module: str) -> str:
    """Of a module's file. It is for code that writes LLVM, whose effect no bytecode shows."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module.partition(".")[0] in _LIBRARIES:
        return module
    return digest(Path(file).read_bytes())


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _closure(function: Any) -> list[object]:
    return [_describe(cell.cell_contents) for cell in getattr(function, "__closure__", None) or ()]


def _describe(value: Any, names: Iterable[str] = ()) -> object:
    """`names` are those that the code might look up in it, if it is a module."""
    if isinstance(value, _DATA):
        return value
    if isinstance(value, tuple | frozenset):
        items = [_describe(item) for item in value]
        return items if isinstance(value, tuple) else sorted(map(ascii, items))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, digest(value.tobytes())
    if isinstance(value, CodeType):
        return value.co_code, value.co_argcount, value.co_names, _describe(value.co_consts)
    if isinstance(value, _Intrinsic):
        return _describe(value._defn)
    if hasattr(value, "py_func"):
        return value.targetoptions.get("inline"), _function_digest(value.py_func)
    if isinstance(value, ModuleType):
        used = {} if value.__name__.partition(".")[0] in _LIBRARIES else vars(value)
        return value.__name__, [(name, _describe(used[name])) for name in names if name in used]
    if isinstance(value, type | FunctionType):
        return value.__qualname__, source_digest(value.__module__), _closure(value)
    # An entry is here only if a field has its name. Any other object that has no telling repr has
    # its address in it, and so is compiled each time and never wrongly taken from the cache.
    return repr(value)


@functools.cache
def _function_digest(function: Any) -> str:
    code, known = function.__code__, function.__globals__
    names = _names(code)
    constants = tuple(None if c is function.__doc__ else c for c in code.co_consts)
    used = [(name, _describe(known[name], names)) for name in names if name in known]
    own = code.co_code, code.co_argcount, code.co_varnames, code.co_names, _describe(constants)
    return digest(own, _describe(function.__defaults__), _closure(function), used)


def fingerprint(function: Callable[..., Any], kinds: Iterable[Any]) -> str:
    """Of a function with these Numba types as its arguments and result."""
    return digest(_function_digest(function), [getattr(k, "digest", k.name) for k in kinds])
