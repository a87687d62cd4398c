"""AutoKStar as scikit-learn estimators."""

import sys
import time
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from kstarnn._auto import state
from kstarnn._auto.blend import Blend
from kstarnn._auto.encoding.encoders import Categories, Encoder, encode, fit_encode
from kstarnn._auto.examples import Examples
from kstarnn._auto.fitting import Report, fit_blend
from kstarnn._auto.importances import column_importances
from kstarnn._auto.sites import Sites
from kstarnn._columns.frames import Column, read_columns
from kstarnn._columns.kinds import CATEGORY
from kstarnn._estimators.evidence import Evidence
from kstarnn._estimators.growth import Growing, GrowingClassifier, GrowingRegressor
from kstarnn._estimators.intervals import Intervals
from kstarnn._estimators.record import Record
from kstarnn._estimators.sets import Sets
from kstarnn._estimators.summary import Summary, Visit, average, summarize
from kstarnn._search.contract import Consumer
from kstarnn._weights.blocks import Block, Targets


class _Auto(Growing, Evidence):
    _encoders: list[Encoder]
    _blend: Blend

    def __init__(
        self, *, random_state: Any = 0, n_jobs: int | None = None, verbose: int = 0
    ) -> None:
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn an encoding, a few metrics and their blend, and index the rows.

        Parameters
        ----------
        X : array-like or frame of shape (rows, columns)
            Numbers, text, categories, booleans and dates, with or without missing values.
        y : array-like of shape (rows,) or (rows, outputs)
        sample_weight : array-like of shape (rows,), optional
            Only their proportions matter. A row of weight 0 is ignored.
        groups : array-like of shape (rows,), optional
            Rows that belong together, such as the measurements of one patient. The model
            then learns to predict new groups: whatever leaves a row out leaves out its group.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            report, rng = self._reporter(), _generator(self.random_state)
            columns = self._read_columns(X, reset=True)
            self._read_rows(X, len(columns[0].values), y, sample_weight, groups)
            rows = self._rows
            if len(rows.usable) > 1 and not rows.can_hold_out:
                raise ValueError(
                    "Learning leaves out whole groups, but there is one group. Fit without groups."
                )
            report(f"encoding {len(rows):,} rows of {len(columns):,} columns")
            examples = Examples.of(rows.targets, rows.weights, rows.groups)
            self._encoders, features = fit_encode(columns, self._column_names(), examples, rng)
            blend = fit_blend(features, rows, examples, rng, self.n_jobs, report)
            self._settle(blend)
            report("done")
        return self

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each column's share of the change in prediction when that column is shuffled."""
        check_is_fitted(self)
        compute = partial(column_importances, self._encoders, self._blend, self.n_jobs)
        return self._derive("importances", compute).copy()

    def _settle(self, blend: Blend) -> None:
        self._blend, self.n_samples_fit_ = blend, len(self._rows)

    def _add_points(self, queries: np.ndarray) -> None:
        self._settle(self._blend.grown(queries, self._rows, self.n_jobs))

    def _learned(self) -> dict[str, Any]:
        return state.describe(self._encoders, self._blend)

    def _restore(self, record: Record) -> None:
        self._encoders, blend = state.restore(record, self._rows, self.n_features_in_, self.n_jobs)
        self._settle(blend)

    def _reporter(self) -> Report:
        start = time.perf_counter()

        def report(message: str) -> None:
            if self.verbose:
                elapsed = time.perf_counter() - start
                print(f"[{type(self).__name__}] {elapsed:5.1f} s  {message}", file=sys.stderr)

        return report

    def _read_columns(self, X: Any, *, reset: bool) -> list[Column]:
        columns = read_columns(X)
        shaped = X if hasattr(X, "columns") else np.empty((1, len(columns)))
        validate_data(self, shaped, reset=reset, skip_check_array=True)
        return columns

    def _column_names(self) -> list[str]:
        """Return how an error refers to each column."""
        return list(map(repr, getattr(self, "feature_names_in_", range(self.n_features_in_))))

    def _column_kinds(self) -> list[tuple[str, list[str]]]:
        """Return each column's kind, and the levels it tells apart."""
        return [
            (CATEGORY, [level for level in one.levels if level is not None])
            if isinstance(one, Categories)
            else (one.kind, [])
            for one in self._encoders
        ]

    def _check_queries(self, X: Any) -> np.ndarray:
        return encode(self._encoders, self._read_columns(X, reset=False), self._column_names())

    def _training_features(self, rows: np.ndarray) -> np.ndarray:
        return self._blend.features[self._blend.sites.of_row[rows]]

    def _visit(self, queries: np.ndarray, consume: Consumer) -> None:
        self._visitor(queries)(lambda block: consume(self._blend.sites.expand(block)))

    def _visit_held_out(self, rows: np.ndarray, consume: Consumer) -> None:
        sites = self._blend.sites.without(rows)
        self._held_out_visitor(sites)(lambda block: consume(sites.expand(block)))

    def _objective(self, block: Block) -> np.ndarray:
        return self._blend.setting.ratio * block.radius

    def _average(self, queries: np.ndarray, values: Targets) -> np.ndarray:
        return average(self._visitor(queries), len(queries), self._blend.sites.means(values))

    def _summarize(self, queries: np.ndarray, values: Targets) -> Summary:
        return _summary(self._blend.sites, self._visitor(queries), len(queries), values)

    def _summarize_held_out(self, rows: np.ndarray, values: Targets) -> Summary:
        sites = self._blend.sites.without(rows)
        return _summary(sites, self._held_out_visitor(sites), len(rows), values)

    def _visitor(self, queries: np.ndarray) -> Visit:
        return partial(self._blend.visit, queries, n_jobs=self.n_jobs)

    def _held_out_visitor(self, sites: Sites) -> Visit:
        return partial(self._blend.visit_held_out, sites, n_jobs=self.n_jobs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags


def _summary(sites: Sites, visit: Visit, count: int, values: Targets) -> Summary:
    return summarize(visit, count, sites.means(values), sites.sizes)


def _generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))


