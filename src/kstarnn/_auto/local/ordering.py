"""Sorting a search's results, so that later sums round alike whatever the batch or the index."""

from collections.abc import Sequence

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import NO_FLOATS, kernel
from kstarnn._runtime.fallbacks import with_fallback
from kstarnn._weights.blocks import Block

_MOST_RANKED = 512  # The kernel's time grows with the square of a query's count of neighbors.


def in_order(blocks: Sequence[Block], unit: float) -> Block:
    """Join the blocks, sorted by query and then by point. Give the distances in `unit`."""
    n_queries = sum(len(block.queries) for block in blocks)
    counts = np.empty(n_queries, np.int64)
    for block in blocks:
        counts[block.queries] = block.counts
    indptr = np.zeros(n_queries + 1, np.int64)
    np.cumsum(counts, out=indptr[1:])
    entries = np.empty(indptr[-1], np.int32), np.empty(indptr[-1]), NO_FLOATS
    joined = Block(np.arange(n_queries), indptr, *entries, np.zeros(n_queries))
    place = _place_entries if counts.max(initial=0) <= _MOST_RANKED else _place_in_numpy
    keys = np.empty(_MOST_RANKED + lanes.WIDTH)
    for block in blocks:
        place(block, unit, keys, joined)
    return joined


@kernel
def _place(block: Block, unit: float, keys: np.ndarray, joined: Block) -> None:
    """Sort each query's rows by rank, the number of smaller ones, which needs no branch."""
    for position, query in enumerate(block.queries):
        rows = block.rows[block.indptr[position] : block.indptr[position + 1]]
        distances = block.distances[block.indptr[position] :]
        for i in range(len(rows)):
            keys[i] = rows[i]
        lanes.store(keys, len(rows), lanes.splat(np.inf))
        radius = 0.0
        for i in range(len(rows)):
            at = joined.indptr[query]
            for first in range(0, len(rows), lanes.WIDTH):
                at += lanes.count_bits(lanes.below(lanes.load(keys, first), keys[i]))
            joined.rows[at] = rows[i]
            joined.distances[at] = distances[i] / unit
            radius = max(radius, distances[i])
        joined.radius[query] = radius / unit


def _place_in_numpy(block: Block, unit: float, keys: np.ndarray, joined: Block) -> None:
    owners = block.owners
    order = np.lexsort((block.rows, owners))
    queries = block.queries[owners]
    places = joined.indptr[queries] + np.arange(len(order)) - block.indptr[owners]
    joined.rows[places] = block.rows[order]
    joined.distances[places] = block.distances[order] / unit
    np.maximum.at(joined.radius, queries, block.distances / unit)


_place_entries = with_fallback(_place, _place_in_numpy, lambda block, *_: 200 * len(block.rows))
