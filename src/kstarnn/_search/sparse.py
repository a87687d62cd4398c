"""The back end for sparse points: an inverted index, which touches only shared columns.

    |x - q|_2^2 = |x|_2^2 + |q|_2^2 - 2 * sum(x_j * q_j)
    |x - q|_1   = |x|_1 + |q|_1 - sum(|x_j| + |q_j| - |x_j - q_j|)

Both sums run over the columns in which x and q are both nonzero. Where such an expansion would lose
precision, and for the other norms, the two rows are subtracted directly.
"""

import math

import numpy as np
from scipy import sparse

from kstarnn._runtime.compiled import kernel, step
from kstarnn._search.contract import Points
from kstarnn._search.geometry import COSINE, LARGEST_SUM, Geometry
from kstarnn._search.rowwise import RowwiseIndex

# An expansion has lost four bits when it falls to this share of its terms. Below that, the rows are
# subtracted directly.
_CANCELLED = 1 / 16

Compressed = tuple[np.ndarray, np.ndarray, np.ndarray]  # indptr, indices, data


def as_rows(points: Points) -> sparse.csr_array:
    """Return CSR with sorted columns and no repeats, without changing the caller's."""
    rows = sparse.csr_array(points)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


class SparseIndex(RowwiseIndex):
    """Euclidean, Manhattan, cosine and the other p-norms, without making anything dense."""

    _matrix_cells = 1 << 19
    _points: sparse.csr_array

    def __init__(self, points: Points, geometry: Geometry) -> None:
        super().__init__(as_rows(points))
        largest = float(max(self._points.data.max(initial=0), -self._points.data.min(initial=0)))
        self._geometry = geometry.fitted_to(np.array([[largest]]))
        self._rows, self._columns = _parts(self._points), _parts(self._points.tocsc())
        self._scales, self._sizes = self._measure(self._rows)

    def _measure(self, rows: Compressed) -> tuple[np.ndarray, np.ndarray]:
        scales, sizes = np.empty((2, len(rows[0]) - 1))
        _scales_and_sizes(self._geometry, rows, scales, sizes)
        return scales, sizes

    def _distances(self, points: Points, queries: np.ndarray) -> np.ndarray:
        query_rows = _parts(as_rows(points).astype(np.float64))
        out = np.zeros((len(queries), self.shape[0]))
        training = (self._rows, self._columns, self._scales, self._sizes)
        _distances(self._geometry, *training, query_rows, *self._measure(query_rows), out)
        return out


def _parts(matrix: sparse.csr_array) -> Compressed:
    return matrix.indptr.astype(np.int64), np.asarray(matrix.indices, np.int32), matrix.data


@kernel
def _scales_and_sizes(
    geometry: Geometry, rows: Compressed, scales: np.ndarray, sizes: np.ndarray
) -> None:
    """Write each row's scale factor, and the scaled row's norm (squared, if p is 2)."""
    indptr, _, data = rows
    for row in range(scales.size):
        values = data[indptr[row] : indptr[row + 1]]
        peak = total = 0.0
        for value in values:
            peak = max(peak, abs(value))
        scale = 1 / geometry.unit if geometry.form != COSINE else 1 / peak if peak > 1e-300 else 0.0
        for value in values:
            total += abs(value * scale) if geometry.p == 1 else (value * scale) ** 2
        if geometry.form == COSINE:
            scale, total = scale / math.sqrt(total) if scale else 0.0, 1.0
        scales[row], sizes[row] = scale, total


@step
def _merged_length(
    p: float,
    rows: Compressed,
    row: int,
    scale: float,
    query_rows: Compressed,
    query: int,
    query_scale: float,
) -> float:
    """Return the p-norm of the difference of two rows, by merging their sorted columns.

    `total` is kept in units of the largest difference, so that no power overflows.
    """
    at, stop = rows[0][row], rows[0][row + 1]
    query_at, query_stop = query_rows[0][query], query_rows[0][query + 1]
    peak = total = 0.0
    while at < stop or query_at < query_stop:
        column = rows[1][at] if at < stop else 2**31
        query_column = query_rows[1][query_at] if query_at < query_stop else 2**31
        left = rows[2][at] * scale if column <= query_column else 0.0
        right = query_rows[2][query_at] * query_scale if query_column <= column else 0.0
        at, query_at = at + (column <= query_column), query_at + (query_column <= column)
        gap = min(abs(left - right), LARGEST_SUM)
        if gap and p < np.inf:
            share = min(gap, peak) / max(gap, peak)
            share = share * share if p == 2 else share if p == 1 else share**p
            total = total * share + 1 if gap > peak else total + share
        peak = max(peak, gap)
    return peak if p == np.inf else peak * total ** (1 / p)


@kernel
def _distances(
    geometry: Geometry,
    rows: Compressed,
    columns: Compressed,
    scales: np.ndarray,
    sizes: np.ndarray,
    query_rows: Compressed,
    query_scales: np.ndarray,
    query_sizes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write all the distances from the queries to the rows, by the module's two expansions."""
    p, cosine = geometry.p, geometry.form == COSINE
    for query in range(out.shape[0]):
        line, scale, size = out[query], query_scales[query], query_sizes[query]
        for at in range(query_rows[0][query], query_rows[0][query + 1] if p in (1.0, 2.0) else 0):
            column, value = query_rows[1][at], query_rows[2][at] * scale
            for cell in range(columns[0][column], columns[0][column + 1]):
                # Unsigned positions spare Numba's check for negative ones.
                hit, other = np.uint32(columns[1][np.uint64(cell)]), columns[2][np.uint64(cell)]
                if p == 2:
                    line[hit] += value * other
                else:
                    other = other / geometry.unit
                    line[hit] += abs(value) + abs(other) - abs(value - other)
        n_imprecise = 0
        for row in range(line.size):
            terms = size + sizes[row]
            total = terms - (2 * line[row] * scales[row] if p == 2 else line[row])
            is_precise = (
                (total > _CANCELLED * terms) & (terms < LARGEST_SUM) & ((p == 1) | (p == 2))
            )
            length = (
                total / 2 if cosine else (math.sqrt(total) if p == 2 else total) * geometry.unit
            )
            line[row] = length if is_precise else -1.0
            n_imprecise += not is_precise
        for row in range(line.size if n_imprecise or (cosine and scale == 0) else 0):
            if line[row] < 0 or scale == scales[row] == 0:
                length = _merged_length(p, rows, row, scales[row], query_rows, query, scale)
                line[row] = (
                    length * length / 2 if cosine else min(length * geometry.unit, LARGEST_SUM)
                )
