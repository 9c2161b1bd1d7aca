"""Write less LLVM than Numba does for what kernels are mostly made of: indexing and counted loops.

Numba moves every array and iterator through memory, field by field, and LLVM then spends its time
undoing that. The meaning here is Numba's own, and whatever has no short form is left to it.
"""

import operator
from collections import Counter
from typing import Any

import numba
from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.errors import LoweringError, NumbaError
from numba.core.ir_utils import get_definition, guard
from numba.core.lowering import Lower

from unbabble._native.arrays import View, view_of
from unbabble._native.record import RecordType, array_field

_INT = cgutils.intp_t
_KEEP_SIGN = operator.add, operator.iadd, operator.mul, operator.imul, operator.floordiv
_COUNTED = types.range_state64_type, types.range_iter64_type
_NEXT = types.Pair(types.int64, types.boolean)


def _is_plain(kind: Any) -> bool:
    if numba.config.BOUNDSCHECK:  # for debugging: only Numba's own indexing checks
        return False
    return type(kind) is types.Array and kind.layout == "C" and kind.ndim > 0


def _named_once(blocks: dict[int, Any]) -> set[str]:
    """Variables that need no memory: set once, on every path to each use, and written before it."""
    homes: dict[str, int] = {}
    counts, uses = Counter[str](), []
    for label, block in blocks.items():
        for statement in block.body:
            target = statement.target if isinstance(statement, ir.Assign) else None
            read = statement.list_vars()
            if target is not None:
                read.remove(target)
            uses += [(v.name, label) for v in read if homes.get(v.name) != label]
            if target is not None:
                homes[target.name] = label
                counts[target.name] += 1
    before = compute_cfg_from_blocks(blocks).dominators()
    names = {name for name, count in counts.items() if count == 1}
    return names - {
        name
        for name, label in uses
        if name in names and not (homes[name] < label and homes[name] in before.get(label, ()))
    }


