"""How large an error to expect at each query, learned from held-out errors.

The logarithm of the scale is a sum. One part is linear in the logarithm of each *signal*, a
size that errors should grow with, such as the spread of the neighbours' targets. The other is
a curve along each *covariate* that still explains the errors, such as a feature or the
prediction itself: noise may vary in a direction that neighbourhoods do not resolve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from kstarnn._uncertainty.regression import LogScaleRegression

Columns = Sequence[np.ndarray]

# Sizes below these shares of the typical one all count as small.
_ERROR_FLOOR, _SIGNAL_FLOOR = 0.02, 0.03
# Each penalty is worth about so many rows.
_SIGNAL_PENALTY, _CURVE_PENALTY = 6.0, 16.0
_MOST_CURVES, _MOST_PIECES = 4, 6
_FALSE_ALARMS = 0.2  # The chance of adding a curve when no covariate matters.
_LOG_RANGE = 30.0


class Power(NamedTuple):
    """The factor (signal + floor) ** exponent, with the signal held below `ceiling`."""

    floor: float
    ceiling: float
    exponent: float

    def logs(self, signal: np.ndarray) -> np.ndarray:
        return np.log(np.fmin(signal, self.ceiling) / self.floor + 1)


class Curve(NamedTuple):
    """A piecewise-linear term of the log scale, level beyond its ends."""

    covariate: int
    knots: np.ndarray
    heights: np.ndarray


@dataclass(frozen=True)
class Scale:
    unit: float
    intercept: float
    powers: list[Power]
    curves: list[Curve]

    def __call__(self, signals: Columns, covariates: Columns) -> np.ndarray:
        logs = np.full(len(signals[0]), self.intercept)
        for power, signal in zip(self.powers, signals, strict=True):
            if power.exponent:
                logs += power.exponent * power.logs(signal)
        for curve in self.curves:
            logs += np.interp(covariates[curve.covariate], curve.knots, curve.heights)
        return self._from_logs(logs)

    def _from_logs(self, logs: np.ndarray) -> np.ndarray:
        return self.unit * np.exp(np.minimum(np.maximum(logs, -_LOG_RANGE), _LOG_RANGE))


def fit_scale(
    errors: np.ndarray, signals: Columns, covariates: Columns, from_targets: int, masses: np.ndarray
) -> tuple[Scale, np.ndarray]:
    """Return the scale, and what it would be at each row if that row had not been seen.

    The first `from_targets` covariates are made from the other rows' targets, and have their
    units. Among copies of a point, tiny differences in those give away the target that was
    left out. So their curves get no piece that is short beside an error.
    """
    unit = typical_size(errors)
    if not errors.any():
        return Scale(unit, 0.0, [Power(1.0, 1.0, 0.0)] * len(signals), []), np.ones(len(errors))
    problem = LogScaleRegression(np.log(errors / unit + _ERROR_FLOOR), masses)
    powers = [Power(_SIGNAL_FLOOR * typical_size(s), float(s.max()), 0.0) for s in signals]
    for power, signal in zip(powers, signals, strict=True):
        problem.add(power.logs(signal)[:, None], _SIGNAL_PENALTY * np.eye(1), rising=True)
    problem.solve()
    knots = [_knots(c, unit / 2 if at < from_targets else 0) for at, c in enumerate(covariates)]
    chosen = _add_curves(problem, covariates, knots)
    intercept, *parts = problem.parts()
    scale = Scale(
        unit,
        float(intercept[0]),
        [p._replace(exponent=float(part[0])) for p, part in zip(powers, parts, strict=False)],
        [Curve(at, knots[at], part) for at, part in zip(chosen, parts[len(powers) :], strict=True)],
    )
    return scale, scale._from_logs(problem.left_out())


def typical_size(sizes: np.ndarray) -> float:
    """Return a positive size that neither zeros nor outliers move."""
    positive = sizes[sizes > 0]
    if not len(positive):
        return 1.0
    # The upper decile takes over where most of the sizes are mere rounding.
    middle, high = np.quantile(positive, [0.5, 0.9], method="higher")
    return float(max(middle, high / 10, np.finfo(np.float64).tiny * 1e20))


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


def _add_curves(problem: LogScaleRegression, covariates: Columns, knots: Columns) -> list[int]:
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
        ones = np.eye(len(knots[best]))
        basis = np.column_stack([np.interp(covariates[best], knots[best], one) for one in ones])
        steps = np.diff(ones, axis=0)
        problem.add(basis, _CURVE_PENALTY * steps.T @ steps + 0.01 * ones)
        problem.solve()
        chosen.append(best)
    return chosen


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
