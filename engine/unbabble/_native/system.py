"""What kernels need from the processor and the operating system."""

import ctypes
import platform
import sys
import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_X86 = platform.machine().lower() in ("x86_64", "amd64")


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _read_clock(builder: Any, name: str) -> Any:
    """Nanoseconds on a POSIX clock. Windows has no fine thread clock, so it gets wall time."""
    slots = cgutils.alloca_once(builder, _I64, size=2)
    if sys.platform == "win32":
        frequency = ctypes.c_int64()
        ctypes.windll.kernel32.QueryPerformanceFrequency(ctypes.byref(frequency))
        _call(builder, "QueryPerformanceCounter", _I32, slots)
        ticks = builder.sitofp(builder.load(slots), ir.DoubleType())
        return builder.fptosi(builder.fmul(ticks, ticks.type(1e9 / frequency.value)), _I64)
    _call(builder, "clock_gettime", _I32, _I32(getattr(time, name)), slots)
    seconds, nanoseconds = builder.load(slots), builder.load(builder.gep(slots, [_I32(1)]))
    return builder.add(builder.mul(seconds, _I64(10**9)), nanoseconds)


@intrinsic
def wall_ns(_typing: Any) -> Any:
    return types.int64(), lambda _c, builder, *_: _read_clock(builder, "CLOCK_MONOTONIC")


@intrinsic
def thread_cpu_ns(_typing: Any) -> Any:
    return types.int64(), lambda _c, builder, *_: _read_clock(builder, "CLOCK_THREAD_CPUTIME_ID")


@intrinsic
def sleep_ms(_typing: Any, milliseconds: Any) -> Any:
    """Blocks, so it is for the thread that stands in for a device and never for the callback."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        if sys.platform == "win32":
            _call(builder, "Sleep", ir.VoidType(), values[0])
        else:
            _call(builder, "usleep", _I32, builder.mul(values[0], _I32(1000)))

    return types.void(types.int32), lower


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@intrinsic
def load_acquire(_typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, values), "acquire", 8)

    return types.int64(types.int64[::1], types.intp), lower


@intrinsic
def store_release(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _element(context, builder, signature, values), "release", 8)

    return types.void(types.int64[::1], types.intp, types.int64), lower


@intrinsic
def fence(_typing: Any) -> Any:
    def lower(_context: Any, builder: Any, *_: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), lower


def _control_register(builder: Any, name: str, value: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, value)
    if _X86:
        pointer = builder.bitcast(slot, cgutils.voidptr_t)
        _call(builder, f"llvm.x86.sse.{name}", ir.VoidType(), pointer)
    return builder.load(slot)


@intrinsic
def flush_denormals(_typing: Any) -> Any:
    """Make this thread treat denormals, slow on x86, as zero. Returns the mode to restore."""

    def lower(_context: Any, builder: Any, *_: Any) -> Any:
        mode = _control_register(builder, "stmxcsr", _I32(0))
        _control_register(builder, "ldmxcsr", builder.or_(mode, _I32(0x8040)))
        return mode

    return types.int32(), lower


@intrinsic
def restore_denormals(_typing: Any, mode: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        _control_register(builder, "ldmxcsr", values[0])

    return types.void(types.int32), lower


@intrinsic
def call_entry(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call the `Entry` at an address with a tuple of int64 (a record goes as its address).

    The entry must return `int`. Its code is not linked in, so the two compile separately.
    """

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        items = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(_I64, [_I64] * len(items))
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), items)

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), lower
