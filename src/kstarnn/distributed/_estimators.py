"""k*-NN whose training rows stay on a Dask cluster's workers."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, Self

import dask
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted

from kstarnn._estimators.advice import USE_RATIO, without_k
from kstarnn._estimators.arguments import check_choices, warn_if_given_k
from kstarnn._estimators.inputs import check_points, in_training_order
from kstarnn._search.metrics import Metric, resolve_metric
from kstarnn._training_set.coding import ClassCoding, Coding, NumberCoding
from kstarnn._weights.weighting import KStar
from kstarnn.distributed._candidates import SearchResult
from kstarnn.distributed._graph import (
    Graph,
    aligned,
    check_columns,
    count_rows,
    gathered,
    partitions,
)
from kstarnn.distributed._search import QueryBatch, Shards, make_landmarks
from kstarnn.distributed._shard import ShardSummary, build_shard, summary_of
from kstarnn.distributed._tuning import tune

# The number of queries in one task. More would take more memory, and fewer more scheduling.
_QUERIES_AT_ONCE = 1 << 14
# A local fit estimates these options from all the rows, which no single worker has.
_ESTIMATED_OPTIONS = {"seuclidean": "V", "mahalanobis": "VI"}


@without_k
class DaskKStar(BaseEstimator):
    """What the regressor and the classifier share."""

    _coding_type: ClassVar[Any]
    _advice = USE_RATIO

    @warn_if_given_k
    def __init__(
        self,
        ratio: float | Sequence[float] | str = "auto",
        *,
        metric: str | Callable[..., float] = "minkowski",
        algorithm: str = "auto",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        scoring: str | Callable[..., float] | None = None,
    ) -> None:
        self.ratio = ratio
        self.metric = metric
        self.algorithm = algorithm
        self.p = p
        self.metric_params = metric_params
        self.scoring = scoring

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Index each partition on a worker, and tune unless the ratio is a number.

        Parameters
        ----------
        X : Dask array or frame of shape (rows, features)
            Finite numbers. A partition should fit in a worker's memory several times over.
        y : Dask array, series or frame, or array-like, of shape (rows,) or (rows, outputs)
            Matched to X by position, not by index label.
        sample_weight : like y, of shape (rows,), optional
            A weight of 2 has the same effect as including the row twice.

        Returns
        -------
        self
        """
        model = clone(self)  # Fitting a clone leaves this estimator unchanged on failure.
        model._fit(X, y, sample_weight)
        self.__dict__.pop("feature_names_in_", None)
        params = self.get_params(deep=False)
        self.__dict__.update({name: v for name, v in vars(model).items() if name not in params})
        return self

    def predict(self, X: Any) -> Any:
        """Predict each row of X: lazily, as a Dask array, if X is a Dask array or frame.

        Parameters
        ----------
        X : Dask array or frame, or array-like, of shape (queries, features)
            The rows to predict, with the columns of `fit`.

        Returns
        -------
        Dask array or ndarray of shape (queries,), or (queries, outputs)
        """
        check_is_fitted(self)
        return self._map(X, self._coding.decode)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        choices = check_choices(self.ratio, "ratio")
        self._metric = self._resolve_metric()
        if y is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        check_columns(self, in_training_order(self, X, reset=True), reset=True)
        columns = {"y": y} if sample_weight is None else {"y": y, "sample_weight": sample_weight}
        graph = Graph()
        options = {"model": clone(self), "coding_type": self._coding_type, "metric": self._metric}
        keys = [
            graph.add(build_shard, *map(graph.use, parts), number=at, **options)
            for at, parts in enumerate(zip(*aligned(X, columns), strict=True))
        ]
        handles = dask.persist(*graph.delayed(keys))
        graph = Graph()
        summaries = dask.compute(
            *graph.delayed([graph.add(summary_of, graph.use(h)) for h in handles])
        )
        self._combine_summaries([summary for summary in summaries if summary is not None])
        shards, sizes, starts = [], [], []
        first_row = 0
        for handle, summary in zip(handles, summaries, strict=True):
            if summary is None:
                continue
            if summary.n_usable:
                shards.append(handle)
                sizes.append(summary.n_usable)
                starts.append(first_row)
            first_row += summary.n_rows
        if not shards:
            raise ValueError("Every sample_weight is zero. At least one weight must be positive.")
        landmarks = make_landmarks(shards, sizes, self._metric).persist()
        self._shards = Shards(shards, landmarks, self._coding, starts)
        self.ratio_ = self._tune(choices, sum(sizes))

    def _resolve_metric(self) -> Metric:
        if self.metric == "precomputed":
            raise ValueError("metric='precomputed' cannot be partitioned. Pass the points.")
        needed = _ESTIMATED_OPTIONS.get(self.metric) if isinstance(self.metric, str) else None
        if needed is not None and needed not in (self.metric_params or {}):
            raise ValueError(
                f"On Dask, metric={self.metric!r} needs metric_params={{{needed!r}: ...}}."
            )
        return resolve_metric(self.metric, self.p, self.metric_params, np.empty((0, 0)))

    def _combine_summaries(self, summaries: list[ShardSummary]) -> None:
        if not summaries:
            raise ValueError("X has no rows. At least one is required.")
        self._coding: Coding = summaries[0].coding
        self._width = summaries[0].width
        self.n_samples_fit_ = sum(summary.n_rows for summary in summaries)
        if isinstance(coding := self._coding, ClassCoding):
            for summary in summaries[1:]:
                assert isinstance(summary.coding, ClassCoding)
                coding = coding.including(summary.coding.classes, "A partition of y")
            self._coding = coding
            self._width = int(coding.starts[-1])
            self.classes_ = coding.shaped(coding.classes)

    def _tune(self, choices: float | np.ndarray | None, n_usable: int) -> float:
        self.tuning_curve_: dict[str, np.ndarray] | None = None
        if isinstance(choices, float):
            return choices
        if n_usable == 1:  # With one row, every ratio gives the same prediction.
            return 1.0 if choices is None else float(choices[0])
        ratios, curve = tune(self._shards, n_usable, choices, self.scoring)
        self.tuning_curve_ = {"ratio": ratios, "loss": curve.losses, "mean_k": curve.mean_k}
        return float(ratios[curve.best])

    def _map(self, X: Any, finish: Callable[[np.ndarray], np.ndarray]) -> Any:
        """Compute each query's weighted sum of targets, and apply `finish` to the sums."""
        graph = Graph()
        weighting = KStar(self.ratio_)
        lazy = dask.is_dask_collection(X)
        if lazy:
            X = in_training_order(self, X, reset=False)
            check_columns(self, X, reset=False)
            parts, lengths = partitions(X, _QUERIES_AT_ONCE)
        else:
            points = check_points(self, X, reset=False)
            starts = range(0, points.shape[0], _QUERIES_AT_ONCE)
            pieces = [partitions(points[at : at + _QUERIES_AT_ONCE]) for at in starts]
            parts = [piece.parts[0] for piece in pieces]
            lengths = tuple(piece.lengths[0] for piece in pieces)
        like = finish(np.ones((1, self._width)))[:0]
        keys = []
        read = {"model": clone(self), "metric": self._metric}
        for part in parts:
            queries = graph.add(_read_queries, graph.use(part), **read)
            neighbors = self._shards.search(graph, queries, weighting.rule)
            keys.append(
                graph.add(_average, neighbors, weighting=weighting, finish=finish, like=like)
            )
        result = graph.array(keys, lengths, like)
        return result if lazy else result.compute()


