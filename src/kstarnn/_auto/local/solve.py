"""Ordinary kriging: the Gaussian process's weights for each query's nearest points.

With K the neighbors' covariance matrix, noise included, and k their covariances with the query,

    w = K^-1 (k + m 1),   where m makes the weights sum to 1.

Of all weights that sum to 1, these have the least expected squared error. Neighbors that crowd
together share their weight. Where all lie to one side of the query, the far ones turn negative,
which follows a slope.

Each query takes one Cholesky factorization, K = LL'. For so small a matrix that is a chain of
dependent steps, which vectorizes badly. So eight queries are solved side by side, one in each lane
of a SIMD vector. A query with fewer neighbors than the others is padded with points of infinite
noise variance, which get a weight of exactly zero.
"""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.local.covariance import Covariance
from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import aligned_zeros, kernel, read_only, step
from kstarnn._runtime.fallbacks import CompilationGate
from kstarnn._weights.blocks import Block

_LANES = lanes.WIDTH
_PANEL = 4  # Rows of the matrix handled together, to share loads and hide latency.
_LEAST_PIVOT = 1e-12
_FARTHEST = 40.0  # In length scales. The covariance there is zero within rounding.


class _Problem(NamedTuple):
    """The arguments of `krige`, as the kernel takes them."""

    matern_share: float
    indptr: np.ndarray
    rows: np.ndarray
    noise: np.ndarray
    queries: np.ndarray
    points: np.ndarray
    matern_scales: np.ndarray
    laplace_ratios: np.ndarray  # The Laplace scales over the Matérn scales.


class _Workspace(NamedTuple):
    """Working arrays for eight queries. All but `axes` hold vectors, with a lane for each query.

    With n neighbors, the matrix has two more rows: row n is k, and row n + 1 is all ones.
    """

    axes: np.ndarray  # (lanes, axes): those along which some neighbor differs from the query.
    scales: np.ndarray  # The Matérn scale of each of those axes.
    ratios: np.ndarray  # The Laplace scale of each, over its Matérn scale.
    gaps: np.ndarray  # For each row of the matrix and each axis, its gap to the query.
    matrix: np.ndarray  # The lower triangle of K, and then of L.
    inverse_pivots: np.ndarray  # The reciprocals of L's diagonal.


def krige(
    block: Block, queries: np.ndarray, points: np.ndarray, covariance: Covariance, noise: np.ndarray
) -> np.ndarray:
    """Return a weight for each entry of `block`.

    `queries` has a point for each query in the block, `points` one for each row that
    `block.rows` can name, and `noise` the variance of each entry's target.
    """
    counts = block.counts
    width = points.shape[1]
    if _GATE.prefers_numpy(lambda: _work_in_numpy(counts, width)):
        return _krige_in_numpy(block, queries, points, covariance, noise)
    # Queries with about as many neighbors go together. Among those, queries with the same first
    # neighbor share many more, which then stay in the cache. The last query fills any spare lanes.
    order = np.flatnonzero(counts)
    order = order[np.argsort(counts[order] << 32 | block.rows[block.indptr[order]])]
    groups = np.append(order, order[-1:].repeat(-len(order) % _LANES)).reshape(-1, _LANES)
    ratios = covariance.laplace_scales / covariance.matern_scales
    arrays = block.indptr, block.rows, noise, queries, points, covariance.matern_scales, ratios
    problem = _Problem(float(covariance.matern_share), *map(read_only, arrays))
    side = int(counts.max(initial=0)) + 2 + _PANEL
    vector_counts = width, width, side * width, side * side, side
    vectors = (aligned_zeros((count * _LANES,), np.float64) for count in vector_counts)
    space = _Workspace(np.empty((_LANES, width), np.uint64), *vectors)
    weights = np.empty(len(block.rows))
    _krige(problem, groups, space, weights)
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


