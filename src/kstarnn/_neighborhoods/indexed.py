"""A search index over the training rows, and a second one over their unique points."""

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

# With fewer rows than this at a point, a tie costs no more than an ordinary neighbourhood.
_FEWEST_COPIES = 64
_SAMPLE = 1024
_POOLING_COST = 50  # Pooling one row takes as long as weighing this many neighbours.


class IndexedRows:
    """Searches the training rows, either for new points or for training rows that are held out.

    `multiplicity` estimates how many rows lie at the point of a typical row. It decides whether
    pooling equal points is worth its cost.
    """

    def __init__(
        self, index: Index, rows: TrainingSet, metric: Metric, multiplicity: float = 1.0
    ) -> None:
        self.index = index
        self.rows = rows
        self.metric = metric
        self.multiplicity = multiplicity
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
        return cls(index, rows, metric, _multiplicity(points, metric))

    def grown(
        self, points: Points, rows: TrainingSet, algorithm: str = "auto", n_jobs: int | None = None
    ) -> "IndexedRows":
        """Return an index that has `points` too. `rows` describes the old points and then these."""
        index = grow_index(self.index, points, self.metric, algorithm, n_jobs)
        if isinstance(index, GrowingIndex):
            # This counts equal rows within the batch only. The next rebuild counts the rest.
            count = points.shape[0]
            in_batch = (
                _multiplicity(index.tail[-count:], self.metric) if count >= _FEWEST_COPIES else 1.0
            )
            multiplicity = self.multiplicity + (in_batch - 1) * count / len(rows)
        else:
            in_sample = _multiplicity(_sample(index, len(rows)), self.metric)
            multiplicity = 1 + (in_sample - 1) * (len(rows) - 1) / max(
                min(len(rows), _SAMPLE) - 1, 1
            )
        grown = IndexedRows(index, rows, self.metric, multiplicity)
        if (extent := vars(self).get("extent")) is not None and isinstance(points, np.ndarray):
            grown.extent = _extent(np.vstack([extent, points]))
        return grown

    def over(self, rows: TrainingSet) -> "IndexedRows":
        """Return the same points with other targets."""
        return (
            self
            if rows is self.rows
            else IndexedRows(self.index, rows, self.metric, self.multiplicity)
        )

    def __getstate__(self) -> tuple[Any, ...]:
        """Store the points and not the index, whose layout depends on the CPU."""
        return self.points, self.rows, self.metric, self.index.algorithm

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update(vars(self.build(*state)))

    @property
    def points(self) -> Points:
        """A copy of all the points, as they were given."""
        return self.index.take(np.arange(len(self.rows)))

    @cached_property
    def extent(self) -> np.ndarray | None:
        """Each column's least and greatest value in a sample, or None for sparse points."""
        sample = self.sample()
        return _extent(sample) if isinstance(sample, np.ndarray) else None

    @cached_property
    def small(self) -> np.ndarray:
        """A low quantile of each dense column's magnitudes, with zeros counted as infinite."""
        sizes = np.abs(self.sample(32))
        return np.sort(np.where(sizes > 0, sizes, np.inf), axis=0)[len(sizes) // 12]

    def sample(self, size: int = _SAMPLE) -> Points:
        return _sample(self.index, len(self.rows), size)

    def search(self, points: Points, rule: Rule, consume: Consumer, n_jobs: int | None) -> None:
        self.index.search(points, rule, consume, weights=self.rows.weights, n_jobs=n_jobs)

    def search_held_out(
        self, rows: np.ndarray, rule: Rule, consume: Consumer, n_jobs: int | None
    ) -> None:
        """Search for the neighbours of training rows, each without itself and its hold-out group.

        If the rows have times, each period searches only the rows that `TrainingSet.visible`
        allows.
        """
        holdout_groups = self.rows.holdout_groups
        periods = self.rows.periods

        def search(query_rows: np.ndarray, weights: np.ndarray | None, consume: Consumer) -> None:
            points = self.index.take(query_rows)
            skip = query_rows if holdout_groups is None else holdout_groups[query_rows]
            exclusions = {"weights": weights, "labels": holdout_groups, "skip": skip}
            self.index.search(points, rule, consume, n_jobs=n_jobs, **exclusions)

        if periods is None:
            return search(rows, self.rows.weights, consume)
        for period in np.unique(periods[rows]):
            chosen = np.flatnonzero(periods[rows] == period)
            search(rows[chosen], self.rows.visible(period), renumbering(consume, chosen))

    def pool(self, n_queries: int, n_jobs: int | None) -> "Pool | None":
        """Return an index of the unique points, or None if it would not pay for `n_queries`."""
        if self._pool is None and self._pooling_pays(n_queries):
            self._pool = _pool(self, np.empty(0, np.int64), n_jobs)
        return self._pool if self._pooling_pays(n_queries) else None

    def pool_around(
        self, apart: np.ndarray, n_jobs: int | None, n_queries: int | None = None
    ) -> "Pool | None":
        """Like `pool`, but the rows `apart` can still be held out.

        Each of them is pooled only with the rows of its own hold-out group.
        """
        n_queries = len(apart) if n_queries is None else n_queries
        rows = self.rows
        # The ordinary pool already separates groups and periods. That is enough, unless a held-out
        # row may have a duplicate in an earlier period.
        already_separate = rows.groups is not None or (
            rows.periods is not None and rows.duplicates is None
        )
        if already_separate or not len(apart):
            return self.pool(n_queries, n_jobs)
        return _pool(self, apart, n_jobs) if self._pooling_pays(n_queries) else None

    def _pooling_pays(self, n_queries: int) -> bool:
        saved = n_queries * self.multiplicity
        return self.multiplicity >= _FEWEST_COPIES and saved > _POOLING_COST * len(self.rows)


class Pool(NamedTuple):
    """An index with one row for each unique point, and the map from training rows to them."""

    indexed: IndexedRows
    unique: UniquePoints


def _sample(index: Index, count: int, size: int = _SAMPLE) -> Points:
    return index.take(np.random.default_rng(0).choice(count, min(count, size), False))


def _extent(points: np.ndarray) -> np.ndarray:
    return np.stack([points.min(axis=0), points.max(axis=0)])


def renumbering(consume: Consumer, queries: np.ndarray) -> Consumer:
    """Wrap `consume` for a search of a subset of the queries, whose positions are `queries`."""
    return lambda block: consume(block._replace(queries=queries[block.queries]))


def _multiplicity(points: Points, metric: Metric) -> float:
    """Return the typical number of rows at one point, or 1 if these points cannot be pooled."""
    poolable = metric.geometry is not None and isinstance(points, np.ndarray)
    return typical_multiplicity(points) if poolable else 1.0


def _pool(unpooled: IndexedRows, apart: np.ndarray, n_jobs: int | None) -> Pool:
    """Pool equal points, but never across groups or periods. See `pool_around` for `apart`."""
    rows, points = unpooled.rows, unpooled.points
    holdout_groups = rows.holdout_groups if len(apart) or rows.times else rows.groups
    labels = np.arange(len(rows)) if holdout_groups is None else holdout_groups.astype(np.int64)
    if rows.groups is None:
        labels = np.where(np.isin(labels, labels[apart]), labels, -1)
    if rows.periods is not None:
        labels = labels * PERIODS + rows.periods
    firsts, of_row = find_unique_points(points, labels)
    unique = UniquePoints(of_row, rows)
    times = None
    if rows.times and rows.periods is not None:
        times = rows.times._replace(values=rows.periods[firsts])
    groups = None if holdout_groups is None else holdout_groups[firsts]
    pooled = TrainingSet(
        rows.coding, unique.mean_targets, unique.total_weights, groups, times=times
    )
    index = build_index(points[firsts], unpooled.metric, unpooled.index.algorithm, n_jobs)
    return Pool(IndexedRows(index, pooled, unpooled.metric), unique)
