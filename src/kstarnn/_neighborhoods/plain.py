"""The source of the estimators that take their metric as given: one index and one weighting."""

from typing import NamedTuple

import numpy as np

from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._search.contract import Consumer, Points
from kstarnn._weights.blocks import Block
from kstarnn._weights.weighting import Weighting


class PlainSource(NamedTuple):
    """A `NeighborSource`. It searches among pooled copies whenever that is quicker."""

    indexed: IndexedRows
    weighting: Weighting
    n_jobs: int | None = None

    def find(self, queries: Points) -> Lookup:
        count = queries.shape[0]
        pool = self.indexed.pool(count, self.n_jobs) if self.weighting.pools else None
        indexed, sites = pool or (self.indexed, None)

        def search(consume: Consumer) -> None:
            weigh = self._weighing(indexed, consume)
            indexed.search(queries, self.weighting.rule, weigh, self.n_jobs)

        return Lookup(search, count, sites, queries if self._has_features else None)

    def find_held_out(self, rows: np.ndarray) -> Lookup:
        pool = self.indexed.pool_around(rows, self.n_jobs) if self.weighting.pools else None
        indexed, sites = pool or (self.indexed, None)
        own = rows if sites is None else sites.of_row[rows]

        def search(consume: Consumer) -> None:
            weigh = self._weighing(indexed, consume)
            indexed.search_held_out(own, self.weighting.rule, weigh, self.n_jobs)

        features = self.indexed.index.take(rows) if self._has_features else None
        return Lookup(search, len(rows), sites, features)

    def objective(self, block: Block) -> np.ndarray:
        return self.weighting.objective(block)

    def with_jobs(self, n_jobs: int | None) -> "PlainSource":
        return self if n_jobs == self.n_jobs else self._replace(n_jobs=n_jobs)

    @property
    def _has_features(self) -> bool:
        return self.indexed.metric.name not in ("precomputed", "nan_euclidean")

    def _weighing(self, indexed: IndexedRows, consume: Consumer) -> Consumer:
        """Turn a consumer of neighbourhoods into a consumer of candidates."""
        return lambda block: consume(self.weighting.weigh(block, indexed.rows.weights))
