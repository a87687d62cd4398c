"""Eight float64 values as one Numba value, for loops too short for the auto-vectorizer.

The operations are portable LLVM: one register with AVX-512, two with AVX2, four with NEON.
Arrays must be contiguous, and a position counts elements from the start of the array.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from kstarnn._runtime.numba_adapter import code_generation_helpers
from kstarnn._runtime.target import TARGET

WIDTH = 8

# On ARM a masked load becomes a branch for each lane, so it is kept for the ends of arrays.
_MASKS_ARE_CHEAP = not TARGET.is_arm

# Untyped, since Numba's annotations count the typing context among a caller's arguments.
intrinsic: Any = extending.intrinsic
cgutils = code_generation_helpers()

I32, I64, F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_VECTOR = ir.VectorType(F64, WIDTH)
_MASK = ir.VectorType(ir.IntType(1), WIDTH)


class VectorType(types.Type):
    """The Numba type of a value that LLVM holds as one vector."""

    def __init__(self, llvm_type: Any) -> None:
        self.llvm_type = llvm_type
        super().__init__(name=f"Vector{llvm_type}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm_type)


_lanes = VectorType(_VECTOR)


def call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    """Emit a call to the LLVM intrinsic `name`."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **options)


def broadcast(builder: Any, value: Any, width: int) -> Any:
    """Emit a vector of `width` copies of `value`."""
    empty = ir.VectorType(value.type, width)(ir.Undefined)
    first = builder.insert_element(empty, value, I32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(I32, width)(None))


def address(context: Any, builder: Any, kind: Any, array: Any, at: Any, width: int) -> Any:
    """Emit a pointer to `width` elements of `array`, from position `at`."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _widen(builder: Any, vector: Any) -> Any:
    return vector if vector.type == _VECTOR else builder.fpext(vector, _VECTOR)


def _mask(builder: Any, bits: Any) -> Any:
    return builder.bitcast(builder.trunc(bits, ir.IntType(WIDTH)), _MASK)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        value
        if kind == _lanes
        else broadcast(builder, context.cast(builder, value, kind, types.float64), WIDTH)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _operation(result: Any, arity: int, emit: Callable[..., Any]) -> Any:
    """Define an operation whose operands are lanes, or numbers that stand in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    typers: dict[int, Callable[..., Any]] = {
        1: lambda typing, a: (result(a), generate),
        2: lambda typing, a, b: (result(a, b), generate),
        3: lambda typing, a, b, c: (result(a, b, c), generate),
    }
    return intrinsic(typers[arity])


def _elementwise(name: str, arity: int) -> Any:
    return _operation(_lanes, arity, lambda b, *v: call(b, f"llvm.{name}.v8f64", _VECTOR, *v))


def _pick(comparison: str) -> Any:
    return _operation(_lanes, 2, lambda b, x, y: b.select(b.fcmp_ordered(comparison, x, y), x, y))


def _compare(comparison: str) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(comparison, x, y), ir.IntType(WIDTH))
        return builder.zext(bits, I64)

    return _operation(types.int64, 2, emit)


def _reduce(name: str, *start: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        flags = ("reassoc", "nnan", "nsz")
        return call(builder, f"llvm.vector.reduce.{name}.v8f64", F64, *start, x, fastmath=flags)

    return _operation(types.float64, 1, emit)


def _operator(symbol: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature.args, values))

    type_callable(symbol)(lambda typing: lambda x, y: _lanes if _lanes in (x, y) else None)
    for kinds in ((_lanes, _lanes), (_lanes, types.Float), (types.Float, _lanes)):
        lower_builtin(symbol, *kinds)(generate)


