"""Learning the metric for one target column, by gradient descent on the leave-one-out error.

The target is hidden in n of its donors, and estimated from the other donors. The logarithms of
the relevances (see `donors`) then minimise

    n / 2 * log(mean squared error) - log(prior),

where the prior is normal, and centred on relevances that the linear model suggests. At each step
the two coefficients of the estimate (see `filler`) are fitted by constrained least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from kstarnn._imputation.donors import CompletedColumns, DonorIndex, Shortlist, kstar_margins

# One donor in this many is a validation row, within these bounds. More would give a steadier
# metric and a slower fit.
_DONORS_PER_VALIDATION_ROW = 25
_MIN_VALIDATION_ROWS = 600
_MAX_VALIDATION_ROWS = 2000
# A search costs far more than a gradient, so each search's shortlists serve several steps.
_N_SEARCHES = 2
_STEPS_PER_SEARCH = 8
_LEARNING_RATE = 0.6
# The prior's standard deviations for one log relevance about their mean, and for that mean.
_PRIOR_STD = 1.2
_PRIOR_STD_OF_MEAN = 3.0
# While learning, the coefficients add up to at least this. At zero the gradient would vanish.
_MIN_COEFFICIENT_SUM = 0.3


class FittedParameters(NamedTuple):
    relevance: np.ndarray  # For each column, and then for the linear estimate.
    coefficients: np.ndarray  # Of the two `Shortlist.corrections`.


def fit_parameters(table: CompletedColumns, target: int) -> FittedParameters:
    """Return the metric and the coefficients that best restore hidden values of `target`."""
    prior_mean = _prior_log_relevance(table, target)
    n_parameters = len(prior_mean)
    parameter_of_term = np.append(table.column_of, n_parameters - 1)
    optimizer = _Adam(n_parameters)
    log_relevance = prior_mean
    for _ in range(_N_SEARCHES):
        shortlist, residuals = _validation_rows(DonorIndex(table, target, np.exp(log_relevance)))
        for _ in range(_STEPS_PER_SEARCH):
            by_term = _gradient(shortlist, residuals, np.exp(log_relevance)[parameter_of_term])
            gradient = np.bincount(parameter_of_term, by_term)
            gradient += _prior_gradient(log_relevance - prior_mean)
            log_relevance = log_relevance - optimizer.step(gradient)
    relevance = np.exp(log_relevance)
    margins = kstar_margins(shortlist.distances(relevance[parameter_of_term]))
    corrections = shortlist.corrections(margins / margins.sum(axis=1, keepdims=True))
    return FittedParameters(relevance, _fit_coefficients(corrections, residuals))


def _prior_log_relevance(table: CompletedColumns, target: int) -> np.ndarray:
    """Rate each column by its correlation with the target, plus its regression coefficient."""

    def norm_by_column(matrix: np.ndarray) -> np.ndarray:
        return np.sqrt(np.bincount(table.column_of, (matrix**2).sum(axis=1)))

    coordinates = np.flatnonzero(table.column_of == target)
    correlations = np.linalg.inv(table.gaussian.precision)[:, coordinates]
    slopes = table.gaussian.regression_slopes(coordinates)
    # The constant leaves a chance to a column whose effect is not linear.
    strengths = 0.05 + (norm_by_column(correlations) + norm_by_column(slopes))
    # The columns start with a total relevance of 1, and the linear estimate with half of that.
    return np.log(np.append(strengths / np.delete(strengths, target).sum(), 0.5))


def _prior_gradient(offsets: np.ndarray) -> np.ndarray:
    """Return the gradient of -log(prior), given the offsets from the prior's mean."""
    mean = offsets.mean()
    return (offsets - mean) / _PRIOR_STD**2 + mean / _PRIOR_STD_OF_MEAN**2 / len(offsets)


def _validation_rows(donors: DonorIndex) -> tuple[Shortlist, np.ndarray]:
    """Sample some donors. Return their leave-one-out shortlists, and their linear residuals."""
    table = donors.table
    n_donors = len(donors.rows)
    size = np.clip(
        n_donors // _DONORS_PER_VALIDATION_ROW, _MIN_VALIDATION_ROWS, _MAX_VALIDATION_ROWS
    )
    sample = np.random.default_rng(0).permutation(n_donors)[:size]
    values = table.values[donors.rows[sample]]
    shortlist = donors.shortlist(values, leave_out=sample)
    targets = table.encoders[donors.target].encode(values[:, donors.target])
    return shortlist, targets - shortlist.linear_estimates


def _fit_coefficients(corrections: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Fit two non-negative coefficients whose sum is at most 1, by least squares.

    A third coefficient takes up the slack, and a heavily weighted row makes the three add up to 1.
    """
    design = np.column_stack([*corrections.reshape(2, -1), np.zeros(residuals.size)])
    constraint_weight = 1e3 * (1 + np.linalg.norm(residuals))
    design = np.vstack([design, np.full(3, constraint_weight)])
    return nnls(design, np.append(residuals, constraint_weight))[0][:2].clip(0, 1)


def _gradient(shortlist: Shortlist, residuals: np.ndarray, relevances: np.ndarray) -> np.ndarray:
    """Differentiate n / 2 * log(mean squared error) by the log relevance of each term.

    The k*-NN radius of a query satisfies sum_i (radius - d_i)^2 = 1 over its neighbours. So the
    derivative of the radius by the distance d_i is that donor's weight.
    """
    distances = shortlist.distances(relevances)
    margins = kstar_margins(distances)
    totals = margins.sum(axis=1, keepdims=True)
    weights = margins / totals
    corrections = shortlist.corrections(weights)
    coefficients = _fit_coefficients(corrections, residuals)
    coefficients += max(0.0, _MIN_COEFFICIENT_SUM - coefficients.sum()) / 2
    estimates = np.tensordot(coefficients, corrections, 1)
    donor_estimates = np.tensordot(coefficients, shortlist.deviations, 1)
    errors = estimates - residuals

    # The chain rule: each `by_x` is the derivative of the loss by x.
    by_estimate = errors / ((errors**2).sum(axis=1).mean() + 1e-6)
    by_weight = np.einsum("qka,qa->qk", donor_estimates - estimates[:, None], by_estimate)
    by_margin = by_weight * (margins > 0) / totals
    by_distance = weights * by_margin.sum(axis=1, keepdims=True) - by_margin
    by_squared_distance = (by_distance / (2 * distances)).astype(np.float32).ravel()
    terms = shortlist.squared_differences.reshape(-1, len(relevances))
    return relevances * (by_squared_distance @ terms)


class _Adam:
    """The Adam optimiser, with a learning rate that falls to zero over the second half."""

    # Both are smaller than usual, since there are so few steps.
    _BETA_1 = 0.6
    _BETA_2 = 0.9

    def __init__(self, n_parameters: int) -> None:
        self.first_moment = np.zeros(n_parameters)
        self.second_moment = np.zeros(n_parameters)
        self.n_steps = 0

    def step(self, gradient: np.ndarray) -> np.ndarray:
        """Return the amount to subtract from the parameters."""
        progress = self.n_steps / (_N_SEARCHES * _STEPS_PER_SEARCH)
        learning_rate = _LEARNING_RATE * min(1, 2 * (1 - progress))
        self.n_steps += 1
        self.first_moment += (1 - self._BETA_1) * (gradient - self.first_moment)
        self.second_moment += (1 - self._BETA_2) * (gradient**2 - self.second_moment)
        rms = np.sqrt(self.second_moment / (1 - self._BETA_2**self.n_steps)) + 1e-8
        return learning_rate * self.first_moment / (1 - self._BETA_1**self.n_steps) / rms
