"""How large the errors of one output are at each query, up to a common factor."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kstarnn._uncertainty.residuals.drift import Drift
from kstarnn._uncertainty.residuals.scale import Columns, Scale, fit_scale, typical_size

SIGNALS = ("distance", "nearest", "spread")
"""What errors should grow with, in the order of `Clues.for_scale`."""

FIRST_FEATURE = 2
"""Among the covariates, the features come after the prediction and the spread."""

ROUNDING = 1e-13
"""A weighted mean of equal targets misses them by up to this share of their size."""

# Among more columns than this, no single one is likely to explain the noise.
_MOST_FEATURES = 128
# A query is remote once its neighbours are farther than those of this share of training rows.
_FAMILIAR = 0.99


class Clues(NamedTuple):
    """What is known of each query before its target is."""

    predictions: np.ndarray
    distances: np.ndarray  # The mean, to its neighbours.
    nearest: np.ndarray
    spreads: np.ndarray  # Of their targets.
    features: np.ndarray  # (queries, features), with no columns if there are none.

    def for_scale(self) -> tuple[Columns, Columns]:
        signals = [self.distances, self.nearest, self.spreads]
        return signals, [self.predictions, self.spreads, *self.features.T]


@dataclass(frozen=True)
class Widths:
    """The relative width of each query's interval.

    Held-out errors say nothing of places far from the data. There the width grows with the
    distance, in steps of the spread of the targets.
    """

    scale: Scale
    familiar_distance: float
    target_spread: float
    drift: Drift = field(default_factory=Drift)

    def __call__(self, clues: Clues) -> np.ndarray:
        widths = self._widen(self.scale(*clues.for_scale()), clues.distances)
        return widths * self.drift(clues.features)

    def _widen(self, scales: np.ndarray, distances: np.ndarray) -> np.ndarray:
        remote = np.flatnonzero(distances > self.familiar_distance)
        if not len(remote):
            return scales
        excess = np.ones(len(remote))  # If every training row has copies, distance has no unit.
        if self.familiar_distance:
            with np.errstate(over="ignore"):
                excess = np.minimum(distances[remote] / self.familiar_distance - 1, 1e100)
        scales[remote] += np.maximum(scales[remote], self.target_spread) * np.log1p(excess**2) / 2
        return scales


def fit_widths(clues: Clues, truth: np.ndarray, masses: np.ndarray) -> tuple[Widths, np.ndarray]:
    """Learn the widths from held-out rows. Return each row's too, as if it were new."""
    errors = errors_of(clues.predictions, truth)
    scale, left_out = fit_scale(errors, *clues.for_scale(), FIRST_FEATURE, masses)
    if not len(truth):
        return Widths(scale, float(np.finfo(np.float64).max), 0.0), left_out
    familiar = float(np.quantile(clues.distances, _FAMILIAR, method="higher"))
    widths = Widths(scale, familiar, typical_size(np.abs(truth - np.median(truth))))
    return widths, widths._widen(left_out, clues.distances)


def usable_features(points: Any, count: int) -> np.ndarray:
    """Return `count` points as `Clues.features`: with no columns unless they are few."""
    if points is None or points.shape[1] > _MOST_FEATURES:
        return np.empty((count, 0))
    return points if isinstance(points, np.ndarray) else points.toarray()


def errors_of(predictions: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the absolute errors, with those that are mere rounding as zero."""
    errors = np.abs(truth - predictions)
    return np.where(errors > ROUNDING * np.abs(predictions), errors, 0.0)
