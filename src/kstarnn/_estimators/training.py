"""Indexed training points with their rows, and the same with copies of a point pooled."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._estimators.rows import Rows
from kstarnn._search.choose import build_index
from kstarnn._search.contract import Consumer, Index, Points
from kstarnn._search.copies import find_sites, typical_copies
from kstarnn._search.growing import GrowingIndex, grow_index
from kstarnn._search.metrics import Metric
from kstarnn._tuning.copies import restore_copies
from kstarnn._tuning.held_out import HeldOut
from kstarnn._weights.blocks import Targets
from kstarnn._weights.rules import Rule
from kstarnn._weights.weighting import Weighting

_FEWEST_COPIES = 64  # Fewer cost no more than an ordinary neighbourhood.
_POOLING_COST = 50  # Pooling one row takes as long as weighing this many neighbours.


class TrainingSet:
    """Answers searches for new points, and for its own rows with themselves left out."""

    def __init__(self, index: Index, rows: Rows, metric: Metric, copies: float = 1.0) -> None:
        self.index, self.rows, self.metric, self.copies = index, rows, metric, copies
        self._pool: Pool | None = None

    @classmethod
    def build(
        cls,
        points: Points,
        rows: Rows,
        metric: Metric,
        algorithm: str = "auto",
        n_jobs: int | None = None,
    ) -> "TrainingSet":
        index = build_index(points, metric, algorithm, n_jobs)
        return cls(index, rows, metric, _copies(points, metric))

    def grown(
        self, points: Points, rows: Rows, algorithm: str = "auto", n_jobs: int | None = None
    ) -> "TrainingSet":
        """Return a set that has `points` too. `rows` describes the old points and then these."""
        index = grow_index(self.index, points, self.metric, algorithm, n_jobs)
        if isinstance(index, GrowingIndex):
            # This counts the copies within the batch. The next rebuild finds the rest.
            count = points.shape[0]
            own = _copies(index.tail[-count:], self.metric) if count >= _FEWEST_COPIES else 1.0
            copies = self.copies + (own - 1) * count / len(rows)
        else:
            sample = np.random.default_rng(0).choice(len(rows), min(len(rows), 1024), False)
            seen = _copies(index.take(sample), self.metric)
            copies = 1 + (seen - 1) * (len(rows) - 1) / max(len(sample) - 1, 1)
        return TrainingSet(index, rows, self.metric, copies)

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep the points and not the index, whose layout suits one kind of CPU."""
        return self.build, (self.points, self.rows, self.metric, self.index.algorithm)

    @property
    def points(self) -> Points:
        """A copy of all the points, as they were given."""
        return self.index.take(np.arange(len(self.rows)))

    def search(self, points: Points, rule: Rule, consume: Consumer, n_jobs: int | None) -> None:
        self.index.search(points, rule, consume, weights=self.rows.weights, n_jobs=n_jobs)

    def search_held_out(
        self, rows: np.ndarray, rule: Rule, consume: Consumer, n_jobs: int | None
    ) -> None:
        """Search for training rows, each without itself or, given groups, without its group."""
        groups = self.rows.groups
        hidden = {"labels": groups, "skip": rows if groups is None else groups[rows]}
        points, weights = self.index.take(rows), self.rows.weights
        self.index.search(points, rule, consume, weights=weights, n_jobs=n_jobs, **hidden)

    def weighing(self, weighting: Weighting, consume: Consumer) -> Consumer:
        """Turn a consumer of neighbourhoods into a consumer of candidates."""
        return lambda block: consume(weighting.weigh(block, self.rows.weights))

    def pool(self, n_queries: int, n_jobs: int | None) -> "Pool | None":
        """Return the pooled form, if it would be quicker for so many queries."""
        if self._pool is None and self._pooling_pays(n_queries):
            self._pool = _pool(self, np.empty(0, np.int64), n_jobs)
        return self._pool if self._pooling_pays(n_queries) else None

    def pool_around(
        self, apart: np.ndarray, n_jobs: int | None, n_queries: int | None = None
    ) -> "Pool | None":
        """Like `pool`, but the rows `apart` stay on their own, so that each can be left out."""
        n_queries = len(apart) if n_queries is None else n_queries
        if not len(apart):
            return self.pool(n_queries, n_jobs)
        return _pool(self, apart, n_jobs) if self._pooling_pays(n_queries) else None

    def held_out(self, rows: np.ndarray, pools: bool, n_jobs: int | None) -> HeldOut:
        """Pose `rows` as a problem for tuning."""
        pool = self.pool(len(rows), n_jobs) if pools else None
        source, own = (self, rows) if pool is None else (pool.training, pool.sites[rows])
        search = partial(source.search_held_out, n_jobs=n_jobs)
        held_out = HeldOut(
            lambda chosen, rule, consume: search(own[chosen], rule, consume),
            len(rows),
            source.rows.targets,
            source.rows.weights,
            None if pool is None else pool.sizes,
        )
        if pool is None or self.rows.groups is not None:  # A site lies within one group.
            return held_out
        weights = np.ones(len(rows)) if self.rows.weights is None else self.rows.weights[rows]
        return restore_copies(held_out, own, self.rows.targets[rows], weights)

    def _pooling_pays(self, n_queries: int) -> bool:
        saved = n_queries * self.copies
        return self.copies >= _FEWEST_COPIES and saved > _POOLING_COST * len(self.rows)


@dataclass(frozen=True)
class Pool:
    """One *site* for each distinct point, with all its rows' weight and their mean target."""

    training: TrainingSet
    sites: np.ndarray  # For each row.
    shares: sparse.csr_array  # (sites, rows): each row's part of its site's weight.
    sizes: np.ndarray  # For each site, its rows of positive weight.

    def condense(self, values: Targets) -> Targets:
        """Average one row of values for each training row into one for each site."""
        return self.shares @ values


def _copies(points: Points, metric: Metric) -> float:
    poolable = metric.geometry is not None and isinstance(points, np.ndarray)
    return typical_copies(points) if poolable else 1.0


def _pool(training: TrainingSet, apart: np.ndarray, n_jobs: int | None) -> Pool:
    rows, points = training.rows, training.points
    labels = np.zeros(len(rows), np.int64) if rows.groups is None else rows.groups.astype(np.int64)
    if rows.groups is None:
        labels[apart] = 1 + apart
    firsts, sites = find_sites(points, labels)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    totals = np.bincount(sites, weights)
    parts = weights / np.where(totals > 0, totals, 1.0)[sites]
    shares = sparse.csr_array((parts, (sites, np.arange(len(rows)))))
    pooled = Rows(
        shares @ rows.targets, totals, None if rows.groups is None else rows.groups[firsts]
    )
    index = build_index(points[firsts], training.metric, training.index.algorithm, n_jobs)
    sizes = np.bincount(sites, weights > 0)
    return Pool(TrainingSet(index, pooled, training.metric), sites, shares, sizes)
