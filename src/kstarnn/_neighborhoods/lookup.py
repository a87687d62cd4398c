"""The neighbourhoods of some queries, reduced block by block so that memory stays small."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only
from kstarnn._runtime.fallbacks import with_fallback
from kstarnn._search.contract import Consumer, Points
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block, Targets, sums_in_order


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
    """Neighborhoods that are yet to be found. Each method searches once.

    For most estimators a prediction is the weighted sum of the neighbors' targets. AutoKStar
    computes its predictions directly, in `estimate`, and derives weights only for `visit`.
    """

    search: Callable[[Consumer], None]  # Hands over the blocks, perhaps from several threads.
    n_queries: int
    unique: UniquePoints | None  # What the blocks index, unless they index training rows.
    features: Points | None  # Of the queries, if they have any: errors may vary along them.
    # Returns the predictions. Given a consumer, it also hands over the queries' nearest rows,
    # with weights that describe the neighborhood but need not reproduce the prediction.
    estimate: Callable[[Consumer | None], np.ndarray] | None = None

    def visit(self, consume: Consumer) -> None:
        """Hand over blocks of training rows whose weights reproduce the predictions."""
        unique = self.unique
        self.search(consume if unique is None else lambda block: consume(unique.expand(block)))

    def predict(self, targets: Targets) -> np.ndarray:
        """Return each query's prediction, given the targets of the training rows."""
        if self.estimate is not None:
            return self.estimate(None)
        sums = np.empty((self.n_queries, targets.shape[1]))
        pooled = self._pooled(targets)

        def consume(block: Block) -> None:
            sums[block.queries] = block.average(pooled)

        self.search(consume)
        return sums

    def summarize(self, values: Targets) -> Summary:
        """Return the weighted sums of `values`, with the counts and distances of the neighbors.

        If `values` has any columns, the first ones must be the targets. The first columns of the
        sums are then the predictions.
        """
        summary = Summary.empty(self.n_queries, values)
        pooled = self._pooled(values)
        dense = isinstance(pooled, np.ndarray)
        columns = read_only(pooled if dense else np.empty((0, 0)))
        row_counts = read_only(NO_FLOATS if self.unique is None else self.unique.sizes)

        def consume(block: Block) -> None:
            if not dense:
                summary.sums[block.queries] = block.average(pooled)
            _write_summary(tuple(map(read_only, block[:5])), columns, row_counts, tuple(summary))

        if self.estimate is None:
            self.search(consume)
            return summary
        predictions = self.estimate(consume)
        if values.shape[1]:
            summary.sums[:, : predictions.shape[1]] = predictions
        return summary

    def _pooled(self, values: Targets) -> Targets:
        return values if self.unique is None else self.unique.means(values)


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
        # Each sum waits on its last addition, so two columns take little longer than one.
        for first in range(0, max(width, 1), 2):
            second = min(first + 1, width - 1)
            least_distance = np.inf
            total_magnitude = total_distance = 0.0
            first_sum = first_unsigned = second_sum = second_unsigned = 0.0
            for at in range(start, stop):
                weight = weights[at]
                total_magnitude += abs(weight)
                total_distance += abs(weight) * distances[at]
                least_distance = min(least_distance, distances[at])
                if width:
                    first_value = values[np.uint64(rows[at]), np.uint64(first)]
                    second_value = values[np.uint64(rows[at]), np.uint64(second)]
                    first_sum += weight * first_value
                    second_sum += weight * second_value
                    first_unsigned += abs(weight) * first_value
                    second_unsigned += abs(weight) * second_value
            nearest[query] = least_distance
            mean_distance[query] = total_distance / total_magnitude
            if width:
                sums[query, first] = first_sum
                sums[query, second] = second_sum
                unsigned[query, first] = first_unsigned / total_magnitude
                unsigned[query, second] = second_unsigned / total_magnitude


def _summarize_in_numpy(
    block: tuple[np.ndarray, ...],
    values: np.ndarray,
    sizes: np.ndarray,
    out: tuple[np.ndarray, ...],
) -> None:
    queries, indptr, rows, distances, weights = block
    sums, unsigned, k, nearest, mean_distance = out
    magnitudes = np.abs(weights)
    # Dividing by NaN gives a query with no neighbors the kernel's NaN, without a warning.
    totals = np.where(np.diff(indptr) > 0, sums_in_order(indptr, magnitudes), np.nan)
    k[queries] = sums_in_order(indptr, sizes[rows]) if sizes.size else np.diff(indptr)
    nearest[queries] = [
        distances[start:stop].min(initial=np.inf) for start, stop in pairwise(indptr)
    ]
    mean_distance[queries] = sums_in_order(indptr, magnitudes * distances) / totals
    for column in range(values.shape[1]):
        sums[queries, column] = sums_in_order(indptr, weights * values[rows, column])
        unsigned[queries, column] = (
            sums_in_order(indptr, magnitudes * values[rows, column]) / totals
        )


_write_summary = with_fallback(
    _summarize,
    _summarize_in_numpy,
    lambda block, values, *_: 40 * len(block[2]) * (1 + values.shape[1]),
)
