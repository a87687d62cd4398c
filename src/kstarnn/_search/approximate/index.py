"""The approximate back end: an inverted file index, which scans only the cells near a query.

k-means divides the rows into Voronoi cells. A cell's *wall* is the plane halfway between its centre
and the centre of the query's cell, and the *gap* is the distance between those centres. A cell can
hold a neighbour only if its wall is within the query's radius. In many dimensions nearly every wall
is. But a neighbour's offset is spread over all the dimensions, so few neighbours lie behind any but
the nearest walls, and fewer still if the gap is large. So a cell is searched only if

    distance to its wall <= radius * min(share * radius / gap, 1),

where `share` is calibrated on training rows when the index is built. Rows may be missed, but the
distances of those that are returned are exact.
"""

import numpy as np
from scipy import sparse

from kstarnn._runtime.compiled import aligned_zeros
from kstarnn._runtime.threads import run_ranges
from kstarnn._search.approximate.cells import (
    ROWS_PER_CENTER,
    Centers,
    count_cells,
    import_faiss,
    lay_out,
)
from kstarnn._search.approximate.kernels import Reach, make_scratch, screen_cells
from kstarnn._search.contract import Criteria, Index, Points
from kstarnn._search.geometry import COSINE, HAVERSINE, Geometry
from kstarnn._search.metrics import Metric
from kstarnn._search.scan.codes import Grid, fit_grid
from kstarnn._search.scan.index import ScanIndex
from kstarnn._search.scan.kernels import Panels, QueryBatch
from kstarnn._search.scan.tile import PANEL
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import nearest_rule

_TRIALS, _GRID_SAMPLE = 768, 1024
_SIZES = (2, 8, 32, 128, 512, 1024)  # The neighbourhoods tried. Far larger ones are exact.

# The share of its weight that a neighbourhood of each size may miss. The estimate is noisier for
# small ones, so they are allowed less.
_MISSED = (0.005, 0.005, 0.005, 0.007, 0.008, 0.008)

_LEAST_SHARE = 0.02
_EXACT = Reach(np.full(1, 1e30), 1.0)
_BATCH_LIMITS = (128, 1024)  # The more queries in a batch, the more share each reading of a cell.

# A query whose estimates were too rough is searched again exactly, which costs far more here
# than in the scan. This many steps make that rare.
_CUSHION_STEPS = 3.0


