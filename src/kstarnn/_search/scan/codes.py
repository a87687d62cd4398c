"""Round points to an integer grid, on which the scan's arithmetic is exact and quick.

Why the screen misses nothing: clipping two points to the same box never lengthens the gap
between them, and rounding then moves each by a known error. So, in steps of the grid,

    length(x, q) >= length(code of x, code of q) - error(x) - error(q).
"""

import math
from typing import NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel
from kstarnn._search.geometry import accumulate
from kstarnn._search.scan.tile import CHEBYSHEV, DOT, DOT_BYTES, MANHATTAN

BYTE_OFFSET = 128  # The instruction takes one side's bytes unsigned.


class Grid(NamedTuple):
    """Where the grid lies, and how fine it is."""

    kind: int
    p: float
    center: np.ndarray
    step: float
    top: float  # Codes lie in [-top, top].


class RoundedPoints(NamedTuple):
    """Rounded points, with what the screen needs to know of each."""

    values: np.ndarray  # int8 or int16, padded with zeros to whole lanes.
    errors: np.ndarray
    squares: np.ndarray
    sums: np.ndarray


def fit_grid(sample: np.ndarray, p: float, in_bytes: bool) -> Grid:
    """Fit a grid to a sample of placed points. Outliers are clipped, not given room."""
    kind = DOT_BYTES if in_bytes else {1: MANHATTAN, 2: DOT, math.inf: CHEBYSHEV}[p]
    top = 127 if in_bytes else 16383
    if p == 2:  # A total, |x|^2 / 2 - q.x, is at most 1.5 * columns * top^2, and has 31 bits.
        top = min(top, math.isqrt(int(1.4e9) // sample.shape[1]))
    else:
        top = min(top, 2**29 // sample.shape[1])
    center = np.median(sample[:: max(1, len(sample) // 64)], axis=0)
    peaks = np.sort(np.abs(sample - center).max(axis=1))
    reach = peaks[len(peaks) * 99 // 100] or peaks[-1] or 1.0
    # Finer steps narrow the margin; more room clips fewer of the rows not in the sample.
    room = 1.05 if in_bytes else 2.0
    step = min(max(float(reach) * room / top, 1e-300), 1e300)
    return Grid(kind, p, center, step, float(top))


def encode(grid: Grid, points: np.ndarray, scales: np.ndarray) -> RoundedPoints:
    """Round `points * scales`."""
    width = points.shape[1] + -points.shape[1] % lanes.WIDTH
    values = np.empty((len(points), width), np.int8 if grid.kind == DOT_BYTES else np.int16)
    codes = RoundedPoints(values, *np.empty((3, len(points))))
    _encode(grid, points, scales, codes)
    return codes


def count_words(grid: Grid) -> int:
    """Return the number of 32-bit words that hold one point."""
    return -(-len(grid.center) // (4 if grid.kind == DOT_BYTES else 2))


def interleave(values: np.ndarray, out: np.ndarray) -> None:
    """Copy codes into `out`, (sets, words, size), where `size` points lie side by side."""
    _, n_words, size = out.shape
    words, whole = values.view(np.int32)[:, :n_words], len(values) // size
    out[:whole] = words[: whole * size].reshape(whole, size, n_words).transpose(0, 2, 1)
    if len(values) % size:
        out[whole] = 0
        out[whole, :, : len(values) % size] = words[whole * size :].T


@kernel
def _encode(grid: Grid, points: np.ndarray, scales: np.ndarray, out: RoundedPoints) -> None:
    width, padded, per_step = points.shape[1], out.values.shape[1], 1.0 / grid.step
    for row in range(points.shape[0]):
        scale = scales[row] if scales.size else 1.0
        error = squares = sums = lanes.splat(0.0)
        for at in range(0, width, lanes.WIDTH):
            point = lanes.load_until(points, row * width + at, (row + 1) * width, 0.0) * scale
            point = (point - lanes.load_until(grid.center, at, width, 0.0)) * per_step
            point = lanes.maximum(lanes.minimum(point, grid.top), -grid.top)
            code = lanes.rounded(point)
            lanes.store(out.values, row * padded + at, code)
            error = accumulate(grid.p, error, point - code)
            squares, sums = lanes.multiply_add(code, code, squares), sums + code
        size = lanes.highest(error) if grid.p == np.inf else lanes.total(error)
        out.errors[row] = math.sqrt(size) if grid.p == 2 else size
        out.squares[row], out.sums[row] = lanes.total(squares), lanes.total(sums)