class AutoKStarRegressor(GrowingRegressor, Intervals, _Auto):
    """Nearest-neighbour regression on a raw table, with nothing to prepare or tune.

    It encodes the columns, learns which of them matter, and weighs each query's neighbours by
    how they lie relative to one another. Every prediction is a weighted sum of training
    targets. The weights sum to 1, some may be negative, and `neighborhoods` returns them.

    Parameters
    ----------
    random_state : int, random generator or None, default=0
        Seeds the folds and the batches that the metrics learn from.
    n_jobs : int, optional
        Threads. None takes every core that this process may use. The result is the same.
    verbose : int, default=0
        Whether `fit` reports its progress on standard error.

    Attributes
    ----------
    feature_importances_ : ndarray of shape (columns,)
        Each column's share of the squared change in prediction when that column is shuffled.
        They sum to 1, and are worked out on first use.
    n_samples_fit_, n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    Examples
    --------
    >>> from kstarnn import AutoKStarRegressor
    >>> X = [[area, town] for area in range(40, 100, 3) for town in ("Ayr", "Ely")]
    >>> y = [2 * area + 50 * (town == "Ely") for area, town in X]
    >>> model = AutoKStarRegressor().fit(X, y)
    >>> model.predict([[60, "Ayr"], [60, "Ely"]]).round(-1)
    array([120., 170.])
    """


class AutoKStarClassifier(GrowingClassifier, Sets, _Auto):
    """Nearest-neighbour classification on a raw table, with nothing to prepare or tune.

    A class's probability is the total weight of the neighbours in that class. Single weights
    may be negative, but no total is. See `AutoKStarRegressor`.

    Parameters
    ----------
    random_state, n_jobs, verbose
        As in `AutoKStarRegressor`.
    class_weight : "balanced", dict or list of dict, optional
        Multiplies the weight of each class's rows. Several outputs take a dict for each.

    Attributes
    ----------
    classes_ : ndarray, or a list with one for each output
    feature_importances_, n_samples_fit_, n_features_in_, feature_names_in_
        As in `AutoKStarRegressor`.

    Examples
    --------
    >>> from kstarnn import AutoKStarClassifier
    >>> X = [[weight, None if weight % 4 else "tagged"] for weight in range(1, 30)]
    >>> y = ["cat" if weight < 9 else "dog" for weight, _ in X]
    >>> AutoKStarClassifier().fit(X, y).predict([[3.5, None], [20, "chipped"]]).tolist()
    ['cat', 'dog']
    """

    def __init__(
        self,
        *,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
        class_weight: str | dict[Any, float] | list[dict[Any, float]] | None = None,
    ) -> None:
        super().__init__(random_state=random_state, n_jobs=n_jobs, verbose=verbose)
        self.class_weight = class_weight
