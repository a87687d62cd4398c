"""Round points to an integer grid, on which the scan's arithmetic is exact and quick.

Why the screen misses nothing: clipping two points to the same box never lengthens the gap
between them, and rounding then moves each by a known error. So, in steps of the grid,

    length(x, q) >= length(code of x, code of q) - error(x) - error(q).

A CPU that adds up byte products in 16 bits does so for each *half* of a span of columns: the
first two of every four, or the last two. There each half is also drawn into a ball, which
lengthens no gap either, and whose radius keeps any two halves' dot product below 2^15.
"""

import math
from typing import NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step
from kstarnn._search.geometry import accumulate
from kstarnn._search.scan.cpu import NARROW, SPAN, TILE
from kstarnn._search.scan.tile import CHEBYSHEV, DOT, DOT_BYTES, MANHATTAN

_SPAN_COLUMNS = 4 * SPAN
_FIRST_HALF = 0b00110011
_BALL = math.sqrt(2**15 - 1) - math.sqrt(_SPAN_COLUMNS / 2) / 2  # Rounding adds at most this.


class Grid(NamedTuple):
    """Where the grid lies, and how fine it is."""

    kind: int
    p: float
    center: np.ndarray
    step: float
    top: float  # Codes lie in [-top, top].
    ball: float = math.inf
    offset: int = 0  # The tile takes a query's codes with this added.


class RoundedPoints(NamedTuple):
    """Rounded points, with what the screen needs to know of each."""

    values: np.ndarray  # int8 or int16, padded with zeros to whole lanes.
    errors: np.ndarray  # The norm of each point's rounding error.
    squares: np.ndarray  # The squared norm of its code.
    error_products: np.ndarray  # The dot product of a code and its rounding error.
    sums: np.ndarray  # (points, spans, halves)


