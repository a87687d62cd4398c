"""The base class of the estimators that search X as given, with the user's metric.

These are the KStarNeighbors and NadarayaWatson estimators, which the source calls "plain" to tell
them from AutoKStar. Each has one parameter that controls the size of the neighbourhoods, and can
choose its value from a grid by leave-one-out cross-validation.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from kstarnn._drift.points import compare_points
from kstarnn._drift.two_sample import Finding
from kstarnn._estimators.arguments import check_choices, warn_if_p_is_overridden
from kstarnn._estimators.inputs import check_points, warn_if_unlike
from kstarnn._estimators.model import Model
from kstarnn._explanations.importances import MOST_COLUMNS, permutation_importances
from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._neighborhoods.kneighbors import as_graph, kneighbors
from kstarnn._neighborhoods.plain import PlainSource
from kstarnn._search.contract import Points
from kstarnn._search.growing import stack
from kstarnn._search.metrics import resolve_metric
from kstarnn._training_set.rows import FitArguments
from kstarnn._tuning.choice import score_grid
from kstarnn._tuning.held_out import HeldOut, hold_out, sample_rows
from kstarnn._tuning.scoring import make_loss
from kstarnn._uncertainty.bounds import error_bound
from kstarnn._weights.weighting import Weighting


class PlainModel(Model):
    """A subclass names the parameter to tune, and supplies its weighting and its grid."""

    _tuned_parameter: ClassVar[str]
    """The parameter to tune. Its fitted value goes in the attribute of that name plus `_`."""

    _larger_is_wider: ClassVar[bool]
    """Whether a larger value gives a larger neighbourhood."""

    metric: str | Callable[..., float]
    p: float
    metric_params: dict[str, Any] | None
    algorithm: str
    scoring: Any

    _source: PlainSource
    _other_names: list[str] | None
    """Column names that scikit-learn does not record, such as a frame's integer labels."""

    @abstractmethod
    def _weighting_at(self, value: float) -> Weighting:
        """Return the weighting for one value of the tuned parameter."""

    @abstractmethod
    def _grid(self, held_out: HeldOut) -> np.ndarray:
        """Return the values that "auto" tries."""

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Self:
        """Index a copy of the training rows, and tune the ratio or bandwidth unless it is fixed.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (rows, features)
            Finite numbers, on scales that make the metric meaningful. With
            ``metric="precomputed"``, the square matrix of distances.
        y : array-like of shape (rows,) or (rows, outputs)
            The targets: numbers for a regressor, and class labels for a classifier.
        sample_weight : array-like of shape (rows,), optional
            A weight of 2 has the same effect as including the row twice.
        groups : array-like of shape (rows,), optional
            Labels of rows that belong together, such as the measurements of one patient. Tuning and
            intervals then leave out whole groups instead of single rows.
        times : array-like of shape (rows,), optional
            When each row was observed, as numbers, dates, or dates written as text. Tuning and
            intervals then predict each row from earlier ones, as in forecasting.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            self._fit(X, FitArguments(y, sample_weight, groups, times))
        return self

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """Find a fixed number of nearest training rows, as scikit-learn's method does.

        To see the rows that a prediction uses, call `neighborhoods` instead.

        Parameters
        ----------
        X : array-like of shape (queries, features), optional
            The queries. If omitted, the neighbours of each training row are returned, excluding the
            row itself. Groups and weights are ignored.
        n_neighbors : int, optional
            The number of neighbours to find. None means 5.
        return_distance : bool, default=True
            Whether to return the distances too.

        Returns
        -------
        distances : ndarray of shape (queries, n_neighbors)
            In increasing order. Ties are ordered by position in the training data.
        rows : ndarray of shape (queries, n_neighbors)
            Positions in the training data.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> KStarNeighborsRegressor().fit([[0], [4], [9]], [1, 2, 3]).kneighbors([[3]], 2)
        (array([[1., 3.]]), array([[1, 0]]))
        """
        self._neighbors()  # Checks that it is fitted.
        points = None if X is None else self._check_queries(X)
        distances, rows = kneighbors(self._source.indexed, points, n_neighbors, self.n_jobs)
        return (distances, rows) if return_distance else rows

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """Return the result of `kneighbors` as a graph.

        Parameters
        ----------
        X, n_neighbors
            As in `kneighbors`.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether each edge holds 1 or the distance.

        Returns
        -------
        CSR matrix of shape (queries, training rows)

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor().fit([[0], [4], [9]], [1, 2, 3])
        >>> model.kneighbors_graph([[3]], 2, mode="distance").toarray()
        array([[3., 1., 0.]])
        """
        distances, rows = self.kneighbors(X, n_neighbors)
        return as_graph(distances, rows, self.n_samples_fit_, mode)

    def error_bound(
        self, X: Any, *, lipschitz: float, noise: float, delta: float = 0.05
    ) -> np.ndarray:
        """Bound each prediction's distance from the noise-free value f(x).

        The bound is ``C * ||alpha|| + lipschitz * sum(alpha * distance)``, where alpha are the
        query's weights and ``C = noise * sqrt(2 * log(2 / delta))``. The proof assumes
        that the weights do not depend on the labels, which is not so after tuning or with
        `class_weight`. The bound does not cover a new label, which has noise of its own; use
        `predict_interval` for that.

        A row with a `sample_weight` of w counts as the mean of w labels. The noise of rows in the
        same group is taken to have the correlation `group_correlation`.

        Parameters
        ----------
        X : array-like of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        lipschitz : float
            The most that f changes over one unit of distance. The paper's L.
        noise : float
            The most that a label differs from f. The paper's b. For a classifier, f is one
            class's probability, and 1 is always valid.
        delta : float, default=0.05
            The chance that the bound fails, for one query and one output or class.

        Returns
        -------
        ndarray of shape (queries,)

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [0], [0], [0]], [1, 2, 3, 4])
        >>> model.error_bound([[0], [10]], lipschitz=0.5, noise=2).round(2)
        array([2.72, 7.72])
        """
        source = self._neighbors()
        queries = self._check_queries(X)
        assert isinstance(source, PlainSource)
        return error_bound(
            self._training, source, queries, lipschitz=lipschitz, noise=noise, delta=delta
        )

    def _fit(self, X: Any, given: FitArguments) -> None:
        choices = check_choices(getattr(self, self._tuned_parameter), self._tuned_parameter)
        points = check_points(self, X, reset=True)
        training = self._read_training(X, points, given)
        metric = resolve_metric(self.metric, self.p, self.metric_params, points)
        warn_if_p_is_overridden(self.p, self.metric_params)
        metric.check(points, training=True)
        indexed = IndexedRows.build(points, training, metric, self.algorithm, self.n_jobs)
        self.tuning_curve_: dict[str, np.ndarray] | None = None
        value = choices if isinstance(choices, float) else self._tune(indexed, points, choices)
        self._finish_fit(indexed, value)

    def _check_queries(self, X: Any) -> Points:
        points = check_points(self, X, reset=False)
        self._source.indexed.metric.check(points)
        warn_if_unlike(self, self._source.indexed, points)
        return points

    def _compare(self, X: Any) -> list[list[Finding]]:
        if self._source.indexed.metric.name == "precomputed":
            raise ValueError(
                "drift compares columns, but with metric='precomputed' the model has only "
                "distances. Use novelty to see whether the rows lie far from the training rows."
            )
        points = check_points(self, X, reset=False, allow_nan=True)
        return compare_points(self._source.indexed, points)

    def _importances(self) -> np.ndarray:
        indexed = self._source.indexed
        training = self._training
        width = self.n_features_in_
        if width > MOST_COLUMNS or not isinstance(indexed.sample(1), np.ndarray):
            return np.full(width, np.nan)
        targets = training.targets
        weights = np.ones(len(training)) if training.weights is None else training.weights
        compute = partial(
            permutation_importances,
            self._neighbors(),
            targets,
            weights / weights.max(),
            indexed.index.take,
            np.arange(width),
            width,
            np.ptp(targets, axis=0) if isinstance(targets, np.ndarray) else np.ones(1),
        )
        return self._derived.once("importances", compute).copy()

    def _grow(self, queries: Points) -> None:
        previous = self._source.indexed
        if previous.metric.name in ("seuclidean", "mahalanobis") and not self.metric_params:
            # These metrics estimate their scales from the training rows, so new rows change every
            # distance and the index must be rebuilt.
            points = stack([previous.points, queries])
            metric = resolve_metric(previous.metric.name, self.p, None, points)
            indexed = previous.build(points, self._training, metric, self.algorithm, self.n_jobs)
        else:
            indexed = previous.grown(queries, self._training, self.algorithm, self.n_jobs)
        self._finish_fit(indexed, getattr(self, f"{self._tuned_parameter}_"))

    def _finish_fit(self, indexed: IndexedRows, value: float) -> None:
        """Build the source and set the public attributes. The training set must be in place."""
        setattr(self, f"{self._tuned_parameter}_", value)
        self._source = PlainSource(indexed, self._weighting_at(value), self.n_jobs)
        self.algorithm_ = indexed.index.algorithm
        metric = indexed.metric.simplest
        self.effective_metric_, self.effective_metric_params_ = metric.name, dict(metric.options)

    def _tune(self, indexed: IndexedRows, points: Points, choices: np.ndarray | None) -> float:
        """Return the value with the lowest leave-one-out loss on a sample of training rows."""
        rows = self._training.winsorized
        if len(rows.usable) == 1:  # With one row, every value gives the same prediction.
            return 1.0 if choices is None else float(choices[0])
        if not rows.can_hold_out:
            raise ValueError(
                f"Tuning leaves out whole groups, but there is one group. Give "
                f"{self._tuned_parameter} as a number, or fit without groups."
            )
        sample = sample_rows(points, rows.targets, rows.recent(rows.usable))
        held_out = hold_out(indexed.over(rows), sample, self._weighting_at(1.0).pools, self.n_jobs)
        values = np.unique(self._grid(held_out) if choices is None else choices)
        widest_first = slice(None, None, -1 if self._larger_is_wider else 1)
        weights = None if rows.weights is None else rows.weights[sample]
        loss = make_loss(self.scoring, rows.coding, rows.targets[sample], weights)
        grid = [self._weighting_at(float(value)) for value in values[widest_first]]
        curve = score_grid(held_out, grid, loss)
        self.tuning_curve_ = {
            self._tuned_parameter: values,
            "loss": curve.losses[widest_first],
            "mean_k": curve.mean_k[widest_first],
        }
        return float(values[widest_first][curve.best])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.allow_nan = self.metric == "nan_euclidean"
        may_scan = self.algorithm not in ("tree", "approximate")
        tags.input_tags.sparse = may_scan and self.metric not in ("haversine", "nan_euclidean")
        return tags
