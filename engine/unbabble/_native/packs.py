"""SIMD numbers for kernels: a pack is eight float32, a complex pack is two of them.

A kernel indexes an array of packs and does arithmetic on the elements as if they were scalars, so
it handles eight bins at once and cannot fail to vectorise. Scalars broadcast. NumPy sees the same
memory with trailing axes (8,) for packs and (2, 8) for complex packs.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

LANES = 8
Pack = Any  # exists only inside kernels

_I32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_I32, LANES)
_FUSE = ("contract",)


class _PackType(types.Type):
    pass


class _ComplexPackType(types.Type):
    pass


PACK, COMPLEX_PACK = _PackType("Pack"), _ComplexPackType("ComplexPack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@register_model(_ComplexPackType)
class _ComplexPackModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("real", PACK), ("imag", PACK)])


make_attribute_wrapper(_ComplexPackType, "real", "real")
make_attribute_wrapper(_ComplexPackType, "imag", "imag")

# Below, a number is the list of its LLVM vectors: [real] or [real, imaginary].
_Parts = list[Any]


def _is_complex(kind: Any) -> bool:
    return kind == COMPLEX_PACK or isinstance(kind, types.Complex)


def _widest(*kinds: Any) -> Any:
    return COMPLEX_PACK if any(map(_is_complex, kinds)) else PACK


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTEGERS, list(lanes)))


def _split(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    scalar = isinstance(kind, types.Number)
    if scalar:
        narrow = types.complex64 if _is_complex(kind) else types.float32
        value = context.cast(builder, value, kind, narrow)
    parts = [builder.extract_value(value, i) for i in (0, 1)] if _is_complex(kind) else [value]
    if scalar:
        parts = [builder.insert_element(_VECTOR(None), part, _I32(0)) for part in parts]
        parts = [_shuffle(builder, part, part, [0] * LANES) for part in parts]
    return parts


def _join(builder: Any, parts: _Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _lowering(emit: Callable[..., _Parts]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return _join(builder, emit(builder, *(_split(context, builder, *pair) for pair in pairs)))

    return lower


def _add(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    common = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return common + max(a, b, key=len)[len(common) :]


def _negate(builder: Any, a: _Parts) -> _Parts:
    return [builder.fneg(x) for x in a]


def _subtract(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return _add(builder, a, _negate(builder, b))


def _multiply(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return _add(builder, terms[:2], [builder.fneg(terms[3]), terms[2]])


def _conjugate(builder: Any, a: _Parts) -> _Parts:
    return a[:1] + _negate(builder, a[1:])


def _power(builder: Any, a: _Parts) -> _Parts:
    return _multiply(builder, a, _conjugate(builder, a))[:1]


def _divide(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    if len(b) == 2:
        a, b = _multiply(builder, a, _conjugate(builder, b)), _power(builder, b)
    return [builder.fdiv(x, b[0]) for x in a]


def _define_operator(emit: Callable[..., _Parts], *operators: Any) -> None:
    def typer(a: Any, b: Any) -> Any:
        others = [kind for kind in (a, b) if kind not in (PACK, COMPLEX_PACK)]
        if len(others) < 2 and all(isinstance(kind, types.Number) for kind in others):
            return _widest(a, b)
        return None

    for function in operators:
        type_callable(function)(lambda _context: typer)
        for packed in (_PackType, _ComplexPackType):
            lower_builtin(function, types.Number, packed)(_lowering(emit))
            for other in (_PackType, _ComplexPackType, types.Number):
                lower_builtin(function, packed, other)(_lowering(emit))


_define_operator(_add, operator.add, operator.iadd)
_define_operator(_subtract, operator.sub, operator.isub)
_define_operator(_multiply, operator.mul, operator.imul)
_define_operator(_divide, operator.truediv, operator.itruediv)


@intrinsic
def pack(_typing: Any, value: Any) -> Any:
    """A real or complex scalar in every lane."""
    return _widest(value)(value), _lowering(lambda _builder, a: a)


@intrinsic
def complex_pack(_typing: Any, real: Any, imag: Any) -> Any:
    return COMPLEX_PACK(real, imag), _lowering(lambda _builder, a, b: a + b)


@intrinsic
def conj(_typing: Any, value: Any) -> Any:
    return value(value), _lowering(_conjugate)


@intrinsic
def times_i(_typing: Any, value: Any) -> Any:
    return value(value), _lowering(lambda builder, a: [builder.fneg(a[1]), a[0]])


@intrinsic
def power(_typing: Any, value: Any) -> Any:
    """The squared magnitude."""
    return PACK(value), _lowering(_power)


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    def emit(builder: Any, a: _Parts) -> _Parts:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return [builder.call(root, a)]

    return PACK(value), _lowering(emit)


@intrinsic
def log(_typing: Any, value: Any) -> Any:
    """The natural logarithm of positive, normal numbers, to about 1e-7."""

    def emit(builder: Any, a: _Parts) -> _Parts:
        def constant(number: float, kind: Any = _VECTOR) -> _Parts:
            return [ir.Constant(kind, [number] * LANES)]

        # value = 2^exponent * mantissa with the mantissa in [√½, √2), then the series of artanh.
        bits, shift = builder.bitcast(a[0], _INTEGERS), constant(23, _INTEGERS)[0]
        exponent = builder.ashr(builder.sub(bits, constant(0x3F3504F3, _INTEGERS)[0]), shift)
        mantissa = [builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _VECTOR)]
        above, below = _add(builder, mantissa, constant(-1)), _add(builder, mantissa, constant(1))
        ratio = _divide(builder, above, below)
        square, series = _multiply(builder, ratio, ratio), constant(2 / 7)
        for term in (2 / 5, 2 / 3, 2):
            series = _add(builder, _multiply(builder, series, square), constant(term))
        octaves = _multiply(builder, [builder.sitofp(exponent, _VECTOR)], constant(0.69314718056))
        return _add(builder, octaves, _multiply(builder, series, ratio))

    return PACK(value), _lowering(emit)


def _select(builder: Any, a: _Parts, b: _Parts, yes: _Parts, no: _Parts) -> _Parts:
    above = builder.fcmp_ordered(">", a[0], b[0])
    return [builder.select(above, x, y) for x, y in zip(yes, no, strict=True)]


@intrinsic
def if_above(_typing: Any, value: Any, limit: Any, yes: Any, no: Any) -> Any:
    """Lane by lane, `yes if value > limit else no`; NaN gives `no`."""
    return _widest(yes)(value, limit, yes, no), _lowering(_select)


@intrinsic
def at_least(_typing: Any, value: Any, limit: Any) -> Any:
    """Lane by lane, the greater of the two; NaN gives `limit`."""
    return PACK(value, limit), _lowering(lambda builder, a, b: _select(builder, a, b, a, b))


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    """The sum of a real pack's lanes."""

    def emit(builder: Any, a: _Parts) -> _Parts:
        for span in (4, 2, 1):
            a = _add(builder, a, [_shuffle(builder, a[0], a[0], [i ^ span for i in range(LANES)])])
        return [builder.extract_element(a[0], _I32(0))]

    return types.float32(PACK), _lowering(emit)


