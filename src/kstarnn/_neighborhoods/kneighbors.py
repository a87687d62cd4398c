"""scikit-learn's `kneighbors` and `kneighbors_graph`, which ignore row weights and groups."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config

from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._neighborhoods.nearest import find_nearest
from kstarnn._search.choose import build_index
from kstarnn._search.contract import Points

_DEFAULT_COUNT = 5  # scikit-learn's default.


def kneighbors(
    indexed: IndexedRows, points: Points | None, count: int | None, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances and the positions of each point's `count` nearest rows.

    If `points` is None, the queries are the training rows, and none is its own neighbour.
    """
    n_rows = len(indexed.rows)
    skip = None
    count = _check_count(count, n_rows, leaves_one_out=points is None)
    if points is None:
        points, skip = indexed.points, np.arange(n_rows)
    pool = indexed.pool(points.shape[0], n_jobs)
    if pool is None:
        return find_nearest(indexed.index, points, count, skip, n_jobs)
    # A search returns all the rows that tie at a point, though only the first few can be among the
    # nearest. So index only those, with one more in case the query itself is skipped.
    kept = _first_of_each(pool.unique.of_row, count + 1)
    places = np.full(n_rows, len(kept))
    places[kept] = np.arange(len(kept))
    index = build_index(indexed.index.take(kept), indexed.metric, indexed.index.algorithm, n_jobs)
    distances, rows = find_nearest(index, points, count, None if skip is None else places, n_jobs)
    return distances, kept[rows]


def as_graph(distances: np.ndarray, rows: np.ndarray, n_rows: int, mode: str) -> Any:
    """Return a CSR matrix or array, whichever scikit-learn is set to use."""
    if mode not in ("connectivity", "distance"):
        raise ValueError(f"mode must be 'connectivity' or 'distance'; got {mode!r}.")
    values = distances.ravel() if mode == "distance" else np.ones(rows.size)
    starts = np.arange(len(rows) + 1) * rows.shape[1]
    as_array = get_config().get("sparse_interface") == "sparray"
    graph = sparse.csr_matrix((values, rows.ravel(), starts), shape=(len(rows), n_rows))
    return sparse.csr_array(graph) if as_array else graph


def _check_count(count: object, n_rows: int, *, leaves_one_out: bool) -> int:
    most = n_rows - leaves_one_out
    count = max(1, min(_DEFAULT_COUNT, most)) if count is None else count
    if not isinstance(count, Integral):
        raise TypeError(f"n_neighbors must be a whole number; got {count!r}.")
    if int(count) < 1:
        raise ValueError(f"Expected n_neighbors > 0. Got {count}.")
    if int(count) > most:
        limit = "<" if leaves_one_out else "<="
        raise ValueError(
            f"Expected n_neighbors {limit} n_samples_fit, but n_neighbors = {count}, "
            f"n_samples_fit = {n_rows}."
        )
    return int(count)


def _first_of_each(labels: np.ndarray, count: int) -> np.ndarray:
    """Return the sorted positions of the first `count` occurrences of each label."""
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    ranks = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.sort(order[ranks < count])
