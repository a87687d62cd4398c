"""k* weights when rows of one group share part of their noise.

The covariance is rho within a group, plus (1 - rho) / w on the diagonal. With b measured from
the nearest row, as in `solver`, the weights before they are normalised are

    x_i = w_i * max(t - rho * s - b_i, 0) / (1 - rho),    s = the sum of x over i's group,

so a group's own weight lowers its level. The common level t solves sum(x_i * (t - b_i)) = 1.
Both equations are convex, and Newton's method descends to each root without passing it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import NO_FLOATS, jit, kernel, read_only, step
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule, kstar_rule
from kstarnn._weights.solver import append_positive, divide_weights, nearest_of

_MOST_STEPS = 200

# A likely rule reaches a little beyond what this share of the queries need. A wider one weighs
# more rows for nothing; a narrower one sends more queries round again.
_LIKELY, _SPARE = 0.9, 1.03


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

    @cached_property
    def _n_groups(self) -> int:
        return int(self.groups.max()) + 1

    def likely_rule(self, candidates: Block, row_weights: np.ndarray | None) -> Rule:
        """Return a rule that reaches the neighbours of most queries like these, and few others."""
        radii = np.repeat(self.weigh(candidates, row_weights).radius, candidates.counts)
        squares = (np.maximum(radii - candidates.distances, 0) * self.ratio) ** 2
        entry_weights = 1.0 if row_weights is None else row_weights[candidates.rows]
        inflations = np.sqrt(candidates.sums(entry_weights * squares))
        likely = float(np.quantile(inflations, _LIKELY)) * _SPARE
        most = inflation(self.correlation, self.heaviest)
        return kstar_rule(self.ratio / (likely if 0 < likely < most else most))

    def weigh(self, candidates: Block, row_weights: np.ndarray | None) -> Block:
        return self._weigh(candidates, row_weights, False)

    def weigh_within(self, candidates: Block, row_weights: np.ndarray | None) -> Block:
        """Like `weigh`, but a query whose radius lies beyond the search's gets no neighbours."""
        return self._weigh(candidates, row_weights, True)

    def _weigh(self, candidates: Block, row_weights: np.ndarray | None, within: bool) -> Block:
        queries, indptr, rows, distances, _, bounds = candidates
        entry_weights = NO_FLOATS if row_weights is None else row_weights.take(rows)
        longest, size = int(candidates.counts.max(initial=0)) + 1, len(rows) + lanes.WIDTH
        places = np.zeros(self._n_groups, np.uint32)
        groups = _Groups(places, *np.empty((4, longest), np.uint32), *np.empty((7, longest)))
        entries = tuple(
            map(read_only, (indptr, rows, distances, entry_weights, self.groups, bounds))
        )
        out = (np.zeros_like(indptr), np.empty(size, np.int32), *np.empty((2, size)))
        radius = np.empty(len(queries))
        _weigh(entries, float(self.ratio), float(self.correlation), within, groups, out, radius)
        end = out[0][-1]
        return Block(queries, out[0], out[1][:end], out[2][:end], out[3][:end], radius)

    def objective(self, block: Block) -> np.ndarray:
        return self.ratio * block.radius

    def shared_variance(self, block: Block) -> np.ndarray:
        """Return, for each query, the sum over groups of the square of the group's weight."""
        firsts = np.repeat(block.indptr[:-1], block.counts)
        slots = firsts + _first_of_group(block.indptr, self.groups[block.rows])
        return block.sums(np.bincount(slots, block.weights, len(slots)) ** 2)


def inflation(correlation: float, group_weight: float) -> float:
    """Return the factor by which correlation raises the noise of one whole group's mean."""
    return math.sqrt(1 - correlation + correlation * group_weight)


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


class _Groups(NamedTuple):
    """Working arrays for one query's groups, which are numbered in the order they are met.

    An entry's *lag* is ratio * (its distance - its group's least distance) / (1 - rho). A group's
    *height* h is defined so that each of its entries has x = w * max(h - lag, 0).
    """

    places: np.ndarray  # For each code, 1 + the number of its group, and 0 between queries.
    of_entry: np.ndarray
    earlier: np.ndarray  # For each entry, 1 + the last one before it in its group, or 0.
    latest: np.ndarray  # The same for each group, from the end.
    live: np.ndarray  # The groups that still have weight.
    lags: np.ndarray  # For each entry. The rest are for each group.
    least_distances: np.ndarray
    heights: np.ndarray
    deepest: np.ndarray  # The largest lag that has weight,
    totals: np.ndarray  # and the sums over such entries of w, w * lag and w * lag^2.
    moments: np.ndarray
    squares: np.ndarray


class _Query(NamedTuple):
    rows: np.ndarray
    distances: np.ndarray
    row_weights: np.ndarray  # Empty stands for ones.
    ratio: float
    rho: float


@kernel
def _weigh(
    entries: tuple[np.ndarray, ...],
    ratio: float,
    rho: float,
    within: bool,
    groups: _Groups,
    out: tuple[np.ndarray, ...],
    radius: np.ndarray,
) -> None:
    indptr, rows, distances, row_weights, codes, bounds = entries
    end = 0
    for place in range(radius.size):
        span = slice(indptr[place], indptr[place + 1])
        radius[place] = np.inf
        query = _Query(rows[span], distances[span], row_weights[span], ratio, rho)
        if query.rows.size:
            radius[place] = _solve(query, groups, _link(query, codes, groups), bounds[place])
            if not within or radius[place] <= bounds[place]:
                end = _write(query, groups, out, end)
        out[0][place + 1] = end


