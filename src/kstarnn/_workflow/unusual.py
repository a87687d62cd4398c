"""First blanks and new levels in the queries of a `--plain` model.

Its estimator sees only standardized numbers, so it cannot find them itself as AutoKStar does.
"""

import numpy as np
import polars as pl

from kstarnn._columns.standardize import Standardizer
from kstarnn._estimators.fitted_state import PlainFittedState
from kstarnn._model_file.table import Schema
from kstarnn._neighborhoods.source import Queries
from kstarnn._uncertainty.donors import ORDINARY_RATE, Donors, UnusualCells
from kstarnn._uncertainty.unknown import IncompletePoints, UnknownCells


class PlainCompleter:
    """Standardizes queries, and chooses completions for their unknown cells."""

    def __init__(self, state: PlainFittedState, standardizer: Standardizer, schema: Schema) -> None:
        self._state = state
        self._standardizer = standardizer
        self._schema = schema
        self._fitted: tuple[Donors, np.ndarray] | None = None

    def points(self, values: pl.DataFrame) -> np.ndarray:
        """Return the standardized rows, with each first blank predicted from the other columns."""
        points = self._standardizer.transform(values)
        unknown = self._unknown_cells(values, points)
        return points if unknown is None else unknown.imputed(points)

    def queries(self, values: pl.DataFrame) -> Queries:
        """Return the same points, validated, and with their completions if they have any."""
        points = self._standardizer.transform(values)
        if (unknown := self._unknown_cells(values, points)) is None:
            return self._state.encode(points)
        return IncompletePoints(np.asarray(self._state.encode(unknown.imputed(points))), unknown)

    def _unknown_cells(self, values: pl.DataFrame, points: np.ndarray) -> UnknownCells | None:
        is_blank, is_new_level = np.zeros((2, *values.shape), bool)
        for at, column in enumerate(self._schema.columns):
            cells = values[column.name]
            if column.name in self._schema.complete:
                is_blank[:, at] = cells.is_null().to_numpy()
            if column.levels and cells.dtype == pl.String:
                is_new_level[:, at] = ~cells.is_in(column.levels).fill_null(True).to_numpy()
        if not (is_blank.any() or is_new_level.any()):
            return None
        self._fitted = self._fitted or self._fit()
        donors, rates = self._fitted
        is_new_level &= rates < ORDINARY_RATE
        unusual = UnusualCells(is_blank, is_new_level, rates, np.ones_like(is_blank))
        return donors.complete(points, unusual)

    def _fit(self) -> tuple[Donors, np.ndarray]:
        """Return the donors, and each column's share of rows with no level shared by another."""
        points = np.asarray(self._state.indexed.points)
        owners = self._standardizer.owners
        one_hot_features = [
            np.flatnonzero((owners == at) & ("levels" in column))
            for at, column in enumerate(self._standardizer.columns_)
        ]
        counts = [points[:, features].sum(axis=0) for features in one_hot_features]
        rates = np.array([1 - count[count > 1].sum() / len(points) for count in counts])
        rows = np.arange(len(points))
        training = self._state.training
        has_errors = isinstance(training.targets, np.ndarray) and training.can_hold_out
        errors = self._held_out_errors if has_errors else None
        return Donors(training, points, rows, owners, one_hot_features, (), errors), rates

    def _held_out_errors(self, rows: np.ndarray) -> np.ndarray:
        targets = self._state.training.targets
        return targets[rows] - self._state.source.find_held_out(rows).predict(targets)
