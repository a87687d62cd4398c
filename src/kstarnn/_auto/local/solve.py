"""Ordinary kriging: the Gaussian process's weights for each query's nearest points.

With K the neighbors' covariance matrix, noise included, and k their covariances with the query,

    w = K^-1 (k + m 1),   where m makes the weights sum to 1.

Of all weights that sum to 1, these have the least expected squared error. Neighbors that crowd
together share their weight. Where all lie to one side of the query, the far ones turn negative,
which follows a slope.

Each query takes one Cholesky factorization, K = U'U, in the upper triangle of a square that stays
in the cache. Two extra columns, k and 1, are solved along the way. `lanes` supplies the vectors.
"""

import math

import numpy as np

from kstarnn._auto.local.covariance import Covariance
from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._runtime.twins import CompilationGate
from kstarnn._weights.blocks import Block

_LANES = lanes.WIDTH
_PANEL = 4  # Rows of the matrix handled together, to share loads and hide latency.
_LEAST_PIVOT = 1e-12
_FARTHEST = 40.0  # In length scales. The covariance there is zero within rounding.


def krige(
    block: Block, queries: np.ndarray, points: np.ndarray, covariance: Covariance, noise: np.ndarray
) -> np.ndarray:
    """Return a weight for each entry of `block`.

    `queries` has a point for each query in the block, `points` one for each row that
    `block.rows` can name, and `noise` the variance of each entry's target.
    """
    if _GATE.prefers_numpy(lambda: _work_in_numpy(block.counts, points.shape[1])):
        return _krige_in_numpy(block, queries, points, covariance, noise)
    side = int(block.counts.max(initial=0)) + 2 + 2 * _LANES
    width = points.shape[1]
    scratch = (_aligned(width * side), _aligned(side * side), np.empty(width), np.empty(side))
    scales = np.stack([covariance.matern_scales, covariance.laplace_scales])
    inputs = tuple(map(read_only, (block.indptr, block.rows, queries, points, noise)))
    weights = np.empty(len(block.rows))
    _krige(inputs, scales, float(covariance.matern_share), scratch, weights)
    return weights


def _krige_in_numpy(
    block: Block, queries: np.ndarray, points: np.ndarray, covariance: Covariance, noise: np.ndarray
) -> np.ndarray:
    from scipy.spatial.distance import cdist

    weights = np.empty(len(block.rows))
    share = covariance.matern_share
    for at in np.flatnonzero(block.counts):
        entries = slice(block.indptr[at], block.indptr[at + 1])
        # The query comes last, at the origin.
        gaps = np.vstack([points[block.rows[entries]], queries[at]]) - queries[at]
        matern_points = gaps * covariance.matern_scales
        laplace_points = gaps * covariance.laplace_scales
        r = cdist(matern_points, matern_points).clip(max=_FARTHEST)
        city_block = cdist(laplace_points, laplace_points, "cityblock").clip(max=_FARTHEST)
        covariances = share * (1 + r) * np.exp(-r) + (1 - share) * np.exp(-city_block)
        matrix = covariances[:-1, :-1] + np.diag(noise[entries])
        right_sides = np.column_stack([covariances[:-1, -1], np.ones(len(matrix))])
        toward_query, toward_mean = np.linalg.solve(matrix, right_sides).T
        multiplier = (1 - toward_query.sum()) / toward_mean.sum()
        weights[entries] = toward_query + multiplier * toward_mean
    return weights


def _work_in_numpy(counts: np.ndarray, width: int) -> int:
    return int(counts @ counts) * (2 * width + 50) + 100_000 * len(counts)


