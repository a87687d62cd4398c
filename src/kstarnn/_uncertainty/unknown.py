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

# More completions would follow the distribution more closely, and each costs a prediction.
N_COMPLETIONS = 20
# The donors are a stratified sample. The strata narrow toward both ends, where intervals are set.
STRATUM_EDGES = (1 - np.cos(np.linspace(0, np.pi, N_COMPLETIONS + 1))) / 2
WEIGHTS = np.diff(STRATUM_EDGES)
_QUERIES_AT_ONCE = 512


@dataclass(frozen=True)
class UnknownCells:
    """The completions of some queries. The fields from the third on have an entry for each."""

    donor_features: np.ndarray
    column_of_feature: np.ndarray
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
        for part in parts(len(rows), N_COMPLETIONS * max(width, n_features), _QUERIES_AT_ONCE):
            chunk = rows[part]
            is_unknown = self.is_unknown[chunk][:, None, self.column_of_feature]
            donated = self.donor_features[self.donors[chunk]]
            completed = np.where(is_unknown, donated, features[chunk, None])
            yield chunk, completed.reshape(-1, n_features)

    def imputed(self, features: np.ndarray) -> np.ndarray:
        """Return the features, with each blank replaced by its mean over the completions."""
        imputed = features.copy()
        for rows, completed in self.completions(features, 1):
            is_blank = self.is_blank[rows][:, self.column_of_feature]
            imputed[rows] = np.where(is_blank, mean_over_completions(completed), features[rows])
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


def by_query(values: np.ndarray) -> np.ndarray:
    """Split the first axis, which runs over all completions, into (queries, completions)."""
    return values.reshape(-1, N_COMPLETIONS, *values.shape[1:])


def mean_over_completions(values: np.ndarray) -> np.ndarray:
    """Return each query's weighted mean. Every query's terms are added in the same order."""
    return sum(map(np.multiply, WEIGHTS, by_query(values).swapaxes(0, 1)), np.zeros(()))
