"""Fitting a generalized linear model with a ridge penalty, for any family.

The coefficients b minimize

    sum of w_i * loss(x_i' b + intercept, r_i) + sum of (b_j / s_j)^2 / 2,

where s_j is the prior standard deviation of that kind of coefficient. The solver is Newton's
method, with each step found by conjugate gradients.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._auto.families import Family

_MOST_NEWTON_STEPS = 12
_MOST_CG_STEPS = 40  # In one Newton step.
_DENSE_SHARE = 0.3  # A matrix with more entries than this is quicker as an array.
_INTERCEPT_SD = 3.0  # Wide, but it keeps finite the score of a class that has no rows.


class RidgeProblem:
    """One output of some rows. Coefficients have a last row for the intercept."""

    def __init__(
        self, matrix: sparse.csr_array, family: Family, response: np.ndarray, weights: np.ndarray
    ) -> None:
        matrix = sparse.hstack([matrix, np.ones((len(weights), 1))], format="csr")
        self._matrix: Any = matrix
        if matrix.nnz > _DENSE_SHARE * np.prod(matrix.shape):
            self._matrix = matrix.toarray()
        # A Newton step need not be exact, and single precision halves the memory that it reads.
        self._single = self._matrix.astype(np.float32)
        self._single_transposed = self._single.T
        self._family = family
        self._response = response
        self._weights = weights[:, None]
        self._constant = family.intercept(response, weights)

    def solve(
        self,
        prior_sds: np.ndarray,
        tolerance: float,
        start: np.ndarray | None = None,
        prior_means: np.ndarray | None = None,
    ) -> np.ndarray:
        """Stop when a Newton step lowers the objective by a share of under 10 * `tolerance`.

        A coefficient whose standard deviation is 0 stays at its prior mean.
        """
        # In units of the prior's standard deviations, the penalty is the squared norm.
        sds = np.append(prior_sds, _INTERCEPT_SD)[:, None]
        means = np.zeros((len(sds), len(self._constant)))
        means[-1] = self._constant
        if prior_means is not None:
            means += prior_means
        scaled = np.zeros_like(means) if start is None else (start - means) / sds
        scores = self._matrix @ (means + sds * scaled)
        objective = self._objective(scores, scaled)
        for _ in range(_MOST_NEWTON_STEPS):
            hessian, gradient = self._newton_system(scores, scaled, sds)
            step = _conjugate_gradients(hessian, -gradient, tolerance * objective)
            change = self._matrix @ (sds * step)
            length = 1.0
            while length > 1e-3:  # Backtrack until the objective falls.
                trial = self._objective(scores + length * change, scaled + length * step)
                if trial < objective:
                    break
                length /= 2
            else:
                break
            scores += length * change
            scaled += length * step
            gain = objective - trial
            objective = trial
            if gain < 10 * tolerance * objective:
                break
        return means + sds * scaled

    def _objective(self, scores: np.ndarray, scaled: np.ndarray) -> float:
        losses = self._family.loss(scores, self._response)
        return float(losses @ self._weights[:, 0] + np.vdot(scaled, scaled) / 2)

    def _newton_system(
        self, scores: np.ndarray, scaled: np.ndarray, sds: np.ndarray
    ) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """Return a function that multiplies by the Hessian, and the gradient."""
        by_score = self._weights * self._family.derivatives(scores, self._response)[0]
        gradient = sds * (self._matrix.T @ by_score) + scaled
        row_hessians = self._family.hessian_product(scores, self._response)

        def hessian(direction: np.ndarray) -> np.ndarray:
            curved = self._weights * row_hessians(self._single @ (sds * direction).astype("f4"))
            return sds * (self._single_transposed @ curved.astype("f4")) + direction

        return hessian, gradient


def _conjugate_gradients(
    multiply: Callable[[np.ndarray], np.ndarray], right_side: np.ndarray, least_gain: float
) -> np.ndarray:
    """Solve A x = b until the last few steps have lowered x'Ax / 2 - b'x by little.

    That is the stopping rule of truncated Newton methods. SciPy's solvers stop on the norm of the
    residual, which here says little of the loss.
    """
    solution = np.zeros_like(right_side)
    residual = right_side.copy()
    direction = right_side.copy()
    squared_norm = np.vdot(residual, residual)
    gains: list[float] = []
    while len(gains) < _MOST_CG_STEPS and squared_norm > 1e-30:
        product = multiply(direction)
        length = squared_norm / np.vdot(direction, product)
        solution += length * direction
        residual -= length * product
        gains.append(length * squared_norm / 2)
        if len(gains) >= 4 and sum(gains[-4:]) < max(least_gain, 0.01 * sum(gains)):
            break
        previous = squared_norm
        squared_norm = np.vdot(residual, residual)
        direction = residual + squared_norm / previous * direction
    return solution
