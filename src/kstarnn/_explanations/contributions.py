"""How far each of the user's columns moves a prediction from the average."""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kstarnn._explanations.frames import cells_of
from kstarnn._explanations.notebook import contributions_summary
from kstarnn._explanations.shapley import PermutationSample
from kstarnn._neighborhoods.source import NeighborSource, Queries
from kstarnn._search.contract import Points
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.conformal import DerivedState

_PROGRESS_SECONDS = 1.0  # Seconds before progress is first shown, and between updates.


@dataclass(frozen=True, eq=False)
class Contributions:
    """The contribution of each column to each of a batch of predictions.

    To use shap's plots, convert it with ``shap.Explanation(**vars(contributions))``.

    Attributes
    ----------
    values : ndarray of shape (queries, columns), or (queries, columns, classes or outputs)
        Shapley values, in the target's units or in probability.
    base_values : ndarray of shape (queries,), or (queries, classes or outputs)
        The average prediction. Adding ``values.sum(axis=1)`` gives each query's prediction.
    data : ndarray of shape (queries, columns)
        The queries' values, as floats if they are all numbers and otherwise as objects.
    feature_names : list of str
        The columns' names, or "x0", "x1" and so on.

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor
    >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 2, 10, 12]
    >>> result = KStarNeighborsRegressor(ratio=10).fit(X, y).contributions([[1, 1]])
    >>> dict(zip(result.feature_names, result.values[0].round(6).tolist()))
    {'x0': 5.0, 'x1': 1.0}
    """

    values: np.ndarray
    base_values: np.ndarray
    data: np.ndarray
    feature_names: list[str]

    def _repr_html_(self) -> str:
        return contributions_summary(self.values, self.base_values, self.data, self.feature_names)


class ShapleyMethod(NamedTuple):
    """A way to compute Shapley values, prepared for one model."""

    base_values: np.ndarray  # (outputs,)
    # From some rows' features and predictions to values of shape (rows, columns, outputs).
    explain: Callable[[Any, np.ndarray], np.ndarray]
    rows_at_once: int


@dataclass(frozen=True)
class ShapleyExplainer:
    """Attributes a source's predictions to the user's columns.

    Shapley values need predictions for rows that mix the features of a query with those of a
    training row. So `source.find` must accept a matrix like its lookups' `features`, as well as
    the estimator's own kind of queries.
    """

    training: TrainingSet
    source: NeighborSource
    derived: DerivedState

    def shapley_values(
        self, queries: Queries, feature_owners: np.ndarray, n_columns: int, progress: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return values of shape (queries, columns, outputs), and their base values.

        `feature_owners` gives the column that each feature was encoded from. Each class of a
        classifier counts as an output. The base values have shape (queries, outputs). They are
        the same for all queries, but that AutoKStar's exact-match lookup adds its change to them,
        since that belongs to no column.
        """
        method = self.method(feature_owners, n_columns)
        features = self.source.find(queries).features
        assert features is not None  # Drawing the sample refuses a model that has no features.
        predictions = self._predict(features)
        n_queries = queries.shape[0]
        values = np.empty((n_queries, n_columns, self.training.width))
        size = method.rows_at_once
        for start in _with_progress(n_queries, size) if progress else range(0, n_queries, size):
            rows = slice(start, start + size)
            values[rows] = method.explain(features[rows], predictions[rows])
        base_values = np.tile(method.base_values, (n_queries, 1))
        if features is not queries:
            base_values += self._predict(queries) - predictions
        return values, base_values

    def method(self, feature_owners: np.ndarray, n_columns: int) -> ShapleyMethod:
        """Return the permutation sampler, which suits any model. A subclass may know better."""
        sample = self.derived.once(
            f"permutations of {n_columns} columns",
            lambda: PermutationSample.draw(
                self.training, self.source, self._predict, feature_owners, n_columns
            ),
        )

        def explain(query: Points, prediction: np.ndarray) -> np.ndarray:
            return sample.shapley_values(query, prediction, self._predict)[None]

        return ShapleyMethod(sample.base_values, explain, 1)

    def as_contributions(
        self, values: np.ndarray, base_values: np.ndarray, X: Any, names: Any
    ) -> Any:
        """Return `Contributions`, or a list of them for a classifier with several outputs."""
        coding = self.training.coding
        data = cells_of(X)
        names = [f"x{at}" for at in range(values.shape[1])] if names is None else list(names)
        outputs: list[int | slice] = [0 if coding.flat else slice(None)]
        if isinstance(coding, ClassCoding):
            outputs = [slice(*ends) for ends in pairwise(coding.starts)]
        per_output = [
            Contributions(values[..., output], base_values[:, output], data, names)
            for output in outputs
        ]
        return per_output[0] if len(per_output) == 1 else per_output

    def _predict(self, features: Queries) -> np.ndarray:
        coding = self.training.coding
        sums = self.source.find(features).predict(self.training.targets)
        return np.hstack(coding.probabilities(sums)) if isinstance(coding, ClassCoding) else sums


def _with_progress(count: int, step: int) -> Iterator[int]:
    """Yield each step's first row, and report progress on standard error if the work is slow."""
    start = last_shown = time.monotonic()
    for done in range(0, count, step):
        if done and (now := time.monotonic()) - last_shown >= _PROGRESS_SECONDS:
            last_shown, seconds_left = now, (now - start) * (count - done) / done
            _show(f"{done:,} of {count:,} rows, about {seconds_left:,.0f} s left", end="")
        yield done
    if last_shown > start:
        _show(f"{count:,} of {count:,} rows", end="\n")


def _show(text: str, end: str) -> None:
    print(f"\rcontributions: {text:<48}", end=end, file=sys.stderr, flush=True)
