"""The scale model, which makes an interval wide where large errors are expected.

Within the training data, the scale is that of the additive model in `log_scale`, s(x). Held-out
residuals say nothing about places far from the data, so there the scale grows with d, the query's
mean distance to its neighbours:

    scale(x) = [s(x) + max(s(x), spread) * log(1 + max(0, d / D - 1)^2) / 2] * drift(x).

Here D is the 99th percentile of d among training rows, and `spread` is the typical deviation of a
target from the median. Only ratios of scales matter, since calibration sets their common factor.
Under a log link, s(x) includes the variance function of `exposure`.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kstarnn._uncertainty.residuals.drift import Drift
from kstarnn._uncertainty.residuals.exposure import VarianceFunction
from kstarnn._uncertainty.residuals.log_scale import (
    Columns,
    LogScaleGAM,
    fit_log_scale,
    typical_size,
)

FIRST_FEATURE = 2
"""The position of the first feature in `Covariates.for_splines`."""

ROUNDING = 1e-13
"""The relative error with which a weighted mean of equal targets may miss their value."""

# Among more features than this, no single one is likely to explain the noise.
_MAX_FEATURES = 128
# The quantile that gives D. A lower one would widen the intervals of ordinary queries.
_EXTRAPOLATION_QUANTILE = 0.99


class Covariates(NamedTuple):
    """What is known about each query before its target is, for one output."""

    centers: np.ndarray  # The predictions, clipped to the target's limits.
    mean_distances: np.ndarray  # To the neighbours.
    nearest_distances: np.ndarray
    neighbor_stds: np.ndarray  # The standard deviation of the neighbours' targets.
    features: np.ndarray  # (queries, features), possibly with no columns.
    exposures: np.ndarray | None = None  # Only under a log link.

    def without_features(self) -> "Covariates":
        """Return the same covariates without the features, and with every distance set to zero."""
        zeros = np.zeros(len(self.centers))
        no_features = self.features[:, :0]
        return self._replace(mean_distances=zeros, nearest_distances=zeros, features=no_features)

    def monotone(self) -> Columns:
        """Return the covariates that errors can only grow with."""
        return [self.mean_distances, self.nearest_distances, self.neighbor_stds]

    def for_splines(self) -> Columns:
        """Return the covariates along which errors may vary in any way."""
        return [self.centers, self.neighbor_stds, *self.features.T]


@dataclass(frozen=True)
class ScaleModel:
    """Gives the scale of one output's residual at each query."""

    gam: LogScaleGAM
    extrapolation_distance: float  # D in the equation above.
    target_spread: float
    drift: Drift = field(default_factory=Drift)
    variance_function: VarianceFunction | None = None

    def __call__(self, covariates: Covariates) -> np.ndarray:
        scales = self.gam(covariates.monotone(), covariates.for_splines())
        scales *= _deviations(self.variance_function, covariates)
        scales = self.widen_far_from_data(scales, covariates.mean_distances)
        return scales * self.drift(covariates.features)

    def widen_far_from_data(self, scales: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Add the term for extrapolation to `scales`, in place, and return them."""
        far = np.flatnonzero(distances > self.extrapolation_distance)
        if not len(far):
            return scales
        if self.extrapolation_distance:
            with np.errstate(over="ignore"):
                excess = np.minimum(distances[far] / self.extrapolation_distance - 1, 1e100)
        else:
            # Every training row has duplicates, so there is no distance to compare with.
            excess = np.ones(len(far))
        scales[far] += np.maximum(scales[far], self.target_spread) * np.log1p(excess**2) / 2
        return scales


def fit_scale_model(
    covariates: Covariates,
    targets: np.ndarray,
    weights: np.ndarray,
    variance_power: int | None = None,
    ignores_features: bool = False,
) -> tuple[ScaleModel, np.ndarray]:
    """Fit the model to held-out rows. Return it with each row's leave-one-out scale.

    With `ignores_features`, s(x) depends only on the prediction and on the standard deviation of
    the neighbours' targets. That suits a forecast, whose held-out errors are autocorrelated. Any
    feature or distance that changes with time would fit them spuriously.
    """
    errors = absolute_errors(covariates.centers, targets)
    variance_function = None
    if variance_power is not None:
        assert covariates.exposures is not None
        variance_function = VarianceFunction.fit(
            variance_power, covariates.centers, covariates.exposures, errors
        )
    deviations = _deviations(variance_function, covariates)
    used = covariates.without_features() if ignores_features else covariates
    gam, leave_one_out = fit_log_scale(
        errors / deviations, used.monotone(), used.for_splines(), FIRST_FEATURE, weights
    )
    if not len(targets):
        return ScaleModel(gam, float(np.finfo(np.float64).max), 0.0), leave_one_out
    distances = covariates.mean_distances
    threshold = float(np.quantile(distances, _EXTRAPOLATION_QUANTILE, method="higher"))
    spread = typical_size(np.abs(targets - np.median(targets)))
    if variance_function is not None:
        # Most counts may equal their median, and the others be huge rates over short exposures.
        spread = min(spread, variance_function.typical_mean)
    model = ScaleModel(gam, threshold, spread, variance_function=variance_function)
    return model, model.widen_far_from_data(leave_one_out * deviations, distances)


def _deviations(function: VarianceFunction | None, covariates: Covariates) -> np.ndarray | float:
    if function is None or covariates.exposures is None:
        return 1.0
    return function.deviations(covariates.centers, covariates.exposures)


def usable_features(points: Any, count: int) -> np.ndarray:
    """Return `count` points as a dense array, with no columns if they have none or too many."""
    if points is None or points.shape[1] > _MAX_FEATURES:
        return np.empty((count, 0))
    return points if isinstance(points, np.ndarray) else points.toarray()


def absolute_errors(predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the absolute residuals, counting those that are only rounding errors as zero."""
    errors = np.abs(targets - predictions)
    return np.where(errors > ROUNDING * np.abs(predictions), errors, 0.0)
