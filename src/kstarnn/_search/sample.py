"""Statistics of a small sample of the points, from which the back end and its grid are chosen."""

import math
from functools import cached_property

import numpy as np

from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._search.geometry import Geometry, row_length
from kstarnn._search.scan.coarse import CELLS_PER_SURVIVOR
from kstarnn._search.scan.codes import Grid, fit_grid
from kstarnn._search.scan.cpu import TILE

_SAMPLE, _PROBES, _NEIGHBORS = 1024, 32, 10
_GRID_SAMPLE = 256

_FEWEST_SPARE = 32  # Bytes let about this many more rows through, however few the rows are.

# Measuring one survivor of the screen takes this many cycles, plus one for every four columns.
_SURVIVOR_CYCLES = 100


class PointSample:
    """The lengths from a few probes to a seeded sample of the rows."""

    def __init__(self, points: np.ndarray, geometry: Geometry) -> None:
        size = min(len(points), _SAMPLE)
        sample = points[np.random.default_rng(0).choice(len(points), size, replace=False)]
        self._cells = points.size
        self.probes = sample[:_PROBES]
        self._placed, self._p = geometry.place(sample), geometry.screen_p

    @cached_property
    def _lengths(self) -> np.ndarray:
        """For each probe, ascending, without the probe itself."""
        lengths = np.empty((len(self.probes), len(self._placed)))
        _fill_lengths(self._p, read_only(self._placed.reshape(-1)), self._placed, lengths)
        return np.sort(lengths, axis=1)[:, 1:]

    def intrinsic_dimension(self) -> float:
        """Return the maximum-likelihood estimate of Levina and Bickel (2004).

        With T_j the distance to the j-th neighbour, it is 1 / mean(log(T_k / T_j)) over j < k.
        """
        near = self._lengths[:, :_NEIGHBORS]
        near = near[near[:, 0] > 0] if near.size else near
        if near.size < _NEIGHBORS:
            return 0.0
        return 1 / max(float(np.log(near[:, -1:] / near[:, :-1]).mean()), 1e-9)

    @cached_property
    def grid(self) -> Grid:
        """The grid of bytes, if its quicker screen outweighs the extra rows that it passes."""
        width = self._placed.shape[1]
        if TILE.bytes and self._p == 2 and self._cells > _FEWEST_SPARE * CELLS_PER_SURVIVOR:
            grid = fit_grid(self._placed[:_GRID_SAMPLE], self._p, in_bytes=True)
            if self.passed(grid) * (_SURVIVOR_CYCLES + width / 4) < width / 64:
                return grid
        return self.fine_grid

    @cached_property
    def fine_grid(self) -> Grid:
        return fit_grid(self._placed[:_GRID_SAMPLE], self._p, in_bytes=False)

    def passed(self, grid: Grid) -> float:
        """Estimate the share of the rows that pass the screen only through its margin."""
        margin = 0.65 * math.sqrt(len(grid.center)) * grid.step
        close = self._lengths[:, 1:] <= self._lengths[:, :1] + margin
        return float(close.sum()) / max(self._lengths.size, 1)


@kernel
def _fill_lengths(p: float, flat: np.ndarray, sample: np.ndarray, out: np.ndarray) -> None:
    for row in range(out.shape[1]):
        for probe in range(out.shape[0]):
            out[probe, row] = row_length(p, flat, row, 1.0, sample[probe])
