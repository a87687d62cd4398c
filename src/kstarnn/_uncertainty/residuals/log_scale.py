"""A generalised additive model (GAM) for the scale of the residuals, with a log link.

    eta = intercept + sum_j a_j * log(1 + m_j / floor_j) + sum_k f_k(x_k),    a_j >= 0
    scale = unit * exp(eta + g(eta))

The m_j are *monotone covariates*: sizes that errors can only grow with, such as the distance to
the neighbours or the standard deviation of their targets. The f_k are linear splines of other
covariates, such as a feature or the prediction itself, since noise may vary in a direction that
the neighbourhoods do not resolve. They are chosen by forward selection. The last spline, g,
corrects the link where the terms do not simply add.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from kstarnn._uncertainty.residuals.regression import LogScaleRegression

Columns = Sequence[np.ndarray]

# These fractions of the typical size are added before taking logarithms. They keep zeros finite,
# at the price of not telling very small values apart.
_ERROR_FLOOR = 0.02
_COVARIATE_FLOOR = 0.03
# Each penalty is worth about this many rows. Larger ones pull the scale toward a constant.
_EXPONENT_PENALTY = 6.0
_SPLINE_PENALTY = 16.0
# More splines or segments would follow finer patterns, and more noise.
_MAX_SPLINES = 4
_MAX_SEGMENTS = 6
# The chance of adding a spline when no covariate matters (with Bonferroni's correction).
_SIGNIFICANCE = 0.2
# A leave-one-out prediction still depends a little on the row's target: among duplicate rows it
# depends on nothing else. A fine spline could read the target from it. So along anything that is
# computed from targets, segments are at least this long, in typical errors or in the log scale.
_MIN_SEGMENT_LENGTH = 0.5
_MAX_LOG_SCALE = 30.0  # Keeps the exponential finite and positive.


class PowerTerm(NamedTuple):
    """The factor (1 + value / floor) ** exponent, for values clipped to their held-out range.

    The lower clip matters for a query that equals a training row. Its distance of 0 is far below
    any held-out row's, and extrapolating to it would shrink the interval below the noise.
    """

    floor: float
    ceiling: float
    exponent: float
    lowest: float = 0.0

    def log_base(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.fmax(np.fmin(values, self.ceiling), self.lowest) / self.floor + 1)


class LinearSpline(NamedTuple):
    """A piecewise-linear function, which is constant beyond its outer knots."""

    knots: np.ndarray
    heights: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.knots, self.heights)


@dataclass(frozen=True)
class LogScaleGAM:
    """The fitted model. Calling it gives the scale itself, not its logarithm."""

    unit: float
    intercept: float
    powers: list[PowerTerm]  # One for each monotone covariate.
    splines: dict[int, LinearSpline]  # By the position of their covariate.
    correction: LinearSpline

    def __call__(self, monotone: Columns, covariates: Columns) -> np.ndarray:
        eta = np.full(len(monotone[0]), self.intercept)
        for power, values in zip(self.powers, monotone, strict=True):
            if power.exponent:
                eta += power.exponent * power.log_base(values)
        for column, spline in self.splines.items():
            eta += spline(covariates[column])
        return _to_scale(eta + self.correction(eta), self.unit)


def fit_log_scale(
    errors: np.ndarray,
    monotone: Columns,
    covariates: Columns,
    n_from_targets: int,
    weights: np.ndarray,
) -> tuple[LogScaleGAM, np.ndarray]:
    """Fit the model to absolute residuals. Return it with each row's leave-one-out scale.

    The first `n_from_targets` covariates are computed from other rows' targets, in their units.
    """
    if not errors.any():
        powers = [PowerTerm(1.0, 1.0, 0.0)] * len(monotone)
        no_correction = LinearSpline(np.zeros(1), np.zeros(1))
        return LogScaleGAM(1.0, 0.0, powers, {}, no_correction), np.ones(len(errors))

    unit = typical_size(errors)
    regression = LogScaleRegression(np.log(errors / unit + _ERROR_FLOOR), weights)
    powers = []
    for values in monotone:
        floor = _COVARIATE_FLOOR * typical_size(values)
        power = PowerTerm(floor, float(values.max()), 0.0, float(values.min()))
        basis = power.log_base(values)[:, None]
        regression.add_term(basis, _EXPONENT_PENALTY * np.eye(1), nonnegative=True)
        powers.append(power)
    regression.solve()

    knots = [
        _choose_knots(values, _MIN_SEGMENT_LENGTH * unit if column < n_from_targets else 0)
        for column, values in enumerate(covariates)
    ]
    selected = _select_splines(regression, covariates, knots)

    intercept, *terms = regression.coefficients_by_term()
    powers = [power._replace(exponent=terms.pop(0).item()) for power in powers]
    splines = {
        column: LinearSpline(knots[column], heights)
        for column, heights in zip(selected, terms, strict=True)
    }
    correction, leave_one_out = _fit_correction(regression)
    model = LogScaleGAM(unit, intercept.item(), powers, splines, correction)
    return model, _to_scale(leave_one_out, unit)


def typical_size(sizes: np.ndarray) -> float:
    """Return a positive size that neither zeros nor outliers move: as a rule, the median."""
    positive = sizes[sizes > 0]
    if not len(positive):
        return 1.0
    # The upper decile takes over where most of the sizes are only rounding errors.
    median, upper_decile = np.quantile(positive, [0.5, 0.9], method="higher")
    return float(max(median, upper_decile / 10, np.finfo(np.float64).tiny * 1e20))


def _to_scale(log_scales: np.ndarray, unit: float) -> np.ndarray:
    return unit * np.exp(np.minimum(np.maximum(log_scales, -_MAX_LOG_SCALE), _MAX_LOG_SCALE))


def _choose_knots(values: np.ndarray, min_spacing: float) -> np.ndarray:
    """Return quantiles of the values that lie more than `min_spacing` apart."""
    n_segments = int(np.clip(len(values) ** (1 / 3) / 1.5, 2, _MAX_SEGMENTS))
    ranks = np.linspace(0, len(values) - 1, n_segments + 1).round().astype(int)
    quantiles = np.sort(values)[ranks].tolist()
    knots = quantiles[:1]
    for quantile in quantiles:
        if quantile - knots[-1] > min_spacing:
            knots.append(quantile)
    return np.array(knots)


def _add_spline(regression: LogScaleRegression, values: np.ndarray, knots: np.ndarray) -> None:
    """Add a spline, with a penalty on the differences of neighbouring heights, and refit."""
    identity = np.eye(len(knots))
    basis = np.column_stack([np.interp(values, knots, heights) for heights in identity])
    differences = np.diff(identity)
    # The small ridge penalty keeps the spline's level from being confounded with the intercept.
    regression.add_term(basis, _SPLINE_PENALTY * differences @ differences.T + 0.01 * identity)
    regression.solve()


def _select_splines(
    regression: LogScaleRegression, covariates: Columns, knots: Columns
) -> list[int]:
    """Add a spline for the most significant covariate, until none is significant.

    Return the positions of the selected covariates, in the order of adding.
    """
    candidates = {
        column: _nearest_knots(covariates[column], column_knots)
        for column, column_knots in enumerate(knots)
        if len(column_knots) > 1
    }
    selected: list[int] = []
    while candidates and len(selected) < _MAX_SPLINES:
        gradients = regression.derivatives()[0]
        p_values = {
            column: _score_test(gradients, regression.weights, bins)
            for column, bins in candidates.items()
        }
        best = min(p_values, key=p_values.__getitem__)
        if not p_values[best] < _SIGNIFICANCE / len(candidates):
            break
        del candidates[best]
        _add_spline(regression, covariates[best], knots[best])
        selected.append(best)
    return selected


def _fit_correction(fitted: LogScaleRegression) -> tuple[LinearSpline, np.ndarray]:
    """Return the spline g, and each row's leave-one-out log scale with g applied."""
    eta = fitted.leave_one_out()
    knots = _choose_knots(eta, _MIN_SEGMENT_LENGTH)
    if len(knots) == 1:
        return LinearSpline(knots, np.zeros(1)), eta
    regression = LogScaleRegression(fitted.log_errors - eta, fitted.weights)
    _add_spline(regression, eta, knots)
    intercept, heights = regression.coefficients_by_term()
    return LinearSpline(knots, intercept + heights), eta + regression.leave_one_out()


def _nearest_knots(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return np.searchsorted(knots[:-1] / 2 + knots[1:] / 2, values)


def _score_test(gradients: np.ndarray, weights: np.ndarray, bins: np.ndarray) -> float:
    """Return the p-value of a score test for a scale that differs from bin to bin.

    Where the p-value underflows to zero, minus the statistic is returned in its place, which
    still orders the candidates.
    """
    variances = np.bincount(bins, weights**2) * (gradients @ gradients) / (weights @ weights)
    occupied = variances > 0
    statistic = (np.bincount(bins, gradients)[occupied] ** 2 / variances[occupied]).sum()
    return float(special.chdtrc(max(occupied.sum() - 1, 1), statistic) or -statistic)
