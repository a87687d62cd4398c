"""The back end for points of high intrinsic dimension: every row is screened."""

import math
from collections.abc import Iterator

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, aligned_zeros, read_only
from kstarnn._runtime.threads import run_ranges
from kstarnn._search.contract import BLOCK_ENTRIES, Criteria, Index, Points
from kstarnn._search.geometry import Geometry
from kstarnn._search.scan import kernels
from kstarnn._search.scan.codes import (
    Grid,
    RoundedPoints,
    biases,
    count_biases,
    count_words,
    encode,
    interleave,
)
from kstarnn._search.scan.kernels import Panels, QueryBatch
from kstarnn._search.scan.tile import GROUP, PANEL
from kstarnn._weights.blocks import Block

_LARGEST_BATCH = 768
# A band of rows this large stays in the level-3 cache while every query measures its survivors.
_BAND_BYTES = 1 << 21
_ROWS_PER_VISIT = 16  # Fewer of a query's rows in a band would not repay fetching the query.
_THREAD_WORDS = 1 << 23  # Less screening than this finishes before a thread has started.

# An estimate is off by about 0.4 steps (times the root of the columns, for Manhattan). A
# larger cushion lets more rows through; a smaller one sends more queries round again.
_CUSHION_STEPS = 1.5


class ScanIndex(Index):
    """The points as given, and their codes on an integer grid."""

    algorithm = "brute"
    _first_capacity = 1024  # Survivors for each query. Those that overflow are screened again.

    def __init__(
        self, points: np.ndarray, geometry: Geometry, grid: Grid, n_jobs: int | None
    ) -> None:
        self.shape, width = points.shape, points.shape[1]
        self._geometry = geometry
        self._given = given = np.empty(points.shape, points.dtype)
        run_ranges(lambda a, b: np.copyto(given[a:b], points[a:b]), len(points), width, n_jobs)
        self._points, self._scales = geometry.embed(given, n_jobs)
        self._round(grid, n_jobs)

    def _on_grid(self, grid: Grid) -> "ScanIndex":
        """Return a plain scan that shares these points."""
        other = ScanIndex.__new__(ScanIndex)
        for name in ("shape", "_geometry", "_given", "_points", "_scales"):
            setattr(other, name, getattr(self, name))
        other._round(grid, 1)
        return other

    def _round(self, grid: Grid, n_jobs: int | None) -> None:
        self._grid = grid
        self._cushion = _CUSHION_STEPS * (math.sqrt(len(grid.center)) if grid.p == 1 else 1)
        self._panels, self._error = self._encode_rows(n_jobs)
        fewest = max(4 * GROUP, _THREAD_WORDS // self._panels.codes.size)
        self.batch_limits = (min(fewest, _LARGEST_BATCH), _LARGEST_BATCH)

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._given[rows]

    def _encode(self, rows: slice) -> RoundedPoints:
        return encode(self._grid, self._points[rows], self._scales[rows])

    def _encode_rows(self, n_jobs: int | None) -> tuple[Panels, float]:
        grid, n_panels = self._grid, -(-self.shape[0] // PANEL)
        packed = aligned_zeros((n_panels, count_words(grid), PANEL), np.int32)
        bias, errors = aligned_zeros((n_panels, count_biases(grid), PANEL), np.int32), []

        def work(start: int, stop: int) -> None:
            rows = slice(start * PANEL, stop * PANEL)
            codes = self._encode(rows)
            interleave(codes.values, packed[start:stop])
            errors.append(float(codes.errors.max()))
            interleave(biases(grid, codes), bias[start:stop])

        run_ranges(work, n_panels, PANEL * self.shape[1], n_jobs)
        # The small constant covers float64 rounding on the way to the grid.
        return Panels(packed, bias.reshape(-1), self.shape[0]), max(errors) * (1 + 1e-6) + 1e-6

    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        placed, radii = self._geometry.place(points), limits.astype(np.float64)
        enough = self.shape[0] * 4 // 3 + 2 * kernels.HEADROOM  # No list overflows this.
        first = self._first_capacity
        rounds = [(np.arange(len(queries)), first, self._cushion)]
        while rounds:
            waiting, capacity, cushion = rounds.pop()
            capacity = min(capacity, enough)
            size = max(2 * BLOCK_ENTRIES // capacity, _LARGEST_BATCH if capacity <= first else 1)
            if len(waiting) > size:
                rounds.append((waiting[size:], capacity, cushion))
                waiting = waiting[:size]
            waiting_criteria = criteria
            if criteria.skip.size:
                waiting_criteria = criteria._replace(skip=criteria.skip[waiting])
            batch, radii[waiting] = self._run(
                placed[waiting], waiting_criteria, radii[waiting], capacity, cushion
            )
            for status, retry in (
                (kernels.OVERFLOWED, (8 * capacity, cushion)),
                (kernels.UNPROVEN, (capacity, 0.0)),
            ):
                if (batch.status == status).any():
                    rounds.append((waiting[batch.status == status], *retry))
            if (batch.status == kernels.SETTLED).any():
                yield _settled(batch, queries[waiting], radii[waiting])

    def _run(
        self,
        placed: np.ndarray,
        criteria: Criteria,
        radii: np.ndarray,
        capacity: int,
        cushion: float,
    ) -> tuple[QueryBatch, np.ndarray]:
        placed = read_only(placed)
        batch = self._start(placed, radii, capacity)
        self._screen(criteria, batch, cushion)
        rows = (self._geometry, self._geometry.general_p, self._points.reshape(-1), self._scales)
        band = self._band(batch)
        kernels.measure(*rows, placed, criteria, batch, cushion * self._grid.step, band, radii)
        return batch, radii

    def _band(self, batch: QueryBatch) -> int:
        """Return how many rows to measure at a time: all, unless the lists share many."""
        n_rows, listed = self.shape[0], int(batch.counts.sum())
        if listed < n_rows:
            return n_rows
        visit = _ROWS_PER_VISIT * n_rows * len(batch.counts) // listed
        return max(visit, _BAND_BYTES // self._points[0].nbytes)

    def _screen(self, criteria: Criteria, batch: QueryBatch, cushion: float) -> None:
        """List each query's survivors in `batch`."""
        kernels.screen(self._grid, self._geometry, self._panels, criteria, batch, cushion)

    def _start(self, placed: np.ndarray, radii: np.ndarray, capacity: int) -> QueryBatch:
        grid, count = self._grid, len(placed)
        codes = encode(grid, placed, NO_FLOATS)
        values = -codes.values if grid.p == 2 else codes.values
        if grid.offset:
            values = values.view(np.uint8) + np.uint8(grid.offset)
        packed = np.empty((-(-count // GROUP), count_words(grid), GROUP), np.int32)
        interleave(values, packed)
        return QueryBatch(
            codes=packed,
            squares=codes.squares,
            errors=codes.errors,
            error_products=codes.error_products,
            margins=codes.errors + self._error,
            bounds=radii.copy(),
            limits=np.full(len(packed) * GROUP, kernels.CLOSED, np.int32),
            counts=np.zeros(count, np.int64),
            n_estimated=np.zeros(count, np.int64),
            due=np.ones(count, np.int64),
            status=np.full(count, kernels.SETTLED),
            rows=np.empty((count, capacity + 16), np.int32),
            distances=np.empty((count, capacity + 16)),
            scratch=np.empty(capacity + 16),
            tile=aligned_zeros((GROUP, PANEL), np.int32),
        )


def _settled(batch: QueryBatch, queries: np.ndarray, radii: np.ndarray) -> Block:
    chosen = np.flatnonzero(batch.status == kernels.SETTLED)
    indptr = np.concatenate([[0], np.cumsum(batch.counts[chosen])])
    rows, distances = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    kernels.gather(batch, chosen, rows, distances)
    return Block(queries[chosen], indptr, rows, distances, NO_FLOATS, radii[chosen])
