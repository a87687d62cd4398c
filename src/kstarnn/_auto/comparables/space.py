"""The training rows as points in an index, where rows that `same` keeps apart are out of reach."""

import numpy as np

from kstarnn._auto.comparables.cells import Cells, TrainingCells
from kstarnn._auto.comparables.distance import Distance
from kstarnn._auto.comparables.index import MISMATCH_GAIN, OUT_OF_REACH, CappedIndex, Terms
from kstarnn._training_set.row_hashes import hash_rows

_ROWS_AT_ONCE = 1 << 15  # Bounds the copy of the training features.
_STRATUM_SPACING = 100.0  # Far beyond any distance, so that the tree splits the strata first.


class Space:
    """A *stratum* is a combination of values in the columns `same`. Its number is the last axis."""

    def __init__(
        self, cells: TrainingCells, distance: Distance, same: tuple[int, ...], n_jobs: int | None
    ) -> None:
        self.cells = cells
        self._distance = distance
        self._same = same
        rows = np.arange(cells.levels.n_rows)
        pieces = np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
        terms = distance.terms
        if same:
            records = [self._records(cells.take(piece)) for piece in pieces]
            self._strata = np.unique(np.concatenate(records))
            terms = Terms(*map(np.append, terms, (MISMATCH_GAIN, OUT_OF_REACH, 0.0)))
        points = np.concatenate([self.points(cells.take(piece)) for piece in pieces])
        self.keys = hash_rows(points)  # Equal for the rows at one point.
        self.index = CappedIndex(points, terms, n_jobs)

    def points(self, cells: Cells) -> np.ndarray:
        points = self._distance.points(cells)
        if not self._same:
            return points
        records = self._records(cells)
        strata = np.searchsorted(self._strata, records).clip(0, len(self._strata) - 1)
        strata[self._strata[strata] != records] = -1
        return np.column_stack([points, _STRATUM_SPACING * strata])

    def _records(self, cells: Cells) -> np.ndarray:
        """Return each row's values in the columns `same`, as one string of bytes."""
        values = np.add(self.cells.values(cells, self._same), 0.0, order="C")  # -0.0 becomes 0.0.
        return values.view(f"V{values.itemsize * values.shape[1]}").ravel()
