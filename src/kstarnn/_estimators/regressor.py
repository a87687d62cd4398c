"""The methods that all regressors share."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.metaestimators import available_if

from kstarnn._estimators.model import Model, can_grow
from kstarnn._training_set.coding import NumberCoding
from kstarnn._training_set.rows import FitArguments
from kstarnn._uncertainty.intervals import LIMITED, Intervals
from kstarnn._uncertainty.ranking import check_confidence, check_levels
from kstarnn._uncertainty.residuals.exposure import VARIANCE_POWERS


class Regressor(RegressorMixin, Model):
    """A model whose prediction is a weighted mean of the neighbours' targets."""

    _coding_type = NumberCoding
    _interval_style = LIMITED

    def predict(self, X: Any) -> np.ndarray:
        """Predict the target of each row of X.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features), or None
            The rows to predict. With None, each training row is predicted with itself, its
            duplicates and its group left out.

        Returns
        -------
        ndarray of shape (queries,), or (queries, outputs) if y had two dimensions
        """
        sums = self._find(X).predict(self._training.targets)
        return self._training.coding.decode(sums)

    def predict_interval(
        self, X: Any, confidence: float = 0.9, *, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Return a prediction interval for each row of X.

        An AutoKStar interval runs between two estimated quantiles, so it can be asymmetric. The
        other estimators' intervals are centred on the prediction. Intervals are clipped to bounds
        inferred from the training targets. For example, if no target is negative, no interval
        extends below zero.

        AutoKStar widens the interval of a row with a new category, or with a blank in a column that
        had none, by as much as that column moves its predictions. Under the Poisson loss, the
        intervals of small counts cover more often than is asked, since counts are whole numbers.

        After `fit`, the intervals are based on the leave-one-out errors of training rows. If `fit`
        was given `times`, they widen beyond the last training time, at the rate at which the target
        has drifted. After `calibrate`, their coverage is guaranteed. If there are too few rows for
        the requested confidence, the intervals are infinite and a warning is given.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        confidence : float, default=0.9
            The fraction of new targets that the intervals should cover, for each output separately.
        sample_weight : array-like of shape (queries,), optional
            The exposure of each row, for a model with `loss="poisson"` or `"gamma"`. The result
            is for the rate, which varies less over a larger exposure. The default is the median
            exposure of the training rows. Under any other loss it has no effect.

        Returns
        -------
        ndarray of shape (queries, 2), or (queries, outputs, 2) if y had two dimensions
            The last axis holds the lower and the upper bound.

        Examples
        --------
        >>> import numpy as np
        >>> from kstarnn import KStarNeighborsRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(1, 10, (2000, 1))
        >>> model = KStarNeighborsRegressor().fit(X, rng.normal(0, X[:, 0]))
        >>> quiet, noisy = np.diff(model.predict_interval([[2], [9]], confidence=0.9))
        >>> bool(noisy > 3 * quiet)
        True
        """
        confidence = check_confidence(confidence)
        return self._uncertainty().predict(self._check_queries(X), confidence, sample_weight)

    def predict_quantiles(
        self,
        X: Any,
        quantiles: ArrayLike = (0.1, 0.5, 0.9),
        *,
        sample_weight: ArrayLike | None = None,
    ) -> np.ndarray:
        """Estimate quantiles of the target's distribution for each row of X.

        The quantiles are based on the leave-one-out errors of similar training rows, so they can
        follow a skewed distribution or a point mass at zero. They never cross, and they are clipped
        to the same bounds as the intervals. They have no coverage guarantee, even after
        `calibrate`.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        quantiles : sequence of float, default=(0.1, 0.5, 0.9)
            The quantile levels, each between 0 and 1, in any order.
        sample_weight : array-like of shape (queries,), optional
            The exposure of each row, for a model with `loss="poisson"` or `"gamma"`. The result
            is for the rate, which varies less over a larger exposure. The default is the median
            exposure of the training rows. Under any other loss it has no effect.

        Returns
        -------
        ndarray of shape (queries, quantiles), or (queries, outputs, quantiles)
            The second shape applies if y had two dimensions.

        Examples
        --------
        >>> import numpy as np
        >>> from kstarnn import KStarNeighborsRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(1, 10, (2000, 1))
        >>> model = KStarNeighborsRegressor().fit(X, rng.exponential(X[:, 0]))
        >>> low, middle, high = model.predict_quantiles([[5]], [0.1, 0.5, 0.9])[0]
        >>> bool(high - middle > 2 * (middle - low))
        True
        """
        levels = check_levels(quantiles)
        return self._uncertainty().quantiles(self._check_queries(X), levels, sample_weight)

    @available_if(can_grow)
    def partial_fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Self:
        """Add training rows without tuning again. On an unfitted model, this calls `fit`.

        If the batch is invalid, the model is left unchanged. Any calibration is discarded, so the
        intervals are again based on the training rows until you call `calibrate`.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.
        groups, times : array-like of shape (rows,), optional
            Each is required if it was given to `fit`. New rows may belong to existing groups.

        Returns
        -------
        self

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [1]], [0, 10])
        >>> model.partial_fit([[9]], [90]).predict([[8]])
        array([90.])
        """
        return self._partial_fit(X, FitArguments(y, sample_weight, groups, times))

    def _uncertainty(self) -> Intervals:
        source = self._neighbors()
        style = self._derived.get("style", self._interval_style)
        variance_power = VARIANCE_POWERS.get(getattr(source, "loss", ""))
        ignores_features = getattr(source, "forecast_scale_ignores_features", False)
        return Intervals(
            self._training, source, self._derived, style, variance_power, ignores_features
        )
