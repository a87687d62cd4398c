"""k*-NN (Anava and Levy, 2016) as scikit-learn estimators.

Each query gets the weights w that minimise a bound on its error, which is the sum of a variance
term and a bias term. With d_i the distance to training row i:

    minimise ||w||_2 + ratio * sum_i w_i * d_i    subject to w >= 0 and sum_i w_i = 1

The solution falls linearly with distance, and is zero beyond a radius that depends on the query.
So each query has its own number of neighbours, k*. The solver is in `_weights`.
"""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from kstarnn._estimators.advice import USE_RATIO
from kstarnn._estimators.arguments import warn_if_given_k
from kstarnn._estimators.classifier import Classifier
from kstarnn._estimators.plain import PlainModel
from kstarnn._estimators.regressor import Regressor
from kstarnn._tuning.grid import ratio_grid
from kstarnn._tuning.held_out import HeldOut
from kstarnn._weights.grouped import GroupKStar, inflation
from kstarnn._weights.weighting import KStar, Weighting


class _KStarNeighbors(PlainModel):
    _tuned_parameter = "ratio"
    _larger_is_wider = False
    _advice = USE_RATIO

    ratio_: float

    @warn_if_given_k
    def __init__(
        self,
        ratio: float | Sequence[float] | str = "auto",
        *,
        metric: str | Callable[..., float] = "minkowski",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        scoring: str | Callable[..., float] | None = None,
        group_correlation: float = 0.0,
    ) -> None:
        self.ratio = ratio
        self.metric = metric
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.n_jobs = n_jobs
        self.p = p
        self.metric_params = metric_params
        self.scoring = scoring
        self.group_correlation = group_correlation

    def _weighting_at(self, value: float) -> Weighting:
        correlation = self._correlation()
        groups = self._training.groups
        if correlation == 0:
            return KStar(value)
        if groups is None:
            raise ValueError(
                f"group_correlation is {correlation}, but there are no groups. Call "
                "fit(X, y, groups=...), or leave group_correlation at 0."
            )
        heaviest = float(np.bincount(groups, self._training.weights).max())
        return GroupKStar(value, correlation, groups, heaviest)

    def _grid(self, held_out: HeldOut) -> np.ndarray:
        grid = ratio_grid(held_out)
        weighting = self._weighting_at(1.0)
        if not isinstance(weighting, GroupKStar):
            return grid
        # Correlated noise within groups widens the neighbourhoods, so the grid needs larger ratios
        # to cover the same range of radii.
        weights = self._training.weights
        lightest = 1.0 if weights is None else weights[weights > 0].min()
        least, most = (inflation(weighting.correlation, w) for w in (lightest, weighting.heaviest))
        return grid * np.geomspace(least, most, len(grid))

    def _correlation(self) -> float:
        given: object = self.group_correlation
        if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) <= 1:
            raise ValueError(f"group_correlation must be a number from 0 to 1; got {given!r}.")
        return float(given)


