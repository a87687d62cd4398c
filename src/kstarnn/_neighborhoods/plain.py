"""Neighbourhoods for the estimators that do not learn a metric: one index and one weighting."""

from typing import NamedTuple

import numpy as np

from kstarnn._neighborhoods.indexed import IndexedRows, renumbering
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._search.contract import Consumer, Points
from kstarnn._weights.blocks import Block, concatenate
from kstarnn._weights.grouped import GroupKStar
from kstarnn._weights.weighting import Weighting

_TRIAL_QUERIES = 32  # More estimate the usual radius better, but each is a wide, slow search.


class PlainSource(NamedTuple):
    """A `NeighborSource` that searches the unique points whenever that is quicker."""

    indexed: IndexedRows
    weighting: Weighting
    n_jobs: int | None = None

    def find(self, queries: Points) -> Lookup:
        count = queries.shape[0]
        pool = self.indexed.pool(count, self.n_jobs) if self.weighting.pools else None
        indexed, unique = pool or (self.indexed, None)

        def search(consume: Consumer) -> None:
            # Two passes choose a radius from the whole batch. With an approximate index, that would
            # make one query's result depend on the others.
            exact = indexed.index.algorithm != "approximate"
            if isinstance(self.weighting, GroupKStar) and count > 2 * _TRIAL_QUERIES and exact:
                return self._search_twice(self.weighting, queries, consume)
            weigh = self._weighing(indexed, consume)
            indexed.search(queries, self.weighting.rule, weigh, self.n_jobs)

        return Lookup(search, count, unique, queries if self._has_features else None)

    def find_held_out(self, rows: np.ndarray) -> Lookup:
        pool = self.indexed.pool_around(rows, self.n_jobs) if self.weighting.pools else None
        indexed, unique = pool or (self.indexed, None)
        indexed_rows = rows if unique is None else unique.of_row[rows]

        def search(consume: Consumer) -> None:
            weigh = self._weighing(indexed, consume)
            indexed.search_held_out(indexed_rows, self.weighting.rule, weigh, self.n_jobs)

        features = self.indexed.index.take(rows) if self._has_features else None
        return Lookup(search, len(rows), unique, features)

    def objective(self, block: Block) -> np.ndarray:
        return self.weighting.objective(block)

    def with_jobs(self, n_jobs: int | None) -> "PlainSource":
        return self if n_jobs == self.n_jobs else self._replace(n_jobs=n_jobs)

    @property
    def _has_features(self) -> bool:
        return self.indexed.metric.name not in ("precomputed", "nan_euclidean")

    def _search_twice(self, weighting: GroupKStar, queries: Points, consume: Consumer) -> None:
        """Search to a radius that suffices for most queries, and then again for the others.

        With correlated groups, the rule that is guaranteed to reach every neighbour is far wider
        than most queries need. A few trial queries show how wide is usually enough.
        """
        indexed, weights = self.indexed, self.indexed.rows.weights
        trials: list[Block] = []
        chosen = np.linspace(0, queries.shape[0] - 1, _TRIAL_QUERIES).astype(np.int64)
        indexed.search(queries[chosen], weighting.rule, trials.append, self.n_jobs)
        limits = np.full(queries.shape[0], np.nan)

        def consume_complete(candidates: Block) -> None:
            weighted = weighting.weigh_within(candidates, weights)
            is_complete = weighted.counts > 0
            limits[weighted.queries[~is_complete]] = weighted.radius[~is_complete] * (1 + 1e-9)
            if is_complete.any():
                indptr = np.append(0, weighted.indptr[1:][is_complete])
                consume(
                    Block(
                        weighted.queries[is_complete],
                        indptr,
                        *weighted[2:5],
                        weighted.radius[is_complete],
                    )
                )

        indexed.search(
            queries,
            weighting.likely_rule(concatenate(trials), weights),
            consume_complete,
            self.n_jobs,
        )
        if len(remaining := np.flatnonzero(~np.isnan(limits))):
            weigh = self._weighing(indexed, renumbering(consume, remaining))
            options = {"weights": weights, "limits": limits[remaining]}
            indexed.index.search(
                queries[remaining], weighting.rule, weigh, n_jobs=self.n_jobs, **options
            )

    def _weighing(self, indexed: IndexedRows, consume: Consumer) -> Consumer:
        """Turn a consumer of neighbourhoods into a consumer of candidates."""
        return lambda block: consume(self.weighting.weigh(block, indexed.rows.weights))
