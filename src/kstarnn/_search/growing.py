"""An index that takes more rows: a large main part, and a short tail of the latest rows.

The main part is searched first. Its radii leave the search of the tail little to do.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from kstarnn._runtime.threads import run_ranges
from kstarnn._search.appending import append_rows
from kstarnn._search.choose import build_index
from kstarnn._search.contract import Criteria, Index, Points
from kstarnn._search.joining import join
from kstarnn._search.metrics import Metric
from kstarnn._weights.blocks import Block, concatenate

# All is rebuilt once the tail is this share of the main part. A smaller share makes queries
# quicker, and rebuilds more often. The tail is searched exactly, so it slows an approximate
# search sooner.
_TAIL_SHARE, _APPROXIMATE_TAIL_SHARE = 1 / 8, 1 / 32

# The tail is indexed when a search needs it: in one piece, or with its newest rows apart, so
# that additions and queries can take turns. The two become one when the newest rows are this
# share of the tail, or when the queries have spent as long on them as a rebuild would take.
_NEWEST_SHARE = 1 / 8
_ROWS_PER_QUERY = 4


def grow_index(
    index: Index, points: Points, metric: Metric, algorithm: str, n_jobs: int | None
) -> Index:
    """Return an index of the rows of `index` and then `points`. `index` stays as it is."""
    if isinstance(index, GrowingIndex):
        main, tail, pieces = index.main, index.tail, index.pieces
    else:
        main, tail, pieces = index, index.take(np.arange(0)), ()
    tail = append_rows(tail, as_kind(points, tail))
    share = _APPROXIMATE_TAIL_SHARE if main.algorithm == "approximate" else _TAIL_SHARE
    if tail.shape[0] < share * main.shape[0]:
        return GrowingIndex(main, tail, metric, pieces)
    return build_index(_everything(main, tail, n_jobs), metric, algorithm, n_jobs)


def as_kind(points: Points, like: Points) -> Points:
    """Return `points` dense or sparse, as `like` is."""
    if sparse.issparse(like):
        return sparse.csr_array(points)
    return points if isinstance(points, np.ndarray) else points.toarray()


def stack(parts: list[Points]) -> Points:
    """Put matrices of one kind, dense or sparse, one below the other."""
    return sparse.vstack(parts, "csr") if sparse.issparse(parts[0]) else np.concatenate(parts)


class GrowingIndex(Index):
    """`main`, and the points `tail` that follow it. `pieces` index the start of the tail."""

    def __init__(
        self, main: Index, tail: Points, metric: Metric, pieces: tuple[Index, ...]
    ) -> None:
        self.main, self.tail, self.pieces, self._metric = main, tail, pieces, metric
        self.algorithm, self.batch_limits = main.algorithm, main.batch_limits
        self.shape = (main.shape[0] + tail.shape[0], main.shape[1])
        self._searched = 0

    def take(self, rows: np.ndarray) -> Points:
        late = rows >= self.main.shape[0]
        points = stack([self.main.take(rows[~late]), self.tail[rows[late] - self.main.shape[0]]])
        if (late[1:] >= late[:-1]).all():
            return points
        return points[np.argsort(np.argsort(late, kind="stable"))]

    def _plan(self, points: Points, n_jobs: int | None) -> np.ndarray:
        self._index_tail(points.shape[0], n_jobs)  # Once, before the threads would each do it.
        return self.main._plan(points, n_jobs)

    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        pieces, positions = self._index_tail(len(queries), 1), np.arange(len(queries))
        for block in self.main._find(points, positions, criteria, limits):
            block_queries = block.queries
            offset = self.main.shape[0]
            in_order = len(block_queries) == len(queries) and bool(
                (block_queries == positions).all()
            )
            asked = points if in_order else points[block_queries]
            for piece in pieces:
                shifted = _shifted(criteria, block_queries, offset)
                tail_blocks = list(
                    piece._find(asked, positions[: len(block_queries)], shifted, block.radius)
                )
                block = join(block, _in_order(tail_blocks), offset, criteria)
                offset += piece.shape[0]
            yield block._replace(queries=queries[block_queries])

    def _index_tail(self, n_queries: int, n_jobs: int | None) -> tuple[Index, ...]:
        """Return indexes that cover the tail. Threads that race here get equal answers."""
        pieces, size = self.pieces, self.tail.shape[0]
        start = pieces[0].shape[0] if pieces else 0
        if start == size:
            return pieces
        self._searched += n_queries
        if size - start > _NEWEST_SHARE * size or self._searched * _ROWS_PER_QUERY > size:
            pieces, start = (), 0
        elif start + pieces[-1].shape[0] == size and len(pieces) == 2:
            return pieces
        algorithm = "tree" if self.algorithm == "tree" else "brute"
        newest = build_index(self.tail[start:], self._metric, algorithm, n_jobs)
        self.pieces = pieces = (*pieces[:1], newest)
        return pieces


def _everything(main: Index, tail: Points, n_jobs: int | None) -> Points:
    count, width = main.shape
    if not isinstance(tail, np.ndarray):
        return stack([main.take(np.arange(count)), tail])
    points = np.empty((count + len(tail), width), tail.dtype)
    points[:1], points[count:] = main.take(np.arange(1)), tail  # The first take may set up.
    run_ranges(
        lambda a, b: np.copyto(points[a:b], main.take(np.arange(a, b))), count, width, n_jobs
    )
    return points


def _shifted(criteria: Criteria, queries: np.ndarray, offset: int) -> Criteria:
    """Return the criteria of some of the queries, to an index whose first row is `offset`."""
    rule, weights, labels, skip = criteria
    if skip.size:
        skip = skip[queries] if labels.size else skip[queries] - np.int32(offset)
    return Criteria(rule, weights[offset:], labels[offset:], skip)


def _in_order(blocks: list[Block]) -> Block:
    queries = blocks[0].queries
    in_order = len(blocks) == 1 and (queries[1:] > queries[:-1]).all()
    return blocks[0] if in_order else concatenate(blocks)
