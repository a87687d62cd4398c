"""Divide points into cells with faiss's k-means, and measure how far queries are from each."""

import math
from typing import Any

import numpy as np
from scipy.cluster import hierarchy

from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._search.approximate.kernels import CellSlots, Walls, fill_walls, total_centers
from kstarnn._search.geometry import PLAIN, Geometry
from kstarnn._search.scan.codes import Grid, encode
from kstarnn._search.scan.index import ScanIndex
from kstarnn._search.scan.kernels import CLOSED, QueryBatch
from kstarnn._search.scan.tile import PANEL

_FEWEST_ROWS = 256  # In an average cell. Smaller cells would be mostly padding.

# Better centres make queries quicker, not more accurate. These are where that levels off.
ROWS_PER_CENTER = 32
_ITERATIONS = 6


def import_faiss() -> Any:
    try:
        import faiss
    except ImportError as error:
        raise ImportError(
            "algorithm='approximate' needs faiss. Install it with: pip install 'kstarnn[ann]'"
        ) from error
    return faiss


def count_cells(n_rows: int) -> int:
    """Balance the time spent on the centres against the time spent in the cells."""
    return max(1, min(2 * math.isqrt(n_rows), n_rows // _FEWEST_ROWS))


class Centers:
    """The cells' centres. A point belongs to the nearest, as measured on the scan's grid."""

    def __init__(self, sample: np.ndarray, count: int, grid: Grid) -> None:
        width = sample.shape[1]
        codes = np.rint(_k_means(encode(grid, sample, NO_FLOATS).values[:, :width], count))
        if count > 1:  # Number near cells alike, so that queries in turn share their cells.
            codes = codes[hierarchy.leaves_list(hierarchy.linkage(codes, "ward"))]
        self.count, self._kind = count, grid.kind
        on_grid = grid._replace(center=np.zeros(width), step=1.0)
        self._panels = ScanIndex(codes, Geometry(PLAIN, 2.0), on_grid, 1)._panels
        squares = np.einsum("ij,ij->i", codes, codes)
        gaps = np.sqrt(np.maximum(squares[:, None] + squares - 2 * codes @ codes.T, 1))
        self._closeness = (1 / gaps).astype(np.float32)

    def homes(self, batch: QueryBatch) -> np.ndarray:
        """Return each query's own cell."""
        return self._totals(batch)[:, : self.count].argmin(axis=1)

    def walls(self, batch: QueryBatch) -> Walls:
        """Return, in steps, how near each query a point of each cell could be."""
        totals = self._totals(batch)
        walls = np.empty((len(totals), self.count), np.float32)
        homes = totals[:, : self.count].argmin(axis=1)
        fill_walls(totals, homes, self._closeness, walls)
        return Walls(walls, homes, self._closeness)

    def _totals(self, batch: QueryBatch) -> np.ndarray:
        totals = np.empty((len(batch.bounds), len(self._panels.bias)), np.int32)
        total_centers(self._kind, self._panels, batch, totals)
        batch.limits[:] = CLOSED
        return totals


def lay_out(homes: np.ndarray, count: int) -> CellSlots:
    """Give each row a slot in its cell."""
    sizes = np.bincount(homes, minlength=count)
    room = sizes + -sizes % PANEL
    starts = np.cumsum(room) - room
    rows = np.zeros(room.sum(), np.int32)
    padding = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    rows[np.arange(len(homes)) + padding] = np.argsort(homes, kind="stable")
    return CellSlots(starts, starts + sizes, rows)


def _k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Run on one thread: OpenMP's threads would hang a process that forks afterwards."""
    faiss = import_faiss()
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        means = faiss.Kmeans(
            points.shape[1], count, niter=_ITERATIONS, seed=0, min_points_per_centroid=1
        )
        means.train(np.ascontiguousarray(points, np.float32))
    finally:
        faiss.omp_set_num_threads(threads)
    return means.centroids.astype(np.float64)