def _aligned(size: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + _LANES)
    return spare[-spare.ctypes.data // 8 % _LANES :][:size]


@kernel
def _krige(
    inputs: tuple[np.ndarray, ...],
    scales: np.ndarray,
    share: float,
    scratch: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    indptr, rows, queries, points, noise = inputs
    local, matrix, laplace_ratios, solution = scratch
    for query in range(len(indptr) - 1):
        start = indptr[query]
        size = indptr[query + 1] - start
        if size == 0:
            continue
        # An odd number of vectors, or a column's cells would compete for a few cache lines.
        side = ((size + 1) // _LANES + 1 | 1) * _LANES
        width = _gather(points, rows[start : start + size], queries[query], side, scales, scratch)
        _fill(local, laplace_ratios, width, share, size, side, matrix)
        for i in range(size):
            matrix[i * side + i] += noise[start + i]
            matrix[i * side + size + 1] = 1.0
        _factor(matrix, size, side)
        _solve(matrix, size, side, solution)
        for i in range(size):
            out[start + i] = solution[i]


_GATE = CompilationGate(_krige)


@step
def _gather(
    points: np.ndarray,
    rows: np.ndarray,
    query: np.ndarray,
    side: int,
    scales: np.ndarray,
    scratch: tuple[np.ndarray, ...],
) -> int:
    """Lay out the gaps to the query, in Matérn length scales, along each axis that has any."""
    local, _, laplace_ratios, _ = scratch
    width = 0
    for axis in range(len(query)):
        varies = False
        for i in range(len(rows)):
            gap = points[rows[i], axis] - query[axis]
            local[width * side + i] = gap * scales[0, axis]
            varies |= gap != 0
        for i in range(len(rows), side):
            local[width * side + i] = 0.0
        laplace_ratios[width] = scales[1, axis] / scales[0, axis]
        width += varies
    return width


@step
def _fill(
    local: np.ndarray,
    laplace_ratios: np.ndarray,
    width: int,
    share: float,
    size: int,
    side: int,
    matrix: np.ndarray,
) -> None:
    """Write the covariances, four rows at a time. Column `size` is the query, at the origin."""
    for i in range(0, size, _PANEL):
        for j in range(i // _LANES * _LANES, size + 1, _LANES):
            a = b = c = d = (lanes.splat(0.0), lanes.splat(0.0))
            for axis in range(width):
                at = axis * side + i
                ratio = laplace_ratios[axis]
                others = lanes.load(local, axis * side + j)
                a = _add_gap(a, others - _cell(local, at), ratio)
                b = _add_gap(b, others - _cell(local, at + 1), ratio)
                c = _add_gap(c, others - _cell(local, at + 2), ratio)
                d = _add_gap(d, others - _cell(local, at + 3), ratio)
            lanes.store(matrix, i * side + j, _covariance(a, share))
            lanes.store(matrix, (i + 1) * side + j, _covariance(b, share))
            lanes.store(matrix, (i + 2) * side + j, _covariance(c, share))
            lanes.store(matrix, (i + 3) * side + j, _covariance(d, share))


@step
def _cell(array: np.ndarray, at: int) -> float:
    return array[np.uint64(at)]  # Unsigned, which spares Numba's test for a negative index.


@step
def _add_gap(sums: tuple, gap: np.ndarray, ratio: float) -> tuple:
    """Add one axis to the squared Euclidean distance and to the city-block distance."""
    squares = lanes.multiply_add(gap, gap, sums[0])
    return squares, lanes.multiply_add(lanes.absolute(gap), ratio, sums[1])


@step
def _covariance(sums: tuple, share: float) -> np.ndarray:
    distance = lanes.minimum(lanes.sqrt(sums[0]), _FARTHEST)
    matern = lanes.multiply_add(distance, share, share) * _decay(distance)
    return lanes.multiply_add(_decay(lanes.minimum(sums[1], _FARTHEST)), 1 - share, matern)


@step
def _decay(x: np.ndarray) -> np.ndarray:
    """Return exp(-x) for x from 0 to 40, within 1e-11: a series for x / 64, squared six times."""
    x = x * (-1 / 64)
    value = lanes.multiply_add(x, 1 / 720, 1 / 120)
    for coefficient in (1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        value = lanes.multiply_add(value, x, coefficient)
    for _ in range(6):
        value = value * value
    return value


@step
def _factor(matrix: np.ndarray, size: int, side: int) -> None:
    """Cholesky by rows. The diagonal ends up holding its reciprocals."""
    for top in range(0, size, _PANEL):
        first = top // _LANES * _LANES
        for j in range(first, size + 2, _LANES):
            _subtract_earlier(matrix, top, j, side)
        for i in range(top, min(top + _PANEL, size)):
            pivot = matrix[i * side + i]
            for p in range(top, i):
                pivot -= _cell(matrix, p * side + i) ** 2
            scale = 1 / math.sqrt(max(pivot, _LEAST_PIVOT))
            for j in range(first, size + 2, _LANES):
                row = lanes.load(matrix, i * side + j)
                for p in range(top, i):
                    row = row - lanes.load(matrix, p * side + j) * _cell(matrix, p * side + i)
                lanes.store(matrix, i * side + j, row * scale)
            matrix[i * side + i] = scale


@step
def _subtract_earlier(matrix: np.ndarray, top: int, j: int, side: int) -> None:
    """Take the finished rows' share out of one tile of the panel that starts at row `top`."""
    a = b = c = d = lanes.splat(0.0)
    for p in range(top):
        row = lanes.load(matrix, p * side + j)
        at = p * side + top
        a = lanes.multiply_add(row, _cell(matrix, at), a)
        b = lanes.multiply_add(row, _cell(matrix, at + 1), b)
        c = lanes.multiply_add(row, _cell(matrix, at + 2), c)
        d = lanes.multiply_add(row, _cell(matrix, at + 3), d)
    at = top * side + j
    for part in (a, b, c, d):
        lanes.store(matrix, at, lanes.load(matrix, at) - part)
        at += side


@step
def _solve(matrix: np.ndarray, size: int, side: int, solution: np.ndarray) -> None:
    explained = 0.0  # 1' K^-1 k
    ones = 0.0  # 1' K^-1 1
    for i in range(size):
        explained += matrix[i * side + size] * matrix[i * side + size + 1]
        ones += matrix[i * side + size + 1] ** 2
    # The weight that the query's own covariances leave over goes to the local mean.
    multiplier = (1 - explained) / ones
    for i in range(size - 1, -1, -1):
        known = lanes.splat(0.0)
        for j in range(i + 1, size, _LANES):
            row = lanes.load_until(matrix, i * side + j, i * side + size, 0.0)
            known = lanes.multiply_add(row, lanes.load_until(solution, j, size, 0.0), known)
        right_side = matrix[i * side + size] + multiplier * matrix[i * side + size + 1]
        solution[i] = (right_side - lanes.total(known)) * matrix[i * side + i]
