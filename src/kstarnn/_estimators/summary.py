"""A few numbers about each query's neighbourhood, gathered block by block."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kstarnn._search.contract import Consumer
from kstarnn._solver.blocks import Block, Targets
from kstarnn._solver.compiled import NO_FLOATS, kernel

Visit = Callable[[Consumer], None]
"""Hands the neighbourhoods of some queries to a consumer."""


class Summary(NamedTuple):
    """One entry for each query."""

    sums: np.ndarray  # The weighted sums of the values asked for.
    k: np.ndarray
    radius: np.ndarray
    mean_distance: np.ndarray  # Weighted by the size of each weight.
    squared_norm: np.ndarray  # Of the weights: one over the effective number of neighbours.


def average(visit: Visit, count: int, values: Targets) -> np.ndarray:
    """Return each query's weighted sum of `values`, which has a row for each training row."""
    sums = np.empty((count, values.shape[1]))

    def consume(block: Block) -> None:
        sums[block.queries] = block.average(values)

    visit(consume)
    return sums


def summarize(
    visit: Visit,
    count: int,
    values: Targets,
    sizes: np.ndarray | None = None,
    squared_shares: np.ndarray = NO_FLOATS,
) -> Summary:
    """Like `average`, with the rest. The last two arguments describe rows that pool copies."""
    out = Summary(
        np.empty((count, values.shape[1])), np.empty(count, np.int64), *np.empty((3, count))
    )

    def consume(block: Block) -> None:
        queries = block.queries
        out.sums[queries], out.k[queries] = block.average(values), block.count_rows(sizes)
        out.radius[queries] = block.radius
        shape = np.empty((2, len(queries)))
        _shape(block.indptr, block.rows, block.distances, block.weights, squared_shares, shape)
        out.mean_distance[queries], out.squared_norm[queries] = shape

    visit(consume)
    return out


@kernel
def _shape(
    indptr: np.ndarray,
    rows: np.ndarray,
    distances: np.ndarray,
    weights: np.ndarray,
    squared_shares: np.ndarray,
    out: np.ndarray,
) -> None:
    for query in range(indptr.size - 1):
        distance = size = squares = 0.0
        for at in range(indptr[query], indptr[query + 1]):
            distance += abs(weights[at]) * distances[at]
            size += abs(weights[at])
            squares += weights[at] ** 2 * (squared_shares[rows[at]] if squared_shares.size else 1.0)
        out[0, query], out[1, query] = distance / size, squares
