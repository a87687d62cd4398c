"""How alike the labels of two points are expected to be, given where the points lie."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kstarnn._runtime.compiled import kernel

LEAST_NOISE = 2e-5
"""Added to every label's noise. It outweighs float32 rounding, so a covariance stays positive."""


class Parts(NamedTuple):
    """The terms of a covariance between all pairs of some points."""

    decay: np.ndarray  # exp(-r), which is minus the smooth term's derivative in r^2 / 2
    smooth: np.ndarray
    rough: np.ndarray


@dataclass(frozen=True)
class Covariance:
    """The sum of a smooth and a rough term, each with its own scale for every coordinate.

    The smooth term is Matern 3/2 in the Euclidean distance r: ``(1 + r) * exp(-r)``. The rough
    one is ``exp(-city block distance)``. It suits steps along an axis, as trees do, and at
    small scales it tends to a sum of one function of each coordinate.
    """

    smooth_scales: np.ndarray
    rough_scales: np.ndarray
    smooth_share: float  # The rough term has the rest of a variance of 1.
    noise: float  # The variance of a label of weight 1 about the surface.

    def label_noise(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance of labels with these row weights. Weight 2 is two copies."""
        return self.noise / weights.clip(1e-12) + LEAST_NOISE

    def parts(self, points: np.ndarray) -> Parts:
        """Evaluate both terms within each set of `points`: (sets, coordinates, points).

        The work is in float32, so each set should lie about the origin.
        """
        sets, _, size = points.shape
        smooth, rough = np.zeros((2, sets, size, size), np.float32)
        scales = self.smooth_scales.astype(np.float32), self.rough_scales.astype(np.float32)
        _distances(np.ascontiguousarray(points, np.float32), *scales, smooth, rough)
        decay = np.exp(-np.sqrt(smooth, out=smooth))
        decay *= self.smooth_share
        smooth += 1
        smooth *= decay
        np.exp(rough, out=rough)
        rough *= 1 - self.smooth_share
        return Parts(decay, smooth, rough)


@kernel
def _distances(
    points: np.ndarray,
    smooth_scales: np.ndarray,
    rough_scales: np.ndarray,
    squares: np.ndarray,
    minus_sums: np.ndarray,
) -> None:
    for one in range(points.shape[0]):
        for i in range(points.shape[2]):
            for axis in range(points.shape[1]):
                own, smooth, rough = points[one, axis, i], smooth_scales[axis], rough_scales[axis]
                for j in range(points.shape[2]):
                    gap = points[one, axis, j] - own
                    squares[one, i, j] += (gap * smooth) * (gap * smooth)
                    minus_sums[one, i, j] -= abs(gap) * rough
