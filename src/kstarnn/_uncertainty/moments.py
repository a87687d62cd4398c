"""The mean and the standard deviation of each query's neighbouring targets, in one pass.

With weights w that add up to 1, and any fixed centre c,

    mean = sum w y,    variance = sum w (y - c)^2 - (mean - c)^2.

Both need only weighted sums of values that are known before the query is. So the values can be
pooled over duplicate rows, which deviations from each query's own mean could not be.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

# The variance is a difference of two sums. Below this fraction of them, it is a rounding error.
_RESOLUTION = 1e-14
_MEDIAN_SAMPLE_SIZE = 4096  # The centre need only be near the median, so a sample will do.


@dataclass(frozen=True)
class Moments:
    """The values to sum: the targets y, and then ((y - center) / unit)^2, which cannot overflow."""

    values: np.ndarray  # (rows, 2 * outputs)
    centers: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, targets: np.ndarray, weights: np.ndarray | None) -> Self:
        usable = slice(None) if weights is None or weights.all() else weights > 0
        usable_targets = targets[usable]
        n_outputs = targets.shape[1]
        sample = usable_targets[:: 1 + len(usable_targets) // _MEDIAN_SAMPLE_SIZE]
        centers = np.quantile(sample, 0.5, axis=0, method="lower")
        offsets = usable_targets - centers
        units = np.maximum(offsets.max(axis=0), -offsets.min(axis=0))
        units[units == 0] = 1.0
        offsets /= units
        values = np.zeros((len(targets), 2 * n_outputs))
        values[:, :n_outputs] = targets
        values[usable, n_outputs:] = np.square(offsets, out=offsets)
        return cls(values, centers, units)

    def means(self, sums: np.ndarray) -> np.ndarray:
        """Return the weighted means of the targets, given the weighted sums of `values`."""
        return sums[:, : len(self.units)]

    def standard_deviations(self, sums: np.ndarray) -> np.ndarray:
        """Return the weighted standard deviations. The sums must have non-negative weights."""
        offsets = (self.means(sums) - self.centers) / self.units
        squares = sums[:, len(self.units) :]
        rounding = _RESOLUTION * (squares + np.abs(offsets * (self.centers / self.units)))
        return self.units * np.sqrt(np.maximum(squares - offsets**2 - rounding, 0))
