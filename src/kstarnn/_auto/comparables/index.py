"""An exact search under a city-block distance whose terms are capped."""

import copy

import numpy as np

from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._search.contract import Points
from kstarnn._search.rowwise import RowwiseIndex


class CappedIndex(RowwiseIndex):
    """Each query ends with one more coordinate than the points have: its stratum."""

    def __init__(self, points: np.ndarray, caps: np.ndarray) -> None:
        super().__init__(points)
        self._axes = read_only(points.T)
        self._caps = read_only(caps)
        self._strata = read_only(np.zeros(len(points)))

    def within(self, strata: np.ndarray) -> "CappedIndex":
        """Return an index in which a query finds only the points of its own stratum."""
        index = copy.copy(self)
        index._strata = read_only(strata.astype(np.float64))
        return index

    def _distances(self, points: Points, queries: np.ndarray) -> np.ndarray:
        distances = np.empty((len(queries), self.shape[0]))
        _measure(read_only(points), self._axes, self._caps, self._strata, distances)
        return distances


@kernel
def _measure(
    queries: np.ndarray, axes: np.ndarray, caps: np.ndarray, strata: np.ndarray, out: np.ndarray
) -> None:
    for query in range(len(queries)):
        line = out[query]
        for row in range(len(line)):
            line[row] = 0.0 if strata[row] == queries[query, -1] else np.inf
        for axis in range(len(axes)):
            value = queries[query, axis]
            cap = caps[axis]
            for row in range(len(line)):
                line[row] += min(abs(axes[axis, row] - value), cap)