class LeanLower(Lower):
    def init(self) -> None:
        self._direct = _named_once(self.func_ir.blocks)
        self._values: dict[str, Any] = {}
        self._singly_assigned_vars: set[str] = set()  # Numba's narrower form of the same idea
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            try:
                if isinstance(statement, ir.Assign):
                    self._assign(statement)
                elif not self._set_element(statement):
                    self.lower_inst(statement)
            except NumbaError:
                raise
            except Exception as error:
                raise LoweringError(f"{error} (in {statement})", self.loc) from error

    def loadvar(self, name: str) -> Any:
        if name not in self._direct:
            return self.builder.load(self.getvar(name))
        value = self._values[name]
        if isinstance(value, View):
            return value.build(self.context, self.builder, self.typeof(name))
        return value

    def _assign(self, statement: Any) -> None:
        name, source = statement.target.name, statement.value
        kind, value = self.typeof(name), None
        if isinstance(source, ir.Expr):
            value = self._short_form(kind, source)
        elif isinstance(source, ir.Var) and kind == self.typeof(source.name):
            value = self._values.get(source.name)
        elif isinstance(kind, types.Dispatcher) and isinstance(source, ir.Global):
            value = self.context.get_dummy_value()  # calls go by its type
        if value is None:
            value = self.lower_assign(kind, statement)
        if name in self._direct:
            self._values[name] = value
        else:
            if isinstance(value, View):
                value = value.build(self.context, self.builder, kind)
            self.builder.store(value, self.getvar(name))

    def _short_form(self, kind: Any, expr: Any) -> Any:
        """The expression's value, as this type; or None if Numba must write it."""
        if expr.op == "getattr":
            return self._get_attribute(kind, expr)
        if expr.op in ("getitem", "static_getitem"):
            return self._get_element(kind, expr)
        if self._calls(expr, len) and _is_plain(self.typeof(expr.args[0].name)):
            return self._view(expr.args[0]).shape[0] if kind == types.intp else None
        if expr.op == "getiter" and (self.typeof(expr.value.name), kind) == _COUNTED:
            return self._start_counting(expr)
        if expr.op == "iternext" and self.typeof(expr.value.name) == _COUNTED[1]:
            return self._count(expr) if kind == _NEXT else None
        if expr.op in ("pair_first", "pair_second") and self.typeof(expr.value.name) == _NEXT:
            pair = self.loadvar(expr.value.name)
            return self.builder.extract_value(pair, int(expr.op == "pair_second"))
        if expr.op in ("binop", "inplace_binop") and expr.fn not in (operator.pow, operator.ipow):
            expr.static_lhs = expr.static_rhs = ir.UNDEFINED  # or it searches for a special form
        return None

    def _get_attribute(self, kind: Any, expr: Any) -> Any:
        owner = self.typeof(expr.value.name)
        if isinstance(owner, RecordType) and _is_plain(kind) and kind == owner.fields[expr.attr][1]:
            record = self.loadvar(expr.value.name)
            return array_field(self.context, self.builder, owner, record, expr.attr)
        if _is_plain(owner) and expr.attr == "shape" and isinstance(kind, types.UniTuple):
            shape = self._view(expr.value).shape
            return cgutils.pack_array(self.builder, shape) if kind.dtype == types.intp else None
        return None

    def _calls(self, expr: Any, function: Any) -> bool:
        if getattr(expr, "op", None) != "call" or expr.kws or expr.vararg:
            return False
        return getattr(self.typeof(expr.func.name), "typing_key", None) is function

    def _view(self, array: Any) -> View:
        value = self._values.get(array.name)
        if isinstance(value, View):
            return value
        return view_of(
            self.context, self.builder, self.typeof(array.name), self.loadvar(array.name)
        )

    def _locate(self, array: Any, index: Any) -> View | None:
        """What integer indices pick from a contiguous array. An element has the empty shape."""
        if index is None or not _is_plain(self.typeof(array.name)):
            return None
        kind = self.typeof(index.name)
        several = isinstance(kind, types.BaseTuple)
        kinds = list(kind) if several else [kind]
        if not kinds or not all(isinstance(each, types.Integer) for each in kinds):
            return None
        builder, view, value = self.builder, self._view(array), self.loadvar(index.name)
        indices = cgutils.unpack_tuple(builder, value, len(kinds)) if several else [value]
        made = guard(get_definition, self.func_ir, index)
        items = made.items if getattr(made, "op", None) == "build_tuple" else [index] * len(kinds)
        natural, offset = [self._never_negative(item, set()) for item in items], None
        for axis, length in enumerate(view.shape):
            offset = offset and builder.mul(offset, length)
            if axis < len(kinds):
                at = self._position(kinds[axis], indices[axis], length, natural[axis])
                offset = builder.add(offset, at) if offset else at
        return View(builder.gep(view.data, [offset]), view.shape[len(kinds) :])

    def _never_negative(self, value: Any, assumed: set[str]) -> bool:
        """Of an integer, or of all that a range, its iterator or a tuple holds. False if unsure."""
        if isinstance(value, ir.Var):
            kind = self.typeof(value.name)
            if isinstance(kind, types.IntegerLiteral):
                return kind.literal_value >= 0
            if value.name in assumed:  # by induction, in a loop
                return True
            assumed.add(value.name)
            parts = self.func_ir._definitions[value.name]
            if isinstance(kind, types.Integer) and kind.bitwidth < 64:  # it might overflow
                return False
        elif not isinstance(value, ir.Expr):
            return False
        elif value.op in ("pair_first", "iternext", "getiter", "static_getitem"):
            parts = [value.value]
        elif value.op in ("binop", "inplace_binop") and value.fn in _KEEP_SIGN:
            parts = [value.lhs, value.rhs]
        elif self._calls(value, range) and len(value.args) < 3:
            return len(value.args) == 1 or self._never_negative(value.args[0], assumed)
        elif value.op == "getattr":
            return value.attr == "shape" and _is_plain(self.typeof(value.value.name))
        else:
            return self._calls(value, len)
        return bool(parts) and all(self._never_negative(part, assumed) for part in parts)

    def _position(self, kind: Any, index: Any, length: Any, natural: bool = False) -> Any:
        """Negative ones count from the end, unless it is known to be `natural`."""
        builder = self.builder
        index = self.context.cast(builder, index, kind, types.intp if kind.signed else types.uintp)
        if natural or not kind.signed:
            return index
        negative = builder.icmp_signed("<", index, _INT(0))
        return builder.select(negative, builder.add(index, length), index)

    def _get_element(self, kind: Any, expr: Any) -> Any:
        array, signature = self.typeof(expr.value.name), self.fndesc.calltypes.get(expr)
        if signature is None or signature.return_type != kind:
            return None
        index = expr.index if expr.op == "getitem" else expr.index_var
        if _is_plain(kind):
            return self._locate(expr.value, index) or self._slice(expr.value, index)
        if isinstance(kind, types.Array) or not (place := self._locate(expr.value, index)):
            return None
        return self.context.unpack_value(
            self.builder, kind, place.data, None if array.aligned else 1
        )

    def _slice(self, array: Any, index: Any) -> View | None:
        """`array[start:stop]`, clamped to the array."""
        if index is None or self.typeof(index.name) != types.slice2_type:
            return None
        if not _is_plain(self.typeof(array.name)):
            return None
        builder, view, bounds = self.builder, self._view(array), self.loadvar(index.name)
        length, *inner = view.shape

        def clamp(field: int, least: Any) -> Any:
            at = self._position(types.intp, builder.extract_value(bounds, field), length)
            at = builder.select(builder.icmp_signed("<", at, least), least, at)
            return builder.select(builder.icmp_signed("<", at, length), at, length)

        offset = start = clamp(0, _INT(0))
        for each in inner:
            offset = builder.mul(offset, each)
        return View(builder.gep(view.data, [offset]), [builder.sub(clamp(1, start), start), *inner])

    def _set_element(self, statement: Any) -> bool:
        if not isinstance(statement, ir.SetItem | ir.StaticSetItem):
            return False
        index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
        array = self.typeof(statement.target.name)
        place = self._locate(statement.target, index)
        if place is None or place.shape:
            return False
        given, taken = self.typeof(statement.value.name), self.fndesc.calltypes[statement].args[2]
        value = self.context.cast(self.builder, self.loadvar(statement.value.name), given, taken)
        value = self.context.cast(self.builder, value, taken, array.dtype)
        self.context.pack_value(
            self.builder, array.dtype, value, place.data, None if array.aligned else 1
        )
        return True

    def _start_counting(self, expr: Any) -> Any:
        """Numba's iterator over a range with no step: its next value, stop, step and count."""
        call = guard(get_definition, self.func_ir, expr.value)
        if not self._calls(call, range) or len(call.args) > 2:
            return None
        builder, state = self.builder, self.loadvar(expr.value.name)
        start, stop = builder.extract_value(state, 0), builder.extract_value(state, 1)
        position, count = cgutils.alloca_once(builder, _INT), cgutils.alloca_once(builder, _INT)
        builder.store(start, position)
        builder.store(builder.sub(stop, start), count)
        return cgutils.make_anonymous_struct(builder, [position, stop, _INT(1), count])

    def _count(self, expr: Any) -> Any:
        """The next value, and whether there is one."""
        builder, iterator = self.builder, self.loadvar(expr.value.name)
        position, step, count = (builder.extract_value(iterator, field) for field in (0, 2, 3))
        value, left = builder.load(position), builder.load(count)
        builder.store(builder.add(value, step, flags=["nsw"]), position)
        builder.store(builder.sub(left, _INT(1), flags=["nsw"]), count)
        return cgutils.make_anonymous_struct(
            builder, [value, builder.icmp_signed(">", left, _INT(0))]
        )
