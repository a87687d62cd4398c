"""A register of bytes as one Numba value, with the few operations that evaluate a tree.

The operations are portable LLVM, except for the byte shuffle, which has a plain fallback.
Arrays must be contiguous, and a position counts elements from the start of the array.
"""

from typing import Any

from llvmlite import ir
from numba import types

from kstarnn._runtime.lanes import (
    F64,
    I32,
    I64,
    VectorType,
    address,
    broadcast,
    call,
    cgutils,
    intrinsic,
)
from kstarnn._runtime.target import TARGET

# The bytes in a register, the entries of a table that one shuffle reads, and that instruction.
if TARGET.has("avx512vbmi"):
    WIDTH, _ENTRIES, _SHUFFLE = 64, 64, "llvm.x86.avx512.permvar.qi.512"
elif TARGET.has("avx2"):
    WIDTH, _ENTRIES, _SHUFFLE = 32, 16, "llvm.x86.avx2.pshuf.b"
else:
    WIDTH, _ENTRIES, _SHUFFLE = 16, 16, "llvm.aarch64.neon.tbl1.v16i8" if TARGET.is_arm else ""

_BYTE = ir.IntType(8)
_VECTOR = ir.VectorType(_BYTE, WIDTH)
_bytes = VectorType(_VECTOR)


def _shuffle(builder: Any, entries: Any, positions: Any) -> Any:
    """Emit entries[positions]."""
    if _SHUFFLE:
        # Each half of an AVX2 register reads its own copy of the entries.
        copies = ir.VectorType(I32, WIDTH)([lane % _ENTRIES for lane in range(WIDTH)])
        table = builder.shuffle_vector(entries, entries, copies)
        return call(builder, _SHUFFLE, _VECTOR, table, positions)
    result = _VECTOR(ir.Undefined)
    for lane in map(I32, range(WIDTH)):
        entry = builder.extract_element(entries, builder.extract_element(positions, lane))
        result = builder.insert_element(result, entry, lane)
    return result


def _splat(builder: Any, integer: Any) -> Any:
    return broadcast(builder, builder.trunc(integer, _BYTE), WIDTH)


@intrinsic
def zeros(typing: Any) -> Any:
    return _bytes(), lambda *_: _VECTOR(None)


@intrinsic
def append_bit(typing: Any, numbers: Any, array: Any, at: Any, threshold: Any) -> Any:
    """Return 2 * numbers + (array[at:] > threshold), for an array of unsigned bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = builder.load(address(context, builder, array, values[1], values[2], WIDTH), align=1)
        is_above = builder.icmp_unsigned(">", cells, _splat(builder, values[3]))
        return builder.add(builder.add(values[0], values[0]), builder.zext(is_above, _VECTOR))

    return _bytes(numbers, array, types.int64, types.int64), generate


@intrinsic
def look_up(typing: Any, table: Any, start: Any, stop: Any, positions: Any) -> Any:
    """Return table[start:stop][positions]. Up to WIDTH bytes past `stop` are read, and ignored."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        within = builder.and_(values[3], _VECTOR([_ENTRIES - 1] * WIDTH))
        firsts = builder.sub(values[3], within)
        result = cgutils.alloca_once_value(builder, _VECTOR(None))
        size = builder.sub(values[2], values[1])
        n_parts = builder.udiv(builder.add(size, I64(_ENTRIES - 1)), I64(_ENTRIES))
        with cgutils.for_range(builder, n_parts) as loop:
            first = builder.mul(loop.index, I64(_ENTRIES))
            at = builder.add(values[1], first)
            entries = builder.load(
                address(context, builder, table, values[0], at, _ENTRIES), align=1
            )
            shuffled = _shuffle(builder, entries, within)
            is_here = builder.icmp_unsigned("==", firsts, _splat(builder, first))
            builder.store(builder.select(is_here, shuffled, builder.load(result)), result)
        return builder.load(result)

    return _bytes(table, types.int64, types.int64, positions), generate


@intrinsic
def add_multiple(typing: Any, totals: Any, at: Any, numbers: Any, factor: Any) -> Any:
    """Add `factor` times the signed `numbers` to the float64 `totals[at:]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, totals, values[0], values[1], WIDTH)
        floats = builder.sitofp(values[2], ir.VectorType(F64, WIDTH))
        products = builder.fmul(floats, broadcast(builder, values[3], WIDTH), flags=["contract"])
        sums = builder.fadd(builder.load(pointer, align=8), products, flags=["contract"])
        builder.store(sums, pointer, align=8)

    return types.void(totals, types.int64, numbers, types.float64), generate