class DaskKStarRegressor(RegressorMixin, DaskKStar):
    """`KStarNeighborsRegressor` for training rows that are spread over Dask's workers.

    Its predictions match, up to rounding. The fitted model holds only handles to the workers'
    indexes, so it lasts as long as the `Client`, and cannot be saved.

    Parameters
    ----------
    ratio, metric, algorithm, p, metric_params, scoring
        As in `KStarNeighborsRegressor`, except that the metric cannot be "precomputed".

    Attributes
    ----------
    ratio_, tuning_curve_, n_samples_fit_, n_features_in_, feature_names_in_
        As in `KStarNeighborsRegressor`.

    Examples
    --------
    >>> import dask.array as da
    >>> from kstarnn.distributed import DaskKStarRegressor
    >>> X = da.from_array([[0], [1], [2], [9]], chunks=2)
    >>> model = DaskKStarRegressor(ratio=1).fit(X, 10 * X[:, 0])
    >>> model.predict([[0.5], [8]]).round(2)
    array([ 5., 90.])
    >>> round(model.score([[0.5], [8]], [5, 90]), 2)
    1.0
    """

    _coding_type = NumberCoding

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R^2. The predictions and y, but not X, come to the client.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        y, predicted, weights = gathered(y, self.predict(X), sample_weight)
        return float(r2_score(y, predicted, sample_weight=weights))


