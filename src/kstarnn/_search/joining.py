"""Join the candidates that two sets of rows gave for the same queries.

A rule's radius only shrinks as rows are added, so whatever it reaches among both sets, it
reaches within one of them alone. Joining therefore loses nothing.
"""

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, kernel
from kstarnn._search.candidates import SLACK, cut, lower_bound
from kstarnn._search.contract import Criteria
from kstarnn._weights.blocks import Block

Lists = tuple[np.ndarray, np.ndarray, np.ndarray]  # indptr, rows, distances


def join(first: Block, second: Block, offset: int, criteria: Criteria) -> Block:
    """Both blocks have the same queries in order. The rows of `second` count from `offset`."""
    if not len(second.rows):
        return first
    size = len(first.rows) + len(second.rows) + SLACK
    out = (np.zeros_like(first.indptr), np.empty(size, np.int32), np.empty(size))
    radius = np.minimum(first.radius, second.radius)
    scratch = np.empty(size if criteria.weights.size else 0)
    _join(first[1:4], second[1:4], offset, criteria, out, scratch, radius)
    indptr, rows, distances = out
    entries = (rows[: indptr[-1]], distances[: indptr[-1]], NO_FLOATS)
    return Block(first.queries, indptr, *entries, radius)


@kernel
def _join(
    first: Lists,
    second: Lists,
    offset: int,
    criteria: Criteria,
    out: Lists,
    scratch: np.ndarray,
    radius: np.ndarray,
) -> None:
    indptr, rows, distances = out
    end = 0
    for query in range(radius.size):
        start = end
        for at in range(first[0][query], first[0][query + 1]):
            rows[np.uint64(end)] = first[1][np.uint64(at)]
            distances[np.uint64(end)] = first[2][np.uint64(at)]
            end += 1
        alone = end
        for at in range(second[0][query], second[0][query + 1]):
            rows[end], distances[end] = second[1][at] + offset, second[2][at]
            end += 1
        if end > alone:
            bound = lower_bound(criteria, rows, distances, scratch, start, end, radius[query])
            radius[query], end = bound, cut(rows, distances, start, end, bound)
        indptr[query + 1] = end
