"""A linear model of the logarithm of the scale of errors that follow Student's t."""

import numpy as np
from scipy import special

# Degrees of freedom. More would let one outlier set the fit, and fewer would ignore the tails.
_TAIL = 9.0
_NEWTON_STEPS = 30


class LogScaleRegression:
    """The penalised likelihood is convex in the coefficients. Terms are added one at a time."""

    def __init__(self, log_errors: np.ndarray, masses: np.ndarray) -> None:
        self.log_errors, self.masses = log_errors, masses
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
        share = special.expit(self._excess(self.design @ self.values))
        slopes = 1 - (_TAIL + 1) * share
        return self.masses * slopes, self.masses * 2 * (_TAIL + 1) * share * (1 - share)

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

    def _excess(self, logs: np.ndarray) -> np.ndarray:
        return 2 * (self.log_errors - logs) - np.log(_TAIL)

    def _hessian(self, bends: np.ndarray, free: np.ndarray) -> np.ndarray:
        return ((self.design.T * bends) @ self.design + self.penalty)[np.ix_(free, free)]

    def _loss(self, values: np.ndarray) -> float:
        logs = self.design @ values
        losses = logs + (_TAIL + 1) / 2 * np.logaddexp(0, self._excess(logs))
        return float(self.masses @ losses + values @ self.penalty @ values / 2)