class DaskKStarClassifier(ClassifierMixin, DaskKStar):
    """`KStarNeighborsClassifier` for training rows that are spread over Dask's workers.

    Parameters
    ----------
    ratio, metric, algorithm, p, metric_params, scoring
        As in `DaskKStarRegressor`.

    Attributes
    ----------
    classes_, ratio_, tuning_curve_, n_samples_fit_, n_features_in_, feature_names_in_
        As in `KStarNeighborsClassifier`.

    Examples
    --------
    >>> import dask.array as da
    >>> from kstarnn.distributed import DaskKStarClassifier
    >>> X = da.from_array([[0], [1], [8], [9]], chunks=2)
    >>> model = DaskKStarClassifier(ratio=1).fit(X, ["cat", "cat", "dog", "dog"])
    >>> model.predict_proba([[2], [4.5]]).round(2)
    array([[1. , 0. ],
           [0.5, 0.5]])
    >>> model.score([[2], [7]], ["cat", "dog"])
    1.0
    """

    _coding_type = ClassCoding

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy. The predictions and y, but not X, come to the client.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        y, predicted, weights = gathered(y, self.predict(X), sample_weight)
        return float(accuracy_score(y, predicted, sample_weight=weights))

    def predict_proba(self, X: Any) -> Any:
        """Return the probability of each class: lazily, if X is a Dask array or frame.

        Parameters
        ----------
        X : Dask array or frame, or array-like, of shape (queries, features)
            The rows to predict, with the columns of `fit`.

        Returns
        -------
        Dask array or ndarray of shape (queries, classes), or a list with one for each output
        """
        check_is_fitted(self)
        coding = self._coding
        assert isinstance(coding, ClassCoding)
        joined = self._map(X, partial(_probabilities, coding=coding))
        outputs = [joined[:, start:stop] for start, stop in pairwise(coding.starts)]
        return joined if coding.flat else outputs


def _read_queries(X: Any, *, model: DaskKStar, metric: Metric) -> QueryBatch:
    if not count_rows(X):
        return QueryBatch(np.empty(X.shape))
    points = check_points(copy.copy(model), X, reset=True)
    metric.check(points)
    return QueryBatch(points)


def _average(
    neighbors: SearchResult,
    *,
    weighting: KStar,
    finish: Callable[[np.ndarray], np.ndarray],
    like: np.ndarray,
) -> np.ndarray:
    if neighbors.candidates is None:
        return like
    block = weighting.weigh(neighbors.block(), neighbors.candidates.weights)
    return finish(block.average(neighbors.candidates.targets))


def _probabilities(sums: np.ndarray, *, coding: ClassCoding) -> np.ndarray:
    return np.hstack(coding.probabilities(sums))
