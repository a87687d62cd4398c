"""The paper's guarantee: how far a prediction can lie from the function behind the labels."""

import math
from numbers import Real
from typing import Any

import numpy as np

from kstarnn._estimators.plain import PlainModel
from kstarnn._weights.blocks import Block
from kstarnn._weights.checks import check_positive
from kstarnn._weights.grouped import GroupKStar


class Bounds(PlainModel):
    """The bound holds for any convex weights, so every plain model has it."""

    def error_bound(
        self, X: Any, *, lipschitz: float, noise: float, delta: float = 0.05
    ) -> np.ndarray:
        """Bound each prediction's distance from the noise-free value f(x).

        The bound is ``C * ||alpha|| + lipschitz * sum(alpha * distance)``, where alpha are the
        query's weights and ``C = noise * sqrt(2 * log(2 / delta))``. It is proved for weights
        chosen without the labels, which tuning and `class_weight` are not. It says nothing of
        a new label, which has noise of its own: for that, use `predict_interval`.

        A row with a `sample_weight` of w counts as the mean of w labels. Rows of one group
        share noise as `group_correlation` says.

        Parameters
        ----------
        X : array-like of shape (queries, features)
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
        slope = _check_size(lipschitz, "lipschitz")
        scale = _noise_scale(_check_size(noise, "noise"), delta)
        variance, distance = self._variance_and_distance(self._queries(X))
        return scale * np.sqrt(variance) + slope * distance

    def _variance_and_distance(self, queries: Any) -> np.ndarray:
        """Return the weighted mean's variance, where one label's is 1, and its mean distance."""
        training, weighting, counts = self._training, self._weighting, self._rows.sample_weights
        variances = None if counts is None else 1 / np.where(counts > 0, counts, np.inf)
        if (pool := self._pool(queries)) is not None:
            training = pool.training
            squares = pool.shares**2
            variances = squares.sum(axis=1) if variances is None else squares @ variances
        out = np.empty((2, queries.shape[0]))

        def consume(block: Block) -> None:
            squares = block.weights**2
            variance = block.sums(squares if variances is None else squares * variances[block.rows])
            if isinstance(weighting, GroupKStar):
                rho = weighting.correlation
                variance = (1 - rho) * variance + rho * weighting.shared_variance(block)
            out[:, block.queries] = variance, block.sums(block.weights * block.distances)

        self._visitor(training, queries)(consume)
        return out


def ratio_from_bounds(lipschitz: float, noise: float, delta: float = 0.05) -> float:
    """Return the ratio L/C whose weights have the smallest `error_bound`.

    Parameters
    ----------
    lipschitz : float
        The most that the noise-free function changes over one unit of distance.
    noise : float
        The most that a label differs from that function.
    delta : float, default=0.05
        The chance that the bound fails.

    Examples
    --------
    >>> from kstarnn import ratio_from_bounds
    >>> round(ratio_from_bounds(lipschitz=2, noise=0.5), 3)
    1.473
    """
    slope = check_positive(lipschitz, "lipschitz")
    return slope / _noise_scale(check_positive(noise, "noise"), delta)


def _noise_scale(noise: float, delta: object) -> float:
    """Return the paper's C, from Hoeffding's inequality."""
    if not isinstance(delta, Real) or not 0 < float(delta) < 1:
        raise ValueError(f"delta must lie between 0 and 1, such as 0.05; got {delta!r}.")
    return noise * math.sqrt(2 * (math.log(2) - math.log(delta)))


def _check_size(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, zero or more; got {value!r}.")
    return float(value)
