"""How far each of the user's columns moves a prediction from the average."""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from kstarnn._explanations.frames import cells_of
from kstarnn._explanations.shapley import Walks
from kstarnn._neighborhoods.source import NeighborSource
from kstarnn._search.contract import Points
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.conformal import DerivedState

_PATIENCE = 1.0  # Seconds before progress is first shown, and between updates.


@dataclass(frozen=True, eq=False)
class Contributions:
    """Each column's part in some predictions. ``shap.Explanation(**vars(this))`` takes it.

    Attributes
    ----------
    values : ndarray of shape (queries, columns), or (queries, columns, classes or outputs)
        Shapley values, in the target's units or in probability.
    base_values : ndarray of shape (queries,), or (queries, classes or outputs)
        The average prediction, to which ``values.sum(axis=1)`` adds to give each query's.
    data : ndarray of shape (queries, columns)
        The queries' cells. They are objects unless all are numbers.
    feature_names : list of str
        The columns' names, or "x0", "x1" and so on.

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor
    >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 2, 10, 12]
    >>> found = KStarNeighborsRegressor(ratio=10).fit(X, y).contributions([[1, 1]])
    >>> dict(zip(found.feature_names, found.values[0].round(6).tolist()))
    {'x0': 5.0, 'x1': 1.0}
    """

    values: np.ndarray
    base_values: np.ndarray
    data: np.ndarray
    feature_names: list[str]


@dataclass(frozen=True)
class ShapleyExplainer:
    """Credits a source's predictions to the columns that own its features."""

    training: TrainingSet
    source: NeighborSource
    derived: DerivedState

    def credit(
        self, queries: Points, owners: np.ndarray, n_columns: int, progress: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (queries, columns, targets) values, and the base value of each target."""
        count = queries.shape[0]
        walks = self.derived.once(
            f"walks over {n_columns} columns",
            lambda: Walks.plan(self.training, self.source, self._predict, owners, n_columns),
        )
        values = np.empty((count, n_columns, self.training.width))
        for row in _with_progress(count) if progress else range(count):
            values[row] = walks.credit(queries[row : row + 1], self._predict)
        return values, walks.base_values

    def present(self, values: np.ndarray, base: np.ndarray, X: Any, names: Any) -> Any:
        """Return `Contributions`, or a list of them for a classifier with several outputs."""
        coding, data, bases = self.training.coding, cells_of(X), np.tile(base, (len(values), 1))
        names = [f"x{at}" for at in range(values.shape[1])] if names is None else list(names)
        outputs: list[int | slice] = [0 if coding.flat else slice(None)]
        if isinstance(coding, ClassCoding):
            outputs = [slice(*ends) for ends in pairwise(coding.starts)]
        found = [Contributions(values[..., own], bases[:, own], data, names) for own in outputs]
        return found[0] if len(found) == 1 else found

    def _predict(self, features: Points) -> np.ndarray:
        coding = self.training.coding
        sums = self.source.find(features).predict(self.training.targets)
        return np.hstack(coding.probabilities(sums)) if isinstance(coding, ClassCoding) else sums


def _with_progress(count: int) -> Iterator[int]:
    """Count rows, and keep one line of standard error up to date once they take a while."""
    start = shown = time.monotonic()
    for done in range(count):
        if done and (now := time.monotonic()) - shown >= _PATIENCE:
            shown, left = now, (now - start) * (count - done) / done
            _show(f"{done:,} of {count:,} rows, about {left:,.0f} s left", end="")
        yield done
    if shown > start:
        _show(f"{count:,} of {count:,} rows", end="\n")


def _show(text: str, end: str) -> None:
    print(f"\rcontributions: {text:<48}", end=end, file=sys.stderr, flush=True)
