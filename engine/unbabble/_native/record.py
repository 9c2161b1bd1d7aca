"""Named state that Python owns and compiled code reaches through one pointer.

    class Meter(Record):
        count: int
        levels: Floats1

A field is an `int`, a `float`, an array type from `arrays`, or another record. Python and kernels
both use plain attribute syntax. Numbers start at zero. Arrays and records are bound once, from
Python, before compiled code runs; the compiler relies on that.
"""

from typing import Annotated, Any, ClassVar, Self, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from unbabble._native.arrays import View, zeros
from unbabble._native.fingerprint import digest
from unbabble._native.packs import COMPLEX_PACK, LANES, PACK

CUnsignedLong = Annotated[int, types.ulong]  # for arguments from C: 32 bits on Windows

_SLOT = ir.IntType(64)
_PACK_AXES = {PACK: (LANES,), COMPLEX_PACK: (2, LANES)}


class RecordType(types.Type):
    """A pointer to 64-bit slots: one per number or record, and 1 + axes per array."""

    def __init__(self, name: str, kinds: dict[str, Any]) -> None:
        super().__init__(name)
        self.fields: dict[str, tuple[int, Any]] = {}
        self.slots = 0
        for field, kind in kinds.items():
            self.fields[field] = self.slots, kind
            self.slots += 1 + getattr(kind, "ndim", 0)
        layout = [(field, getattr(kind, "digest", kind.name)) for field, kind in kinds.items()]
        self.digest = digest(name, layout)

    @property
    def key(self) -> str:
        """Numba takes types with equal keys for one, as it must not a reloaded, changed record."""
        return self.digest


def numba_type(annotation: Any) -> Any:
    """The Numba type of a field's or an argument's annotation."""
    plain = {int: types.int64, float: types.float64, type(None): types.void}
    if annotation in plain:
        return plain[annotation]
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    return annotation._numba_type_


class Record:
    _numba_type_: ClassVar[Any]
    _slots: np.ndarray

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        kinds = {name: numba_type(hint) for name, hint in hints.items() if name[0] != "_"}
        cls._numba_type_ = RecordType(f"{cls.__module__}.{cls.__qualname__}", kinds)

    def __new__(cls, *_args: Any, **_kwargs: Any) -> Self:
        record = super().__new__(cls)
        vars(record)["_slots"] = zeros(cls._numba_type_.slots, dtype=np.int64)
        return record

    @property
    def address(self) -> int:
        return int(self._slots.ctypes.data)

    def buffers(self) -> dict[str, np.ndarray]:
        """Views of the memory of each number and array, but not of other records."""
        return {
            name: vars(self)[name]
            if isinstance(kind, types.Array)
            else self._slots.view(kind.name)[slot : slot + 1]
            for name, (slot, kind) in self._numba_type_.fields.items()
            if not isinstance(kind, RecordType)
        }

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):  # for Python alone
            vars(self)[name] = value
            return
        slot, kind = self._numba_type_.fields[name]
        if kind in (types.int64, types.float64):
            self._slots.view(kind.name)[slot] = value
            return
        if isinstance(kind, types.Array):
            lanes = _PACK_AXES.get(kind.dtype, ())
            dtype = "float32" if lanes else kind.dtype.name
            fits = value.ndim == kind.ndim + len(lanes) and value.shape[kind.ndim :] == lanes
            if not (fits and value.dtype == dtype and value.flags.c_contiguous):
                raise TypeError(f"{name} must be {kind}, not {value.dtype} {value.shape}")
            self._slots[slot : slot + 1 + kind.ndim] = value.ctypes.data, *value.shape[: kind.ndim]
        elif value._numba_type_ == kind:
            self._slots[slot] = value.address
        else:
            raise TypeError(f"{name} must be {kind}, not {type(value).__name__}")
        vars(self)[name] = value  # keeps the memory alive

    def __getattr__(self, name: str) -> Any:
        slot, kind = self._numba_type_.fields.get(name, (0, None))
        if kind not in (types.int64, types.float64):
            raise AttributeError(name)
        return self._slots.view(kind.name)[slot].item()


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _SLOT.as_pointer())


@infer_getattr
class _RecordAttributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


def _slot(builder: Any, record: Any, slot: int, kind: Any = _SLOT) -> Any:
    return builder.bitcast(builder.gep(record, [_SLOT(slot)]), kind.as_pointer())


def _load_fixed(builder: Any, record: Any, slot: int, kind: Any = _SLOT) -> Any:
    loaded = builder.load(_slot(builder, record, slot, kind))
    loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    return loaded


def array_field(context: Any, builder: Any, record: RecordType, value: Any, name: str) -> View:
    slot, kind = record.fields[name]
    data = _load_fixed(builder, value, slot, context.get_data_type(kind.dtype).as_pointer())
    shape = [_load_fixed(builder, value, slot + 1 + axis) for axis in range(kind.ndim)]
    for length in shape:
        length.set_metadata("range", builder.module.add_metadata([_SLOT(0), _SLOT(2**48)]))
    return View(data, shape)


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: RecordType, value: Any, name: str) -> Any:
    slot, kind = record.fields[name]
    if isinstance(kind, types.Array):
        return array_field(context, builder, record, value, name).build(context, builder, kind)
    if isinstance(kind, RecordType):
        return _load_fixed(builder, value, slot, context.get_value_type(kind))
    return builder.load(_slot(builder, value, slot, context.get_value_type(kind)))


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    slot, kind = signature.args[0].fields[name]
    if kind not in (types.int64, types.float64):
        raise TypeError(f"a kernel cannot rebind {name}")
    value = context.cast(builder, values[1], signature.args[1], kind)
    builder.store(value, _slot(builder, values[0], slot, value.type))


@unbox(RecordType)
def _unbox_record(kind: RecordType, record: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(record, "address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(unboxer.builder.bitcast(pointer, unboxer.context.get_value_type(kind)))
