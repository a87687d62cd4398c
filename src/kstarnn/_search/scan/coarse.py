"""The scan on a grid of bytes, which screens twice as fast and lets more rows through."""

import math
from collections.abc import Iterator

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, NO_INTEGERS, kernel, read_only
from kstarnn._search.contract import Criteria, Points
from kstarnn._search.geometry import Geometry, to_length
from kstarnn._search.scan import kernels
from kstarnn._search.scan.codes import Grid, RoundedPoints
from kstarnn._search.scan.index import ScanIndex
from kstarnn._search.scan.kernels import QueryBatch
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule

CELLS_PER_SURVIVOR = 1 << 15
"""Screening so many coordinates in bytes saves the time that one more survivor takes."""

_TRIALS = 12
_SIFTED_WIDTH = 128  # Shorter rows are as quick to measure as to sift.


class CoarseScanIndex(ScanIndex):
    """A scan on bytes, which falls back to a fine grid for rules that reach very many rows."""

    _first_capacity = 2048

    def __init__(
        self, points: np.ndarray, geometry: Geometry, grid: Grid, fine: Grid, n_jobs: int | None
    ) -> None:
        self._rounding = np.empty((len(points) if points.shape[1] >= _SIFTED_WIDTH else 0, 3))
        super().__init__(points, geometry, grid, n_jobs)
        self._fine_grid = fine
        self._fine: ScanIndex | None = None
        self._bytes_pay: dict[Rule, bool] = {}

    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        # Two threads may do this at once. They get the same answer, and a lock could hang a fork.
        if criteria.rule not in self._bytes_pay:
            self._bytes_pay[criteria.rule] = self._pays(criteria.rule)
        if self._bytes_pay[criteria.rule]:
            return super()._find(points, queries, criteria, limits)
        self._fine = self._fine or self._on_grid(self._fine_grid)
        return self._fine._find(points, queries, criteria, limits)

    def _pays(self, rule: Rule) -> bool:
        """Return whether bytes are quicker than the fine grid under `rule`.

        The trial uses training rows. Using the queries would make one query's result depend on the
        others.
        """
        rows = np.linspace(0, self.shape[0] - 1, _TRIALS).astype(np.int32)
        criteria = Criteria(rule, read_only(NO_FLOATS), read_only(NO_INTEGERS), rows)
        placed = self._geometry.place(self.take(rows))
        batch = self._start(placed, np.full(_TRIALS, np.inf), self._first_capacity)
        super()._screen(criteria, batch, self._cushion)
        listed = np.arange(batch.distances.shape[1]) < batch.counts[:, None]
        needless = np.sum(listed & (batch.distances > batch.bounds[:, None]), axis=1)
        needless[batch.status == kernels.OVERFLOWED] = 2 * self._first_capacity
        return bool(needless.mean() * CELLS_PER_SURVIVOR < math.prod(self.shape))

    def _encode(self, rows: slice) -> RoundedPoints:
        codes = super()._encode(rows)
        if self._rounding.size:
            self._rounding[rows] = np.c_[np.sqrt(codes.squares), codes.errors, codes.error_products]
        return codes

    def _screen(self, criteria: Criteria, batch: QueryBatch, cushion: float) -> None:
        super()._screen(criteria, batch, cushion)
        if self._rounding.size:
            _sift(self._geometry, self._grid.step, self._rounding, batch, cushion)


@kernel
def _sift(
    geometry: Geometry, step: float, rounding: np.ndarray, batch: QueryBatch, cushion: float
) -> None:
    """Drop the survivors that a second bound puts beyond the cover.

    For codes x and q with rounding errors e and f, the squared length is at least

        |x - q|^2 + 2 (x.e + q.f - |x| |f| - |q| |e|),

    which is the tighter bound where neighbours lie farther from each other than from the centre.
    `rounding` has |x|, |e| and x.e for each row.
    """
    for query in range(batch.bounds.size):
        if batch.status[query] == kernels.OVERFLOWED:
            continue
        rows, distances, end = batch.rows[query], batch.distances[query], 0
        cover = to_length(geometry, batch.bounds[query]) / step + cushion + 1e-3  # For float64.
        norm = math.sqrt(batch.squares[query])
        error = batch.errors[query]
        product = batch.error_products[query]
        for at in range(batch.counts[query]):
            row, steps = rows[at], to_length(geometry, distances[at]) / step
            gain = rounding[row, 2] + product - rounding[row, 0] * error - norm * rounding[row, 1]
            rows[end] = row
            end += not cover * cover < steps * steps + 2 * gain < np.inf
        batch.counts[query] = end
