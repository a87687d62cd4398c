"""The exact-match lookup. In a table with duplicate rows, a query may be one more duplicate.

A query that equals some training rows in every column, as they were given, gets

    prediction = (1 - weight) * estimate + weight * (the mean target of those rows).

The weight is fitted by least squares on the training rows that equal another. Each is predicted
from its held-out estimate and the others' targets. The weight is lower where repeated rows are
rare, since a match is then more likely to be a training row that a user is asking about again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from kstarnn._auto.dataset import Dataset, subsample
from kstarnn._auto.families import dense
from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._search.appending import append
from kstarnn._training_set.row_hashes import hash_rows, whole_rows
from kstarnn._weights.blocks import Targets

_LARGEST_WEIGHT = 0.98
_MOST_MATCHED_ROWS = 3000
_LEAST_SHARE = 0.02  # Of the rows. With fewer repeats, the lookup is not worth its time.
_LEAST_Z = 3.0  # In standard errors: how clear the gain must be.
_COMMON_SHARE = 0.1  # With so many repeats among the rows, a match has its full weight.


@dataclass(frozen=True)
class ExactMatch:
    row_keys: np.ndarray  # uint64: the hash of each training row.
    weight: float

    @classmethod
    def learn(
        cls,
        columns: Sequence[Column],
        data: Dataset,
        predict_held_out: Callable[[np.ndarray], np.ndarray],
    ) -> "ExactMatch | None":
        """Return None unless matches clearly improve on the held-out estimates."""
        training = data.training
        # Equal rows may come from one group or one period, and then say nothing of new ones.
        if training.groups is not None or (data.is_ordered and training.duplicates is None):
            return None
        keys = hash_rows(whole_rows(columns))
        key_of_row = np.unique(keys, return_inverse=True)[1]
        counts = np.bincount(key_of_row[data.rows])
        repeated_share = 1 - np.count_nonzero(counts) / len(data.rows)
        rows = data.rows[counts[key_of_row[data.rows]] > 1]
        if repeated_share < _LEAST_SHARE:
            return None
        rows = subsample(rows, _MOST_MATCHED_ROWS, np.random.default_rng(0))

        # The mean target of the other rows with the same key.
        targets = training.winsorized.targets
        members = sparse.csr_array((data.weights, (key_of_row, np.arange(len(keys)))))
        weights = data.weights[rows, None]
        actual = dense(targets[rows])
        others_totals = dense((members @ targets)[key_of_row[rows]]) - weights * actual
        others_weights = members.sum(axis=1)[key_of_row[rows], None] - weights
        others = others_totals / np.maximum(others_weights, 1e-12 * weights)

        estimates = predict_held_out(rows)
        unit = np.abs(others - estimates).max(axis=0, initial=1e-300)  # Outputs count alike.
        moves = (others - estimates) / unit
        products = (weights * moves * (actual - estimates) / unit).sum(axis=1)
        if products.sum() <= _LEAST_Z * np.linalg.norm(products):
            return None
        fitted = float(products.sum() / np.sum(weights * moves**2))
        return cls(keys, min(fitted, repeated_share / _COMMON_SHARE, _LARGEST_WEIGHT))

    def keys_of(
        self, schema: FrameSchema, columns: Sequence[Column], features: np.ndarray
    ) -> np.ndarray:
        """Hash some queries as the training rows were hashed. Format 2 needs all the arguments."""
        return hash_rows(whole_rows(columns))

    def grown(self, keys: np.ndarray) -> Self:
        return replace(self, row_keys=append(self.row_keys, keys))

    def table(self, targets: Targets, weights: np.ndarray) -> "MatchTable":
        rows = np.flatnonzero(weights)
        keys, of_rows = np.unique(self.row_keys[rows], return_inverse=True)
        shares = weights[rows] / np.bincount(of_rows, weights[rows])[of_rows]
        members = sparse.csr_array((shares, (of_rows, rows)), (len(keys), len(weights)))
        return MatchTable(keys, members @ targets, self.weight)


class MatchTable(NamedTuple):
    """The mean targets of each set of equal training rows."""

    keys: np.ndarray  # Ascending.
    means: Targets
    weight: float

    def apply(self, keys: np.ndarray, estimates: np.ndarray) -> None:
        """Move the estimates of the queries whose `keys` match, in place."""
        positions = np.searchsorted(self.keys, keys).clip(0, len(self.keys) - 1)
        matched = np.flatnonzero(self.keys[positions] == keys)
        means = dense(self.means[positions[matched]])
        estimates[matched] += self.weight * (means - estimates[matched])
