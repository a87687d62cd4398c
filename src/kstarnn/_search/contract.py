"""What every back end does: find, for each query, all the rows that a rule reaches.

A back end may return more rows than the rule reaches, never fewer, and each with its true
float64 distance. It yields them a block at a time, so memory does not grow with the queries.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from kstarnn._runtime.compiled import NO_FLOATS, NO_INTEGERS, read_only
from kstarnn._runtime.threads import run_tasks, thread_count
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule

Points: TypeAlias = np.ndarray | sparse.csr_array
Consumer = Callable[[Block], object]

# Entries in one thread's block: about 15 MB with the weights made from it.
BLOCK_ENTRIES = 1 << 18

# glibc hands freed memory back to the system beyond twice the largest array that it has freed.
# Where that is less than a block, each block faults its pages in anew, and a search takes a
# third longer. Freeing this array, which is never touched, raises the limit.
np.empty(31 << 20, np.uint8)

_QUERIES_PER_PLAN = 1 << 19  # Bounds the memory that ordering the queries takes.
_TASKS_PER_THREAD = 3  # More tasks even out the threads, and cost more calls from Python.


class Criteria(NamedTuple):
    """What the kernels need to know beside the points. Empty arrays stand for None."""

    rule: Rule
    weights: np.ndarray  # For each training row.
    labels: np.ndarray  # For each training row.
    skip: np.ndarray  # For each query.


class Index(ABC):
    """Training points, arranged for search. It owns its copy and never changes."""

    algorithm: str
    shape: tuple[int, int]

    batch_limits: tuple[int, int]
    """The fewest queries worth a thread, and the most to search in one go."""

    @abstractmethod
    def take(self, rows: np.ndarray) -> Points:
        """Return training points as they were given."""

    @abstractmethod
    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        """Yield the candidates of `points`, whose positions are `queries`."""

    def _plan(self, points: Points, n_jobs: int | None) -> np.ndarray:
        """Return the order in which the queries are quickest to search."""
        return np.arange(points.shape[0])

    def search(
        self,
        points: Points,
        rule: Rule,
        consume: Consumer,
        *,
        weights: np.ndarray | None = None,
        labels: np.ndarray | None = None,
        skip: np.ndarray | None = None,
        limits: np.ndarray | None = None,
        n_jobs: int | None = None,
    ) -> None:
        """Hand every query's candidates to `consume`, which several threads call at once.

        Rows whose weight is zero are never found. Query i never finds a row whose label is
        `skip[i]`; without `labels`, a row's label is its position. Nor need it find rows
        beyond `limits[i]`, so with `skip` or `limits` a query may have no candidates.
        """
        criteria = Criteria(
            rule,
            read_only(NO_FLOATS if weights is None else np.asarray(weights, np.float64)),
            read_only(NO_INTEGERS if labels is None else np.asarray(labels, np.int32)),
            NO_INTEGERS,
        )

        def work(queries: np.ndarray) -> None:
            batch_criteria = criteria
            if skip is not None:
                batch_criteria = criteria._replace(skip=skip[queries].astype(np.int32))
            bounds = np.full(len(queries), np.inf) if limits is None else limits[queries]
            for block in self._find(_rows_of(points, queries), queries, batch_criteria, bounds):
                consume(block)

        total = points.shape[0]
        if total <= self.batch_limits[0]:
            work(np.arange(total))
            return
        for start in range(0, total, _QUERIES_PER_PLAN):
            order = start + self._plan(points[start : start + _QUERIES_PER_PLAN], n_jobs)
            run_tasks(work, self._batches(order, n_jobs), n_jobs)

    def _batches(self, order: np.ndarray, n_jobs: int | None) -> list[np.ndarray]:
        fewest, most = self.batch_limits
        threads = thread_count(n_jobs)
        wanted = min(len(order) // fewest, threads * _TASKS_PER_THREAD if threads > 1 else 1)
        count = max(wanted, -(-len(order) // most), 1)
        return np.array_split(order, count if count < threads else count + -count % threads)


def _rows_of(points: Points, rows: np.ndarray) -> Points:
    if isinstance(points, np.ndarray) and points.flags.c_contiguous:
        return points.take(rows, axis=0)  # Several times quicker than indexing, for short rows.
    return points[rows]


def fill_blocks(
    fill: Callable[..., int], queries: np.ndarray, limits: np.ndarray
) -> Iterator[Block]:
    """Run a kernel that answers queries one after another until its output is full.

    `fill(first, bounds, (indptr, rows, distances, scratch))` starts at query `first`, lowers
    `bounds` in place, and returns how many queries it finished.
    """
    first, size = 0, min(BLOCK_ENTRIES, 64 * len(queries) + 1024)
    while first < len(queries):
        bounds = limits[first:].astype(np.float64)
        indptr, rows = np.zeros(len(bounds) + 1, np.int64), np.empty(size, np.int32)
        distances = np.empty(size)
        done = fill(first, bounds, (indptr, rows, distances, np.empty(size)))
        if done:
            entries = (rows[: indptr[done]], distances[: indptr[done]], NO_FLOATS)
            yield Block(queries[first : first + done], indptr[: done + 1], *entries, bounds[:done])
        first += done
        size = max(size, min(4 * size, BLOCK_ENTRIES)) if done else 2 * size
