"""The leave-one-out loss of kriging within a batch of rows, and its gradient.

With K the covariance of the batch and P its inverse, the leave-one-out residuals are
``P y / diag(P)``, so one factorization serves every row.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kstarnn._auto.kriging.covariance import Covariance
from kstarnn._runtime.compiled import kernel

# The share of the labels' negative log-likelihood in the loss. Squared error alone is the
# better guide when the covariance is the wrong model, but it is noisy on small tables.
LIKELIHOOD_SHARE = 0.3
# The prior variance of the batch's mean label: as good as unknown.
_MEAN_VARIANCE = 1.0
_MEMORY = 0.8


class Minibatch(NamedTuple):
    """Rows that predict one another."""

    targets: np.ndarray
    weights: np.ndarray
    groups: np.ndarray | None


class Gradient(NamedTuple):
    """Derivatives of the loss, summed over the batch."""

    smooth: np.ndarray  # In each point's coordinates times their smooth scales.
    rough: np.ndarray  # The same, for the rough scales.
    variances: np.ndarray  # In the logarithms of the smooth, rough and noise variances.


class Loss:
    """Half the rows times the log of their mean squared residual, mixed with the likelihood.

    The logarithm puts the loss on the scale of a log-likelihood whatever the noise, so that
    one prior suits all tables. The mean inside it is a running one, or `by_batch` each batch's own.
    """

    def __init__(self, *, by_batch: bool = False) -> None:
        self.memory = 0.0 if by_batch else _MEMORY
        self.mean_square: float | None = None

    def gradient(
        self, points: np.ndarray, covariance: Covariance, variance: float, batch: Minibatch
    ) -> Gradient:
        """Differentiate at `points` (coordinates, rows), for `variance` times `covariance`."""
        decay, smooth, rough = (part[0] for part in covariance.parts(points[None]))
        matrix = np.add(smooth + rough, _MEAN_VARIANCE / variance, dtype=np.float64)
        matrix.flat[:: len(matrix) + 1] += covariance.label_noise(batch.weights)
        slope = self._slope(_invert(matrix), variance, batch)

        scaled = points * covariance.smooth_scales[:, None].astype(np.float32)
        decay *= slope
        rough *= slope
        by_rough = np.zeros_like(points)
        _signed_sums(points[: np.count_nonzero(covariance.rough_scales)], rough, by_rough)
        by_noise = covariance.noise * slope.diagonal() @ (1 / batch.weights.clip(1e-12))
        variances = np.array([np.vdot(slope, smooth), rough.sum(), by_noise])
        return Gradient(2 * (scaled @ decay - scaled * decay.sum(axis=0)), 2 * by_rough, variances)

    def _slope(self, inverse: np.ndarray, variance: float, batch: Minibatch) -> np.ndarray:
        """Return the loss's derivative in each entry of the covariance matrix."""
        duals = inverse @ batch.targets
        single = inverse.astype(np.float32)
        if batch.groups is None:
            diagonal = inverse.diagonal()[:, None]
            residuals = duals / diagonal
            pulls = residuals * batch.weights[:, None] / diagonal
            spread = single * (pulls * residuals).sum(axis=1).astype(np.float32)

            share = LIKELIHOOD_SHARE
        else:
            together = batch.groups[:, None] == batch.groups
            within = _invert(inverse * together)
            residuals = within @ duals
            pulls = within @ (residuals * batch.weights[:, None])
            spread = single @ (pulls @ residuals.T * together).astype(np.float32)
            share = 0.0  # The likelihood would reward telling which group a row is from.
        outputs = duals.shape[1]
        factor = (1 - share) / outputs / self._track(batch.weights @ residuals**2 / len(duals))
        left = factor * inverse @ pulls + share / (2 * outputs * variance) * duals
        slope = (spread * np.float32(factor)) @ single + single * np.float32(share / 2)
        slope -= np.dot(left.astype(np.float32), duals.T.astype(np.float32))
        return (slope + slope.T) / 2

    def _track(self, squares: np.ndarray) -> float:
        now = float(squares.mean())
        before = now if self.mean_square is None else self.mean_square
        self.mean_square = self.memory * before + (1 - self.memory) * now
        return self.mean_square + 1e-8


def _invert(matrix: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        return np.linalg.pinv(matrix, hermitian=True)
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


@kernel
def _signed_sums(points: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    for axis in range(points.shape[0]):
        for i in range(points.shape[1]):
            own = points[axis, i]
            for j in range(points.shape[1]):
                other, pair = points[axis, j], pairs[i, j]
                out[axis, j] += pair * np.float32(own > other) - pair * np.float32(own < other)
