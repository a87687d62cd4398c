"""The source of the estimators that take their metric as given: one index and one weighting."""

from typing import NamedTuple

import numpy as np

from kstarnn._neighborhoods.indexed import IndexedRows, renumbering
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._search.contract import Consumer, Points
from kstarnn._weights.blocks import Block, concatenate
from kstarnn._weights.grouped import GroupKStar
from kstarnn._weights.weighting import Weighting

_TRIAL_QUERIES = 32


class PlainSource(NamedTuple):
    """A `NeighborSource`. It searches among pooled copies whenever that is quicker."""

    indexed: IndexedRows
    weighting: Weighting
    n_jobs: int | None = None

    def find(self, queries: Points) -> Lookup:
        count = queries.shape[0]
        pool = self.indexed.pool(count, self.n_jobs) if self.weighting.pools else None
        indexed, unique = pool or (self.indexed, None)

        def search(consume: Consumer) -> None:
            # An approximate result would come to depend on the other queries.
            exact = indexed.index.algorithm != "approximate"
            if isinstance(self.weighting, GroupKStar) and count > 2 * _TRIAL_QUERIES and exact:
                return self._search_twice(self.weighting, queries, consume)
            weigh = self._weighing(indexed, consume)
            indexed.search(queries, self.weighting.rule, weigh, self.n_jobs)

        return Lookup(search, count, unique, queries if self._has_features else None)

    def find_held_out(self, rows: np.ndarray) -> Lookup:
        pool = self.indexed.pool_around(rows, self.n_jobs) if self.weighting.pools else None
        indexed, unique = pool or (self.indexed, None)
        own = rows if unique is None else unique.of_row[rows]

        def search(consume: Consumer) -> None:
            weigh = self._weighing(indexed, consume)
            indexed.search_held_out(own, self.weighting.rule, weigh, self.n_jobs)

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
        """The sure rule is far too wide. Search as far as most need, and again for the rest."""
        indexed, weights = self.indexed, self.indexed.rows.weights
        trials: list[Block] = []
        chosen = np.linspace(0, queries.shape[0] - 1, _TRIAL_QUERIES).astype(np.int64)
        indexed.search(queries[chosen], weighting.rule, trials.append, self.n_jobs)
        limits = np.full(queries.shape[0], np.nan)

        def settle(candidates: Block) -> None:
            found = weighting.weigh_within(candidates, weights)
            done = found.counts > 0
            limits[found.queries[~done]] = found.radius[~done] * (1 + 1e-9)
            if done.any():
                indptr = np.append(0, found.indptr[1:][done])
                consume(Block(found.queries[done], indptr, *found[2:5], found.radius[done]))

        indexed.search(
            queries, weighting.likely_rule(concatenate(trials), weights), settle, self.n_jobs
        )
        if len(rest := np.flatnonzero(~np.isnan(limits))):
            weigh = self._weighing(indexed, renumbering(consume, rest))
            options = {"weights": weights, "limits": limits[rest]}
            indexed.index.search(
                queries[rest], weighting.rule, weigh, n_jobs=self.n_jobs, **options
            )

    def _weighing(self, indexed: IndexedRows, consume: Consumer) -> Consumer:
        """Turn a consumer of neighbourhoods into a consumer of candidates."""
        return lambda block: consume(self.weighting.weigh(block, indexed.rows.weights))
