"""Rows in a form whose cells can be compared exactly: their features, and their levels' codes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kstarnn._auto.model import StackedModel
from kstarnn._auto.row_levels import FORGOTTEN, PRESENT, UNSEEN, RowLevels, has_value_feature
from kstarnn._columns.column import Column


class Cells(NamedTuple):
    features: np.ndarray  # (rows, features)
    codes: np.ndarray  # (rows, columns): positions among the training rows' levels, or `UNSEEN`.

    def take(self, rows: Any) -> "Cells":
        return Cells(self.features[rows], self.codes[rows])


class TrainingCells:
    """The cells of a model's training rows."""

    def __init__(self, model: StackedModel) -> None:
        self._model = model
        self._encoding = model.feature_map.encoding
        self.levels = model.row_levels or RowLevels.recover(
            model.point_features[model.unique.of_row], self._encoding, model.n_fitted_rows
        )

    def take(self, rows: np.ndarray) -> Cells:
        codes = np.zeros((len(rows), len(self.levels.columns)), np.int32, order="F")
        for column, levels in enumerate(self.levels.columns):
            if levels is not None:
                codes[:, column] = levels.codes[rows]
        return Cells(self._model.point_features[self._model.unique.of_row[rows]], codes)

    def read(self, columns: Sequence[Column], features: np.ndarray) -> Cells:
        """Return the cells of some queries."""
        return Cells(features, self.levels.codes_of(RowLevels.read(columns, self._encoding)))

    def values(self, cells: Cells, columns: Sequence[int]) -> np.ndarray:
        """Return a matrix whose rows are equal where `cells` are equal in all the `columns`."""
        numbers = [
            cells.features[:, self._encoding.starts[column]] * self._is_present(cells, column)
            for column in columns
            if has_value_feature(self._encoding.encoders[column])
        ]
        return np.column_stack([*numbers, cells.codes[:, list(columns)]]).astype(np.float64)

    def differ(
        self, column: int, queries: Cells, owners: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Mark where the model can tell training row `rows[i]` from query `owners[i]` in `column`.

        Both the values and the features must be unequal. An identifier has no features, and
        features learned from the targets are cross-fitted, so they differ within one category.
        """
        points = self._model.unique.of_row[rows]
        point_features = self._model.point_features
        differs = np.zeros(len(rows), bool)
        if has_value_feature(self._encoding.encoders[column]):
            first = self._encoding.starts[column]
            differs = queries.features[:, first][owners] != point_features[:, first][points]
            differs &= self._is_present(queries, column)[owners]
        codes = self.levels.of_column(column).codes[rows]
        pairs = np.flatnonzero(queries.codes[:, column][owners] != codes)
        features = np.flatnonzero(self._model.feature_map.column_of_feature == column)
        asked = queries.features[np.ix_(owners[pairs], features)]
        differs[pairs] = (asked != point_features[np.ix_(points[pairs], features)]).any(axis=1)
        return differs

    def indistinguishable(self, queries: Cells, owners: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the positions of the pairs that differ in no column."""
        pairs = np.arange(len(rows))
        for column in range(len(self.levels.columns)):
            if len(pairs):
                pairs = pairs[~self.differ(column, queries, owners[pairs], rows[pairs])]
        return pairs

    def cannot_match(self, queries: Cells, column: int) -> np.ndarray:
        """Mark the queries whose value may be one of those that an old model file did not keep."""
        has_forgotten = np.uint64(FORGOTTEN) in self.levels.of_column(column).keys
        return (queries.codes[:, column] == UNSEEN) & has_forgotten

    def _is_present(self, cells: Cells, column: int) -> np.ndarray:
        """Mark the numbers that are not missing. The others have any value imputed to them."""
        code = self.levels.of_column(column).find(np.array([PRESENT], np.uint64))
        return cells.codes[:, column] == code
