"""Shapley values of the user's columns, estimated by sampling permutations.

The Shapley value of column j is its mean effect on the prediction f, over all orders in which the
columns could be changed from those of a background row b to those of the query x:

    phi_j = E[f(x on S + {j}, b elsewhere) - f(x on S, b elsewhere)]

Here S is the set of columns that precede j in a random permutation, and b is a random training
row. Each sampled pair of a row and a permutation defines a path from b to x, with one step for
each column. The steps of a path sum to f(x) - f(b), so the values add up to the prediction minus
the base value exactly, however small the sample is.

Each permutation is also used in reverse (antithetic sampling), which divides every interaction
of two columns equally between them.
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
"""Maps a matrix of features to predictions, with one column for each output or class."""

# This trades time against sampling noise: four times as many predictions would halve the noise.
_PREDICTIONS_PER_QUERY = 3200
_MIN_BACKGROUND_ROWS = 32
_MAX_BACKGROUND_ROWS = 128


@dataclass(frozen=True)
class PermutationSample:
    """Background rows, each with a permutation of the columns: one pair for each path.

    All queries use the same sample, so that a row's values do not depend on the rest of its batch.
    """

    background: Points  # Shape (paths, features).
    background_predictions: np.ndarray  # Shape (paths, outputs).
    weights: np.ndarray  # The weight of each path. They sum to 1.
    positions: np.ndarray  # Shape (paths, columns): each column's position in the permutation.
    feature_owners: np.ndarray  # The column that each feature was encoded from.

    @classmethod
    def draw(
        cls,
        training: TrainingSet,
        source: NeighborSource,
        predict: Predict,
        feature_owners: np.ndarray,
        n_columns: int,
        n_rows: int | None = None,
    ) -> Self:
        """Draw `n_rows` background rows, or by default as many as a query can afford."""
        if n_rows is None:
            affordable_rows = _PREDICTIONS_PER_QUERY // (2 * n_columns)
            n_rows = int(np.clip(affordable_rows, _MIN_BACKGROUND_ROWS, _MAX_BACKGROUND_ROWS))
        features, weights = draw_background(training, source, n_rows)
        positions = np.tile(np.arange(n_columns, dtype=np.int32), (n_rows, 1))
        positions = np.random.default_rng(0).permuted(positions, axis=1)
        row_of_path = np.tile(np.arange(n_rows), 2)
        return cls(
            background=features[row_of_path],
            background_predictions=predict(features)[row_of_path],
            weights=weights[row_of_path] / 2,
            positions=np.vstack([positions, n_columns - 1 - positions]),
            feature_owners=feature_owners,
        )

    @property
    def base_values(self) -> np.ndarray:
        return self.weights @ self.background_predictions

    def shapley_values(self, query: Points, prediction: np.ndarray, predict: Predict) -> np.ndarray:
        """Return values of shape (columns, outputs) for a matrix that holds one query."""
        background, dense_query, used_features = _to_dense(self.background, query)
        owners = self.feature_owners[used_features]
        paths, columns = self._steps(background != dense_query, owners)

        # The last step of each path ends at the query, so only the others need a new prediction.
        after = np.tile(prediction, (len(paths), 1))
        inner_steps = np.flatnonzero(paths[:-1] == paths[1:])
        feature_positions = self.positions[:, owners]
        for batch in parts(len(inner_steps), max(len(used_features), after.shape[1])):
            steps = inner_steps[batch]
            path, column = paths[steps], columns[steps]
            from_query = feature_positions[path] <= self.positions[path, column, None]
            mixed_rows = np.where(from_query, dense_query, background[path])
            after[steps] = predict(_from_dense(self.background, mixed_rows, used_features))

        # A path's first step starts at its background row, and each other where the last ended.
        before = self.background_predictions[paths]
        before[inner_steps + 1] = after[inner_steps]
        values = np.zeros((self.positions.shape[1], after.shape[1]))
        np.add.at(values, columns, self.weights[paths, None] * (after - before))
        return values

    def _steps(self, differs: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the path and the column of each step, sorted by path and then by position.

        A step at which the background row already equals the query has no effect, and is omitted.
        """
        paths, features = np.nonzero(differs)
        changed = np.zeros(self.positions.shape, bool)
        changed[paths, owners[features]] = True
        paths, columns = np.nonzero(changed)
        order = np.lexsort((self.positions[paths, columns], paths))
        return paths[order], columns[order]


def _to_dense(background: Points, query: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both as dense arrays, with the indices of the features that those arrays hold.

    Sparse input keeps only the features that are nonzero somewhere, to save memory.
    """
    if isinstance(background, np.ndarray):
        dense_query = query if isinstance(query, np.ndarray) else query.toarray()
        return background, dense_query, np.arange(background.shape[1])
    query = sparse.csr_array(query)
    used_features = np.union1d(background.indices, query.indices)
    return background[:, used_features].toarray(), query[:, used_features].toarray(), used_features


def _from_dense(background: Points, rows: np.ndarray, used_features: np.ndarray) -> Points:
    """Convert rows back to the format and width of `background`, which undoes `_to_dense`."""
    if isinstance(background, np.ndarray):
        return rows
    narrow = sparse.csr_array(rows)
    shape = (len(rows), background.shape[1])
    return sparse.csr_array(
        (narrow.data, used_features[narrow.indices], narrow.indptr), shape=shape
    )