@step
def _row_weight(query: _Query, at: int | np.uint32) -> float:
    """Return the row weight of the query's entry `at`."""
    return query.row_weights[at] if query.row_weights.size else 1.0


@step
def _link(query: _Query, codes: np.ndarray, groups: _Groups) -> int:
    """Put each group's entries in a linked list, find their lags, and count the groups."""
    count = 0
    for at in range(query.rows.size):
        code = np.uint32(codes[np.uint32(query.rows[at])])
        groups.latest[count], groups.least_distances[count], groups.live[count] = 0, np.inf, code
        place = np.int64(groups.places[code])
        count += place == 0
        place += count * (place == 0)
        group, groups.places[code] = np.uint32(place - 1), place
        groups.of_entry[at], groups.earlier[at] = group, groups.latest[group]
        groups.latest[group] = at + 1
        groups.least_distances[group] = min(groups.least_distances[group], query.distances[at])
    for number in range(count):
        groups.places[groups.live[number]] = 0
    # Measuring from each group's nearest row, in units of 1 - rho, stays exact up to rho = 1.
    scale = query.ratio / (1 - query.rho)
    for at in range(query.rows.size):
        groups.lags[at] = query.distances[at] - groups.least_distances[groups.of_entry[at]]
    for at in range(query.rows.size):
        groups.lags[at] = groups.lags[at] * scale if groups.lags[at] > 0 else 0.0
    return count


@step
def _write(query: _Query, groups: _Groups, out: tuple[np.ndarray, ...], end: int) -> int:
    """Append the entries that have weight, and return the new end."""
    size, begin, gaps, sums = query.rows.size, end, groups.lags, lanes.splat(0.0)
    for at in range(size):
        gaps[at] = (groups.heights[groups.of_entry[at]] - groups.lags[at]) * _row_weight(query, at)
    for at in range(0, size, lanes.WIDTH):
        weights = lanes.maximum(lanes.load_until(gaps, at, size, 0.0), 0.0)
        values = lanes.load_until(query.distances, at, size, 0.0)
        end, sums = append_positive(query.rows, at, values, weights, out, end), sums + weights
    divide_weights(out, begin, end, lanes.total(sums))
    return end


@step
def _solve(query: _Query, groups: _Groups, size: int, bound: float) -> float:
    """Find each group's height, and return the radius. The descent is short from a near `bound`."""
    nearest = nearest_of(groups.least_distances, 0, size)
    nearest_weight = 0.0 if query.row_weights.size else 1.0
    for at in range(query.row_weights.size):
        is_nearest = query.distances[at] == nearest
        nearest_weight = max(nearest_weight, query.row_weights[at] if is_nearest else 0.0)
    highest = math.sqrt(query.rho + (1 - query.rho) / nearest_weight)
    level, count, fresh = (bound - nearest) * query.ratio, size, True
    level = level if 1e-6 * highest < level < highest else highest
    for _ in range(_MOST_STEPS):
        count, first, second = _fill_groups(query, groups, count, nearest, level, fresh)
        lower = level - (second - math.sqrt(second)) / first
        if fresh and level < lower and level < highest:
            # The start lay below the root. By convexity, the Newton step from it lies above.
            level, count = min(lower * (1 + 1e-9), highest), size
        elif lower < level * (1 - 1e-15):
            level, fresh = lower, False
        else:
            break
    return nearest + level / query.ratio


@step
def _fill_groups(
    query: _Query, groups: _Groups, count: int, nearest: float, level: float, fresh: bool
) -> tuple[int, float, float]:
    """Solve (1 - rho) h + rho * sum(w * max(h - lag, 0)) = room for each live group's height h.

    Return the number that stay live, sum(x) and sum(x * (t - b)). Heights only fall, so a group's
    entries are read again only when one has lost its weight.
    """
    rho, end, first, second = query.rho, 0, 0.0, 0.0
    for place in range(count):
        group = np.uint32(place) if fresh else groups.live[place]
        room = level - (groups.least_distances[group] - nearest) * query.ratio
        if room <= 0:
            groups.heights[group] = 0.0
            continue
        height, stale = room / (1 - rho), fresh
        while True:
            if stale:
                _add_up(query, groups, group, height)
            total, moment = groups.totals[group], groups.moments[group]
            height, stale = (room + rho * moment) / (1 - rho + rho * total), True
            if not 0 < groups.deepest[group] >= height:
                break
        amount = total * height - moment
        first += amount
        second += room * amount - (1 - rho) * (height * moment - groups.squares[group])
        groups.heights[group], groups.live[end] = height, group
        end += 1
    return end, first, second


@step
def _add_up(query: _Query, groups: _Groups, group: np.uint32, height: float) -> None:
    """Total a group's entries whose lag is below `height`."""
    deepest = total = moment = square = 0.0
    link = groups.latest[group]
    while link:
        at = np.uint32(link - 1)
        lag, weight, link = groups.lags[at], _row_weight(query, at), groups.earlier[at]
        if lag < height or lag == 0:
            deepest, total = max(deepest, lag), total + weight
            moment, square = moment + weight * lag, square + weight * lag * lag
    groups.deepest[group], groups.totals[group] = deepest, total
    groups.moments[group], groups.squares[group] = moment, square
