"""A fixed number of nearest rows, in order. Of rows at one distance, the earlier comes first."""

import numpy as np

from kstarnn._runtime.compiled import jit, read_only, step
from kstarnn._search.contract import Index, Points
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import nearest_rule

Pair = tuple[np.ndarray, np.ndarray]  # Distances and rows.

_MOST_COUNTED = 40  # Up to so many, comparing all pairs in vectors is quicker than a sort.
_BINS_PER_ROW = 2  # More bins leave less to the insertion sort, and take longer to clear.
_MOST_IN_BIN = 200  # More, as ties give, would make the insertion sort slow.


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
        for at in np.flatnonzero(_place(tuple(map(read_only, block[:4])), distances, rows)):
            entries = slice(*block.indptr[at : at + 2])
            order = (
                entries.start + np.lexsort((block.rows[entries], block.distances[entries]))[:count]
            )
            query = block.queries[at]
            distances[query], rows[query] = block.distances[order], block.rows[order]

    index.search(points, nearest_rule(count), consume, skip=skip, n_jobs=n_jobs)
    return distances, rows


@jit
def _place(
    block: tuple[np.ndarray, ...], out_distances: np.ndarray, out_rows: np.ndarray
) -> np.ndarray:
    """Write each query's nearest rows to the outputs, in order.

    Return a mask of the queries that neither quick method could sort, which the caller must sort.
    """
    queries, indptr, rows, distances = block
    most = 0
    for at in range(len(queries)):
        most = max(most, indptr[at + 1] - indptr[at])
    unsorted, order = np.empty(len(queries), np.bool_), np.empty(most, np.uint32)
    starts = np.empty(_BINS_PER_ROW * most + 2, np.uint32)
    for at, query in enumerate(queries):
        entries = slice(indptr[at], indptr[at + 1])
        candidates = (distances[entries], rows[entries])
        out = (out_distances[query], out_rows[query])
        if len(candidates[0]) <= _MOST_COUNTED:
            _place_by_counting(candidates, out)
            unsorted[at] = False
        else:
            unsorted[at] = not _place_by_bins(candidates, out, order, starts)
    return unsorted


@step
def _place_by_counting(candidates: Pair, out: Pair) -> None:
    """Sort a short list by counting, for each entry, the entries that come before it."""
    distances, rows = candidates
    for entry in range(len(rows)):
        distance, row, place = distances[entry], rows[entry], 0
        for other in range(len(rows)):
            tied = (distances[other] == distance) & (rows[other] < row)
            place += (distances[other] < distance) | tied
        if place < len(out[0]):
            out[0][place], out[1][place] = distance, row


@step
def _place_by_bins(candidates: Pair, out: Pair, order: np.ndarray, starts: np.ndarray) -> bool:
    """Sort by a bucket sort on distance, followed by an insertion sort.

    Return False, without writing to `out`, if the distances are too bunched for that to be quick.
    """
    distances, rows = candidates
    low, high, bins = np.inf, 0.0, _BINS_PER_ROW * len(rows)
    for distance in distances:
        low, high = min(low, distance), max(high, distance)
    scale = (bins - 1) / (high - low)
    if not 0 < scale < np.inf:
        return False
    for at in range(bins + 1):
        starts[at] = 0
    for distance in distances:
        starts[np.uint64((distance - low) * scale) + np.uint64(1)] += 1
    total = 0
    for at in range(bins + 1):
        if starts[at] > _MOST_IN_BIN:
            return False
        total += starts[at]
        starts[at] = total
    for entry in range(len(rows)):
        bucket = np.uint64((distances[entry] - low) * scale)
        order[starts[bucket]] = entry
        starts[bucket] += 1
    for at in range(1, len(rows)):
        entry, place = order[at], at
        while place and _is_before(candidates, entry, order[place - 1]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = entry
    for at in range(len(out[0])):
        out[0][at], out[1][at] = distances[order[at]], rows[order[at]]
    return True


@step
def _is_before(candidates: Pair, one: int, other: int) -> bool:
    distances, rows = candidates
    tied = (distances[one] == distances[other]) & (rows[one] < rows[other])
    return (distances[one] < distances[other]) | tied