@kernel
def _krige(problem: _Problem, groups: np.ndarray, space: _Workspace, out: np.ndarray) -> None:
    indptr = problem.indptr
    for group in groups:
        size = indptr[group[-1] + 1] - indptr[group[-1]]
        size += -(size + 2) % _PANEL
        # The stride is odd, so that a column's entries do not compete for a few cache sets.
        stride = size + 3
        width = 0
        for lane in range(_LANES):
            width = max(width, _list_axes(problem, group[lane], lane, space))
        for lane in range(_LANES):
            _gather(problem, group[lane], lane, size, width, space)
        _scale_gaps(space, size, width)
        _fill(space, size, stride, width, problem.matern_share)
        for lane in range(_LANES):
            start = indptr[group[lane]]
            count = indptr[group[lane] + 1] - start
            for i in range(size):
                noise = problem.noise[start + i] if i < count else np.inf
                space.matrix[(i * stride + i) * _LANES + lane] += noise
        _factor(space, size, stride)
        _solve(space, size, stride)
        for lane in range(_LANES):
            start = indptr[group[lane]]
            for i in range(indptr[group[lane] + 1] - start):
                out[start + i] = space.matrix[(size * stride + i) * _LANES + lane]


_GATE = CompilationGate(_krige)


@step
def _read(vectors: np.ndarray, at: int) -> np.ndarray:
    return lanes.load(vectors, at * _LANES)


@step
def _write(vectors: np.ndarray, at: int, value: np.ndarray) -> None:
    lanes.store(vectors, at * _LANES, value)


@step
def _list_axes(problem: _Problem, query: int, lane: int, space: _Workspace) -> int:
    """List and count the axes that matter. Neighbors agree on most of a one-hot encoding."""
    n_axes = problem.points.shape[1]
    rows = problem.rows[problem.indptr[query] : problem.indptr[query + 1]]
    count = 0
    for first in range(0, n_axes, _LANES):
        left = n_axes - first
        at = query * n_axes + first
        center = lanes.load_until(problem.queries, at, at + left, 0.0)
        spread = lanes.splat(0.0)
        for i in range(len(rows)):
            at = rows[i] * n_axes + first
            point = lanes.load_until(problem.points, at, at + left, 0.0)
            spread = spread + lanes.absolute(point - center)
        varying = lanes.below(0.0, spread)
        while varying:
            axis = first + lanes.first_bit(varying)
            varying &= varying - 1
            space.axes[lane, count] = axis
            space.scales[count * _LANES + lane] = problem.matern_scales[axis]
            space.ratios[count * _LANES + lane] = problem.laplace_ratios[axis]
            count += 1
    for spare in range(count, n_axes):
        space.axes[lane, spare] = 0
        space.scales[spare * _LANES + lane] = space.ratios[spare * _LANES + lane] = 0.0
    return count


@step
def _gather(
    problem: _Problem, query: int, lane: int, size: int, width: int, space: _Workspace
) -> None:
    """Copy one query's neighbors into its lane of `gaps`. The query fills the other rows."""
    rows = problem.rows[problem.indptr[query] : problem.indptr[query + 1]]
    axes = space.axes[lane]
    for i in range(size + 2):
        point = problem.points[rows[i]] if i < len(rows) else problem.queries[query]
        own_lane = space.gaps[i * width * _LANES + lane :]
        for at in range(width):
            own_lane[at * _LANES] = point[axes[at]]


@step
def _scale_gaps(space: _Workspace, size: int, width: int) -> None:
    """Turn the points into their gaps to the query, in Matérn length scales."""
    for axis in range(width):
        center = _read(space.gaps, size * width + axis)
        scale = _read(space.scales, axis)
        for at in range(axis, (size + 2) * width, width):
            _write(space.gaps, at, (_read(space.gaps, at) - center) * scale)


