"""A few numbers about each query's neighbourhood, gathered block by block."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only
from kstarnn._search.contract import Consumer
from kstarnn._weights.blocks import Block, Targets

Visit = Callable[[Consumer], None]
"""Hands the neighbourhoods of some queries to a consumer."""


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


def average(visit: Visit, count: int, values: Targets) -> np.ndarray:
    """Return each query's weighted sum of `values`, which has a row for each training row."""
    sums = np.empty((count, values.shape[1]))

    def consume(block: Block) -> None:
        sums[block.queries] = block.average(values)

    visit(consume)
    return sums


def summarize(
    visit: Visit, count: int, values: Targets, sizes: np.ndarray | None = None
) -> Summary:
    """Like `average`, with the rest. A row that pools copies stands for `sizes[row]` of them."""
    out, dense = Summary.empty(count, values), isinstance(values, np.ndarray)
    columns = read_only(values if dense else np.empty((0, 0)))
    copies = read_only(NO_FLOATS if sizes is None else np.asarray(sizes, np.float64))

    def consume(block: Block) -> None:
        if not dense:
            out.sums[block.queries] = block.average(values)
        _summarize(tuple(map(read_only, block[:5])), columns, copies, tuple(out))

    visit(consume)
    return out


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
