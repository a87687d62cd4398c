"""The free parameters of a metric and its covariance, with a prior centered on the plain metric."""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.kriging.covariance import Covariance
from kstarnn._auto.metric.loss import Loss, Minibatch
from kstarnn._auto.metric.warp import PIECES, Warp

MIXTURES = 4
# Along one axis the rough term falls off sooner than the smooth one, so it counts for more in
# the distance that picks neighbours.
_ROUGH_EMPHASIS = 4.0


class Parameters(NamedTuple):
    """All are logarithms but the mixtures."""

    overall: np.ndarray  # Smooth scale, rough scale; smooth, rough and noise variance.
    scales: np.ndarray  # (features,), shared by both terms
    departures: np.ndarray  # (2, features): each term's own departure from `scales`
    bends: np.ndarray  # (features, pieces): the warp's slopes, before smoothing
    mixtures: np.ndarray  # (features, mixtures)


PRIOR_WIDTHS = (2.0, 0.7, 0.4, 0.4, 0.25)
"""The prior's standard deviation for each field. Wider fits large tables a little better."""


def _smoother() -> np.ndarray:
    """Return the root of a correlation between pieces, which makes adjacent ones bend together."""
    at = np.arange(PIECES)
    sizes, axes = np.linalg.eigh(np.exp(-4 * np.abs(at[:, None] - at) / PIECES))
    return (axes * np.sqrt(sizes)) @ axes.T


class Family:
    """The metrics that can be reached from one plain metric, and the rows that judge them."""

    def __init__(self, plain: Warp, features: np.ndarray) -> None:
        self.plain, self.smoother = plain, _smoother()
        pieces = np.arange(PIECES + 1)
        self.places = np.empty(features.T.shape, np.float32)  # In pieces from the first knot.
        for j, knots in enumerate(plain.knots):
            count = 1 + np.count_nonzero(np.diff(knots))
            self.places[j] = np.interp(features[:, j], knots[:count], pieces[:count])

    def prior(self) -> Parameters:
        """Return the plain metric, scaled so that typical rows are about one unit apart."""
        width = len(self.places)
        overall = np.array([-np.log(width) / 2, -np.log(width) - 1, 0.0, -0.5, -2.0])
        shapes = ((width,), (2, width), (width, PIECES), (width, MIXTURES))
        return Parameters(overall, *(np.zeros(shape) for shape in shapes))

    def gradient(
        self, at: Parameters, chosen: np.ndarray, batch: Minibatch, loss: Loss
    ) -> Parameters:
        """Differentiate the loss of the rows `chosen`."""
        width, rises, (smooth, rough) = len(self.places), self._rises(at), _scales(at)
        ramps = self.places.take(chosen, axis=1)[:, None] - _STARTS
        ramps = np.minimum(np.maximum(ramps, 0, out=ramps), 1, out=ramps)
        warped = (rises.astype(np.float32)[:, None] @ ramps)[:, 0]

        warped -= warped.mean(axis=1, keepdims=True)
        scaled = warped * smooth[:, None]
        points = np.vstack([warped, at.mixtures.T @ scaled], dtype=np.float32)
        found = loss.gradient(points, *_covariance(at), batch)

        by_scaled = found.smooth[:width] + at.mixtures @ found.smooth[width:]
        by_warped = np.stack([by_scaled * smooth[:, None], found.rough[:width] * rough[:, None]])
        by_scales = (by_warped * warped).sum(axis=2)
        by_rises = (ramps @ by_warped.sum(axis=0, dtype=np.float32)[:, :, None])[:, :, 0]
        return Parameters(
            np.concatenate([by_scales.sum(axis=1), found.variances]),
            by_scales.sum(axis=0),
            by_scales,
            (by_rises * rises) @ self.smoother,
            scaled @ found.smooth[width:].T,
        )

    def realize(self, at: Parameters) -> tuple[Warp, Covariance]:
        """Return the metric that picks neighbours, and the covariance in its coordinates."""
        own, _ = _covariance(at)
        share, width = own.smooth_share, len(self.places)
        smooth, rough = own.smooth_scales, own.rough_scales
        stretch = np.sqrt(share * smooth**2 + _ROUGH_EMPHASIS * (1 - share) * rough**2)
        mixtures = at.mixtures * (smooth / stretch)[:width, None] * stretch[width:]
        metric = Warp(self.plain.knots, self._rises(at) * stretch[:width, None], mixtures)
        return metric, Covariance(smooth / stretch, rough / stretch, share, own.noise)

    def _rises(self, at: Parameters) -> np.ndarray:
        return self.plain.rises * np.exp(at.bends @ self.smoother)


_STARTS = np.arange(PIECES, dtype=np.float32)[:, None]


def _scales(at: Parameters) -> np.ndarray:
    return np.exp(at.overall[:2, None] + at.scales + at.departures)


def _covariance(at: Parameters) -> tuple[Covariance, float]:
    """Return the covariance of the warped features and their mixtures, and its variance."""
    smooth, rough, noise = np.exp(at.overall[2:]).tolist()
    extra = np.repeat([[1.0], [0.0]], at.mixtures.shape[1], axis=1)
    variance = smooth + rough
    scales = np.hstack([_scales(at), extra])
    return Covariance(scales[0], scales[1], smooth / variance, noise / variance), variance