splat = _operation(_lanes, 1, lambda b, x: x)
absolute, sqrt = _elementwise("fabs", 1), _elementwise("sqrt", 1)
rounded = _elementwise("rint", 1)
multiply_add = _elementwise("fmuladd", 3)
maximum, minimum = _pick(">"), _pick("<")
at_most, below = _compare("<="), _compare("<")  # Bit i of the result is lane i.
total, lowest, highest = _reduce("fadd", F64(-0.0)), _reduce("fmin"), _reduce("fmax")
_operator(operator.add, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """Read eight float32 or float64 elements."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, array, values[0], values[1], WIDTH)
        return _widen(builder, builder.load(pointer, align=4))

    return _lanes(array, types.int64), generate


def _load_some(builder: Any, pointer: Any, bits: int, count: Any, fill: Any) -> Any:
    places, vector = ir.VectorType(I64, WIDTH)(list(range(WIDTH))), pointer.type.pointee
    mask = builder.icmp_signed("<", places, broadcast(builder, count, WIDTH))
    read = call(
        builder, f"llvm.masked.load.v8f{bits}.p0", vector, pointer, I32(4), mask, vector(None)
    )
    return builder.select(mask, _widen(builder, read), broadcast(builder, fill, WIDTH))


@intrinsic
def load_until(typing: Any, array: Any, at: Any, stop: Any, fill: Any) -> Any:
    """Like `load`, but positions from `stop` on are not touched and read as `fill`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, array, values[0], values[1], WIDTH)
        left = builder.sub(values[2], values[1])
        if _MASKS_ARE_CHEAP:
            return _load_some(builder, pointer, array.dtype.bitwidth, left, values[3])
        result = cgutils.alloca_once(builder, _VECTOR)
        full = builder.icmp_signed(">=", left, I64(WIDTH))
        with builder.if_else(full, likely=True) as (whole, part):
            with whole:
                builder.store(_widen(builder, builder.load(pointer, align=4)), result)
            with part:
                some = _load_some(builder, pointer, array.dtype.bitwidth, left, values[3])
                builder.store(some, result)
        return builder.load(result)

    return _lanes(array, types.int64, types.int64, types.float64), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    """Write eight elements. An array of small integers takes whole numbers that fit it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, array, values[0], values[1], WIDTH)
        result = values[2]
        if isinstance(array.dtype, types.Integer):
            whole = builder.fptosi(result, ir.VectorType(I32, WIDTH))
            result = builder.trunc(whole, pointer.type.pointee)
        builder.store(result, pointer, align=1)

    return types.void(array, types.int64, vector), generate


@intrinsic
def choose(typing: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes whose bit is set and `other` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature.args[1:], values[1:])
        return builder.select(_mask(builder, values[0]), *operands)

    return _lanes(types.int64, chosen, other), generate


@functools.cache
def _orders(count: int) -> Any:
    """For each choice among `count` lanes of a 256-bit register, their words and then any."""
    table = bytearray()
    for bits in range(1 << count):
        table += bytes(word for word in range(8) if bits >> word * count // 8 & 1).ljust(8, b"\0")
    return cgutils.make_bytearray(table)


def _store_permuted(context: Any, builder: Any, vector: Any, bits: Any, pointer: Any) -> None:
    count, words = vector.type.count, ir.VectorType(I32, 8)
    table = context.insert_unique_const(builder.module, f".orders{count}", _orders(count))
    table = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
    order = builder.zext(builder.load(builder.gep(table, [bits]), align=1), words)
    packed = call(builder, "llvm.x86.avx2.permd", words, builder.bitcast(vector, words), order)
    builder.store(packed, builder.bitcast(pointer, words.as_pointer()), align=4)


def _store_chosen(context: Any, builder: Any, vector: Any, bits: Any, pointer: Any) -> None:
    whole = vector.type != _VECTOR
    if not TARGET.has("avx2") or TARGET.has("avx512f"):
        name = f"llvm.experimental.vector.compress.v8{'i32' if whole else 'f64'}"
        packed = call(
            builder, name, vector.type, vector, _mask(builder, bits), vector.type(ir.Undefined)
        )
        builder.store(packed, pointer, align=4)
    elif whole:  # With AVX2, LLVM would move one lane at a time.
        _store_permuted(context, builder, vector, builder.and_(bits, I64(255)), pointer)
    else:
        pointer = builder.bitcast(pointer, F64.as_pointer())
        for start in (0, 4):
            picks = ir.VectorType(I32, 4)(list(range(start, start + 4)))
            half_bits = builder.and_(builder.lshr(bits, I64(start)), I64(15))
            _store_permuted(
                context, builder, builder.shuffle_vector(vector, vector, picks), half_bits, pointer
            )
            pointer = builder.gep(pointer, [builder.ctpop(half_bits)])


@intrinsic
def pack(typing: Any, array: Any, at: Any, vector: Any, bits: Any) -> Any:
    """Write the lanes whose bit is set, side by side. Eight elements may be overwritten."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, array, values[0], values[1], WIDTH)
        _store_chosen(context, builder, values[2], values[3], pointer)

    return types.void(array, types.int64, vector, types.int64), generate


@intrinsic
def pack_integers(typing: Any, array: Any, at: Any, source: Any, start: Any, bits: Any) -> Any:
    """Like `pack`, for int32 elements of `source` from `start`. It reads only the chosen."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin = address(context, builder, source, values[2], values[3], WIDTH)
        vector, mask = origin.type.pointee, _mask(builder, values[4])
        read = call(
            builder, "llvm.masked.load.v8i32.p0", vector, origin, I32(4), mask, vector(None)
        )
        pointer = address(context, builder, array, values[0], values[1], WIDTH)
        _store_chosen(context, builder, read, values[4], pointer)

    return types.void(array, types.int64, source, types.int64, types.int64), generate


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    """Count the set bits."""
    return types.int64(types.int64), lambda c, builder, s, values: builder.ctpop(values[0])


@intrinsic
def first_bit(typing: Any, bits: Any) -> Any:
    """Find the lowest set bit, of which there must be one."""
    defined = cgutils.true_bit
    return types.int64(types.int64), lambda c, builder, s, values: builder.cttz(values[0], defined)