def build_approximate(points: Points, metric: Metric, n_jobs: int | None) -> Index:
    """Index dense points under the Euclidean or the cosine metric."""
    geometry = metric.geometry
    if sparse.issparse(points):
        raise ValueError("algorithm='approximate' cannot search sparse input. Use 'auto'.")
    if geometry is None or geometry.p != 2 or geometry.form == HAVERSINE:
        raise ValueError(
            f"algorithm='approximate' takes the metrics 'euclidean' and 'cosine'; got "
            f"{metric.name!r}. Use algorithm='auto'."
        )
    import_faiss()
    geometry = geometry.fitted_to(points)
    sample = geometry.place(points[:: max(1, len(points) // _GRID_SAMPLE)])
    # Few rows are screened here, so a fine grid saves more in measuring than bytes would.
    return ApproximateIndex(points, geometry, fit_grid(sample, 2.0, in_bytes=False), n_jobs)


class ApproximateIndex(ScanIndex):
    """The scan's codes, rearranged cell by cell."""

    algorithm = "approximate"

    def __init__(
        self, points: np.ndarray, geometry: Geometry, grid: Grid, n_jobs: int | None
    ) -> None:
        super().__init__(points, geometry, grid, n_jobs)
        self._cushion, self._reach = _CUSHION_STEPS, _EXACT
        self.batch_limits = _BATCH_LIMITS
        count = count_cells(len(points))
        order = np.random.default_rng(0).permutation(len(points))
        sample = geometry.place(points[order[: ROWS_PER_CENTER * count]])
        self._centers = Centers(sample, count, grid)
        homes = self._homes(points, n_jobs)
        self._layout = lay_out(homes, count)
        self._panels = _rearranged(self._panels, self._layout.rows, n_jobs)
        self._reach = self._measure_reach(order[-_TRIALS:], homes, n_jobs)

    def _homes(self, points: Points, n_jobs: int | None) -> np.ndarray:
        homes = np.empty(points.shape[0], np.int64)

        def work(start: int, stop: int) -> None:
            homes[start:stop] = self._centers.homes(self._encoded(points[start:stop]))

        run_ranges(work, len(homes), self._centers.count + self.shape[1], n_jobs)
        return homes

    def _encoded(self, points: Points) -> QueryBatch:
        return self._start(self._geometry.place(points), np.zeros(points.shape[0]), 0)

    def _plan(self, points: Points, n_jobs: int | None) -> np.ndarray:
        """Take the queries cell by cell, so that those screened together want the same rows."""
        return np.argsort(self._homes(points, n_jobs), kind="stable")

    def _screen(self, criteria: Criteria, batch: QueryBatch, cushion: float) -> None:
        walls, reach = self._centers.walls(batch), self._reach if cushion else _EXACT
        cells, scratch = (self._panels, self._layout), make_scratch(batch, walls, reach)
        screen_cells(self._grid, self._geometry, *cells, criteria, batch, cushion, *scratch)

    def _measure_reach(self, trials: np.ndarray, homes: np.ndarray, n_jobs: int | None) -> Reach:
        """Search exactly for some rows, and see which walls their neighbours lie behind."""
        if self.shape[0] <= _SIZES[-1]:
            return _EXACT
        points = self.take(trials)
        walls = self._centers.walls(self._encoded(points))
        scaled = walls.distances / walls.closeness[walls.homes]
        lengths, behind = np.empty((2, len(trials), _SIZES[-1]))

        def consume(block: Block) -> None:
            for at, trial in enumerate(block.queries):
                entries = slice(block.indptr[at], block.indptr[at + 1])
                nearest = np.lexsort((block.rows[entries], block.distances[entries]))[: _SIZES[-1]]
                lengths[trial] = block.distances[entries][nearest]
                behind[trial] = scaled[trial, homes[block.rows[entries][nearest]]]

        self.search(points, nearest_rule(_SIZES[-1]), consume, skip=trials, n_jobs=n_jobs)
        geometry = self._geometry
        lengths = np.sqrt(2 * lengths) if geometry.form == COSINE else lengths / geometry.unit
        steps = lengths / self._grid.step
        pairs = zip(_SIZES, _MISSED, strict=True)
        shares = np.maximum.accumulate([_share(steps[:, :k], behind[:, :k], m) for k, m in pairs])
        by_count = np.append(np.interp(np.arange(2 * _SIZES[-1]), _SIZES, shares), _EXACT.shares)
        return Reach(by_count, max(float(np.quantile(steps[:, 0], 0.99)), 1.0))


def _share(lengths: np.ndarray, walls: np.ndarray, missed: float) -> float:
    """Return the `Reach` share that finds nearly all of these neighbourhoods' weight.

    Each row is one neighbourhood, nearest first. Its last length is its radius. `walls` are
    multiplied by their gaps.
    """
    radii = lengths[:, -1:]
    weights = np.where(lengths[:, :1] < radii, radii - lengths, 1.0)
    weights /= weights.sum(axis=1, keepdims=True)
    needed = walls / np.maximum(radii, 1.0) ** 2
    share = np.quantile(needed, 1 - missed, weights=weights, method="inverted_cdf")
    return max(float(share), _LEAST_SHARE)


def _rearranged(panels: Panels, rows: np.ndarray, n_jobs: int | None) -> Panels:
    """Return panels whose slots hold `rows`."""
    n_words = panels.codes.shape[1]
    by_row = np.ascontiguousarray(panels.codes.transpose(0, 2, 1)).reshape(-1, n_words)
    codes = aligned_zeros((len(rows) // PANEL, n_words, PANEL), np.int32)
    bias = aligned_zeros(rows.shape, np.int32)
    bias[:] = panels.bias[rows]

    def work(start: int, stop: int) -> None:
        part = by_row.take(rows[start * PANEL : stop * PANEL], axis=0)
        codes[start:stop] = part.reshape(-1, PANEL, n_words).transpose(0, 2, 1)

    run_ranges(work, len(codes), PANEL * n_words, n_jobs)
    return Panels(codes, bias, len(rows))
