"""Queries with *unknown cells*: values that training gave the model no way to use.

A cell is unknown if it is blank in a column that had no blanks, or holds a level that training
never saw. Such a query is answered by multiple imputation. Its *completions* x_1 ... x_M each take
the unknown columns from one training row, called a donor (see `donors`). With weights w_m,

    prediction = sum of w_m f(x_m),    P(y <= t) = sum of w_m P(y <= t | x_m).

So an interval widens by as much as the unknown columns move the prediction, and no more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kstarnn._neighborhoods.source import parts

_QUERIES_AT_ONCE = 512


@dataclass(frozen=True)
class UnknownCells:
    """The completions of some queries. The fields from the fifth on have an entry for each."""

    donor_features: np.ndarray
    column_of_feature: np.ndarray
    weights: np.ndarray  # One for each completion. They sum to 1.
    # (donors, columns, outputs): the part of each cell's effect that a regressor fails to predict.
    missed_effects: np.ndarray | None
    is_unknown: np.ndarray  # (queries, columns). Only columns that have features are marked.
    is_blank: np.ndarray  # The same for blanks alone. The other unknown cells are new levels.
    donors: np.ndarray  # (queries, completions): rows of `donor_features`.
    # Whether the prediction is the mean over the completions. Otherwise the model makes its own,
    # and the completions give only the spread around it.
    is_averaged: np.ndarray
    spread_factors: np.ndarray  # Above 1 where a new level may lie beyond all the known ones.
    novelty: np.ndarray  # The least novelty score that the query gets.

    def __getitem__(self, rows: Any) -> "UnknownCells":
        names = "is_unknown", "is_blank", "donors", "is_averaged", "spread_factors", "novelty"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def completions(
        self, features: np.ndarray, width: int, *, only_averaged: bool = False
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of a few queries at a time, and the features of their completions.

        A query's completions are consecutive rows. `width` is the number of values that the
        caller will compute for each.
        """
        rows = np.flatnonzero(self.is_averaged if only_averaged else self.is_unknown.any(axis=1))
        n_features = features.shape[1]
        for part in parts(len(rows), len(self.weights) * max(width, n_features), _QUERIES_AT_ONCE):
            chunk = rows[part]
            is_unknown = self.is_unknown[chunk][:, None, self.column_of_feature]
            donated = self.donor_features[self.donors[chunk]]
            completed = np.where(is_unknown, donated, features[chunk, None])
            yield chunk, completed.reshape(-1, n_features)

    def by_query(self, values: np.ndarray) -> np.ndarray:
        """Split the first axis, which runs over all completions, into (queries, completions)."""
        return values.reshape(-1, len(self.weights), *values.shape[1:])

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each query's weighted mean. Every query's terms are added in the same order."""
        terms = map(np.multiply, self.weights, self.by_query(values).swapaxes(0, 1))
        return sum(terms, np.zeros(()))

    def effects(self, predictions: np.ndarray, output: int) -> np.ndarray:
        """Return how far each completion's expected target lies from their mean, for each query."""
        expected = self.by_query(predictions)
        if self.missed_effects is not None:
            missed = self.missed_effects[self.donors, :, output] * self.is_unknown[:, None]
            expected = expected + missed.sum(axis=2)
        return (expected - self.mean(expected.ravel())[:, None]) * self.spread_factors[:, None]

    def imputed(self, features: np.ndarray) -> np.ndarray:
        """Return the features, with each blank replaced by its mean over the completions."""
        imputed = features.copy()
        for rows, completed in self.completions(features, 1):
            is_blank = self.is_blank[rows][:, self.column_of_feature]
            imputed[rows] = np.where(is_blank, self.mean(completed), features[rows])
        return imputed


@dataclass(frozen=True)
class IncompletePoints:
    """Queries with unknown cells, for a source that takes bare points."""

    features: np.ndarray
    unknown: UnknownCells

    @property
    def shape(self) -> tuple[int, ...]:
        return self.features.shape

    def __getitem__(self, rows: Any) -> "IncompletePoints":
        return IncompletePoints(self.features[rows], self.unknown[rows])


def unknown_cells(queries: Any) -> UnknownCells | None:
    """Return the unknown cells of any source's queries. Those that have some have `features`."""
    return getattr(queries, "unknown", None)
