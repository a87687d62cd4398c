"""Training points in an index, and the same with copies of a point pooled."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kstarnn._search.choose import build_index
from kstarnn._search.contract import Consumer, Index, Points
from kstarnn._search.growing import GrowingIndex, grow_index
from kstarnn._search.metrics import Metric
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.times import PERIODS
from kstarnn._training_set.unique_points import (
    UniquePoints,
    find_unique_points,
    typical_multiplicity,
)
from kstarnn._weights.rules import Rule

_FEWEST_COPIES = 64  # Fewer cost no more than an ordinary neighbourhood.
_SAMPLE = 1024
_POOLING_COST = 50  # Pooling one row takes as long as weighing this many neighbours.


class IndexedRows:
    """Answers searches for new points, and for its own rows with themselves left out."""

    def __init__(
        self, index: Index, rows: TrainingSet, metric: Metric, copies: float = 1.0
    ) -> None:
        self.index, self.rows, self.metric, self.copies = index, rows, metric, copies
        self._pool: Pool | None = None

    @classmethod
    def build(
        cls,
        points: Points,
        rows: TrainingSet,
        metric: Metric,
        algorithm: str = "auto",
        n_jobs: int | None = None,
    ) -> "IndexedRows":
        index = build_index(points, metric, algorithm, n_jobs)
        return cls(index, rows, metric, _copies(points, metric))

    def grown(
        self, points: Points, rows: TrainingSet, algorithm: str = "auto", n_jobs: int | None = None
    ) -> "IndexedRows":
        """Return an index that has `points` too. `rows` describes the old points and then these."""
        index = grow_index(self.index, points, self.metric, algorithm, n_jobs)
        if isinstance(index, GrowingIndex):
            # This counts the copies within the batch. The next rebuild finds the rest.
            count = points.shape[0]
            own = _copies(index.tail[-count:], self.metric) if count >= _FEWEST_COPIES else 1.0
            copies = self.copies + (own - 1) * count / len(rows)
        else:
            seen = _copies(_sample(index, len(rows)), self.metric)
            copies = 1 + (seen - 1) * (len(rows) - 1) / max(min(len(rows), _SAMPLE) - 1, 1)
        grown = IndexedRows(index, rows, self.metric, copies)
        if (extent := vars(self).get("extent")) is not None and isinstance(points, np.ndarray):
            grown.extent = _extent(np.vstack([extent, points]))
        return grown

    def over(self, rows: TrainingSet) -> "IndexedRows":
        """Return the same points with other targets."""
        return (
            self if rows is self.rows else IndexedRows(self.index, rows, self.metric, self.copies)
        )

    def __getstate__(self) -> tuple[Any, ...]:
        """Keep the points and not the index, whose layout suits one kind of CPU."""
        return self.points, self.rows, self.metric, self.index.algorithm

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update(vars(self.build(*state)))

    @property
    def points(self) -> Points:
        """A copy of all the points, as they were given."""
        return self.index.take(np.arange(len(self.rows)))

    @cached_property
    def extent(self) -> np.ndarray | None:
        """Nearly the least and the greatest value of each column, if the points are dense."""
        sample = self.sample()
        return _extent(sample) if isinstance(sample, np.ndarray) else None

    @cached_property
    def small(self) -> np.ndarray:
        """For each dense column, a size that about a tenth of its values but 0 fall short of."""
        sizes = np.abs(self.sample(32))
        return np.sort(np.where(sizes > 0, sizes, np.inf), axis=0)[len(sizes) // 12]

    def sample(self, size: int = _SAMPLE) -> Points:
        return _sample(self.index, len(self.rows), size)

    def search(self, points: Points, rule: Rule, consume: Consumer, n_jobs: int | None) -> None:
        self.index.search(points, rule, consume, weights=self.rows.weights, n_jobs=n_jobs)

    def search_held_out(
        self, rows: np.ndarray, rule: Rule, consume: Consumer, n_jobs: int | None
    ) -> None:
        """Search for training rows, each without its unit. Given times, look only backward."""
        units, periods = self.rows.holdout_groups, self.rows.periods

        def search(own: np.ndarray, weights: np.ndarray | None, consume: Consumer) -> None:
            points, skip = self.index.take(own), own if units is None else units[own]
            hidden = {"weights": weights, "labels": units, "skip": skip}
            self.index.search(points, rule, consume, n_jobs=n_jobs, **hidden)

        if periods is None:
            return search(rows, self.rows.weights, consume)
        for period in np.unique(periods[rows]):
            chosen = np.flatnonzero(periods[rows] == period)
            search(rows[chosen], self.rows.visible(period), renumbering(consume, chosen))

    def pool(self, n_queries: int, n_jobs: int | None) -> "Pool | None":
        """Return the pooled form, if it would be quicker for so many queries."""
        if self._pool is None and self._pooling_pays(n_queries):
            self._pool = _pool(self, np.empty(0, np.int64), n_jobs)
        return self._pool if self._pooling_pays(n_queries) else None

    def pool_around(
        self, apart: np.ndarray, n_jobs: int | None, n_queries: int | None = None
    ) -> "Pool | None":
        """Like `pool`, but the rows `apart` do not pool beyond their units, so each can go out."""
        n_queries = len(apart) if n_queries is None else n_queries
        rows = self.rows
        # Groups and periods do not pool anyway. But a copy may lie in an earlier period.
        divided = rows.groups is not None or (rows.periods is not None and rows.duplicates is None)
        if divided or not len(apart):
            return self.pool(n_queries, n_jobs)
        return _pool(self, apart, n_jobs) if self._pooling_pays(n_queries) else None

    def _pooling_pays(self, n_queries: int) -> bool:
        saved = n_queries * self.copies
        return self.copies >= _FEWEST_COPIES and saved > _POOLING_COST * len(self.rows)


class Pool(NamedTuple):
    """An index with one row for each site."""

    indexed: IndexedRows
    unique: UniquePoints


def _sample(index: Index, count: int, size: int = _SAMPLE) -> Points:
    return index.take(np.random.default_rng(0).choice(count, min(count, size), False))


def _extent(points: np.ndarray) -> np.ndarray:
    return np.stack([points.min(axis=0), points.max(axis=0)])


def renumbering(consume: Consumer, queries: np.ndarray) -> Consumer:
    return lambda block: consume(block._replace(queries=queries[block.queries]))


def _copies(points: Points, metric: Metric) -> float:
    poolable = metric.geometry is not None and isinstance(points, np.ndarray)
    return typical_multiplicity(points) if poolable else 1.0


def _pool(whole: IndexedRows, apart: np.ndarray, n_jobs: int | None) -> Pool:
    """No site spans two groups or two periods."""
    rows, points = whole.rows, whole.points
    units = rows.holdout_groups if len(apart) or rows.times else rows.groups
    labels = np.arange(len(rows)) if units is None else units.astype(np.int64)
    if rows.groups is None:
        labels = np.where(np.isin(labels, labels[apart]), labels, -1)
    if rows.periods is not None:
        labels = labels * PERIODS + rows.periods
    firsts, of_row = find_unique_points(points, labels)
    unique, times = UniquePoints(of_row, rows), None
    if rows.times and rows.periods is not None:
        times = rows.times._replace(values=rows.periods[firsts])
    groups = None if units is None else units[firsts]
    pooled = TrainingSet(
        rows.coding, unique.mean_targets, unique.total_weights, groups, times=times
    )
    index = build_index(points[firsts], whole.metric, whole.index.algorithm, n_jobs)
    return Pool(IndexedRows(index, pooled, whole.metric), unique)
