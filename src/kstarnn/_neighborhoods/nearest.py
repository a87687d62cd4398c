"""A fixed number of nearest rows, in order. Of rows at one distance, the earlier comes first."""

import numpy as np

from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._search.contract import Index, Points
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import nearest_rule

_MOST_COUNTED = 400  # Up to so many, comparing all pairs in vectors is quicker than a sort.


def find_nearest(
    index: Index, points: Points, count: int, skip: np.ndarray | None, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return distances and rows, each (queries, count). Query i never finds row `skip[i]`."""
    shape = (points.shape[0], count)
    distances, rows = np.empty(shape), np.empty(shape, np.intp)

    def consume(block: Block) -> None:
        if block.counts.min() < count:
            raise ValueError(
                f"{count} neighbours were asked for, but row "
                f"{block.queries[block.counts.argmin()]} has distances to {block.counts.min()}."
            )
        _place_short(tuple(map(read_only, block[:4])), distances, rows)
        for at in np.flatnonzero(block.counts > _MOST_COUNTED):
            own = slice(*block.indptr[at : at + 2])
            order = own.start + np.lexsort((block.rows[own], block.distances[own]))[:count]
            query = block.queries[at]
            distances[query], rows[query] = block.distances[order], block.rows[order]

    index.search(points, nearest_rule(count), consume, skip=skip, n_jobs=n_jobs)
    return distances, rows


@kernel
def _place_short(
    block: tuple[np.ndarray, ...], out_distances: np.ndarray, out_rows: np.ndarray
) -> None:
    queries, indptr, rows, distances = block
    for at, query in enumerate(queries):
        start, stop = np.uint64(indptr[at]), np.uint64(indptr[at + 1])
        for entry in range(start, stop if stop - start <= _MOST_COUNTED else start):
            distance, row, place = distances[entry], rows[entry], 0
            for other in range(start, stop):
                tied = (distances[other] == distance) & (rows[other] < row)
                place += (distances[other] < distance) | tied
            if place < out_rows.shape[1]:
                out_distances[query, place], out_rows[query, place] = distance, row
