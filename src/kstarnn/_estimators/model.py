"""What every estimator shares. It has a training set and a source of neighbourhoods."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from kstarnn._estimators.advice import Advice, without_k
from kstarnn._estimators.state import portable
from kstarnn._explanations.contributions import ShapleyExplainer
from kstarnn._explanations.frames import library_of, to_frame
from kstarnn._explanations.neighbors import list_neighbors
from kstarnn._explanations.suspects import suspects
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._neighborhoods.source import NeighborSource, Queries
from kstarnn._runtime.threads import check_n_jobs
from kstarnn._search.contract import Points
from kstarnn._training_set.diagnostics import diagnose, diagnose_batch
from kstarnn._training_set.growth import grow
from kstarnn._training_set.rows import FitArguments, TrainingSet
from kstarnn._uncertainty.conformal import Assessment, Conformal, DerivedState
from kstarnn._warnings import CoverageWarning, DataWarning, warn
from kstarnn._weights.blocks import Block, concatenate
from kstarnn._weights.neighborhoods import Neighborhoods, as_neighborhoods


@without_k
@portable
class Model(BaseEstimator, ABC):
    """A *method* gives the first three hooks, and `Regressor` or `Classifier` the last."""

    _coding_type: ClassVar[Any]
    _advice = Advice()
    n_jobs: int | None

    _training: TrainingSet
    _source: NeighborSource
    _derived: DerivedState

    @abstractmethod
    def _fit(self, X: Any, given: FitArguments) -> None:
        """Check X, call `_read_training`, and set `_source`."""

    @abstractmethod
    def _check_queries(self, X: Any) -> Queries:
        """Check the user's input against what `fit` saw, and put it as the source wants it."""

    @abstractmethod
    def _grow(self, queries: Any) -> None:
        """Set a `_source` that also has the last rows of `_training`. Leave the old one whole."""

    @abstractmethod
    def _uncertainty(self) -> Conformal:
        """Return the task's intervals or sets."""

    def neighborhoods(self, X: Any = None) -> Neighborhoods:
        """Return the neighbours and weights behind each prediction.

        Parameters
        ----------
        X : array-like of shape (queries, features), optional
            Without it, the queries are the training rows. Each is left out of its own
            neighbourhood, and so is the rest of its group if `fit` was given groups.
            Given times, each is predicted from earlier periods, or the first from later ones.

        Returns
        -------
        Neighborhoods

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [1], [9]], [0, 10, 90])
        >>> model.neighborhoods([[0.5], [8]]).weights.toarray()
        array([[0.5, 0.5, 0. ],
               [0. , 0. , 1. ]])
        """
        blocks: list[Block] = []
        self._find(X).visit(blocks.append)
        block = concatenate(blocks)
        return as_neighborhoods(block, self._source.objective(block), len(self._training))

    def explain(self, X: Any, top: int | None = None) -> Any:
        """List the training rows behind each prediction, heaviest first.

        Weight times target adds up to the prediction. For a classifier, the weights of each
        class add up to its probability.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        top : int, optional
            List only so many rows for each query. The rest become one line whose `row` is -1,
            with their total weight and mean target, or one such line for each class. So the
            sums still hold.

        Returns
        -------
        data frame
            `query` is a position in X, and `row` one in the training data. Then come
            `row_label`, if that data had an index, `distance`, `weight` and `target`. The
            frame is Polars if X is or if pandas is not installed, and otherwise pandas.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [1], [9]], [0, 10, 90])
        >>> model.explain([[0.25]]).round(2)
           query  row  distance  weight  target
        0      0    0      0.25    0.69     0.0
        1      0    1      0.75    0.31    10.0
        """
        _check_top(top)
        lookup = self._neighbors().find(self._check_queries(X))
        return to_frame(list_neighbors(self._training, lookup, top), library_of(X))

    def contributions(self, X: Any, *, progress: bool = True) -> Any:
        """Say how far each column moves each prediction from the average one.

        These are Shapley values, estimated by swapping a row's cells with those of a seeded
        sample of training rows. They describe the model, and are not causes. A row costs a few
        thousand predictions.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        progress : bool, default=True
            Whether a batch that takes over a second reports on standard error.

        Returns
        -------
        Contributions
            `values` has shape (queries, columns), and a last axis if y has classes or outputs.
            Summed over the columns and added to `base_values`, they give the prediction or each
            class's probability. `data` and `feature_names` are X's. A classifier with several
            outputs gives a list.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 2, 10, 12]
        >>> found = KStarNeighborsRegressor(ratio=10).fit(X, y).contributions([[1, 0]])
        >>> found.base_values.round(6), found.values.round(6)
        (array([6.]), array([[ 5., -1.]]))
        """
        explainer = self._attribution()
        values, base_values = explainer.shapley_values(
            self._check_queries(X), self._feature_owners(), self.n_features_in_, progress
        )
        feature_names = getattr(self, "feature_names_in_", None)
        return explainer.as_contributions(values, base_values, X, feature_names)

    def novelty(self, X: Any) -> np.ndarray:
        """Say how unfamiliar each row of X is, from 0 to 1.

        It is the share of training rows whose nearest other row, outside their own group, is
        closer than the query's nearest training row. Of queries like the training rows, about
        1% score above 0.99.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.

        Returns
        -------
        ndarray of shape (queries,)

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor().fit([[0], [1], [3], [6]], [0, 10, 30, 60])
        >>> model.novelty([[1], [7.5], [50]])
        array([0. , 0.5, 1. ])
        """
        return self._uncertainty().novelty(self._check_queries(X))

    def suspect_labels(self, top: int | None = None) -> Any:
        """Rank the training rows by how much their neighbours contradict their labels.

        Each row is predicted without itself or its group, which takes about as long as
        predicting them all.

        Parameters
        ----------
        top : int, optional
            List only so many rows.

        Returns
        -------
        data frame
            `row`, `row_label` as in `explain`, `target`, the neighbours' `prediction` and
            `score`, highest first. A classifier's score runs from 0 to 1, and passes 0.5 where
            another class is more probable. A regressor's is the error as a multiple of the
            usual error at such a row. With several outputs it is the highest of their scores.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsClassifier
        >>> X, y = [[x] for x in range(40)], ["low"] * 20 + ["high"] * 20
        >>> y[5] = "high"
        >>> KStarNeighborsClassifier().fit(X, y).suspect_labels(top=1)
           row target prediction  score
        0    5   high        low    1.0
        """
        _check_top(top)
        columns = {name: values[:top] for name, values in suspects(self._uncertainty()).items()}
        had_other_frame = self._training.names is None and hasattr(self, "feature_names_in_")
        return to_frame(columns, "polars" if had_other_frame else library_of(None))

    def calibrate(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Base the intervals or sets on rows that `fit` has not seen.

        This is split conformal prediction. If these rows and a new one come from the same
        source, the new target is covered with at least the confidence asked for, whatever
        the data. Predictions do not change. `fit` and `partial_fit` discard the calibration.

        Parameters
        ----------
        X : array-like or frame of shape (rows, features)
            New rows, with the columns of `fit`.
        y : array-like of shape (rows,) or (rows, outputs)
            Their targets.
        sample_weight : array-like of shape (rows,), optional
            Whole numbers count as so many copies of the row. Of other weights, only the
            proportions matter.
        groups : array-like of shape (rows,), optional
            Rows that belong together. Each group then counts as one row, and the guarantee is
            for a row of a new group.

        Returns
        -------
        self

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [9]], [0, 90])
        >>> model = model.calibrate([[0]] * 4, [-2, -1, 1, 3])
        >>> model.predict_interval([[0]], confidence=0.8).round(2)
        array([[-3.,  3.]])
        """
        given = FitArguments(y, sample_weight, groups)
        self._derived = self._uncertainty().calibrated(self._check_queries(X), given)
        return self

    def __call__(self, X: Any) -> Any:
        """Predict, or give a classifier's probabilities. `shap.Explainer` calls its model."""
        return getattr(self, "predict_proba" if is_classifier(self) else "predict")(X)

    def _assess(self, X: Any, confidences: Sequence[float]) -> Assessment:
        return self._uncertainty().assess(self._check_queries(X), confidences)

    def _attribution(self) -> ShapleyExplainer:
        source = self._neighbors()
        return ShapleyExplainer(self._training, source, self._derived)

    def _feature_owners(self) -> np.ndarray:
        """Return the column of X that each feature of a checked query comes from."""
        return np.arange(self.n_features_in_)

    def _neighbors(self) -> NeighborSource:
        """Return the source, on the threads that `n_jobs` asks for now."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        check_n_jobs(self.n_jobs)
        return self._source.with_jobs(self.n_jobs)

    def _find(self, X: Any) -> Lookup:
        """Look up the rows of X, or without it the training rows, each held out."""
        find, queries = self._finder(X)
        return find(queries)

    def _finder(self, X: Any) -> tuple[Callable[[Any], Lookup], Queries]:
        """Return what `_find` would call, and with what, for those who take a part at a time."""
        source = self._neighbors()
        if X is not None:
            return source.find, self._check_queries(X)
        self._training.check_can_hold_out()
        return source.find_held_out, np.arange(len(self._training))

    def _read_training(self, X: Any, points: Points, given: FitArguments) -> TrainingSet:
        check_n_jobs(self.n_jobs)
        coding, class_weight = self._coding_type.of(given.y), getattr(self, "class_weight", None)
        self._adopt(TrainingSet.read(X, points, given, coding, class_weight))
        for doubt in diagnose(self._training):
            warn(doubt, DataWarning)
        return self._training

    def _adopt(self, training: TrainingSet) -> None:
        """Take a new training set, and forget what the last one led to."""
        self._training, self._derived, self.n_samples_fit_ = training, DerivedState(), len(training)

    def _partial_fit(self, X: Any, given: FitArguments) -> Self:
        with self._all_or_nothing():
            if not self.__sklearn_is_fitted__():
                self._fit(X, given)
                return self
            check_n_jobs(self.n_jobs)
            queries, derived = self._check_queries(X), self._derived
            class_weight = getattr(self, "class_weight", None)
            old = self._training
            self._adopt(grow(old, X, self._admit(X, queries), given, class_weight))
            self._grow(queries)
            self._derived = derived.for_more_rows()
            for doubt in diagnose_batch(old, self._training):
                warn(doubt, DataWarning)
            if "calibration" in derived:
                message = "partial_fit has discarded the calibration. Call calibrate to renew it."
                warn(message, CoverageWarning)
        return self

    def _admit(self, X: Any, queries: Any) -> Points:
        """Take note of a batch's columns, and return its points as `_read_training` had them."""
        return queries

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Put the attributes back if the block fails. It may rebind them, but not alter them."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def __sklearn_is_fitted__(self) -> bool:
        return "_derived" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def can_grow(model: Any) -> bool:
    if getattr(model, "metric", None) == "precomputed":
        raise AttributeError(
            "partial_fit cannot add rows to metric='precomputed', as each would add a column "
            "too. Call fit with the larger matrix, and ratio=model.ratio_ to skip the tuning."
        )
    return True


def _check_top(top: object) -> None:
    if top is not None and (isinstance(top, bool) or not isinstance(top, Integral) or int(top) < 1):
        raise ValueError(f"top must be None or a whole number from 1; got {top!r}.")
