"""Back ends that make each query's distances to all rows, a few queries at a time."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only
from kstarnn._search.candidates import SLACK, admit, cut, lower_bound
from kstarnn._search.contract import BLOCK_ENTRIES, Criteria, Index, Points, fill_blocks
from kstarnn._weights.blocks import Block
from kstarnn._weights.checks import check_distances

_RUN = 64  # Distances read between checks on the list.
_ROWS_PER_CALL = 1 << 14  # scikit-learn's metrics copy their input to float64.


class RowwiseIndex(Index):
    """Selects from whole rows of distances, which a subclass supplies."""

    algorithm = "brute"
    _matrix_cells = BLOCK_ENTRIES

    def __init__(self, points: Points) -> None:
        self.shape = points.shape
        self._points = points.copy()
        self.batch_limits = (max(4, (1 << 18) // self.shape[0]), 256)

    def take(self, rows: np.ndarray) -> Points:
        return self._points[rows]

    @abstractmethod
    def _distances(self, points: Points, queries: np.ndarray) -> np.ndarray:
        """Return the matrix from `points` to every training row."""

    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        size = max(1, self._matrix_cells // self.shape[0])
        for start in range(0, len(queries), size):
            part = slice(start, start + size)
            matrix = read_only(np.asarray(self._distances(points[part], queries[part]), np.float64))
            select = partial(_select, matrix, criteria._replace(skip=criteria.skip[part]))
            yield from fill_blocks(select, queries[part], limits[part])


class PrecomputedIndex(RowwiseIndex):
    """The points are distances to the training rows. If sparse, only stored ones are in reach."""

    def _distances(self, points: Points, queries: np.ndarray) -> np.ndarray:
        return points

    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        if isinstance(points, np.ndarray):
            return super()._find(points, queries, criteria, limits)
        entries = (points.indices.astype(np.int32), points.data.astype(np.float64), NO_FLOATS)
        block = Block(queries, points.indptr.astype(np.int64), *entries, limits)
        if criteria.weights.size:
            block = block.where(criteria.weights[block.rows] > 0)
        if criteria.skip.size:
            labels = criteria.labels[block.rows] if criteria.labels.size else block.rows
            block = block.where(labels != criteria.skip[block.owners])
        if not block.counts.all():
            raise ValueError(
                "A row of the sparse precomputed distances has no neighbour that it may use. "
                "Store more neighbours for each row."
            )
        return iter([block])


class PairwiseIndex(RowwiseIndex):
    """Any metric of scikit-learn's `pairwise_distances`, a `DistanceMetric` or a callable."""

    def __init__(
        self, points: Points, metric: str | Callable[..., float], options: dict[str, Any]
    ) -> None:
        super().__init__(points)
        self._metric, self._options = metric, options
        self._between(points[:1], points[:1])  # A wrong name or option should fail at fit.

    def _between(self, left: Points, right: Points) -> np.ndarray:
        from sklearn.metrics.pairwise import PAIRWISE_BOOLEAN_FUNCTIONS, pairwise_distances

        if hasattr(self._metric, "pairwise"):
            dtype: type = np.float32 if type(self._metric).__name__.endswith("32") else np.float64
            return self._metric.pairwise(left.astype(dtype), right.astype(dtype))
        dtype = bool if self._metric in PAIRWISE_BOOLEAN_FUNCTIONS else np.float64
        pair = (left.astype(dtype), right.astype(dtype))
        return pairwise_distances(*pair, metric=self._metric, **self._options)

    def _distances(self, points: Points, queries: np.ndarray) -> np.ndarray:
        matrix = np.empty((points.shape[0], self.shape[0]))
        for start in range(0, self.shape[0], _ROWS_PER_CALL):
            part = slice(start, start + _ROWS_PER_CALL)
            matrix[:, part] = self._between(points, self._points[part])
        if self._metric == "nan_euclidean":  # Rows that share no column lie beyond all others.
            farthest = np.fmax.reduce(matrix, axis=1, keepdims=True, initial=0)
            matrix = np.where(np.isnan(matrix), 2 * farthest + 1, matrix)
        matrix[(matrix < 0) & (matrix > -1e-12)] = 0  # Rounding, in metrics such as correlation.
        check_distances(matrix, f"the metric {self._metric!r}", queries)
        return matrix


@kernel
def _select(
    matrix: np.ndarray,
    criteria: Criteria,
    first: int,
    bounds: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> int:
    indptr, rows, distances, scratch = out
    end, n_rows = 0, matrix.shape[1]
    for done in range(bounds.size):
        line, bound = matrix[first + done], bounds[done]
        start, due = end, end + 1
        for run in range(0, n_rows, _RUN):
            if end + _RUN + SLACK > rows.size:
                return done
            bits = 0
            for lane in range(0, _RUN, lanes.WIDTH):
                values = lanes.load_until(line, run + lane, n_rows, np.inf)
                bits |= lanes.at_most(values, min(bound, 1.7e308)) << lane
            stop = end
            while bits:
                row = run + lanes.first_bit(bits)
                bits &= bits - 1
                rows[stop], distances[stop] = row, line[row]
                stop += 1
            end = admit(criteria, first + done, rows, distances, end, stop)
            if end >= due or run + _RUN >= n_rows:
                bound = lower_bound(criteria, rows, distances, scratch, start, end, bound)
                end = cut(rows, distances, start, end, bound)
                due = end + 1 + (end - start) // 2
        bounds[done], indptr[done + 1] = bound, end
    return bounds.size
