"""The k*-NN weights of the paper's Algorithm 1, computed without its sort.

Let a query's neighbours have distances d_i and row weights w_i, and let `nearest` be the least
distance. With b_i = ratio * (d_i - nearest), the *level* t is the solution of

    f(t) = sum(w_i * max(t - b_i, 0)^2) = 1,

and neighbour i gets a weight in proportion to w_i * max(t - b_i, 0). The level is the paper's
lambda minus ratio * nearest. Measuring from the nearest distance avoids cancellation for queries
that lie far from all rows.

The square root of f is convex, so Newton's method descends to the level without passing it. Every
iterate is therefore an upper bound, with which a search can prune.

Each function reads `distances[start:stop]`. An empty `row_weights` stands for ones.
"""

import math

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step

ROUNDING = 1 + 1e-15
"""Bounds are widened by this factor, so that rounding can only let extra points in."""

# The quadratic formula loses precision far from the root, so Newton's method first brings f below
# this value.
_NEAR = 2.0
_MOST_STEPS = 200

Entries = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""CSR as (indptr, rows, distances, weights)."""


@step
def nearest_of(distances: np.ndarray, start: int, stop: int) -> float:
    """Return the smallest distance."""
    least = lanes.splat(np.inf)
    for at in range(start, stop, lanes.WIDTH):
        least = lanes.minimum(least, lanes.load_until(distances, at, stop, np.inf))
    return lanes.lowest(least)


@step
def first_level(
    distances: np.ndarray,
    row_weights: np.ndarray,
    start: int,
    stop: int,
    nearest: float,
    ratio: float,
) -> float:
    """Return an upper bound on the level: the least that any one point would give alone.

    No term of f exceeds 1 there, so the descent does not lose precision however uneven the row
    weights are.
    """
    if row_weights.size == 0:
        return 1.0
    least = lanes.splat(np.inf)
    for at in range(start, stop, lanes.WIDTH):
        beyond = lanes.load_until(distances, at, stop, np.inf) - nearest
        level_alone = 1.0 / lanes.sqrt(lanes.load_until(row_weights, at, stop, 1.0))
        least = lanes.minimum(least, beyond * ratio + level_alone)
    return lanes.lowest(least) * ROUNDING


@step
def moments(
    distances: np.ndarray,
    row_weights: np.ndarray,
    start: int,
    stop: int,
    nearest: float,
    ratio: float,
    level: float,
) -> tuple[float, float]:
    """Return the weighted sums of the gaps max(level - b, 0) and of their squares."""
    first = second = lanes.splat(0.0)
    for at in range(start, stop, lanes.WIDTH):
        beyond = lanes.load_until(distances, at, stop, np.inf) - nearest
        gap = lanes.maximum(level - beyond * ratio, 0.0)
        weighted = gap * lanes.load_until(row_weights, at, stop, 0.0) if row_weights.size else gap
        first = first + weighted
        second = lanes.multiply_add(weighted, gap, second)
    return lanes.total(first), lanes.total(second)


@step
def _support_weight(
    distances: np.ndarray,
    row_weights: np.ndarray,
    start: int,
    stop: int,
    nearest: float,
    ratio: float,
    level: float,
) -> float:
    """Return the total row weight of the *support*, the points with b below the level."""
    totals = lanes.splat(0.0)
    ones = lanes.splat(1.0)
    for at in range(start, stop, lanes.WIDTH):
        beyond = lanes.load_until(distances, at, stop, np.inf) - nearest
        each = lanes.load_until(row_weights, at, stop, 0.0) if row_weights.size else ones
        totals = totals + lanes.choose(lanes.below(beyond * ratio, level), each, 0.0)
    return lanes.total(totals)


@step
def _exact_level(
    distances: np.ndarray,
    row_weights: np.ndarray,
    start: int,
    stop: int,
    nearest: float,
    ratio: float,
    level: float,
) -> float:
    """Descend from the upper bound `level` to the solution of f(t) = 1.

    For a fixed support, f is quadratic. Its root is the answer as soon as moving there leaves the
    support unchanged.
    """
    for _ in range(_MOST_STEPS):
        first, second = moments(distances, row_weights, start, stop, nearest, ratio, level)
        if second < _NEAR:
            total = _support_weight(distances, row_weights, start, stop, nearest, ratio, level)
            discriminant = first * first - total * (second - 1.0)
            root = level - (second - 1.0) / (first + math.sqrt(max(discriminant, 0.0)))
            if discriminant >= 0 and (
                _support_weight(distances, row_weights, start, stop, nearest, ratio, root) == total
            ):
                return root
        lower = level - (second - math.sqrt(second)) / first
        # Rounding down would drop a point so heavy that its gap is in the level's last digit.
        lower = lower * ROUNDING if second >= _NEAR else lower
        if lower == level or (second >= _NEAR and lower > level):
            break
        level = lower
    return level


@step
def append_positive(
    rows: np.ndarray,
    at: int,
    distances: np.ndarray,
    weights: np.ndarray,
    out: tuple[np.ndarray, ...],
    end: int,
) -> int:
    """Append the lanes that have weight, whose rows start at `at`, and return the new end."""
    bits = lanes.below(0.0, weights)
    lanes.pack_integers(out[1], end, rows, at, bits)
    lanes.pack(out[2], end, distances, bits)
    lanes.pack(out[3], end, weights, bits)
    return end + lanes.count_bits(bits)


@step
def divide_weights(out: tuple[np.ndarray, ...], begin: int, end: int, total: float) -> None:
    """Divide the output weights from `begin` to `end` by `total`."""
    for at in range(begin, end, lanes.WIDTH):
        lanes.store(out[3], at, lanes.load_until(out[3], at, end, 0.0) / total)


@step
def _write(
    candidates: Entries,
    start: int,
    stop: int,
    nearest: float,
    ratio: float,
    level: float,
    out: Entries,
    end: int,
) -> int:
    """Append the rows below the level, with their weights, and return the new end."""
    _, rows, distances, row_weights = candidates
    begin, sums = end, lanes.splat(0.0)
    for at in range(start, stop, lanes.WIDTH):
        values = lanes.load_until(distances, at, stop, np.inf)
        gap = lanes.maximum(level - (values - nearest) * ratio, 0.0)
        weights = gap * lanes.load_until(row_weights, at, stop, 0.0) if row_weights.size else gap
        end, sums = append_positive(rows, at, values, weights, out, end), sums + weights
    divide_weights(out, begin, end, lanes.total(sums))
    return end


@kernel
def weigh(
    candidates: Entries,
    bounds: np.ndarray,
    ratio: float,
    out: Entries,
    radius: np.ndarray,
) -> None:
    """Solve each row of the CSR `candidates`, and write its support and weights to `out`.

    `out` needs `lanes.WIDTH` spare entries. `bounds` are where the descent starts: the nearer
    they lie above the radii, the fewer steps it takes.
    """
    indptr, _, distances, row_weights = candidates
    end = out[0][0] = 0
    for query in range(indptr.size - 1):
        start, stop = indptr[query], indptr[query + 1]
        radius[query] = np.inf
        if stop > start:
            nearest = nearest_of(distances, start, stop)
            level = first_level(distances, row_weights, start, stop, nearest, ratio)
            if 1e-6 * level < (bounds[query] - nearest) * ratio < level:
                level = (bounds[query] - nearest) * ratio
            level = _exact_level(distances, row_weights, start, stop, nearest, ratio, level)
            radius[query] = nearest + level / ratio
            end = _write(candidates, start, stop, nearest, ratio, level, out, end)
        out[0][query + 1] = end
