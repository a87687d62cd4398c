"""Shapley values of the user's columns, estimated by walks from training rows to a query.

A walk starts at a background row and takes on the query's values one column at a time, in a
random order. Each column is credited with the change in prediction at its step. The changes of
a walk add up exactly, however few walks there are. Each order is also walked in reverse, which
shares every interaction of two columns equally between them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from kstarnn._explanations.background import draw_background
from kstarnn._neighborhoods.source import NeighborSource, parts
from kstarnn._search.contract import Points
from kstarnn._training_set.rows import TrainingSet

Predict = Callable[[Points], np.ndarray]
"""From features to one column for each output or class."""

# A query costs about so many predictions. Four times as many would halve the noise.
_STEPS = 3200
_FEWEST_ROWS, _MOST_ROWS = 32, 128


@dataclass(frozen=True)
class Walks:
    """All queries take the same walks, so that a row's values do not depend on its batch."""

    starts: Points  # (walks, features)
    start_values: np.ndarray  # (walks, outputs)
    shares: np.ndarray  # Of each walk. They add up to 1.
    turns: np.ndarray  # (walks, columns): when each column is taken from the query.
    owners: np.ndarray  # The column of each feature.

    @classmethod
    def plan(
        cls,
        training: TrainingSet,
        source: NeighborSource,
        predict: Predict,
        owners: np.ndarray,
        n_columns: int,
    ) -> Self:
        size = int(np.clip(_STEPS // (2 * n_columns), _FEWEST_ROWS, _MOST_ROWS))
        features, shares = draw_background(training, source, size)
        turns = np.tile(np.arange(n_columns, dtype=np.int32), (size, 1))
        turns = np.random.default_rng(0).permuted(turns, axis=1)
        twice = np.tile(np.arange(size), 2)
        both_ways = np.vstack([turns, n_columns - 1 - turns])
        return cls(features[twice], predict(features)[twice], shares[twice] / 2, both_ways, owners)

    @property
    def base_values(self) -> np.ndarray:
        return self.shares @ self.start_values

    def credit(self, query: Points, predict: Predict) -> np.ndarray:
        """Return (columns, outputs) values for a matrix of one query."""
        starts, end, kept = _dense(self.starts, query)
        owners = self.owners[kept]
        walks, columns = self._steps(starts != end, owners)
        after = np.tile(predict(query), (len(walks), 1))
        midway = np.flatnonzero(walks[:-1] == walks[1:])  # A walk's last step ends at the query.
        turns = self.turns[:, owners]
        for part in parts(len(midway), max(len(kept), after.shape[1])):
            walk, column = walks[midway[part]], columns[midway[part]]
            mixed = np.where(turns[walk] <= self.turns[walk, column, None], end, starts[walk])
            after[midway[part]] = predict(_like(self.starts, mixed, kept))
        before = self.start_values[walks]
        before[midway + 1] = after[midway]
        values = np.zeros((self.turns.shape[1], after.shape[1]))
        np.add.at(values, columns, self.shares[walks, None] * (after - before))
        return values

    def _steps(self, differs: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the walk and column of each step that changes a feature, in walking order."""
        walks, features = np.nonzero(differs)
        changed = np.zeros(self.turns.shape, bool)
        changed[walks, owners[features]] = True
        walks, columns = np.nonzero(changed)
        order = np.lexsort((self.turns[walks, columns], walks))
        return walks[order], columns[order]


def _dense(starts: Points, query: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both as arrays, and which features those have: if sparse, the ones in use."""
    if isinstance(starts, np.ndarray):
        end = query if isinstance(query, np.ndarray) else query.toarray()
        return starts, end, np.arange(starts.shape[1])
    query = sparse.csr_array(query)
    kept = np.union1d(starts.indices, query.indices)
    return starts[:, kept].toarray(), query[:, kept].toarray(), kept


def _like(starts: Points, mixed: np.ndarray, kept: np.ndarray) -> Points:
    """Undo `_dense`."""
    if isinstance(starts, np.ndarray):
        return mixed
    narrow, shape = sparse.csr_array(mixed), (len(mixed), starts.shape[1])
    return sparse.csr_array((narrow.data, kept[narrow.indices], narrow.indptr), shape=shape)
