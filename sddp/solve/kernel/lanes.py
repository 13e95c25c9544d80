"""Eight numbers at a time, and bare addresses: the two things that kernels add to numba.

`Lanes` have the usual arithmetic and comparisons. LLVM maps them to the processor's widest
registers. Loops over them need no remainder, as all vectors are padded, and their sums are in a
fixed order. They also compile much faster than loops that LLVM must vectorise itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sddp.compile.layout import LANES

HALF = LANES // 2
_WORD = ir.IntType(32)
_FLOATS, _FLAGS, _WORDS = (
    ir.VectorType(element, LANES) for element in (ir.DoubleType(), ir.IntType(1), _WORD)
)


class LanesType(types.Type):
    """Of floats, or of the flags that a comparison gives."""


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _FLOATS if kind == lanes else _FLAGS)


lanes, flags = LanesType("Lanes"), LanesType("Flags")


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    single = builder.insert_element(empty, scalar, _WORD(0))
    return builder.shuffle_vector(single, empty, ir.Constant(_WORDS, None))


def _as_lanes(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """A single number stands for itself in every lane."""
    return [
        value
        if isinstance(kind, LanesType)
        else _repeat(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Any, result: LanesType, forms: Any, emit: Callable[..., Any]) -> None:
    def typer(*kinds: Any) -> Any:
        return result if any(isinstance(kind, LanesType) for kind in kinds) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_lanes(context, builder, signature.args, values))

    fixed = (lambda a: typer(a)) if len(forms[0]) == 1 else (lambda a, b: typer(a, b))
    type_callable(function)(lambda _: fixed)
    for form in forms:
        lower_builtin(function, *form)(generate)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", second, first), second, first)


def _define_operators() -> None:
    one = [(LanesType,)]
    two = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for name, method in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for function in (name, f"i{name}"):
            _define(getattr(operator, function), lanes, two, getattr(ir.IRBuilder, method))
    for name, sign in (("lt", "<"), ("le", "<="), ("eq", "=="), ("ge", ">="), ("gt", ">")):
        _define(getattr(operator, name), flags, two, lambda b, *x, s=sign: b.fcmp_ordered(s, *x))
    _define(operator.ne, flags, two, lambda b, *x: b.fcmp_unordered("!=", *x))
    _define(operator.and_, flags, two[:1], ir.IRBuilder.and_)
    _define(operator.or_, flags, two[:1], ir.IRBuilder.or_)
    _define(operator.invert, flags, one, ir.IRBuilder.not_)
    _define(abs, lanes, one, lambda b, x: _call(b, f"llvm.fabs.v{LANES}f64", _FLOATS, x))


_define_operators()


def _lanewise(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_lanes(context, builder, signature.args, values))

    return generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return lanes(number), _lanewise(lambda builder, value: value)


@intrinsic
def counting(_: Any, start: Any) -> Any:
    """start, start + 1, and so on."""
    steps = ir.Constant(_FLOATS, [float(lane) for lane in range(LANES)])
    return lanes(start), _lanewise(lambda builder, value: builder.fadd(value, steps))


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """Where `second` is NaN it is `first`, as in `smaller`."""
    return lanes(first, second), _lanewise(_larger)


@intrinsic
def smaller(_: Any, first: Any, second: Any) -> Any:
    return lanes(first, second), _lanewise(_smaller)


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return lanes(flags, chosen, otherwise), _lanewise(ir.IRBuilder.select)


def _folding(join: Callable[..., Any]) -> Any:
    def fold(builder: Any, value: Any) -> Any:
        for shift in (4, 2, 1):
            order = ir.Constant(_WORDS, [(lane + shift) % LANES for lane in range(LANES)])
            value = join(builder, value, builder.shuffle_vector(value, value, order))
        return builder.extract_element(value, _WORD(0))

    return types.float64(lanes), _lanewise(fold)


@intrinsic
def total(_: Any, values: Any) -> Any:
    return _folding(ir.IRBuilder.fadd)


@intrinsic
def largest(_: Any, values: Any) -> Any:
    return _folding(_larger)


@intrinsic
def smallest(_: Any, values: Any) -> Any:
    return _folding(_smaller)


def _bits(builder: Any, condition: Any) -> Any:
    return builder.zext(builder.bitcast(condition, ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def some(_: Any, condition: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        return builder.icmp_unsigned("!=", _bits(builder, value), ir.IntType(64)(0))

    return types.boolean(flags), _lanewise(emit)


def _address(builder: Any, pointer: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())


@intrinsic
def append_flagged(_: Any, places: Any, count: Any, condition: Any, start: Any) -> Any:
    """Extend a list of `count` places by start + each flagged lane. Returns its new length."""
    packed = [
        sum(lane << 8 * rank for rank, lane in enumerate(k for k in range(LANES) if bits >> k & 1))
        for bits in range(2**LANES)
    ]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places, count, condition, start = values
        bits, octets = _bits(builder, condition), ir.VectorType(ir.IntType(8), LANES)
        constant = ir.Constant(ir.ArrayType(bits.type, len(packed)), packed)
        table = cgutils.global_constant(builder.module, "flagged_lanes", constant)
        entry = builder.load(builder.gep(table, [_WORD(0), bits]))
        found = builder.zext(builder.bitcast(entry, octets), _WORDS)
        found = builder.add(found, _repeat(builder, builder.trunc(start, _WORD)))
        builder.store(found, _address(builder, places, count, _WORDS), align=4)
        return builder.add(count, builder.ctpop(bits))

    return types.int64(types.CPointer(types.int32), types.int64, flags, types.int64), generate


@intrinsic
def load(_: Any, vector: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, values[0], values[1], _FLOATS), align=8)

    return lanes(types.CPointer(types.float64), types.int64), generate


@intrinsic
def load_singles(_: Any, vector: Any, start: Any) -> Any:
    """Eight numbers in single precision, which take the room of four."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(builder, values[0], values[1], ir.VectorType(ir.FloatType(), LANES))
        return builder.fpext(builder.load(address, align=4), _FLOATS)

    return lanes(types.CPointer(types.float64), types.int64), generate