def fit_grid(sample: np.ndarray, p: float, in_bytes: bool) -> Grid:
    """Fit a grid to a sample of placed points. Outliers are clipped, not given room."""
    products = TILE.bytes if in_bytes else None
    kind = DOT_BYTES if products else {1: MANHATTAN, 2: DOT, math.inf: CHEBYSHEV}[p]
    top = products.top if products else 16383
    if p == 2:  # A total, |x|^2 / 2 - q.x, is at most 1.5 * columns * top^2, and has 31 bits.
        top = min(top, math.isqrt(int(1.4e9) // sample.shape[1]))
    else:
        top = min(top, 2**29 // sample.shape[1])
    center = np.median(sample[:: max(1, len(sample) // 64)], axis=0)
    offsets = np.abs(sample - center)
    reach, ball = _high_quantile(offsets.max(axis=1)), _BALL if products and NARROW else math.inf
    # Finer steps narrow the margin; more room clips fewer of the rows not in the sample.
    spacing = reach * (2.0 if not products else 0.92 if NARROW else 1.05) / top
    if ball < math.inf:
        shares = np.pad(
            np.minimum(offsets, reach) / reach, [(0, 0), (0, -len(center) % _SPAN_COLUMNS)]
        )
        squares = (shares**2).reshape(len(sample), -1, SPAN, 2, 2).sum(axis=(2, 4))
        spacing = max(spacing, reach * math.sqrt(_high_quantile(squares.max(axis=(1, 2)))) / ball)
    spacing = min(max(spacing, 1e-300), 1e300)
    return Grid(kind, p, center, spacing, float(top), ball, products.offset if products else 0)


def _high_quantile(sizes: np.ndarray) -> float:
    """Return the 99th percentile of `sizes`, or a positive substitute if that is zero."""
    sizes = np.sort(sizes)
    return float(sizes[len(sizes) * 99 // 100] or sizes[-1] or 1.0)


def encode(grid: Grid, points: np.ndarray, scales: np.ndarray) -> RoundedPoints:
    """Round `points * scales`."""
    width = points.shape[1] + -points.shape[1] % lanes.WIDTH
    values = np.empty((len(points), width), np.int8 if grid.kind == DOT_BYTES else np.int16)
    sums = np.empty((len(points), _count_spans(grid), 2), np.int32)
    errors, squares, error_products = np.empty((3, len(points)))
    codes = RoundedPoints(values, errors, squares, error_products, sums)
    _encode(grid, points, scales, np.empty(_SPAN_COLUMNS), codes)
    return codes


def count_words(grid: Grid) -> int:
    """Return the number of 32-bit words that hold one point."""
    return -(-len(grid.center) // (4 if grid.kind == DOT_BYTES else 2))


def _count_spans(grid: Grid) -> int:
    return -(-len(grid.center) // _SPAN_COLUMNS)


def count_biases(grid: Grid) -> int:
    """Return the number of words that `biases` gives one point."""
    return 1 + _count_spans(grid) if grid.ball < math.inf else 1


def biases(grid: Grid, codes: RoundedPoints) -> np.ndarray:
    """Return the words from which a row's totals start. They cancel the queries' offset."""
    words = np.zeros((len(codes.values), count_biases(grid)), np.int32)
    if grid.p == 2:
        words[:, 0] = codes.squares / 2  # The cast rounds down.
    if grid.ball < math.inf:
        words[:, 1:] = (-grid.offset * codes.sums).astype(np.int16).view(np.int32)[:, :, 0]
    elif grid.offset:
        words[:, 0] -= grid.offset * codes.sums.sum(axis=(1, 2))
    return words


def interleave(values: np.ndarray, out: np.ndarray) -> None:
    """Copy codes into `out`, (sets, words, size), where `size` points lie side by side."""
    _, n_words, size = out.shape
    words, whole = values.view(np.int32)[:, :n_words], len(values) // size
    out[:whole] = words[: whole * size].reshape(whole, size, n_words).transpose(0, 2, 1)
    if len(values) % size:
        out[whole] = 0
        out[whole, :, : len(values) % size] = words[whole * size :].T


@step
def _clipped(grid: Grid, points: np.ndarray, row: int, at: int, scale: float) -> float:
    """Return lanes of a point's coordinates, in steps."""
    width = points.shape[1]
    point = lanes.load_until(points, row * width + at, (row + 1) * width, 0.0) * scale
    point = (point - lanes.load_until(grid.center, at, width, 0.0)) * (1.0 / grid.step)
    return lanes.maximum(lanes.minimum(point, grid.top), -grid.top)


@step
def _halves(values: float) -> tuple[float, float]:
    first, second = lanes.choose(_FIRST_HALF, values, 0.0), lanes.choose(_FIRST_HALF, 0.0, values)
    return lanes.total(first), lanes.total(second)


@kernel
def _encode(
    grid: Grid, points: np.ndarray, scales: np.ndarray, span: np.ndarray, out: RoundedPoints
) -> None:
    width, padded = points.shape[1], out.values.shape[1]
    for row in range(points.shape[0]):
        scale = scales[row] if scales.size else 1.0
        error = squares = lean = lanes.splat(0.0)
        for start in range(0, width, _SPAN_COLUMNS):
            count, norms, sums = (
                min(_SPAN_COLUMNS, width - start),
                lanes.splat(0.0),
                lanes.splat(0.0),
            )
            for at in range(0, count, lanes.WIDTH):
                point = _clipped(grid, points, row, start + at, scale)
                lanes.store(span, at, point)
                norms = lanes.multiply_add(point, point, norms)
            (first, second), shrink = _halves(norms), lanes.splat(1.0)
            if max(first, second) > grid.ball * grid.ball:
                norms = lanes.sqrt(lanes.choose(_FIRST_HALF, first, second))
                shrink = lanes.minimum(grid.ball / norms, 1.0)
            for at in range(0, count, lanes.WIDTH):
                point = lanes.load(span, at) * shrink
                code = lanes.rounded(point)
                lanes.store(out.values, row * padded + start + at, code)
                error = accumulate(grid.p, error, point - code)
                lean = lanes.multiply_add(code, point - code, lean)
                squares, sums = lanes.multiply_add(code, code, squares), sums + code
            at = start // _SPAN_COLUMNS
            out.sums[row, at, 0], out.sums[row, at, 1] = _halves(sums)
        size = lanes.highest(error) if grid.p == np.inf else lanes.total(error)
        out.errors[row] = math.sqrt(size) if grid.p == 2 else size
        out.squares[row], out.error_products[row] = lanes.total(squares), lanes.total(lean)
