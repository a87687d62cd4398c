"""Penalised regression for the log scale of residuals that follow Student's t distribution.

Row i has the absolute residual e_i, the weight w_i and the log scale s_i = x_i . beta. With nu
degrees of freedom and the penalty matrix P, the coefficients beta minimise

    sum_i w_i [s_i + (nu + 1) / 2 * log(1 + (e_i / exp(s_i))^2 / nu)] + beta' P beta / 2.

This penalised negative log-likelihood is convex in beta, so Newton's method solves it.
"""

import numpy as np
from scipy import special

# More degrees of freedom would let one outlier set the fit, and fewer would ignore the tails.
_DEGREES_OF_FREEDOM = 9.0
_MAX_NEWTON_STEPS = 30
_TOLERANCE = 1e-3  # Newton's method stops once a step lowers the loss by less.


class LogScaleRegression:
    """The regression starts with an intercept alone, and terms are added one at a time."""

    def __init__(self, log_errors: np.ndarray, weights: np.ndarray) -> None:
        self.log_errors = log_errors
        self.weights = weights
        self.design = np.ones((len(weights), 1))
        self.penalty = np.full((1, 1), 1e-9)
        self.coefficients = np.zeros(1)
        self.nonnegative = np.zeros(1, bool)  # Which coefficients are constrained.
        self.term_ends = [1]  # Where each term's coefficients end.

    def add_term(
        self, basis: np.ndarray, penalty: np.ndarray, *, nonnegative: bool = False
    ) -> None:
        """Append columns to the design matrix, with coefficients that start at zero."""
        start = len(self.coefficients)
        size = len(penalty)
        self.design = np.hstack([self.design, basis])
        self.penalty = np.pad(self.penalty, (0, size))
        self.penalty[start:, start:] = penalty
        self.coefficients = np.pad(self.coefficients, (0, size))
        self.nonnegative = np.pad(self.nonnegative, (0, size), constant_values=nonnegative)
        self.term_ends.append(start + size)

    def coefficients_by_term(self) -> list[np.ndarray]:
        """Return the intercept, and then each term's coefficients in the order of adding."""
        return np.split(self.coefficients, self.term_ends[:-1])

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and second derivative of each row's loss by its log scale."""
        # With t = e / exp(s), this is t^2 / (nu + t^2).
        ratio = special.expit(self._log_squared_ratio(self.design @ self.coefficients))
        first = self.weights * (1 - (_DEGREES_OF_FREEDOM + 1) * ratio)
        second = self.weights * 2 * (_DEGREES_OF_FREEDOM + 1) * ratio * (1 - ratio)
        return first, second

    def solve(self) -> None:
        """Minimise the loss by projected Newton steps, halving each until it helps."""
        loss = self._loss(self.coefficients)
        for _ in range(_MAX_NEWTON_STEPS):
            first, second = self.derivatives()
            gradient = first @ self.design + self.penalty @ self.coefficients
            free = ~self.nonnegative | (self.coefficients > 0) | (gradient < 0)
            step = np.zeros_like(gradient)
            step[free] = np.linalg.solve(self._hessian(second, free), gradient[free])
            for step_size in 0.5 ** np.arange(20):
                trial = self.coefficients - step_size * step
                trial[self.nonnegative & (trial < 0)] = 0
                if (improvement := loss - self._loss(trial)) > 0:
                    self.coefficients = trial
                    loss -= improvement
                    break
            if improvement < _TOLERANCE:
                return

    def leave_one_out(self) -> np.ndarray:
        """Approximate each row's log scale under a fit without that row, by one Newton step.

        With the row's derivatives g and h, and q = x' H^-1 x, that is s + g q / (1 - h q). The
        denominator is kept from zero, where a row of high leverage would put it.
        """
        first, second = self.derivatives()
        free = ~self.nonnegative | (self.coefficients > 0)
        design = self.design[:, free]
        variances = (design @ np.linalg.inv(self._hessian(second, free)) * design).sum(axis=1)
        shifts = first * variances / np.maximum(1 - second * variances, 0.1)
        return self.design @ self.coefficients + shifts

    def _log_squared_ratio(self, log_scales: np.ndarray) -> np.ndarray:
        """Return log(t^2 / nu), which cannot overflow as t^2 can."""
        return 2 * (self.log_errors - log_scales) - np.log(_DEGREES_OF_FREEDOM)

    def _hessian(self, second_derivatives: np.ndarray, free: np.ndarray) -> np.ndarray:
        hessian = (self.design.T * second_derivatives) @ self.design + self.penalty
        return hessian[np.ix_(free, free)]

    def _loss(self, coefficients: np.ndarray) -> float:
        log_scales = self.design @ coefficients
        tails = np.logaddexp(0, self._log_squared_ratio(log_scales))
        losses = log_scales + (_DEGREES_OF_FREEDOM + 1) / 2 * tails
        return float(self.weights @ losses + coefficients @ self.penalty @ coefficients / 2)
