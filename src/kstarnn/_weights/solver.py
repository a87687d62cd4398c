"""The paper's Algorithm 1 without its sort.

With b = ratio * (distance - nearest), the *level* t solves sum(mass * max(t - b, 0)^2) = 1.
It is lambda less ratio * nearest: measuring from the nearest distance is what keeps far
queries from cancelling. The root of that sum is convex in t, so Newton's method descends
to the level without passing it, and every iterate is a bound that a search can prune with.

Each function reads `distances[start:stop]`. Empty `masses` stand for ones.
"""

import math

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step

ROUNDING = 1 + 1e-15
"""Bounds are widened by this factor, so that rounding can only let extra points in."""

# The closed form cancels when it has far to go, so Newton first brings the sum below this.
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
    distances: np.ndarray, masses: np.ndarray, start: int, stop: int, nearest: float, ratio: float
) -> float:
    """Return the least level of any point alone, which bounds the level of all.

    No term of the sum exceeds 1 there, so the descent cannot cancel however uneven the masses.
    """
    if masses.size == 0:
        return 1.0
    least = lanes.splat(np.inf)
    for at in range(start, stop, lanes.WIDTH):
        beyond = lanes.load_until(distances, at, stop, np.inf) - nearest
        own = 1.0 / lanes.sqrt(lanes.load_until(masses, at, stop, 1.0))
        least = lanes.minimum(least, beyond * ratio + own)
    return lanes.lowest(least) * ROUNDING


@step
def moments(
    distances: np.ndarray,
    masses: np.ndarray,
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
        weighted = gap * lanes.load_until(masses, at, stop, 0.0) if masses.size else gap
        first = first + weighted
        second = lanes.multiply_add(weighted, gap, second)
    return lanes.total(first), lanes.total(second)


@step
def _mass(
    distances: np.ndarray,
    masses: np.ndarray,
    start: int,
    stop: int,
    nearest: float,
    ratio: float,
    level: float,
) -> float:
    """Return the mass below the level."""
    mass = lanes.splat(0.0)
    for at in range(start, stop, lanes.WIDTH):
        beyond = lanes.load_until(distances, at, stop, np.inf) - nearest
        each = lanes.load_until(masses, at, stop, 0.0) if masses.size else lanes.splat(1.0)
        mass = mass + lanes.choose(lanes.below(beyond * ratio, level), each, 0.0)
    return lanes.total(mass)


@step
def _exact_level(
    distances: np.ndarray,
    masses: np.ndarray,
    start: int,
    stop: int,
    nearest: float,
    ratio: float,
    level: float,
) -> float:
    """Descend from `solver`. The closed form is exact once it leaves the support as it is."""
    for _ in range(_MOST_STEPS):
        first, second = moments(distances, masses, start, stop, nearest, ratio, level)
        if second < _NEAR:
            mass = _mass(distances, masses, start, stop, nearest, ratio, level)
            room = first * first - mass * (second - 1.0)
            root = level - (second - 1.0) / (first + math.sqrt(max(room, 0.0)))
            if room >= 0 and _mass(distances, masses, start, stop, nearest, ratio, root) == mass:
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
    _, rows, distances, masses = candidates
    begin, sums = end, lanes.splat(0.0)
    for at in range(start, stop, lanes.WIDTH):
        values = lanes.load_until(distances, at, stop, np.inf)
        gap = lanes.maximum(level - (values - nearest) * ratio, 0.0)
        weights = gap * lanes.load_until(masses, at, stop, 0.0) if masses.size else gap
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
    indptr, _, distances, masses = candidates
    end = out[0][0] = 0
    for query in range(indptr.size - 1):
        start, stop = indptr[query], indptr[query + 1]
        radius[query] = np.inf
        if stop > start:
            nearest = nearest_of(distances, start, stop)
            level = first_level(distances, masses, start, stop, nearest, ratio)
            if 1e-6 * level < (bounds[query] - nearest) * ratio < level:
                level = (bounds[query] - nearest) * ratio
            level = _exact_level(distances, masses, start, stop, nearest, ratio, level)
            radius[query] = nearest + level / ratio
            end = _write(candidates, start, stop, nearest, ratio, level, out, end)
        out[0][query + 1] = end
