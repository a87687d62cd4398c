"""How large an error to expect at each query, learned from held-out errors.

The logarithm of the scale is a sum. One part is linear in the logarithm of each *signal*, a
size that errors should grow with, such as the spread of the neighbours' targets. Another is a
curve along each *covariate* that still explains the errors, such as a feature or the
prediction itself: noise may vary in a direction that neighbourhoods do not resolve. A last
curve, along the sum itself, corrects it where the parts do not simply add.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from kstarnn._uncertainty.residuals.regression import LogScaleRegression

Columns = Sequence[np.ndarray]

# Sizes below these shares of the typical one all count as small.
_ERROR_FLOOR, _SIGNAL_FLOOR = 0.02, 0.03
# Each penalty is worth about so many rows.
_SIGNAL_PENALTY, _CURVE_PENALTY = 6.0, 16.0
_MOST_CURVES, _MOST_PIECES = 4, 6
_FALSE_ALARMS = 0.2  # The chance of adding a curve when no covariate matters.
# What is worked out without a row still differs a little with that row's target: among copies
# of a point, by nothing else. A curve along it could read the target from such differences, so
# its pieces are at least this long, in typical errors or in the log scale.
_SHORTEST_PIECE = 0.5
_LOG_RANGE = 30.0


class Power(NamedTuple):
    """The factor (1 + signal / floor) ** exponent, with the signal held below `ceiling`."""

    floor: float
    ceiling: float
    exponent: float

    def logs(self, signal: np.ndarray) -> np.ndarray:
        return np.log(np.fmin(signal, self.ceiling) / self.floor + 1)


class Curve(NamedTuple):
    """A piecewise-linear term of the log scale, level beyond its ends."""

    knots: np.ndarray
    heights: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.knots, self.heights)


@dataclass(frozen=True)
class Scale:
    unit: float
    intercept: float
    powers: list[Power]
    curves: dict[int, Curve]  # By the position of their covariate.
    correction: Curve

    def __call__(self, signals: Columns, covariates: Columns) -> np.ndarray:
        logs = np.full(len(signals[0]), self.intercept)
        for power, signal in zip(self.powers, signals, strict=True):
            if power.exponent:
                logs += power.exponent * power.logs(signal)
        for at, curve in self.curves.items():
            logs += curve(covariates[at])
        return _from_logs(logs + self.correction(logs), self.unit)


def fit_scale(
    errors: np.ndarray, signals: Columns, covariates: Columns, from_targets: int, masses: np.ndarray
) -> tuple[Scale, np.ndarray]:
    """Return the scale, and what it would be at each row if that row had not been seen.

    The first `from_targets` covariates are made from the other rows' targets, in their units.
    """
    if not errors.any():
        level = Curve(np.zeros(1), np.zeros(1))
        return Scale(1.0, 0.0, [Power(1.0, 1.0, 0.0)] * len(signals), {}, level), np.ones(
            len(errors)
        )
    unit = typical_size(errors)
    problem = LogScaleRegression(np.log(errors / unit + _ERROR_FLOOR), masses)
    powers = [Power(_SIGNAL_FLOOR * typical_size(s), float(s.max()), 0.0) for s in signals]
    for power, signal in zip(powers, signals, strict=True):
        problem.add(power.logs(signal)[:, None], _SIGNAL_PENALTY * np.eye(1), rising=True)
    problem.solve()
    gap = _SHORTEST_PIECE * unit
    knots = [_knots(one, gap if at < from_targets else 0) for at, one in enumerate(covariates)]
    chosen = _choose_curves(problem, covariates, knots)
    intercept, *parts = problem.parts()
    powers = [one._replace(exponent=parts.pop(0).item()) for one in powers]
    curves = {at: Curve(knots[at], heights) for at, heights in zip(chosen, parts, strict=True)}
    correction, left_out = _fit_correction(problem)
    return Scale(unit, intercept.item(), powers, curves, correction), _from_logs(left_out, unit)


def typical_size(sizes: np.ndarray) -> float:
    """Return a positive size that neither zeros nor outliers move."""
    positive = sizes[sizes > 0]
    if not len(positive):
        return 1.0
    # The upper decile takes over where most of the sizes are mere rounding.
    middle, high = np.quantile(positive, [0.5, 0.9], method="higher")
    return float(max(middle, high / 10, np.finfo(np.float64).tiny * 1e20))


def _from_logs(logs: np.ndarray, unit: float) -> np.ndarray:
    return unit * np.exp(np.minimum(np.maximum(logs, -_LOG_RANGE), _LOG_RANGE))


def _knots(column: np.ndarray, gap: float) -> np.ndarray:
    """Return quantiles that lie more than `gap` apart."""
    pieces = int(np.clip(len(column) ** (1 / 3) / 1.5, 2, _MOST_PIECES))
    ranks = np.linspace(0, len(column) - 1, pieces + 1).round().astype(int)
    quantiles = np.sort(column)[ranks].tolist()
    knots = quantiles[:1]
    for value in quantiles:
        if value - knots[-1] > gap:
            knots.append(value)
    return np.array(knots)


def _add_curve(problem: LogScaleRegression, values: np.ndarray, knots: np.ndarray) -> None:
    ones = np.eye(len(knots))
    basis, steps = np.column_stack([np.interp(values, knots, one) for one in ones]), np.diff(ones)
    problem.add(basis, _CURVE_PENALTY * steps @ steps.T + 0.01 * ones)
    problem.solve()


def _choose_curves(problem: LogScaleRegression, covariates: Columns, knots: Columns) -> list[int]:
    """Add, one by one, the covariate whose bins explain most of what is left, while any does."""
    bins = {at: _bins(covariates[at], own) for at, own in enumerate(knots) if len(own) > 1}
    chosen: list[int] = []
    while bins and len(chosen) < _MOST_CURVES:
        slopes = problem.derivatives()[0]
        chances = {at: _chance(slopes, problem.masses, found) for at, found in bins.items()}
        best = min(chances, key=chances.__getitem__)
        if not chances[best] < _FALSE_ALARMS / len(bins):
            break
        del bins[best]
        _add_curve(problem, covariates[best], knots[best])
        chosen.append(best)
    return chosen


def _fit_correction(solved: LogScaleRegression) -> tuple[Curve, np.ndarray]:
    """Return the curve along the log scale, and each row's corrected log scale, left out."""
    logs = solved.left_out()
    knots = _knots(logs, _SHORTEST_PIECE)
    if len(knots) == 1:
        return Curve(knots, np.zeros(1)), logs
    problem = LogScaleRegression(solved.log_errors - logs, solved.masses)
    _add_curve(problem, logs, knots)
    intercept, heights = problem.parts()
    return Curve(knots, intercept + heights), logs + problem.left_out()


def _bins(column: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the nearest knot to each value."""
    return np.searchsorted(knots[:-1] / 2 + knots[1:] / 2, column)


def _chance(slopes: np.ndarray, masses: np.ndarray, bins: np.ndarray) -> float:
    """Return a score test's p-value for a scale that differs from bin to bin."""
    variances = np.bincount(bins, masses**2) * (slopes @ slopes) / (masses @ masses)
    filled = variances > 0
    statistic = (np.bincount(bins, slopes)[filled] ** 2 / variances[filled]).sum()
    # Far in the tail the p-value underflows, and the statistic still orders the candidates.
    return float(special.chdtrc(max(filled.sum() - 1, 1), statistic) or -statistic)
