"""The covariance of the targets at two points z and z' whose difference is d:

    k(z, z') = share * (1 + r) exp(-r) + (1 - share) * exp(-sum of b_j |d_j|),   r = ||a * d||.

The first term is Matérn 3/2, which suits smooth surfaces. The second is Laplace, which suits steps
along an axis, as trees do. Each has its own inverse length scale, a_j or b_j, for each coordinate.
A target of weight w also has the noise variance nugget / w.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kstarnn._auto.local.warp import Warp
from kstarnn._runtime.compiled import kernel

JITTER = 2e-5
"""Added to every noise variance. It outweighs float32 rounding, so a matrix stays positive."""


class CovarianceTerms(NamedTuple):
    """Matrices over all pairs of some points. Each includes its share."""

    matern: np.ndarray
    laplace: np.ndarray
    matern_decay: np.ndarray  # exp(-r), which is minus the Matérn term's derivative in r^2 / 2.


@dataclass(frozen=True)
class Covariance:
    matern_scales: np.ndarray  # a
    laplace_scales: np.ndarray  # b
    matern_share: float
    nugget: float

    def noise_variances(self, weights: np.ndarray) -> np.ndarray:
        return self.nugget / weights.clip(1e-12) + JITTER

    def terms(self, points: np.ndarray) -> CovarianceTerms:
        """Evaluate both terms among `points`, of shape (coordinates, points).

        The work is in float32, so the points should lie about the origin.
        """
        size = points.shape[1]
        matern, laplace = np.zeros((2, size, size), np.float32)
        scales = self.matern_scales.astype(np.float32), self.laplace_scales.astype(np.float32)
        _add_distances(np.ascontiguousarray(points, np.float32), *scales, matern, laplace)
        decay = np.exp(-np.sqrt(matern, out=matern))
        decay *= self.matern_share
        matern += 1
        matern *= decay
        np.exp(laplace, out=laplace)
        laplace *= 1 - self.matern_share
        return CovarianceTerms(matern, laplace, decay)


@dataclass(frozen=True)
class Kernel:
    """A learned kernel: a warp from features to points, and the covariance between points."""

    warp: Warp
    covariance: Covariance
    distance_unit: float = 1.0  # A typical distance to a neighbor. Distances are given in it.


@kernel
def _add_distances(
    points: np.ndarray,
    matern_scales: np.ndarray,
    laplace_scales: np.ndarray,
    squared_euclidean: np.ndarray,
    minus_city_block: np.ndarray,
) -> None:
    for i in range(points.shape[1]):
        for axis in range(points.shape[0]):
            origin = points[axis, i]
            a = matern_scales[axis]
            b = laplace_scales[axis]
            for j in range(points.shape[1]):
                gap = points[axis, j] - origin
                squared_euclidean[i, j] += (gap * a) * (gap * a)
                minus_city_block[i, j] -= abs(gap) * b
