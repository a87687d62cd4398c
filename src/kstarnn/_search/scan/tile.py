"""The scan's inner loop: a tile of GROUP queries by PANEL rows, held in registers.

Coordinates are small integers, two or four to a 32-bit word. The tile's shape and
instructions follow the CPU that Numba compiles for.
"""

import functools
from collections.abc import Callable
from itertools import chain
from typing import Any

from llvmlite import ir
from numba import types

from kstarnn._runtime.lanes import I32, I64, address, broadcast, call, cgutils, intrinsic
from kstarnn._search.scan.cpu import NARROW, SPAN, TILE

# What a tile adds up for each pair: products of bytes, products of 16-bit halves,
# or the sum or the largest of the halves' absolute differences.
DOT_BYTES, DOT, MANHATTAN, CHEBYSHEV = range(4)

GROUP, PANEL = TILE.group, TILE.width * TILE.vectors

Totals = list[list[Any]]  # For each query, a value for each register of the panel.

_WORDS = ir.VectorType(I32, TILE.width)
_HALVES = ir.VectorType(ir.IntType(16), 2 * TILE.width)
_BYTES = ir.VectorType(ir.IntType(8), 4 * TILE.width)
_ONES = _WORDS([0x00010001] * TILE.width)


def _split(builder: Any, halves: Any) -> list[Any]:
    """Widen the even and the odd halves to words."""
    picks = (_WORDS(list(range(odd, _HALVES.count, 2))) for odd in (0, 1))
    return [builder.sext(builder.shuffle_vector(halves, halves, pick), _WORDS) for pick in picks]


def _dot_bytes(builder: Any, total: Any, query: Any, rows: Any) -> Any:
    assert TILE.bytes
    name = TILE.bytes.instruction
    if TILE.vnni:
        return call(builder, name, _WORDS, total, query, rows)
    query, rows = builder.bitcast(query, _BYTES), builder.bitcast(rows, _BYTES)
    if NARROW:
        return builder.add(total, call(builder, name, _HALVES, query, rows))
    return call(builder, name, _WORDS, total, rows, query)


def _dot(builder: Any, total: Any, query: Any, rows: Any) -> Any:
    if TILE.multiply_pairs and TILE.vnni:
        return call(builder, TILE.multiply_pairs, _WORDS, total, query, rows)
    query, rows = builder.bitcast(query, _HALVES), builder.bitcast(rows, _HALVES)
    if TILE.multiply_pairs:
        return builder.add(total, call(builder, TILE.multiply_pairs, _WORDS, query, rows))
    for left, right in zip(_split(builder, query), _split(builder, rows), strict=True):
        total = builder.add(total, builder.mul(left, right))
    return total


def _differences(builder: Any, query: Any, rows: Any) -> Any:
    signed = builder.sub(builder.bitcast(query, _HALVES), builder.bitcast(rows, _HALVES))
    return call(builder, f"llvm.abs.v{_HALVES.count}i16", _HALVES, signed, cgutils.false_bit)


def _manhattan(builder: Any, total: Any, query: Any, rows: Any) -> Any:
    differences = builder.bitcast(_differences(builder, query, rows), _WORDS)
    return _dot(builder, total, differences, _ONES)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed("<", left, right), left, right)


def _chebyshev(builder: Any, total: Any, query: Any, rows: Any) -> Any:
    """Keep two maxima in each word; `_finish` joins them."""
    larger = _larger(builder, builder.bitcast(total, _HALVES), _differences(builder, query, rows))
    return builder.bitcast(larger, _WORDS)


def _finish(builder: Any, kind: int, total: Any) -> Any:
    if kind != CHEBYSHEV:
        return total
    return _larger(builder, *_split(builder, builder.bitcast(total, _HALVES)))


_UPDATES: dict[int, Callable[..., Any]] = {DOT: _dot, MANHATTAN: _manhattan, CHEBYSHEV: _chebyshev}
if TILE.bytes:
    _UPDATES[DOT_BYTES] = _dot_bytes


