"""Choosing and weighting each query's comparables, by the paper's Algorithm 1.

The ratio L/C is set so that the median query gets `size` rows. With row weights w_i, Algorithm 1
reaches the radius R at which

    ratio^2 * sum of w_i * max(R - d_i, 0)^2 = 1.

So for one query, the ratio that gives `size` rows follows from any R between the distance of the
last of them and that of the next. The ratio used is the median of this over some training rows,
each held out. It does not depend on the queries, so a row gets the same answer in any batch.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from kstarnn._auto.comparables.arguments import Request
from kstarnn._auto.comparables.cells import Cells
from kstarnn._auto.comparables.space import Space
from kstarnn._auto.dataset import relative_weights
from kstarnn._runtime.compiled import NO_FLOATS, kernel
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Block, concatenate
from kstarnn._weights.rules import Rule, kstar_rule, nearest_rule
from kstarnn._weights.weighting import KStar

MOST_ROWS_PER_SIZE = 8
"""No query gets more than so many times `size` rows, as it would among thousands of duplicates."""

_PROBES = 256  # More held-out rows give a steadier ratio, and slow the first call.
# Used where every held-out row has `size` equal rows. It reaches a tenth of the mean distance.
_RATIO_IN_TIES = 10.0


class Selector:
    """Finds comparables under one choice of `size`, `same` and `among`."""

    def __init__(self, training: TrainingSet, space: Space, request: Request) -> None:
        self.space = space
        self.request = request
        self._training = training
        self._most = MOST_ROWS_PER_SIZE * request.size
        weights = relative_weights(training)
        if request.among is not None:
            weights = weights * request.among
        weights[_surplus_duplicates(space.keys, weights, self._most)] = 0.0
        self._weights = None if (weights == 1).all() else weights

    def select(self, queries: Cells, n_jobs: int | None) -> Block:
        """Return the comparables, with the queries in order and the nearest row first."""
        weighting = KStar(self.ratio)

        def weigh(candidates: Block) -> Block:
            block = weighting.weigh(candidates, self._weights)
            block = _by_distance(block)
            if block.counts.max() <= self._most:
                return block
            block = _first(block, self._most)._replace(radius=np.full(len(block.queries), np.inf))
            return weighting.weigh(block, self._weights)

        return self._search(queries, kstar_rule(self.ratio), weigh, None, n_jobs)

    def nearest(self, queries: Cells, count: int, held_out: np.ndarray | None = None) -> Block:
        """Return the `count` nearest rows, without weights. `held_out` says which rows they are."""

        def cut(candidates: Block) -> Block:
            return _first(_by_distance(candidates), count)

        return self._search(queries, nearest_rule(count), cut, held_out, 1)

    @cached_property
    def ratio(self) -> float:
        size = self.request.size
        rows = self._training.usable
        if len(rows) > _PROBES:
            rows = np.random.default_rng(0).choice(rows, _PROBES, replace=False)
        block = self.nearest(self.space.cells.take(rows), size + 1, rows)
        has_enough = block.counts > size
        block = block.select(np.flatnonzero(has_enough if has_enough.any() else block.counts))
        last = block.indptr[1:] - 1
        if has_enough.any():
            radii = (block.distances[last - 1] + block.distances[last]) / 2
        else:  # Reach well beyond the few rows that there are.
            radii = 2 * block.distances[last]
        squares = (radii[block.owners] - block.distances).clip(0) ** 2
        sums = block.sums(squares if self._weights is None else squares * self._weights[block.rows])
        # Where the rows tie, every ratio gives more than `size`.
        sums = sums[block.distances[block.indptr[:-1]] < radii * (1 - 1e-9)]
        return float(np.median(sums.clip(1e-200)) ** -0.5) if len(sums) else _RATIO_IN_TIES

    def _search(
        self,
        queries: Cells,
        rule: Rule,
        reduce: Callable[[Block], Block],
        held_out: np.ndarray | None,
        n_jobs: int | None,
    ) -> Block:
        labels = skip = None
        if held_out is not None:
            labels = self._training.holdout_groups
            skip = held_out if labels is None else labels[held_out]
        blocks: list[Block] = []
        self.space.index.search(
            self.space.points(queries),
            rule,
            lambda candidates: blocks.append(reduce(candidates)),
            weights=self._weights,
            labels=labels,
            skip=skip,
            n_jobs=n_jobs,
        )
        return concatenate(blocks)


def _tie_breakers(rows: np.ndarray) -> np.ndarray:
    """Return keys that scatter the rows evenly, by multiples of the golden ratio modulo 2^32.

    If tied rows were taken in their own order, a table sorted by its target would show one side.
    """
    return rows.astype(np.uint32) * np.uint32(0x9E3779B9)


def _surplus_duplicates(keys: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """Return the rows that follow `most` others at their point. The search need not list them."""
    rows = np.flatnonzero(weights)
    in_order = np.sort(keys[rows])
    if not (in_order[most:] == in_order[:-most]).any():
        return rows[:0]
    rows = rows[np.lexsort((_tie_breakers(rows), keys[rows]))]
    return rows[most:][in_order[most:] == in_order[:-most]]


def _by_distance(block: Block) -> Block:
    """Sort each query's rows by distance."""
    order = np.arange(len(block.rows))
    _sort_each(block.indptr, block.distances, _tie_breakers(block.rows), order)
    weights = block.weights[order] if block.weights.size else NO_FLOATS
    return block._replace(rows=block.rows[order], distances=block.distances[order], weights=weights)


@kernel
def _sort_each(
    indptr: np.ndarray, first: np.ndarray, second: np.ndarray, order: np.ndarray
) -> None:
    """Sort each run of `order` by two keys. On such short runs, Shell's sort beats `lexsort`."""
    for query in range(len(indptr) - 1):
        start = indptr[query]
        stride = indptr[query + 1] - start
        while stride > 1:
            stride = max(stride // 3, 1)
            for at in range(start + stride, indptr[query + 1]):
                entry = order[at]
                slot = at
                while slot >= start + stride:
                    other = order[slot - stride]
                    if (first[other], second[other]) <= (first[entry], second[entry]):
                        break
                    order[slot] = other
                    slot -= stride
                order[slot] = entry


def _first(block: Block, count: int) -> Block:
    return block.where(np.arange(len(block.rows)) - block.indptr[block.owners] < count)