def shuffler(*lanes: int) -> Callable[[Pack, Pack], Pack]:
    """A kernel function that picks these lanes from two packs, the second counting from 8."""

    def emit(builder: Any, a: _Parts, b: _Parts) -> _Parts:
        return [_shuffle(builder, x, y, lanes) for x, y in zip(a, b, strict=True)]

    @intrinsic
    def shuffle(_typing: Any, first: Any, second: Any) -> Any:
        return first(first, second), _lowering(emit)

    return shuffle


@intrinsic
def transpose(_typing: Any, rows: Any) -> Any:
    """Transpose a tuple of eight complex packs."""
    rounds = [  # the three rounds that AVX does in one instruction per result
        (1, (0, 8, 1, 9, 4, 12, 5, 13), 2),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), 2),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), 4),
    ]

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        items = cgutils.unpack_tuple(builder, values[0])
        grid = [_split(context, builder, COMPLEX_PACK, item) for item in items]
        for span, lanes, offset in rounds:
            grid = [
                [
                    _shuffle(builder, x, y, [lane + offset * bool(i & span) for lane in lanes])
                    for x, y in zip(grid[i & ~span], grid[i | span], strict=True)
                ]
                for i in range(LANES)
            ]
        columns = [_join(builder, grid[i]) for i in (0, 2, 1, 3, 4, 6, 5, 7)]
        return context.make_tuple(builder, rows, columns)

    return rows(rows), lower
