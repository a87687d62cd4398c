"""The neighbourhoods of some queries, reduced block by block so that memory stays small."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only
from kstarnn._search.contract import Consumer, Points
from kstarnn._training_set.sites import Sites
from kstarnn._weights.blocks import Block, Targets


class Summary(NamedTuple):
    """One entry for each query."""

    sums: np.ndarray  # The weighted sums of the values asked for.
    unsigned: np.ndarray  # Their means under the sizes of the weights. Only of dense values.
    k: np.ndarray
    nearest: np.ndarray  # The least distance.
    mean_distance: np.ndarray  # Weighted by the size of each weight.

    @classmethod
    def empty(cls, count: int, values: Targets) -> "Summary":
        width = values.shape[1]
        unsigned = np.empty((count, width if isinstance(values, np.ndarray) else 0))
        sums, k = np.empty((count, width)), np.empty(count, np.int64)
        return cls(sums, unsigned, k, np.empty(count), np.empty(count))


class Lookup(NamedTuple):
    """Neighbourhoods that are yet to be found. Each method searches once."""

    search: Callable[[Consumer], None]  # Hands them over, perhaps from several threads.
    n_queries: int
    sites: Sites | None  # What the blocks of `search` name, unless that is training rows.
    features: Points | None  # Of the queries, if they have any: errors may vary along them.
    predict: Callable[[], np.ndarray] | None = None  # A quicker way to the average of the targets.

    def visit(self, consume: Consumer) -> None:
        """Hand over blocks that name training rows."""
        sites = self.sites
        self.search(consume if sites is None else lambda block: consume(sites.expand(block)))

    def average(self, values: Targets) -> np.ndarray:
        """Return each query's weighted sum of `values`, which has a row for each training row."""
        if self.predict and self.sites and values is self.sites.rows.targets and self.n_queries:
            return self.predict()
        sums, pooled = np.empty((self.n_queries, values.shape[1])), self._pooled(values)

        def consume(block: Block) -> None:
            sums[block.queries] = block.average(pooled)

        self.search(consume)
        return sums

    def summarize(self, values: Targets) -> Summary:
        """Like `average`, with the counts and distances of the neighbours."""
        out, pooled = Summary.empty(self.n_queries, values), self._pooled(values)
        dense = isinstance(pooled, np.ndarray)
        columns = read_only(pooled if dense else np.empty((0, 0)))
        copies = read_only(NO_FLOATS if self.sites is None else self.sites.sizes)

        def consume(block: Block) -> None:
            if not dense:
                out.sums[block.queries] = block.average(pooled)
            _summarize(tuple(map(read_only, block[:5])), columns, copies, tuple(out))

        self.search(consume)
        return out

    def _pooled(self, values: Targets) -> Targets:
        return values if self.sites is None else self.sites.means(values)


@kernel
def _summarize(
    block: tuple[np.ndarray, ...],
    values: np.ndarray,
    sizes: np.ndarray,
    out: tuple[np.ndarray, ...],
) -> None:
    queries, indptr, rows, distances, weights = block
    sums, unsigned, k, nearest, mean_distance = out
    width = values.shape[1]
    for place, query in enumerate(queries):
        start, stop = np.uint64(indptr[place]), np.uint64(indptr[place + 1])
        count = 0.0 if sizes.size else float(stop - start)
        for at in range(start, stop if sizes.size else start):
            count += sizes[rows[at]]
        k[query] = count
        # Each sum waits on its last addition, so many in one pass take little longer than one.
        for first in range(0, max(width, 1), 2):
            second, least = min(first + 1, width - 1), np.inf
            size = distance = one = two = one_unsigned = two_unsigned = 0.0
            for at in range(start, stop):
                weight, row = weights[at], np.uint64(rows[at])
                size += abs(weight)
                distance += abs(weight) * distances[at]
                least = min(least, distances[at])
                if width:
                    a, b = values[row, np.uint64(first)], values[row, np.uint64(second)]
                    one, two = one + weight * a, two + weight * b
                    one_unsigned += abs(weight) * a
                    two_unsigned += abs(weight) * b
            nearest[query], mean_distance[query] = least, distance / size
            if width:
                sums[query, first], unsigned[query, first] = one, one_unsigned / size
                sums[query, second], unsigned[query, second] = two, two_unsigned / size
