"""Stacking: the coefficients with which a few terms add up to a score.

The coefficients c of the terms t minimize, over rows that no term has learned from,

    negative log-likelihood of (sum of c_k t_k) + sum of (c_k - prior_k)^2 / (2 * prior variance).

Only the intercept may be negative, so a term that does harm gets a coefficient of 0. They need not
sum to 1, which also calibrates a classifier's probabilities. Each output has its own.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from kstarnn._auto.families import Family, Outputs

Terms = Mapping[str, np.ndarray]
"""Arrays of shape (rows, scores), by name."""

Coefficients = Mapping[str, np.ndarray]
"""Arrays of shape (scores,), by the name of their term."""

INTERCEPT = "intercept"
LARGEST_COEFFICIENT = 10.0
# A narrower prior suits small, noisy tables. A wider one lets clean tables reach sure answers.
_PRIOR_SD = 0.4
_MOST_TAIL_FACTOR = 10.0  # By which heavy tails may strengthen the prior.


class Stack(NamedTuple):
    coefficients: Coefficients
    # The log of the RMSE or of the log loss, with the prior's small penalty. A difference between
    # two of these is a relative change of the error.
    log_error: float


def combine(coefficients: Coefficients, terms: Terms) -> np.ndarray:
    """Return the sum of each term times its coefficient."""
    products = [coefficients[name] * terms[name] for name in coefficients]
    return sum(products[1:], products[0])


def fit_stack(
    outputs: Outputs,
    terms: Terms,
    prior: Mapping[str, float | np.ndarray],
    response: np.ndarray,
    weights: np.ndarray,
    offset: np.ndarray | None = None,
    *,
    is_forecast: bool = False,
) -> Stack:
    """Fit a coefficient for each term that `prior` names. `offset` is added to their sum.

    A forecast's intercept stays at its prior. The mean error of a few past periods says little
    of the next one's.
    """
    names = list(prior)
    means = np.array([np.broadcast_to(prior[name], outputs.n_scores) for name in names], float)
    bounds: list[tuple[float | None, float | None]] = [
        (None, None) if name == INTERCEPT else (0, LARGEST_COEFFICIENT) for name in names
    ]
    if is_forecast and INTERCEPT in names:
        position = names.index(INTERCEPT)
        bounds[position] = (means[position].min(), means[position].max())
    offset = np.zeros(response.shape) if offset is None else offset
    fitted = means.copy()
    log_errors = []
    for family, span in outputs:
        columns = np.array([terms[name][:, span].ravel() for name in names])
        objective = _Objective(
            family, columns, offset[:, span], response[:, span], weights, means[:, span.start]
        )
        best = minimize(
            objective, objective.prior, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-9
        )
        fitted[:, span] = best.x[:, None]
        log_errors.append(best.fun if family.has_dispersion else np.log(best.fun + 1e-12))
    return Stack(dict(zip(names, fitted, strict=True)), float(np.mean(log_errors)))


class _Objective:
    """The penalized negative log-likelihood of one output, per unit of weight."""

    def __init__(
        self,
        family: Family,
        columns: np.ndarray,
        offset: np.ndarray,
        response: np.ndarray,
        weights: np.ndarray,
        prior: np.ndarray,
    ) -> None:
        self.family = family
        self.columns = columns
        self.offset = offset
        self.response = response
        self.shares = weights / weights.sum()
        self.prior = prior
        self.precision = 1 / (_PRIOR_SD**2 * weights.sum())
        if family.has_dispersion:
            # With heavy tails a few rows decide the loss, so it says less than its likelihood
            # claims. Under normal errors this ratio is 1.
            losses = family.loss(self._scores(prior), response) + 1e-100
            ratio = (losses / losses.mean()).var() / 2
            self.precision *= np.clip(ratio, 1, _MOST_TAIL_FACTOR)

    def __call__(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        scores = self._scores(coefficients)
        loss = self.shares @ self.family.loss(scores, self.response)
        by_score = self.shares[:, None] * self.family.derivatives(scores, self.response)[0]
        gradient = self.columns @ by_score.ravel()
        if self.family.has_dispersion:  # The likelihood at the best noise level.
            gradient /= 2 * (loss + 1e-12)
            loss = np.log(loss + 1e-12) / 2
        gaps = coefficients - self.prior
        return loss + self.precision * (gaps @ gaps) / 2, gradient + self.precision * gaps

    def _scores(self, coefficients: np.ndarray) -> np.ndarray:
        return self.offset + (coefficients @ self.columns).reshape(self.offset.shape)
