"""Nadaraya-Watson kernel smoothing, one of the paper's baselines, as scikit-learn estimators.

The prediction is a mean of the training targets, weighted by a kernel K of the distance d_i:

    prediction = sum_i K(d_i / bandwidth) * y_i / sum_i K(d_i / bandwidth)

Unlike k*-NN, it uses the same bandwidth for every query.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kstarnn._estimators.advice import Advice
from kstarnn._estimators.classifier import Classifier
from kstarnn._estimators.plain import PlainModel
from kstarnn._estimators.regressor import Regressor
from kstarnn._tuning.bandwidths import bandwidth_grid
from kstarnn._tuning.held_out import HeldOut
from kstarnn._weights.nadaraya_watson import KERNELS, Smoother
from kstarnn._weights.weighting import Weighting


class _NadarayaWatson(PlainModel):
    _tuned_parameter = "bandwidth"
    _larger_is_wider = True
    _advice = Advice(
        "Set `bandwidth`, or use k* with KStarNeighborsRegressor and its `ratio`.", "the kernel"
    )

    bandwidth_: float

    def __init__(
        self,
        kernel: str = "gaussian",
        bandwidth: float | Sequence[float] | str = "auto",
        *,
        metric: str | Callable[..., float] = "minkowski",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        scoring: str | Callable[..., float] | None = None,
    ) -> None:
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.metric = metric
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.n_jobs = n_jobs
        self.p = p
        self.metric_params = metric_params
        self.scoring = scoring

    def _weighting_at(self, value: float) -> Weighting:
        if not isinstance(self.kernel, str) or self.kernel not in KERNELS:
            raise ValueError(f"kernel must be one of {KERNELS}; got {self.kernel!r}.")
        if (weights := self._training.weights) is None:
            return Smoother(self.kernel, value)
        log_spread = math.log(weights.max()) - math.log(weights[weights > 0].min())
        return Smoother(self.kernel, value, log_spread)

    def _grid(self, held_out: HeldOut) -> np.ndarray:
        return bandwidth_grid(held_out, self.kernel)


class NadarayaWatsonRegressor(Regressor, _NadarayaWatson):
    """Kernel regression: a mean of the targets, weighted by a kernel of the distance.

    It does not scale or encode the features. In its `neighborhoods`, `radius` is the distance
    beyond which the weights are zero, and `objective` is that radius divided by the bandwidth.

    Parameters
    ----------
    kernel : {"gaussian", "epanechnikov", "triangular"}, default="gaussian"
        With u = distance / bandwidth, these are exp(-u^2 / 2), 1 - u^2 and 1 - u. The last two
        are zero from u = 1. A query with no row that close gets the mean of its nearest rows.
    bandwidth : "auto", float or list of float, default="auto"
        The width of the kernel, which is sigma in the paper. With "auto" or a list, `fit` chooses
        the value with the lowest leave-one-out loss.
    metric, algorithm, leaf_size, n_jobs, p, metric_params, scoring
        As in `KStarNeighborsRegressor`.

    Attributes
    ----------
    bandwidth_ : float
        The bandwidth that the model uses, whether given or tuned.
    tuning_curve_ : dict of ndarray, or None
        Each "bandwidth" tried, with its "loss" and "mean_k".
    algorithm_, effective_metric_, effective_metric_params_
        As in `KStarNeighborsRegressor`.
    n_samples_fit_, n_features_in_, feature_names_in_
        As in `KStarNeighborsRegressor`.

    Examples
    --------
    >>> from kstarnn import NadarayaWatsonRegressor
    >>> model = NadarayaWatsonRegressor("triangular", bandwidth=1).fit([[0], [1]], [0, 10])
    >>> model.predict([[0.25], [7]])
    array([ 2.5, 10. ])
    """


class NadarayaWatsonClassifier(Classifier, _NadarayaWatson):
    """Kernel classification: a class's probability is its fraction of the kernel weights.

    Parameters
    ----------
    kernel, bandwidth
        As in `NadarayaWatsonRegressor`.
    metric, algorithm, leaf_size, n_jobs, p, metric_params, scoring, class_weight
        As in `KStarNeighborsClassifier`.

    Attributes
    ----------
    classes_ : ndarray, or a list with one for each output
        The labels, sorted. The columns of `predict_proba` follow them.
    outputs_2d_ : bool
        Whether there are several outputs.
    bandwidth_, tuning_curve_, algorithm_, effective_metric_, effective_metric_params_
        As in `NadarayaWatsonRegressor`.
    n_samples_fit_, n_features_in_, feature_names_in_
        As in `KStarNeighborsRegressor`.

    Examples
    --------
    >>> from kstarnn import NadarayaWatsonClassifier
    >>> model = NadarayaWatsonClassifier(bandwidth=0.001).fit([[0], [900]], ["cat", "dog"])
    >>> model.predict_proba([[100], [450]])
    array([[1. , 0. ],
           [0.5, 0.5]])
    """

    def __init__(
        self,
        kernel: str = "gaussian",
        bandwidth: float | Sequence[float] | str = "auto",
        *,
        metric: str | Callable[..., float] = "minkowski",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        scoring: str | Callable[..., float] | None = None,
        class_weight: str | dict[Any, float] | list[dict[Any, float]] | None = None,
    ) -> None:
        super().__init__(
            kernel,
            bandwidth,
            metric=metric,
            algorithm=algorithm,
            leaf_size=leaf_size,
            n_jobs=n_jobs,
            p=p,
            metric_params=metric_params,
            scoring=scoring,
        )
        self.class_weight = class_weight