@intrinsic
def store(_: Any, vector: Any, start: Any, numbers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (stored,) = _as_lanes(context, builder, signature.args[2:], values[2:])
        builder.store(stored, _address(builder, values[0], values[1], _FLOATS), align=8)

    return types.void(types.CPointer(types.float64), types.int64, numbers), generate


_HALF = ir.VectorType(ir.DoubleType(), HALF)


def _picking(*lanes: int) -> Any:
    return ir.Constant(ir.VectorType(_WORD, len(lanes)), list(lanes))


@intrinsic
def load_halves(_: Any, vector: Any, first: Any, second: Any) -> Any:
    """Four numbers from each of two starts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, *starts = values
        halves = (builder.load(_address(builder, vector, at, _HALF), align=8) for at in starts)
        return builder.shuffle_vector(*halves, _picking(*range(LANES)))

    return lanes(types.CPointer(types.float64), types.int64, types.int64), generate


@intrinsic
def store_halves(_: Any, vector: Any, first: Any, second: Any, numbers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, *starts, numbers = values
        for start, lane in zip(starts, (0, HALF), strict=True):
            half = builder.shuffle_vector(numbers, numbers, _picking(*range(lane, lane + HALF)))
            builder.store(half, _address(builder, vector, start, _HALF), align=8)

    return types.void(types.CPointer(types.float64), types.int64, types.int64, lanes), generate


@intrinsic
def add_at(_: Any, vector: Any, places: Any, numbers: Any) -> Any:
    """vector[places[lane]] += numbers[lane], in turn."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, places, numbers = values
        for lane in map(_WORD, range(LANES)):
            address = builder.gep(vector, [builder.load(builder.gep(places, [lane]))])
            added = builder.fadd(builder.load(address), builder.extract_element(numbers, lane))
            builder.store(added, address)

    return types.void(types.CPointer(types.float64), places, lanes), generate


@intrinsic
def row_of(_: Any, array: Any, index: Any) -> Any:
    """The address of `array[index]`. Unlike a view, it fits in one register."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = context.make_array(array)(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(parts.strides, 0))
        start = builder.bitcast(parts.data, ir.IntType(8).as_pointer())
        return builder.bitcast(builder.gep(start, [offset]), parts.data.type)

    return types.CPointer(array.dtype)(array, types.int64), generate


@intrinsic
def shifted(_: Any, vector: Any, offset: Any) -> Any:
    """The address of `vector[offset]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], values[1:])

    return vector(vector, types.int64), generate


@intrinsic
def same_address(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_unsigned("==", *values)

    return types.boolean(first, second), generate


@intrinsic
def prefetch(_: Any, vector: Any, offset: Any) -> Any:
    """Ask the processor to bring `vector[offset]` into its cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(builder, values[0], values[1], ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _WORD(0), _WORD(3), _WORD(1))

    return types.void(vector, types.int64), generate
