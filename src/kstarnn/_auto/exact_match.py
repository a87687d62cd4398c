"""The exact-match lookup. In a table with duplicate rows, a query may be one more duplicate.

A query that equals some training rows in every column, as they were given, gets

    prediction = (1 - weight) * estimate + weight * (the mean target of those rows).

Duplicates are held out together, so no validation error can show what a match is worth. The weight
is instead the share of repeated rows that repeat their target too. It is lower where duplicates are
rare, since a match is then more likely to be a training row that a user is asking about again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from kstarnn._auto.families import dense
from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._search.appending import append
from kstarnn._training_set.row_hashes import hash_rows, whole_rows
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Targets

# If more of the distinct rows than this equal another by chance, a match proves too little.
_MOST_CHANCE_MATCHES = 0.005
_LARGEST_WEIGHT = 0.98
_COMMON_SHARE = 0.1  # With so many duplicates among the rows, a match has its full weight.


@dataclass(frozen=True)
class ExactMatch:
    row_keys: np.ndarray  # uint64: the hash of each training row.
    weight: float

    @classmethod
    def learn(cls, columns: Sequence[Column], training: TrainingSet) -> "ExactMatch | None":
        """Return None unless the table has duplicates, and few rows that are equal by chance."""
        if training.duplicates is None:
            return None
        keys = hash_rows(whole_rows(columns))
        n_distinct = len(np.unique(training.duplicates))
        n_duplicates = len(training) - n_distinct
        originals = np.unique(training.duplicates, return_index=True)[1]
        n_by_chance = n_distinct - len(np.unique(keys[originals]))
        if n_by_chance > _MOST_CHANCE_MATCHES * n_distinct:
            return None
        agreement = n_duplicates / (n_duplicates + n_by_chance + 1)
        commonness = n_duplicates / len(training) / _COMMON_SHARE
        return cls(keys, min(agreement, commonness, _LARGEST_WEIGHT))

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
