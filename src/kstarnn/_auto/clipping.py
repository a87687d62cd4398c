"""Keeping predictions to values that the targets can take.

A number stays within a quarter of the targets' range beyond that range. It keeps their sign, and
any floor or cap that many rows share. A class that has rows keeps a small probability.

Several outputs may be tied by a linear equation that every training row obeys, as shares that sum
to 1 are. Predictions then obey it too. Otherwise no weights on the rows could reproduce them.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kstarnn._auto.families import dense
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.residuals.limits import observed_limits

EXTRAPOLATION = 0.25
LEAST_PROBABILITY = 1e-6
# A target that is never 0 is not predicted as 0, but at least as this share of its least size.
_LEAST_SIZE = 1e-6


class AffineHull(NamedTuple):
    """The smallest plane that holds the training targets."""

    center: np.ndarray
    scale: np.ndarray
    normals: np.ndarray  # (columns, equations), orthonormal after scaling.

    @classmethod
    def of(cls, targets: np.ndarray) -> "AffineHull":
        center = (targets / len(targets)).sum(axis=0)
        scale = np.abs(targets - center).max(axis=0)
        scale[np.ptp(targets, axis=0) == 0] = 1.0
        triangle = np.linalg.qr((targets - center) / scale, mode="r")
        _, sizes, axes = np.linalg.svd(triangle)
        return cls(center, scale, axes[np.count_nonzero(sizes > 1e-7 * sizes[0]) :].T)

    def project(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Move onto the plane, and then toward its center as far as the bounds require."""
        offsets = (values - self.center) / self.scale
        offsets = (offsets - offsets @ self.normals @ self.normals.T) * self.scale
        room = (self.center + offsets).clip(low, high) - self.center
        moves = np.abs(offsets) > 1e-12 * (self.scale + np.abs(self.center))
        shares = np.divide(room, offsets, out=np.ones_like(room), where=moves).clip(0, 1)
        return (self.center + shares.min(axis=1, keepdims=True) * offsets).clip(low, high)


@dataclass(frozen=True)
class Clipping:
    low: np.ndarray  # For each target column.
    high: np.ndarray
    class_starts: np.ndarray | None  # A classifier's first column of each output, and the end.
    hull: AffineHull | None

    @classmethod
    def of(cls, training: TrainingSet) -> "Clipping":
        targets = training.targets[training.usable]
        if isinstance(training.coding, ClassCoding):
            class_starts = training.coding.starts
            high = (targets.sum(axis=0) > 0).astype(float)
            low = LEAST_PROBABILITY * high
            n_outputs = len(class_starts) - 1
            n_expected = n_outputs  # The probabilities of each output sum to 1.
        else:
            class_starts = None
            low, high = np.transpose([_bounds(values) for values in targets.T])
            n_outputs = len(low)
            n_expected = 0
        hull = AffineHull.of(dense(targets)) if n_outputs > 1 else None
        is_tied = hull is not None and hull.normals.shape[1] > n_expected
        return cls(low, high, class_starts, hull if is_tied else None)

    def __call__(self, estimates: np.ndarray, possible: np.ndarray | None = None) -> np.ndarray:
        """`possible` says which classes each query may be given, if that is not all."""
        clipped = estimates.clip(self.low, self.high)
        if self.class_starts is not None:
            if possible is not None:
                clipped *= possible
            for start, stop in pairwise(self.class_starts):
                clipped[:, start:stop] /= clipped[:, start:stop].sum(axis=1, keepdims=True)
        return clipped if self.hull is None else self.hull.project(clipped, self.low, self.high)


def _bounds(values: np.ndarray) -> tuple[float, float]:
    least = float(values.min())
    greatest = float(values.max())
    margin = EXTRAPOLATION * greatest - EXTRAPOLATION * least
    floor, cap = observed_limits(values)
    low = max(least - margin, floor, _LEAST_SIZE * least if least > 0 else -np.inf)
    high = min(greatest + margin, cap, _LEAST_SIZE * greatest if greatest < 0 else np.inf)
    return low, high
