"""The base class of every regressor and classifier.

A fitted estimator holds a training set and a source of neighbourhoods, which gives each query
weights w over the training rows. The prediction is the weighted sum of their targets:

    prediction(x) = sum_i w_i(x) * y_i

Explanations, intervals and novelty scores are all computed from those two objects.
"""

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

from kstarnn._columns.frames.schema import in_named_order
from kstarnn._drift.table import drift_table
from kstarnn._drift.two_sample import Finding
from kstarnn._estimators.advice import Advice, without_k
from kstarnn._estimators.state import portable
from kstarnn._explanations.contributions import ShapleyExplainer
from kstarnn._explanations.frames import library_of, to_frame
from kstarnn._explanations.neighbors import list_neighbors
from kstarnn._explanations.notebook import model_summary
from kstarnn._explanations.suspects import suspects
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._neighborhoods.source import NeighborSource, Queries
from kstarnn._runtime.fallbacks import retire_fallbacks
from kstarnn._runtime.interrupts import reliable_interrupts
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
    """The methods that all regressors and classifiers share.

    A concrete estimator inherits from two subclasses of this one. The first, `Regressor` or
    `Classifier`, defines the task and implements `_uncertainty`. The second defines how neighbours
    are found, and implements `_fit`, `_check_queries` and `_grow`. For `drift`, it also implements
    `_compare` and `_importances`.

    The private members are for subclasses. Other code uses `fitted_state`.
    """

    _coding_type: ClassVar[Any]
    _advice = Advice()
    n_jobs: int | None

    _training: TrainingSet
    _source: NeighborSource
    _derived: DerivedState

    @abstractmethod
    def _fit(self, X: Any, given: FitArguments) -> None:
        """Validate X, call `_read_training`, and set `_source`."""

    @abstractmethod
    def _check_queries(self, X: Any) -> Queries:
        """Validate X against the training columns, and convert it to the form the source takes."""

    @abstractmethod
    def _grow(self, queries: Any) -> None:
        """Replace `_source` with one that includes the rows just appended to `_training`.

        `queries` holds those rows. The old source must not be modified, because it is put back if
        `partial_fit` fails.
        """

    @abstractmethod
    def _uncertainty(self) -> Conformal:
        """Return the conformal predictor: intervals for regression, or sets for classification."""

    @abstractmethod
    def _compare(self, X: Any) -> list[list[Finding]]:
        """Validate X, and test each of its columns against the training rows."""

    @abstractmethod
    def _importances(self) -> np.ndarray:
        """Return each column's share of the change in prediction when it is permuted."""

    def neighborhoods(self, X: Any = None) -> Neighborhoods:
        """Return the neighbours and weights behind each prediction.

        Parameters
        ----------
        X : array-like of shape (queries, features), optional
            The rows to predict. If omitted, the queries are the training rows, and each is left out
            of its own neighbourhood. If `fit` was given groups, the row's whole group is left out.
            If it was given times, each row is predicted from earlier periods, except that rows of
            the first period are predicted from later ones.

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
        """List the training rows behind each prediction, in order of decreasing weight.

        For a regressor, the sum of weight times target is the prediction. For a classifier, the
        weights of each class add up to its probability.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        top : int, optional
            The most rows to list for each query. The remaining rows are combined into one line
            with `row` equal to -1, which has their total weight and their weighted mean target. A
            classifier has one such line for each class. The sums above therefore still hold.

        Returns
        -------
        data frame
            The columns are `query` (a position in X), `row` (a position in the training data),
            `row_label` (only if the training data had an index), `distance`, `weight` and
            `target`. It is a Polars frame if X is one or if pandas is not installed, and a pandas
            frame otherwise.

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
        """Estimate how much each column moves each prediction away from the average prediction.

        The contributions are Shapley values. They are estimated by replacing a row's values with
        those of a fixed random sample of training rows. They describe the model's behaviour, and
        do not show cause and effect. Explaining one row takes a few thousand predictions. AutoKStar
        takes a few hundred at most, since its GAM and its trees have exact Shapley values.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        progress : bool, default=True
            Whether to report progress on standard error when the work takes over a second.

        Returns
        -------
        Contributions
            `values` has shape (queries, columns), with a further axis if y has classes or several
            outputs. Its sum over the columns, plus `base_values`, is the prediction or each class's
            probability. `data` and `feature_names` hold the values and column names of X. A
            classifier with several outputs returns a list, with one result for each output.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 2, 10, 12]
        >>> result = KStarNeighborsRegressor(ratio=10).fit(X, y).contributions([[1, 0]])
        >>> result.base_values.round(6), result.values.round(6)
        (array([6.]), array([[ 5., -1.]]))
        """
        explainer = self._attribution()
        values, base_values = explainer.shapley_values(
            self._check_queries(X), self._feature_owners(), self.n_features_in_, progress
        )
        feature_names = getattr(self, "feature_names_in_", None)
        table = in_named_order(X, None if feature_names is None else list(feature_names))
        return explainer.as_contributions(values, base_values, table, feature_names)

    def novelty(self, X: Any) -> np.ndarray:
        """Score how far each row of X lies from the training data, from 0 to 1.

        The query's distance to its nearest training row is compared with the distance from each
        training row to its own nearest neighbour, outside its group if there are groups. The score
        is the fraction of those distances that are smaller. So about 1% of queries from the same
        distribution as the training rows score above 0.99.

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

    def drift(self, X: Any) -> Any:
        """Test whether each column of a batch has the distribution that it had in training.

        `novelty` finds single rows that are unusual. This finds a change in the batch as a whole,
        such as a new unit, a column gone to zero or more blanks, even if each row looks ordinary.

        Shares of blanks, zeros, labels and common words are compared by Fisher's exact test and the
        chi-squared test. Other numbers and dates are compared by the Kolmogorov-Smirnov and
        Mann-Whitney tests. Holm's method corrects for the number of columns.

        The tests take the rows to be independent, and count all rows of positive weight alike. So
        a batch from a few groups, or from one season, will differ. They do not see a change in how
        columns relate to one another or to the target. At most 20,000 rows of each side are used.

        Parameters
        ----------
        X : array-like or frame of shape (rows, features)
            The batch, with the columns of `fit`. It may have blanks, whatever the estimator.

        Returns
        -------
        data frame
            One line for each column: those that have drifted first, each part in order of
            importance. `column` is the name, or else the position. `drifted` is whether the
            corrected `p_value` is below 0.03, and `change` then says what has changed. `size`,
            from 0 to 1, is the difference in the share of rows that are blank, are zero, have some
            label, or lie below some value. `importance` is the column's share of the change in
            prediction when it is permuted. A KStarNeighbors or NadarayaWatson estimator gives NaN
            for it if its rows are sparse or have over 1,024 columns, and then orders by size.

        Examples
        --------
        >>> import numpy as np
        >>> from kstarnn import KStarNeighborsRegressor
        >>> X = np.random.default_rng(0).uniform(50, 150, (600, 2))
        >>> model = KStarNeighborsRegressor().fit(X[:300], X[:300].sum(axis=1))
        >>> model.drift(X[300:] * [1, 1.3])[["column", "drifted"]]
          column  drifted
        0      1     True
        1      0    False
        """
        self._neighbors()  # Checks that it is fitted.
        findings = self._compare(X)
        names = getattr(self, "feature_names_in_", range(self.n_features_in_))
        return to_frame(drift_table(list(names), findings, self._importances()), library_of(X))

    def suspect_labels(self, top: int | None = None) -> Any:
        """Rank the training rows by how much their neighbours contradict their labels.

        Use this to find mislabelled rows. Each row is predicted with itself and its group left out,
        which takes about as long as predicting the whole training set.

        Parameters
        ----------
        top : int, optional
            The most rows to list.

        Returns
        -------
        data frame
            The columns are `row` and `row_label` as in `explain`, `target`, the neighbours'
            `prediction`, and `score`. The highest score comes first. A classifier's score is
            between 0 and 1, and exceeds 0.5 if another class is more probable than the label. A
            regressor's score is the error divided by the typical error for similar rows. With
            several outputs, the score is the highest over the outputs.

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
        # Column names without an index mean that `fit` was given a frame that is not pandas.
        fitted_on_polars = self._training.names is None and hasattr(self, "feature_names_in_")
        return to_frame(columns, "polars" if fitted_on_polars else library_of(None))

    def calibrate(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Calibrate the prediction intervals or sets on rows that `fit` has not seen.

        This is split conformal prediction. If these rows and a new row are drawn from the same
        distribution, the new target is covered with at least the requested probability, whatever
        that distribution is. Predictions do not change. Calling `fit` or `partial_fit` discards
        the calibration.

        Parameters
        ----------
        X : array-like or frame of shape (rows, features)
            New rows, with the columns of `fit`.
        y : array-like of shape (rows,) or (rows, outputs)
            Their targets.
        sample_weight : array-like of shape (rows,), optional
            If the weights are whole numbers, each counts as that many repetitions of its row.
            Otherwise only their proportions matter.
        groups : array-like of shape (rows,), optional
            Labels of rows that belong together. Each group then counts as one observation, and
            the guarantee applies to a row from a new group.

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
        given.check_alignment(X)
        self._derived = self._uncertainty().calibrated(self._check_queries(X), given)
        return self

    def __call__(self, X: Any) -> Any:
        """Return predictions, or a classifier's probabilities, as `shap.Explainer` expects."""
        return getattr(self, "predict_proba" if is_classifier(self) else "predict")(X)

    def _assess(
        self, X: Any, confidences: Sequence[float], sample_weight: Any = None
    ) -> Assessment:
        """Return predictions with their uncertainty, from a single search."""
        return self._uncertainty().assess(self._check_queries(X), confidences, sample_weight)

    def _attribution(self) -> ShapleyExplainer:
        """Return the object that computes `contributions`."""
        source = self._neighbors()
        return ShapleyExplainer(self._training, source, self._derived)

    def _feature_owners(self) -> np.ndarray:
        """Return, for each encoded feature, the column of X that it comes from."""
        return np.arange(self.n_features_in_)

    def _neighbors(self) -> NeighborSource:
        """Check that the model is fitted, and return its source with the current `n_jobs`."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        check_n_jobs(self.n_jobs)
        return self._source.with_jobs(self.n_jobs)

    def _find(self, X: Any) -> Lookup:
        """Look up the neighbours of X, or with None, those of each training row left out."""
        find, queries = self._finder(X)
        return find(queries)

    def _finder(self, X: Any) -> tuple[Callable[[Any], Lookup], Queries]:
        """Return the lookup function and its queries, so that a caller can work in batches."""
        source = self._neighbors()
        if X is not None:
            return source.find, self._check_queries(X)
        self._training.check_can_hold_out()
        return source.find_held_out, np.arange(len(self._training))

    def _read_training(self, X: Any, points: Points, given: FitArguments) -> TrainingSet:
        """Validate and store the training set, and warn of problems in the data."""
        check_n_jobs(self.n_jobs)
        coding = self._coding_type.of(given.y)
        class_weight = getattr(self, "class_weight", None)
        self._adopt(TrainingSet.read(X, points, given, coding, class_weight))
        for message in diagnose(self._training):
            warn(message, DataWarning)
        return self._training

    def _adopt(self, training: TrainingSet) -> None:
        """Store a new training set, and discard the results cached for the previous one."""
        self._training = training
        self._derived = DerivedState()
        self.n_samples_fit_ = len(training)

    def _partial_fit(self, X: Any, given: FitArguments) -> Self:
        with self._all_or_nothing():
            if not self.__sklearn_is_fitted__():
                self._fit(X, given)
                return self
            check_n_jobs(self.n_jobs)
            queries = self._check_queries(X)
            derived = self._derived
            class_weight = getattr(self, "class_weight", None)
            previous = self._training
            self._adopt(grow(previous, X, self._admit(X, queries), given, class_weight))
            self._grow(queries)
            self._derived = derived.for_more_rows()
            for message in diagnose_batch(previous, self._training):
                warn(message, DataWarning)
            if "calibration" in derived:
                message = "partial_fit has discarded the calibration. Call calibrate to renew it."
                warn(message, CoverageWarning)
        return self

    def _admit(self, X: Any, queries: Any) -> Points:
        """Return a new batch's points, in the form that `_read_training` was given.

        A subclass may also update what it knows of the columns here, such as their categories.
        """
        return queries

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Restore the estimator's attributes if the block raises an exception.

        The saved copy is shallow, so the block may assign attributes but must not mutate them.
        """
        retire_fallbacks()  # Every fit comes through here.
        before = dict(vars(self))
        try:
            with reliable_interrupts():
                yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _html_repr(self) -> str:
        """Put a summary above scikit-learn's diagram. A pipeline draws its steps without this."""
        diagram: str = super()._html_repr()
        if not self.__sklearn_is_fitted__():
            return diagram
        names = getattr(self, "feature_names_in_", [f"x{at}" for at in range(self.n_features_in_)])
        importances = getattr(self, "feature_importances_", None)
        return model_summary(type(self).__name__, self._training, names, importances) + diagram

    def __sklearn_is_fitted__(self) -> bool:
        return "_derived" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def can_grow(model: Any) -> bool:
    """Tell `available_if` whether the model has `partial_fit`, and if not, say why."""
    if getattr(model, "metric", None) == "precomputed":
        raise AttributeError(
            "partial_fit cannot add rows to metric='precomputed', as each would add a column "
            "too. Call fit with the larger matrix, and ratio=model.ratio_ to skip the tuning."
        )
    return True


def _check_top(top: object) -> None:
    if top is not None and (isinstance(top, bool) or not isinstance(top, Integral) or int(top) < 1):
        raise ValueError(f"top must be None or a whole number from 1; got {top!r}.")
