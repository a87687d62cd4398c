"""Values whose weighted sums give both a prediction and the spread of the targets behind it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

_RESOLUTION = 1e-14  # Of a variance that is a difference of two sums, as a share of them.


@dataclass(frozen=True)
class Moments:
    """The targets, and then their squares about a centre, in a unit that cannot overflow.

    Sums alone can be pooled over copies of a point, which deviations from each query's own
    mean cannot.
    """

    values: np.ndarray  # (rows, 2 * outputs)
    centers: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, targets: np.ndarray, weights: np.ndarray | None) -> Self:
        usable = slice(None) if weights is None or weights.all() else weights > 0
        counted, width = targets[usable], targets.shape[1]
        centers = np.quantile(counted[:: 1 + len(counted) // 4096], 0.5, axis=0, method="lower")
        offsets = counted - centers
        units = np.maximum(offsets.max(axis=0), -offsets.min(axis=0))
        units[units == 0] = 1.0
        offsets /= units
        values = np.zeros((len(targets), 2 * width))
        values[:, :width], values[usable, width:] = targets, np.square(offsets, out=offsets)
        return cls(values, centers, units)

    def means(self, sums: np.ndarray) -> np.ndarray:
        return sums[:, : len(self.units)]

    def spreads(self, sums: np.ndarray) -> np.ndarray:
        """Return standard deviations, from sums under weights that are not negative."""
        offsets, squares = (
            (self.means(sums) - self.centers) / self.units,
            sums[:, len(self.units) :],
        )
        rounding = _RESOLUTION * (squares + np.abs(offsets * (self.centers / self.units)))
        return self.units * np.sqrt(np.maximum(squares - offsets**2 - rounding, 0))