class _Emitter:
    """Writes the tile's code. `arrays` maps a name to its Numba type and value."""

    def __init__(self, context: Any, builder: Any, arrays: dict[str, tuple[Any, Any]]) -> None:
        self.context, self.builder, self.arrays = context, builder, arrays

    def pointer(self, name: str, index: Any, size: int, offset: int, width: int) -> Any:
        at = self.builder.add(self.builder.mul(index, I64(size)), I64(offset))
        return address(self.context, self.builder, *self.arrays[name], at, width)

    def panel_row(self, name: str, index: Any) -> list[Any]:
        offsets = range(0, PANEL, TILE.width)
        pointers = (self.pointer(name, index, PANEL, at, TILE.width) for at in offsets)
        return [self.builder.load(pointer, align=4) for pointer in pointers]

    def for_query(self, name: str, index: Any, query: int) -> Any:
        pointer = self.builder.bitcast(self.pointer(name, index, GROUP, query, 1), I32.as_pointer())
        return broadcast(self.builder, self.builder.load(pointer), TILE.width)

    def tile_cells(self) -> list[list[Any]]:
        offsets = range(0, PANEL, TILE.width)
        return [
            [self.pointer("tile", I64(query), PANEL, at, TILE.width) for at in offsets]
            for query in range(GROUP)
        ]

    def add_up(self, kind: int, starts: list[Any], firsts: list[Any], count: Any) -> Totals:
        """Total `count` words in registers, from the rows' and the queries' `firsts`."""
        builder = self.builder
        cells = [[cgutils.alloca_once_value(builder, one) for one in starts] for _ in range(GROUP)]
        with cgutils.for_range(builder, count) as loop:
            rows = self.panel_row("codes", builder.add(firsts[0], loop.index))
            for query, query_cells in enumerate(cells):
                word = self.for_query("queries", builder.add(firsts[1], loop.index), query)
                for cell, part in zip(query_cells, rows, strict=True):
                    builder.store(_UPDATES[kind](builder, builder.load(cell), word, part), cell)
        return [
            [_finish(builder, kind, builder.load(cell)) for cell in query_cells]
            for query_cells in cells
        ]

    def totals(self, kind: int, panel: Any, group: Any, words: Any) -> Totals:
        firsts = [self.builder.mul(index, words) for index in (panel, group)]
        if kind == DOT_BYTES and NARROW:
            return self.narrow_totals(panel, firsts, words)
        return self.add_up(kind, self.panel_row("bias", panel), firsts, words)

    def narrow_totals(self, panel: Any, firsts: list[Any], words: Any) -> Totals:
        """Total each span in 16 bits, and widen it into the tile. `bias` has a line for each.

        The sums wrap on the way, and `codes.py` sees to it that each ends within its range.
        """
        builder, cells = self.builder, self.tile_cells()
        spans = builder.udiv(builder.add(words, I64(SPAN - 1)), I64(SPAN))
        line = builder.mul(panel, builder.add(spans, I64(1)))
        self.store([self.panel_row("bias", line)] * GROUP)
        with cgutils.for_range(builder, spans) as loop:
            done = builder.mul(loop.index, I64(SPAN))
            count = _smaller(builder, builder.sub(words, done), I64(SPAN))
            starts = self.panel_row("bias", builder.add(builder.add(line, I64(1)), loop.index))
            halves = [builder.bitcast(start, _HALVES) for start in starts]
            sums = self.add_up(DOT_BYTES, halves, [builder.add(at, done) for at in firsts], count)
            for cell, part in zip(chain(*cells), chain(*sums), strict=True):
                builder.store(_dot(builder, builder.load(cell, align=4), part, _ONES), cell, 4)
        return [[builder.load(cell, align=4) for cell in query_cells] for query_cells in cells]

    def store(self, totals: Totals) -> None:
        for cell, total in zip(chain(*self.tile_cells()), chain(*totals), strict=True):
            self.builder.store(total, cell, align=4)

    def hits(self, totals: Totals, group: Any) -> Any:
        """Compare with the limits, and store the tile only if something passes."""
        builder, hits = self.builder, I64(0)
        for query, query_totals in enumerate(totals):
            least = functools.reduce(functools.partial(_smaller, builder), query_totals)
            passed = builder.icmp_signed("<=", least, self.for_query("limits", group, query))
            bits = builder.bitcast(passed, ir.IntType(TILE.width))
            some = builder.zext(builder.icmp_unsigned("!=", bits, bits.type(0)), I64)
            hits = builder.or_(hits, builder.shl(some, I64(query)))
        with builder.if_then(builder.icmp_unsigned("!=", hits, I64(0)), likely=False):
            self.store(totals)
        return hits


@intrinsic
def screen_tile(
    typing: Any,
    kind: Any,
    codes: Any,
    bias: Any,
    panel: Any,
    queries: Any,
    limits: Any,
    group: Any,
    tile: Any,
) -> Any:
    """Total one panel against one group. Return a bit for each query with a total in its limit.

    `codes` is (panels, words, PANEL) and `queries` is (groups, words, GROUP). Totals start
    from `bias`, and are in `tile`, (GROUP, PANEL), whenever the result is not zero.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        names = ("kind", "codes", "bias", "panel", "queries", "limits", "group", "tile")
        given = dict(zip(names, zip(signature.args, values, strict=True), strict=True))
        emitter = _Emitter(context, builder, given)
        words = builder.extract_value(
            context.make_array(codes)(context, builder, values[1]).shape, 1
        )
        result = cgutils.alloca_once_value(builder, I64(0))
        for option in _UPDATES:
            with builder.if_then(builder.icmp_signed("==", values[0], I64(option))):
                totals = emitter.totals(option, values[3], values[6], words)
                builder.store(emitter.hits(totals, values[6]), result)
        return builder.load(result)

    integer = types.int64
    return integer(integer, codes, bias, integer, queries, limits, integer, tile), generate


@intrinsic
def passing(typing: Any, tile: Any, member: Any, limit: Any) -> Any:
    """Return a bit for each of a query's totals in `tile` that is within `limit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = builder.mul(values[1], I64(PANEL))
        totals = builder.load(address(context, builder, tile, values[0], at, PANEL), align=4)
        passed = builder.icmp_signed("<=", totals, broadcast(builder, values[2], PANEL))
        return builder.zext(builder.bitcast(passed, ir.IntType(PANEL)), I64)

    return types.int64(tile, types.int64, types.int32), generate


@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Start to bring an element into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, array, values[0], values[1], 1)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, I32(0), I32(3), I32(1))

    return types.void(array, types.int64), generate