class KStarNeighborsRegressor(Regressor, _KStarNeighbors):
    """Nearest-neighbour regression in which each query gets its own k and weights.

    It does not scale or encode the features. For a raw table, use `AutoKStarRegressor`.

    Parameters
    ----------
    ratio : "auto", float or list of float, default="auto"
        The trade-off between bias and variance, which is L/C in the paper. A larger ratio gives
        fewer neighbours. With "auto" or a list, `fit` chooses the value with the lowest
        leave-one-out loss.
    metric : str or callable, default="minkowski"
        "minkowski", "euclidean", "manhattan", "chebyshev", "cosine" and "haversine" have fast
        compiled searches. With "precomputed", X is a matrix or a sparse graph of distances. Any
        other metric that scikit-learn's neighbour estimators accept also works, but more slowly.
    algorithm : {"auto", "tree", "brute", "approximate"}, default="auto"
        "auto" picks the quicker of the two exact searches, and never the approximate one.
        "kd_tree" and "ball_tree" mean "tree" if it supports the metric, and otherwise "brute".
    leaf_size : int, default=30
        Ignored, and accepted only for compatibility with scikit-learn.
    n_jobs : int, optional
        The number of threads. None uses every core that is available to this process.
    p : float, default=2
        The power of ``metric="minkowski"``: 2 is Euclidean distance, and 1 is city-block.
    metric_params : dict, optional
        Further arguments of the metric.
    scoring : str or callable, optional
        A scikit-learn scorer for tuning to maximise. None minimises the squared error.
    group_correlation : float, default=0
        The correlation, from 0 to 1, between the noise of two rows in one of `fit`'s groups.
        Above 0, many rows of one group count for less than as many from different groups, and
        `fit` needs `groups`.

    Attributes
    ----------
    ratio_ : float
        The ratio that the model uses, whether given or tuned.
    tuning_curve_ : dict of ndarray, or None
        Each "ratio" that was tried, with its "loss" and its mean number of neighbours, "mean_k".
        With `scoring`, the loss is the negated score. It is None if nothing was tuned.
    algorithm_ : str
        The search algorithm that the model uses.
    effective_metric_ : str or callable
        The metric in use, such as "manhattan" for ``p=1``.
    effective_metric_params_ : dict
        Its arguments, with those that were estimated from X.
    n_samples_fit_, n_features_in_ : int
        The numbers of training rows and of columns.
    feature_names_in_ : ndarray of str
        The column names. It is defined only if X had them.

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor
    >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [1], [2], [9]], [0, 10, 20, 90])
    >>> model.predict([[0.5], [8]]).round(2)
    array([ 5., 90.])
    >>> model.neighborhoods([[0.5], [8]]).k
    array([2, 1])
    >>> model.set_params(metric="cosine")
    KStarNeighborsRegressor(metric='cosine', ratio=1)
    """


class KStarNeighborsClassifier(Classifier, _KStarNeighbors):
    """Nearest-neighbour classification in which each query gets its own k and weights.

    It does not scale or encode the features. For a raw table, use `AutoKStarClassifier`.
    y may have several columns, as in multilabel classification.

    Parameters
    ----------
    ratio, metric, algorithm, leaf_size, n_jobs, p, metric_params, group_correlation
        As in `KStarNeighborsRegressor`.
    scoring : str or callable, optional
        A scikit-learn scorer for tuning to maximise. None minimises the Brier score.
    class_weight : "balanced", dict or list of dict, optional
        Multiplies the weight of each class's rows. With several outputs, give a dict for each.

    Attributes
    ----------
    classes_ : ndarray, or a list with one for each output
        The labels, sorted. The columns of `predict_proba` follow them.
    outputs_2d_ : bool
        Whether there are several outputs.
    ratio_, tuning_curve_, algorithm_, effective_metric_, effective_metric_params_
        As in `KStarNeighborsRegressor`.
    n_samples_fit_, n_features_in_, feature_names_in_
        As in `KStarNeighborsRegressor`.

    Examples
    --------
    >>> from kstarnn import KStarNeighborsClassifier
    >>> model = KStarNeighborsClassifier(ratio=1).fit([[0], [1], [5]], ["cat", "dog", "dog"])
    >>> model.predict_proba([[0.5], [4]])
    array([[0.5, 0.5],
           [0. , 1. ]])
    """

    @warn_if_given_k
    def __init__(
        self,
        ratio: float | Sequence[float] | str = "auto",
        *,
        metric: str | Callable[..., float] = "minkowski",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        scoring: str | Callable[..., float] | None = None,
        group_correlation: float = 0.0,
        class_weight: str | dict[Any, float] | list[dict[Any, float]] | None = None,
    ) -> None:
        super().__init__(
            ratio=ratio,
            metric=metric,
            algorithm=algorithm,
            leaf_size=leaf_size,
            n_jobs=n_jobs,
            p=p,
            metric_params=metric_params,
            scoring=scoring,
            group_correlation=group_correlation,
        )
        self.class_weight = class_weight
