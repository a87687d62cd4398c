"""What every regressor shares."""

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


class Regressor(RegressorMixin, Model):
    """The weighted mean of the neighbours' targets."""

    _coding_type = NumberCoding
    _interval_style = LIMITED

    def predict(self, X: Any) -> np.ndarray:
        """Predict the target of each row of X.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features), or None
            None predicts each training row without itself, its copies or its group.

        Returns
        -------
        ndarray of shape (queries,), or (queries, outputs) if y had two dimensions
        """
        sums = self._find(X).predict(self._training.targets)
        return self._training.coding.decode(sums)

    def predict_interval(self, X: Any, confidence: float = 0.9) -> np.ndarray:
        """Return, for each row of X, a range that holds its target with the given confidence.

        AutoKStar's runs between two quantiles, so it can be lopsided. The others' is centred on
        the prediction. It stops at a limit that the targets keep, such as 0. After `fit`, it
        rests on the errors of training rows that were left out, and given `times` it widens
        after the last of them, as fast as the target has drifted. After `calibrate`, its
        coverage is guaranteed. With too few rows it is infinite, and a warning says so.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        confidence : float, default=0.9
            The share of new targets to cover, for each output on its own.

        Returns
        -------
        ndarray of shape (queries, 2), or (queries, outputs, 2) if y had two dimensions
            The lower ends, then the upper ones.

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
        return self._uncertainty().predict(self._check_queries(X), confidence)

    def predict_quantiles(self, X: Any, quantiles: ArrayLike = (0.1, 0.5, 0.9)) -> np.ndarray:
        """Return, for each row of X, the values below which its target falls so often.

        They follow the errors of similar training rows that were left out, so skewed amounts
        and lumps at zero keep their shape. They never cross, and they stop at a limit that the
        targets keep, such as 0. They are estimates, with no guarantee even after `calibrate`.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        quantiles : sequence of float, default=(0.1, 0.5, 0.9)
            Each between 0 and 1, in any order.

        Returns
        -------
        ndarray of shape (queries, quantiles), or (queries, outputs, quantiles)
            The second if y had two dimensions.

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
        return self._uncertainty().quantiles(self._check_queries(X), levels)

    @available_if(can_grow)
    def partial_fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Self:
        """Add training rows, and keep all that `fit` tuned. On a new model, this is `fit`.

        A batch that is refused leaves the model as it was. Intervals are next calibrated on
        all the training rows; to calibrate on other rows, call `calibrate` again.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.
        groups, times : array-like of shape (rows,), optional
            Each is needed if `fit` had it. New rows may join old groups.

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
        return Intervals(self._training, source, self._derived, style)
