"""The array types that records and kernels declare, and how to allocate and view them."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from unbabble._native.packs import COMPLEX_PACK, LANES, PACK


def _packed(kind: Any, axes: int) -> Any:
    return types.Array(kind, axes, "C", aligned=False)  # a view may start at any sample


Ints1 = Annotated[np.ndarray, types.int64[::1]]
Ints2 = Annotated[np.ndarray, types.int64[:, ::1]]
Floats1 = Annotated[np.ndarray, types.float32[::1]]
Floats2 = Annotated[np.ndarray, types.float32[:, ::1]]
Floats3 = Annotated[np.ndarray, types.float32[:, :, ::1]]
Floats4 = Annotated[np.ndarray, types.float32[:, :, :, ::1]]
Doubles1 = Annotated[np.ndarray, types.float64[::1]]
Doubles2 = Annotated[np.ndarray, types.float64[:, ::1]]
Complexes2 = Annotated[np.ndarray, types.complex64[:, ::1]]
Complexes3 = Annotated[np.ndarray, types.complex64[:, :, ::1]]
Packs1 = Annotated[np.ndarray, _packed(PACK, 1)]
Packs2 = Annotated[np.ndarray, _packed(PACK, 2)]
Packs3 = Annotated[np.ndarray, _packed(PACK, 3)]
ComplexPacks1 = Annotated[np.ndarray, _packed(COMPLEX_PACK, 1)]
ComplexPacks2 = Annotated[np.ndarray, _packed(COMPLEX_PACK, 2)]
ComplexPacks3 = Annotated[np.ndarray, _packed(COMPLEX_PACK, 3)]
ComplexPacks4 = Annotated[np.ndarray, _packed(COMPLEX_PACK, 4)]

_CACHE_LINE = 64


def zeros(*shape: int, dtype: Any = np.float32) -> np.ndarray:
    """Zeros on a cache line, already paged in so that the callback meets no page fault."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.full(size + _CACHE_LINE, 0, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def copy_of(values: np.ndarray | Sequence[float], dtype: Any = np.float32) -> np.ndarray:
    array = zeros(*np.shape(values), dtype=dtype)
    array[...] = values
    return array


def zero_packs(*shape: int) -> np.ndarray:
    return zeros(*shape, LANES)


def zero_complex_packs(*shape: int) -> np.ndarray:
    return zeros(*shape, 2, LANES)


def to_packs(values: np.ndarray) -> np.ndarray:
    """Real or complex (..., 8 n) to packs or complex packs (..., n)."""
    lanes = values.reshape(*values.shape[:-1], -1, LANES)
    return copy_of(np.stack([lanes.real, lanes.imag], -2) if np.iscomplexobj(values) else lanes)


class View(NamedTuple):
    """While compiling: the LLVM values that describe a C-ordered array which owns nothing."""

    data: Any
    shape: list[Any]

    def build(self, context: Any, builder: Any, kind: Any) -> Any:
        """Emit it as one of Numba's arrays."""
        model = context.data_model_manager[kind]
        size = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        count, strides = self.shape[0], [size]
        for length in self.shape[:0:-1]:
            count = builder.mul(count, length, flags=["nsw"])
            strides.insert(0, builder.mul(strides[0], length))
        array = model.get_value_type()(None)
        for field, value in ("nitems", count), ("itemsize", size), ("data", self.data):
            array = builder.insert_value(array, value, model.get_field_position(field))
        for field, values in ("shape", self.shape), ("strides", strides):
            for axis, value in enumerate(values):
                array = builder.insert_value(array, value, [model.get_field_position(field), axis])
        return array


def view_of(context: Any, builder: Any, kind: Any, array: Any) -> View:
    place = context.data_model_manager[kind].get_field_position
    shape = [builder.extract_value(array, [place("shape"), axis]) for axis in range(kind.ndim)]
    return View(builder.extract_value(array, place("data")), shape)


def _make_view(context: Any, builder: Any, kind: Any, pointer: Any, shape: list[Any]) -> Any:
    data = builder.bitcast(pointer, context.get_data_type(kind.dtype).as_pointer())
    return View(data, shape).build(context, builder, kind)


def _flat_view(array: Any, result: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = view_of(context, builder, array, values[0])
        old, new = (context.get_abi_sizeof(context.get_data_type(k.dtype)) for k in (array, result))
        size = functools.reduce(builder.mul, source.shape, cgutils.intp_t(old))
        count = builder.udiv(size, cgutils.intp_t(new))
        return _make_view(context, builder, result, source.data, [count])

    return (result(array), lower) if array.layout == "C" else None


@intrinsic
def as_packs(_typing: Any, array: Any) -> Any:
    """In a kernel: any contiguous float32 or pack array, flat, as packs."""
    return _flat_view(array, _packed(PACK, 1))


@intrinsic
def as_floats(_typing: Any, array: Any) -> Any:
    """In a kernel: any contiguous float32 or pack array, flat, as float32."""
    return _flat_view(array, types.float32[::1])


@intrinsic
def address_of(_typing: Any, array: Any) -> Any:
    """In a kernel: where an array's data starts, as an integer."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.int64))

    return types.int64(array), lower


@intrinsic
def frames_at(_typing: Any, address: Any, frames: Any, channels: Any) -> Any:
    """In a kernel: the interleaved float32 at an integer address, as (frame, channel)."""
    result = types.float32[:, ::1]

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], cgutils.voidptr_t)
        return _make_view(context, builder, result, pointer, list(values[1:]))

    return result(types.int64, types.int64, types.int64), lower
