"""The loss that trains a kernel on a batch of n rows, and its gradient.

With K the batch's covariance matrix and P its inverse, the leave-one-out residuals of the Gaussian
process are e = P y / diag(P), so one factorization serves every row. The loss is

    (1 - s) * n/2 * log(mean of e^2)  +  s * (negative log marginal likelihood).

The logarithm puts the first term on the scale of a log-likelihood whatever the noise, so that one
prior suits all tables.
"""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.local.covariance import Covariance
from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel

LIKELIHOOD_SHARE = 0.3
"""s. Squared error is the safer loss when the model is wrong, but it is noisy on small tables."""

_MEAN_VARIANCE = 1.0  # The prior variance of the batch's mean target: as good as unknown.


class Minibatch(NamedTuple):
    """Rows that predict one another. With groups, a row's whole group is left out."""

    targets: np.ndarray
    weights: np.ndarray
    groups: np.ndarray | None


class LossGradient(NamedTuple):
    matern: np.ndarray  # In each point's coordinates times their Matérn scales.
    laplace: np.ndarray  # The same, for the Laplace scales.
    variances: np.ndarray  # In the logarithms of the Matérn, Laplace and noise variances.


class LeaveOneOutLoss:
    """The mean of e^2 is a moving average over batches, which keeps `decay` of its past."""

    def __init__(self, decay: float) -> None:
        self._decay = decay
        self._mean_square: float | None = None

    def gradient(
        self, points: np.ndarray, covariance: Covariance, variance: float, batch: Minibatch
    ) -> LossGradient:
        """Differentiate at `points` (coordinates, rows), for `variance` times `covariance`."""
        matern, laplace, decay = covariance.terms(points)
        matrix = np.add(matern + laplace, _MEAN_VARIANCE / variance, dtype=np.float64)
        matrix.flat[:: len(matrix) + 1] += covariance.noise_variances(batch.weights)
        by_entry = self._matrix_gradient(_invert(matrix), variance, batch)

        # The chain rule, from the entries of K to the points.
        scaled = points * covariance.matern_scales[:, None].astype(np.float32)
        decay *= by_entry
        by_matern = scaled @ decay - scaled * decay.sum(axis=0)
        laplace *= by_entry
        by_laplace = np.zeros_like(points)
        _signed_sums(points[: np.count_nonzero(covariance.laplace_scales)], laplace, by_laplace)
        by_noise = covariance.nugget * by_entry.diagonal() @ (1 / batch.weights.clip(1e-12))
        by_variances = np.array([np.vdot(by_entry, matern), laplace.sum(), by_noise])
        return LossGradient(2 * by_matern, 2 * by_laplace, by_variances)

    def _matrix_gradient(
        self, precision: np.ndarray, variance: float, batch: Minibatch
    ) -> np.ndarray:
        """Return the loss's derivative in each entry of K.

        With D the (block) diagonal of P, a = P y, e = D^-1 a and u = D^-1 W e, the derivative of
        e'We / 2 is P blockdiag(u e') P - P u a'. That of the likelihood term is (P - a a') / 2.
        """
        duals = precision @ batch.targets
        precision32 = precision.astype(np.float32)
        if batch.groups is None:
            diagonal = precision.diagonal()[:, None]
            residuals = duals / diagonal
            adjoints = residuals * batch.weights[:, None] / diagonal
            outer = precision32 * (adjoints * residuals).sum(axis=1).astype(np.float32)
            share = LIKELIHOOD_SHARE
        else:
            same_group = batch.groups[:, None] == batch.groups
            block_inverse = _invert(precision * same_group)
            residuals = block_inverse @ duals
            adjoints = block_inverse @ (residuals * batch.weights[:, None])
            outer = precision32 @ (adjoints @ residuals.T * same_group).astype(np.float32)
            share = 0.0  # The likelihood would reward telling which group a row is from.
        n_outputs = duals.shape[1]
        mean_square = self._update_mean_square(batch.weights @ residuals**2 / len(duals))
        factor = (1 - share) / n_outputs / mean_square
        left = factor * precision @ adjoints + share / (2 * n_outputs * variance) * duals
        gradient = (outer * np.float32(factor)) @ precision32 + precision32 * np.float32(share / 2)
        gradient -= np.dot(left.astype(np.float32), duals.T.astype(np.float32))
        return (gradient + gradient.T) / 2

    def _update_mean_square(self, squares: np.ndarray) -> float:
        current = float(squares.mean())
        past = current if self._mean_square is None else self._mean_square
        self._mean_square = self._decay * past + (1 - self._decay) * current
        return self._mean_square + 1e-8


def _invert(matrix: np.ndarray) -> np.ndarray:
    """With K = LL', the inverse is L^-T L^-1.

    SciPy's routines for this hold the GIL, so the kernels of two folds could not train at once.
    """
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrix, hermitian=True)
    size = len(matrix)
    padded = np.eye(size, size + -size % lanes.WIDTH)
    _invert_lower(factor, padded)
    inverse_factor = padded[:, :size]
    return inverse_factor.T @ inverse_factor


@kernel
def _invert_lower(factor: np.ndarray, inverse: np.ndarray) -> None:
    """Forward substitution, a vector of columns at a time. `inverse` starts as the identity."""
    size, stride = inverse.shape
    for first in range(0, size, lanes.WIDTH):
        for i in range(first, size):
            row = factor[i, first:i]
            even = odd = lanes.splat(0.0)  # Two sums, so that one need not wait for the other.
            for p in range(len(row)):
                solved = lanes.load(inverse, (first + p) * stride + first)
                even, odd = odd, lanes.multiply_add(solved, row[p], even)
            at = i * stride + first
            lanes.store(inverse, at, (lanes.load(inverse, at) - (even + odd)) * (1 / factor[i, i]))


@kernel
def _signed_sums(points: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Add to out[axis, j] the sum of pairs[i, j] * sign(points[axis, i] - points[axis, j])."""
    for axis in range(points.shape[0]):
        for i in range(points.shape[1]):
            origin = points[axis, i]
            for j in range(points.shape[1]):
                other = points[axis, j]
                pair = pairs[i, j]
                out[axis, j] += pair * np.float32(origin > other) - pair * np.float32(
                    origin < other
                )
