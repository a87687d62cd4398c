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

Columns = Sequence[np.ndarray]

# Errors are modelled as Lomax with this shape. A lighter tail would let one outlier set the fit.
_TAIL = 4.0
# Sizes below these shares of the typical one all count as small.
_ERROR_FLOOR, _SIGNAL_FLOOR = 0.01, 0.1
# Each penalty is worth about so many rows.
_SIGNAL_PENALTY, _CURVE_PENALTY = 4.0, 4.0
_MOST_CURVES = 4
_FALSE_ALARMS = 0.02  # The chance of adding a curve when no covariate matters.
_NEWTON_STEPS = 30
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
        return self.unit * np.exp(logs.clip(-_LOG_RANGE, _LOG_RANGE))


def fit_scale(
    errors: np.ndarray, signals: Columns, covariates: Columns, masses: np.ndarray
) -> tuple[Scale, np.ndarray]:
    """Return the scale, and what it would be at each row if that row had not been seen."""
    unit = typical_size(errors)
    if not errors.any():
        return Scale(unit, 0.0, [Power(1.0, 1.0, 0.0)] * len(signals), []), np.ones(len(errors))
    problem = _Problem(np.log(errors / unit + _ERROR_FLOOR), masses)
    powers = [Power(_SIGNAL_FLOOR * typical_size(s), float(s.max()), 0.0) for s in signals]
    for power, signal in zip(powers, signals, strict=True):
        problem.add(power.logs(signal)[:, None], _SIGNAL_PENALTY * np.eye(1), rising=True)
    problem.solve()
    chosen = _add_curves(problem, covariates)
    intercept, *parts = problem.parts()
    scale = Scale(
        unit,
        float(intercept[0]),
        [p._replace(exponent=float(part[0])) for p, part in zip(powers, parts, strict=False)],
        [Curve(*pair, part) for pair, part in zip(chosen, parts[len(powers) :], strict=True)],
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


class _Problem:
    """A penalised, convex regression of the log scale, which grows a term at a time."""

    def __init__(self, log_errors: np.ndarray, masses: np.ndarray) -> None:
        self.log_errors, self.masses = log_errors - np.log(_TAIL), masses
        self.design, self.penalty = np.ones((len(masses), 1)), np.full((1, 1), 1e-9)
        self.values, self.rising, self.ends = np.zeros(1), np.zeros(1, bool), [1]

    def add(self, basis: np.ndarray, penalty: np.ndarray, *, rising: bool = False) -> None:
        """Add a term. The coefficients of a `rising` one cannot be negative."""
        before, size = len(self.values), len(penalty)
        self.design = np.hstack([self.design, basis])
        self.penalty = np.pad(self.penalty, (0, size))
        self.penalty[before:, before:] = penalty
        self.values = np.pad(self.values, (0, size))
        self.rising = np.pad(self.rising, (0, size), constant_values=rising)
        self.ends.append(before + size)

    def parts(self) -> list[np.ndarray]:
        return np.split(self.values, self.ends[:-1])

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and second derivative of each row's loss in its log scale."""
        share = special.expit(self.log_errors - self.design @ self.values)
        slopes = 1 - (_TAIL + 1) * share
        return self.masses * slopes, self.masses * (_TAIL + 1) * share * (1 - share)

    def solve(self) -> None:
        """Newton's method, projected onto the bounds."""
        loss = self._loss(self.values)
        for _ in range(_NEWTON_STEPS):
            slopes, bends = self.derivatives()
            gradient = slopes @ self.design + self.penalty @ self.values
            free = ~self.rising | (self.values > 0) | (gradient < 0)
            step = np.zeros_like(gradient)
            step[free] = np.linalg.solve(self._hessian(bends, free), gradient[free])
            for size in 0.5 ** np.arange(20):
                trial = self.values - size * step
                trial[self.rising & (trial < 0)] = 0
                if (gain := loss - self._loss(trial)) > 0:
                    self.values, loss = trial, loss - gain
                    break
            if gain < 1e-3:
                return

    def left_out(self) -> np.ndarray:
        """Return each row's log scale after one Newton step on the other rows."""
        slopes, bends = self.derivatives()
        free = ~self.rising | (self.values > 0)
        design = self.design[:, free]
        reach = (design @ np.linalg.inv(self._hessian(bends, free)) * design).sum(axis=1)
        return self.design @ self.values + slopes * reach / np.maximum(1 - bends * reach, 0.1)

    def _hessian(self, bends: np.ndarray, free: np.ndarray) -> np.ndarray:
        return ((self.design.T * bends) @ self.design + self.penalty)[np.ix_(free, free)]

    def _loss(self, values: np.ndarray) -> float:
        logs = self.design @ values
        losses = logs + (_TAIL + 1) * np.logaddexp(0, self.log_errors - logs)
        return float(self.masses @ losses + values @ self.penalty @ values / 2)


def _add_curves(problem: _Problem, covariates: Columns) -> list[tuple[int, np.ndarray]]:
    """Add, one by one, the covariate whose bins explain most of what is left, while any does."""
    pieces = int(np.clip(len(problem.masses) ** (1 / 3) / 1.5, 2, 8))
    levels = np.linspace(0, 1, pieces + 1)
    ranks = (levels * (len(problem.masses) - 1)).round().astype(int)
    knots = [np.unique(np.sort(column)[ranks]).astype(np.float64) for column in covariates]
    bins = {
        at: _bins(column, knots[at]) for at, column in enumerate(covariates) if len(knots[at]) > 1
    }
    chosen: list[tuple[int, np.ndarray]] = []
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
        chosen.append((best, knots[best]))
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
