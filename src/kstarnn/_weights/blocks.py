"""The one form in which data crosses layers: the neighbourhoods of a block of queries."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._runtime.fallbacks import with_fallback

Targets: TypeAlias = np.ndarray | sparse.csr_array
"""One float64 row for each training row. Classes are one-hot, and sparse."""


class Block(NamedTuple):
    """Neighbours in CSR form. Neither the queries nor a query's neighbours are in order.

    A search yields *candidates*: `weights` is empty and `radius` is a bound. A weighting
    turns them into neighbourhoods, whose `weights` sum to 1 for each query.
    """

    queries: np.ndarray  # Positions among all the queries.
    indptr: np.ndarray  # int64
    rows: np.ndarray  # int32 positions among the training rows
    distances: np.ndarray
    weights: np.ndarray
    radius: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        """The number of neighbours of each query."""
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def owners(self) -> np.ndarray:
        """For each entry, its query's position in this block."""
        return np.repeat(np.arange(len(self.queries)), self.counts)

    def sums(self, entries: np.ndarray) -> np.ndarray:
        """Add up one value for each entry, by query."""
        totals, filled = np.zeros(len(self.queries)), self.counts > 0
        totals[filled] = np.add.reduceat(entries, self.indptr[:-1][filled], dtype=np.float64)
        return totals

    def count_rows(self, sizes: np.ndarray | None) -> np.ndarray:
        """Count each query's neighbours. A pooled point counts as `sizes[point]` rows."""
        return self.counts if sizes is None else self.sums(sizes.take(self.rows)).astype(np.int64)

    def select(self, chosen: np.ndarray) -> "Block":
        """Keep the queries at the positions `chosen` of this block, in that order."""
        counts = self.counts[chosen]
        indptr = np.concatenate([[0], np.cumsum(counts)])
        take = np.repeat(self.indptr[chosen] - indptr[:-1], counts) + np.arange(indptr[-1])
        weights = self.weights[take] if self.weights.size else self.weights
        entries = (self.rows[take], self.distances[take], weights)
        return Block(self.queries[chosen], indptr, *entries, self.radius[chosen])

    def where(self, mask: np.ndarray) -> "Block":
        """Keep the entries under `mask`."""
        chosen = np.flatnonzero(mask)
        return self._replace(
            indptr=np.searchsorted(chosen, self.indptr),
            rows=self.rows[chosen],
            distances=self.distances[chosen],
            weights=self.weights[chosen] if self.weights.size else self.weights,
        )

    def average(self, targets: Targets) -> np.ndarray:
        """Return each query's weighted sum of `targets`."""
        out = np.zeros((len(self.queries), targets.shape[1]))
        neighbors = (self.indptr, self.rows, self.weights)
        if isinstance(targets, np.ndarray):
            _write_dense_averages(*neighbors, read_only(targets), out)
        else:
            starts, columns, values = map(
                read_only, (targets.indptr, targets.indices, targets.data)
            )
            _write_sparse_averages(*neighbors, starts, columns, values, out)
        return out


def concatenate(blocks: Sequence[Block]) -> Block:
    """Join blocks of different queries into one, with the queries in order."""
    queries, _, *entries = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    indptr = np.cumsum(np.concatenate([[0], *(block.counts for block in blocks)]))
    return Block(queries, indptr, *entries).select(np.argsort(queries))


@kernel
def _average_dense(
    indptr: np.ndarray, rows: np.ndarray, weights: np.ndarray, targets: np.ndarray, out: np.ndarray
) -> None:
    for query in range(out.shape[0]):
        for column in range(out.shape[1]):
            total = 0.0
            for at in range(indptr[query], indptr[query + 1]):
                total += weights[at] * targets[rows[at], column]
            out[query, column] = total


@kernel
def _average_sparse(
    indptr: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    for query in range(out.shape[0]):
        for at in range(indptr[query], indptr[query + 1]):
            for cell in range(starts[rows[at]], starts[rows[at] + 1]):
                out[query, columns[cell]] += weights[at] * values[cell]


def sums_in_order(indptr: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """Add up one value for each entry, by query, with the same rounding as a kernel's loop."""
    n_queries = len(indptr) - 1
    return np.bincount(np.repeat(np.arange(n_queries), np.diff(indptr)), entries, n_queries)


def _average_dense_in_numpy(
    indptr: np.ndarray, rows: np.ndarray, weights: np.ndarray, targets: np.ndarray, out: np.ndarray
) -> None:
    for column in range(out.shape[1]):
        out[:, column] = sums_in_order(indptr, weights * targets[rows, column])


def _average_sparse_in_numpy(
    indptr: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    targets = sparse.csr_array((values, columns, starts), (len(starts) - 1, out.shape[1]))
    out[:] = (
        sparse.csr_array((weights, rows, indptr), (len(out), len(starts) - 1)) @ targets
    ).toarray()


def _work_of_averaging(indptr: np.ndarray, rows: np.ndarray, *others: np.ndarray) -> int:
    out = others[-1]
    return 20 * len(rows) * out.shape[1]


_write_dense_averages = with_fallback(_average_dense, _average_dense_in_numpy, _work_of_averaging)
_write_sparse_averages = with_fallback(
    _average_sparse, _average_sparse_in_numpy, _work_of_averaging
)
