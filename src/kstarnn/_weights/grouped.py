"""k* weights when rows of one group share part of their noise.

The covariance is rho within a group, plus (1 - rho) / w on the diagonal. With b measured from
the nearest row, as in `solver`, the weights before they are normalised are

    x_i = w_i * max(t - rho * s - b_i, 0) / (1 - rho),    s = the sum of x over i's group,

so a group's own weight lowers its level. The common level t solves sum(x_i * (t - b_i)) = 1.
Both equations are convex, and Newton's method descends to each root without passing it.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kstarnn._runtime.compiled import jit, read_only
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule, kstar_rule

_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class GroupKStar:
    """The paper's weights at one ratio, with a correlation inside each group."""

    ratio: float
    correlation: float
    groups: np.ndarray  # int32 codes, for each training row.
    heaviest: float  # The total row weight of the heaviest group.
    pools: ClassVar[bool] = False
    nests: ClassVar[bool] = True

    @property
    def rule(self) -> Rule:
        # The noise of any weights is at most `inflation` times what independent rows give. So
        # the optimum's radius is at most the plain one at this ratio, and its rows lie inside.
        return kstar_rule(self.ratio / inflation(self.correlation, self.heaviest))

    def weigh(self, candidates: Block, row_weights: np.ndarray | None) -> Block:
        queries, indptr, rows, distances, _, _ = candidates
        masses = np.ones(len(rows)) if row_weights is None else row_weights[rows]
        entries = (read_only(distances), masses, _number_groups(candidates, self.groups))
        weights, radius = _weigh(indptr, entries, float(self.ratio), float(self.correlation))
        kept = np.flatnonzero(weights)
        found = (rows[kept], distances[kept], weights[kept])
        return Block(queries, np.searchsorted(kept, indptr), *found, radius)

    def objective(self, block: Block) -> np.ndarray:
        return self.ratio * block.radius

    def shared_variance(self, block: Block) -> np.ndarray:
        """Return, for each query, the sum over groups of the square of the group's weight."""
        firsts = np.repeat(block.indptr[:-1], block.counts)
        slots = firsts + _number_groups(block, self.groups)
        return block.sums(np.bincount(slots, block.weights, len(slots)) ** 2)


def inflation(correlation: float, group_weight: float) -> float:
    """Return the factor by which correlation raises the noise of one whole group's mean."""
    return math.sqrt(1 - correlation + correlation * group_weight)


def _number_groups(block: Block, groups: np.ndarray) -> np.ndarray:
    return _first_of_group(block.indptr, groups[block.rows])


@jit
def _first_of_group(indptr: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each entry, find the position of its group's first entry among its query's."""
    firsts = np.empty(codes.size, np.int64)
    seen = np.full(codes.max() + 1 if codes.size else 0, -1)
    for query in range(indptr.size - 1):
        start = indptr[query]
        for at in range(start, indptr[query + 1]):
            if seen[codes[at]] < start:
                seen[codes[at]] = at
            firsts[at] = seen[codes[at]] - start
    return firsts


@jit
def _weigh(
    indptr: np.ndarray, entries: tuple[np.ndarray, np.ndarray, np.ndarray], ratio: float, rho: float
) -> tuple[np.ndarray, np.ndarray]:
    distances, masses, groups = entries
    weights, radius = np.zeros(distances.size), np.full(indptr.size - 1, np.inf)
    for query in range(indptr.size - 1):
        own = slice(indptr[query], indptr[query + 1])
        if own.stop > own.start:
            radius[query] = _solve(
                distances[own], masses[own], groups[own], ratio, rho, weights[own]
            )
    return weights, radius


@jit
def _solve(
    distances: np.ndarray,
    masses: np.ndarray,
    groups: np.ndarray,
    ratio: float,
    rho: float,
    weights: np.ndarray,
) -> float:
    """Write one query's weights, and return its radius."""
    size, closest = distances.size, np.argmin(distances)
    fronts, lags = np.full(size, np.inf), np.zeros(size)
    for at in range(size):
        fronts[groups[at]] = min(fronts[groups[at]], distances[at])
    # Measuring from each group's nearest row, in units of 1 - rho, stays exact up to rho = 1.
    for at in range(size):
        if distances[at] > fronts[groups[at]]:
            lags[at] = (distances[at] - fronts[groups[at]]) * ratio / (1 - rho)
    fronts = (fronts - distances[closest]) * ratio
    level = math.sqrt(rho + (1 - rho) / masses[closest])
    heights = np.empty(size)
    live: np.ndarray = np.arange(size)
    for _ in range(_MOST_STEPS):
        live = _fill_groups(level - fronts, (lags, masses, groups), rho, heights, live)
        first = second = 0.0
        for at in live:
            amount = masses[at] * (heights[groups[at]] - lags[at])
            first += amount
            second += amount * (level - fronts[groups[at]] - (1 - rho) * lags[at])
        lower = level - (second - math.sqrt(second)) / first
        if not lower < level:
            break
        level = lower
    for at in live:
        weights[at] = masses[at] * (heights[groups[at]] - lags[at]) / first
    return distances[closest] + level / ratio


@jit
def _fill_groups(
    rooms: np.ndarray,
    entries: tuple[np.ndarray, np.ndarray, np.ndarray],
    rho: float,
    heights: np.ndarray,
    live: np.ndarray,
) -> np.ndarray:
    """Solve (1 - rho) h + rho * sum(w * max(h - lag, 0)) = room for each group's height h.

    `live` holds at least the entries that end up with weight. Return exactly those.
    """
    lags, masses, groups = entries
    totals, moments = np.empty(rooms.size), np.empty(rooms.size)
    before = live.size + 1
    while live.size < before:
        for at in live:
            totals[groups[at]] = moments[groups[at]] = 0.0
        before, end = live.size, 0
        for at in live:
            if (1 - rho) * lags[at] < rooms[groups[at]]:
                totals[groups[at]] += masses[at]
                moments[groups[at]] += masses[at] * lags[at]
        for at in live:
            group = groups[at]
            heights[group] = (rooms[group] + rho * moments[group]) / (1 - rho + rho * totals[group])
            live[end] = at
            end += totals[group] > 0 and lags[at] < heights[group]
        live = live[:end]
    return live