@step
def _fill(space: _Workspace, size: int, stride: int, width: int, share: float) -> None:
    """Write the covariances, a panel of rows at a time, and then the row of ones."""
    gaps = space.gaps
    for top in range(0, size + 2, _PANEL):
        for j in range(min(top + _PANEL, size)):
            a = b = c = d = (lanes.splat(0.0), lanes.splat(0.0))
            for axis in range(width):
                other = _read(gaps, j * width + axis)
                ratio = _read(space.ratios, axis)
                at = top * width + axis
                a = _add_gap(a, other - _read(gaps, at), ratio)
                b = _add_gap(b, other - _read(gaps, at + width), ratio)
                c = _add_gap(c, other - _read(gaps, at + 2 * width), ratio)
                d = _add_gap(d, other - _read(gaps, at + 3 * width), ratio)
            at = top * stride + j
            _write(space.matrix, at, _covariance(a, share))
            _write(space.matrix, at + stride, _covariance(b, share))
            _write(space.matrix, at + 2 * stride, _covariance(c, share))
            _write(space.matrix, at + 3 * stride, _covariance(d, share))
    for j in range(size):
        _write(space.matrix, (size + 1) * stride + j, lanes.splat(1.0))


@step
def _add_gap(sums: tuple, gap: np.ndarray, ratio: np.ndarray) -> tuple:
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
def _factor(space: _Workspace, size: int, stride: int) -> None:
    """Cholesky by rows:  L_ij = (K_ij - sum over p < j of L_ip L_jp) / L_jj.

    The same equation turns the last two rows into L^-1 k and L^-1 1.
    """
    matrix = space.matrix
    for top in range(0, size + 2, _PANEL):
        first = top * stride
        for j in range(min(top + _PANEL, size)):
            a = b = c = d = lanes.splat(0.0)
            for p in range(j):
                other = _read(matrix, j * stride + p)
                a = lanes.multiply_add(other, _read(matrix, first + p), a)
                b = lanes.multiply_add(other, _read(matrix, first + stride + p), b)
                c = lanes.multiply_add(other, _read(matrix, first + 2 * stride + p), c)
                d = lanes.multiply_add(other, _read(matrix, first + 3 * stride + p), d)
            if j >= top:
                known = a if j == top else b if j == top + 1 else c if j == top + 2 else d
                pivot = lanes.maximum(_read(matrix, j * stride + j) - known, _LEAST_PIVOT)
                _write(space.inverse_pivots, j, 1.0 / lanes.sqrt(pivot))
            scale = _read(space.inverse_pivots, j)
            at = first + j
            _write(matrix, at, (_read(matrix, at) - a) * scale)
            _write(matrix, at + stride, (_read(matrix, at + stride) - b) * scale)
            _write(matrix, at + 2 * stride, (_read(matrix, at + 2 * stride) - c) * scale)
            _write(matrix, at + 3 * stride, (_read(matrix, at + 3 * stride) - d) * scale)


@step
def _solve(space: _Workspace, size: int, stride: int) -> None:
    """Solve L'w = L^-1 k + m L^-1 1. The weights w take the place of L^-1 k."""
    solution = space.matrix[size * stride * _LANES :]
    of_ones = space.matrix[(size + 1) * stride * _LANES :]
    explained = ones = lanes.splat(0.0)  # 1' K^-1 k, and 1' K^-1 1
    for i in range(size):
        explained = lanes.multiply_add(_read(of_ones, i), _read(solution, i), explained)
        ones = lanes.multiply_add(_read(of_ones, i), _read(of_ones, i), ones)
    # The weight that the query's own covariances leave over goes to the local mean.
    multiplier = (1.0 - explained) / ones
    for i in range(size):
        _write(solution, i, lanes.multiply_add(multiplier, _read(of_ones, i), _read(solution, i)))
    for i in range(size - 1, -1, -1):
        weight = _read(solution, i) * _read(space.inverse_pivots, i)
        _write(solution, i, weight)
        for p in range(i):
            _write(solution, p, _read(solution, p) - weight * _read(space.matrix, i * stride + p))
