"""A kernel's free parameters, and their Gaussian prior, which is centered on an initial warp.

For feature j, the logarithm of a term's inverse length scale is

    overall[term] + feature_scales[j] + term_scales[term, j],

and the rise of its spline over each piece is the initial one times exp(smoothed slopes[j]).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes

from kstarnn._auto.local.covariance import Covariance, Kernel
from kstarnn._auto.local.loss import LeaveOneOutLoss, Minibatch
from kstarnn._auto.local.warp import Warp
from kstarnn._auto.splines import PIECES

PROJECTIONS = 4
# Along one axis the Laplace term falls off sooner than the Matérn term, so it counts for more in
# the distance that picks neighbors.
_LAPLACE_EMPHASIS = 4.0
_PIECE_STARTS = np.arange(PIECES, dtype=np.float32)[:, None]


class Parameters(NamedTuple):
    """All are logarithms but the projections."""

    overall: np.ndarray  # The Matérn and Laplace scales, then their variances, then the nugget.
    feature_scales: np.ndarray  # (features,)
    term_scales: np.ndarray  # (2, features)
    slopes: np.ndarray  # (features, pieces)
    projections: np.ndarray  # (features, PROJECTIONS)


PRIOR_SDS = (2.0, 0.7, 0.4, 0.4, 0.25)
"""For each field of `Parameters`. Wider priors fit large tables a little better."""


def prior_mean(n_features: int) -> Parameters:
    """Return the initial warp, scaled so that typical rows are about one length scale apart."""
    overall = np.array([-np.log(n_features) / 2, -np.log(n_features) - 1, 0.0, -0.5, -2.0])
    shapes = (n_features,), (2, n_features), (n_features, PIECES), (n_features, PROJECTIONS)
    return Parameters(overall, *map(np.zeros, shapes))


def average(runs: Sequence[Parameters]) -> Parameters:
    """Return the mean of several runs. Projections are first rotated to agree with the first's."""
    aligned = []
    for run in runs:
        rotation = orthogonal_procrustes(run.projections, runs[0].projections)[0]
        aligned.append(run._replace(projections=run.projections @ rotation))
    return Parameters(*(np.mean(field, axis=0) for field in zip(*aligned, strict=True)))


def to_kernel(initial: Warp, parameters: Parameters) -> Kernel:
    """Move the length scales into the warp, so that Euclidean distance picks the neighbors."""
    covariance, _ = _covariance(parameters)
    share = covariance.matern_share
    matern = covariance.matern_scales
    laplace = covariance.laplace_scales
    n_features = len(initial.knots)
    stretch = np.sqrt(share * matern**2 + _LAPLACE_EMPHASIS * (1 - share) * laplace**2)
    rises = _rises(initial, parameters) * stretch[:n_features, None]
    projections = parameters.projections * (matern / stretch)[:n_features, None]
    warp = Warp(initial.knots, rises, projections * stretch[n_features:])
    return Kernel(warp, Covariance(matern / stretch, laplace / stretch, share, covariance.nugget))


def untrained_kernel(initial: Warp) -> Kernel:
    return to_kernel(initial, prior_mean(len(initial.knots)))


class KernelObjective:
    """The loss of batches of some rows, as a function of the parameters."""

    def __init__(self, initial: Warp, features: np.ndarray, loss: LeaveOneOutLoss) -> None:
        self._initial = initial
        self._loss = loss
        # Each value's position along its spline, in pieces from the first knot.
        self._positions = np.empty(features.T.shape, np.float32)
        for j, knots in enumerate(initial.knots):
            count = 1 + np.count_nonzero(np.diff(knots))
            self._positions[j] = np.interp(features[:, j], knots[:count], np.arange(count))

    def gradient(self, parameters: Parameters, rows: np.ndarray, batch: Minibatch) -> Parameters:
        n_features = len(self._positions)
        rises = _rises(self._initial, parameters)
        matern, laplace = _scales(parameters)
        # The share of each piece that lies below each value: (features, pieces, rows).
        ramps = self._positions.take(rows, axis=1)[:, None] - _PIECE_STARTS
        ramps = np.minimum(np.maximum(ramps, 0, out=ramps), 1, out=ramps)
        warped = (rises.astype(np.float32)[:, None] @ ramps)[:, 0]
        warped -= warped.mean(axis=1, keepdims=True)
        scaled = warped * matern[:, None]
        points = np.vstack([warped, parameters.projections.T @ scaled], dtype=np.float32)
        by_points = self._loss.gradient(points, *_covariance(parameters), batch)

        # The chain rule, from the points back through the steps above.
        by_projected = by_points.matern[n_features:]
        by_scaled = by_points.matern[:n_features] + parameters.projections @ by_projected
        by_warped = np.stack(
            [by_scaled * matern[:, None], by_points.laplace[:n_features] * laplace[:, None]]
        )
        by_scales = (by_warped * warped).sum(axis=2)
        by_rises = (ramps @ by_warped.sum(axis=0, dtype=np.float32)[:, :, None])[:, :, 0]
        return Parameters(
            overall=np.concatenate([by_scales.sum(axis=1), by_points.variances]),
            feature_scales=by_scales.sum(axis=0),
            term_scales=by_scales,
            slopes=(by_rises * rises) @ _SMOOTHER,
            projections=scaled @ by_projected.T,
        )


def _correlation_root() -> np.ndarray:
    """Return the root of a correlation between pieces, which makes adjacent slopes alike."""
    pieces = np.arange(PIECES)
    sizes, axes = np.linalg.eigh(np.exp(-4 * np.abs(pieces[:, None] - pieces) / PIECES))
    return (axes * np.sqrt(sizes)) @ axes.T


_SMOOTHER = _correlation_root()


def _rises(initial: Warp, parameters: Parameters) -> np.ndarray:
    return initial.rises * np.exp(parameters.slopes @ _SMOOTHER)


def _scales(parameters: Parameters) -> np.ndarray:
    return np.exp(parameters.overall[:2, None] + parameters.feature_scales + parameters.term_scales)


def _covariance(parameters: Parameters) -> tuple[Covariance, float]:
    """Return the covariance of the warped features and their projections, and its variance."""
    matern, laplace, nugget = np.exp(parameters.overall[2:]).tolist()
    variance = matern + laplace
    # The projections enter the Matérn term alone.
    of_projections = np.repeat([[1.0], [0.0]], parameters.projections.shape[1], axis=1)
    scales = np.hstack([_scales(parameters), of_projections])
    return Covariance(scales[0], scales[1], matern / variance, nugget / variance), variance
