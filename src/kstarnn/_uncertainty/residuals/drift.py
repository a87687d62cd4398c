"""Widening intervals for queries that come after the training data, when the target drifts.

Drift shows as a bias that the held-out residuals of one period share. With b_p the mean residual
of period p, and v_p the sampling variance of that mean, the bias of the worst period is

    bias = sqrt(max(0, max_p (b_p^2 - 4 v_p))).

If a feature t tells the time, the scale of a query is multiplied by

    1 + max(0, rate * (t - latest)),    rate = bias / mean forecast horizon,

where `latest` is the last t in training. Otherwise it is multiplied by 1 + 2 * bias.

The worst period is used, and not the last or the average one, for two reasons. The last periods
may have been calm by chance. And all later rows share one future, so a rate that is right only on
average would often fail for all of them at once.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

# A feature tells the time if its Spearman correlation with the times exceeds this in size.
_MIN_TIME_CORRELATION = 0.95
# Residuals are divided by this quantile of their sizes, and then winsorised at the given number
# of such units, so that a few outliers do not pass for drift.
_UNIT_QUANTILE = 0.9
_WINSOR_LIMIT = 3.0
# A squared bias is reduced by this many sampling variances. Fewer would widen intervals for
# chance, and more would miss slow drift.
_NOISE_VARIANCES = 4.0
# The rows of a held-out period lie on average half a period ahead of their training rows. A query
# whose time is unknown is taken to lie a whole period ahead, which is twice as far.
_UNKNOWN_HORIZON = 2.0


class Drift(NamedTuple):
    """The factor by which drift widens each query's interval. The default is no drift."""

    rate: float = 0.0  # Negative if the time feature counts down.
    time_feature: int | None = None  # Without one, the factor is 1 + rate for every query.
    latest: float = 0.0  # The value of the time feature at the end of training.

    def __call__(self, features: np.ndarray) -> np.ndarray | float:
        if self.time_feature is None:
            return 1 + self.rate
        with np.errstate(over="ignore"):
            horizons = features[:, self.time_feature] - self.latest
            return 1 + np.clip(self.rate * horizons, 0, 1e100)


class History(NamedTuple):
    """A sample of held-out rows from every period."""

    times: np.ndarray
    periods: np.ndarray  # Codes from 0, each of which has at least one row.
    features: np.ndarray
    weights: np.ndarray


def fit_drift(history: History, residuals: np.ndarray) -> Drift:
    """Estimate drift from signed residuals, each already divided by its row's scale."""
    bias = _largest_bias(history, residuals)
    if not bias:
        return Drift()
    if (time_feature := _find_time_feature(history)) is not None:
        column, sign = time_feature
        times_by_period = [
            sign * history.features[history.periods == period, column].astype(float)
            for period in range(history.periods.max() + 1)
        ]
        horizon = np.mean(
            [
                current.mean() - np.quantile(previous, 0.99)
                for previous, current in pairwise(times_by_period)
            ]
        )
        if horizon > 0:
            latest = sign * float(times_by_period[-1].max())
            return Drift(sign * bias / float(horizon), column, latest)
    return Drift(_UNKNOWN_HORIZON * bias)


def _largest_bias(history: History, residuals: np.ndarray) -> float:
    """Return the largest mean residual of any period, less what chance would explain."""
    periods = history.periods
    weights = history.weights
    unit = np.quantile(np.abs(residuals), _UNIT_QUANTILE)
    if not (unit and periods.any()):
        return 0.0
    winsorized = np.clip(residuals / unit, -_WINSOR_LIMIT, _WINSOR_LIMIT)
    totals = np.bincount(periods, weights)
    biases = np.bincount(periods, weights * winsorized) / totals
    variances = np.bincount(periods, (weights * (winsorized - biases[periods])) ** 2) / totals**2
    return max(float(np.max(biases**2 - _NOISE_VARIANCES * variances)), 0.0) ** 0.5


def _find_time_feature(history: History) -> tuple[int, float] | None:
    """Return the feature that follows the times, with -1 if it counts down, as an age does."""
    time_ranks = _normalized_ranks(history.times)
    correlations = np.array(
        [time_ranks @ _normalized_ranks(values) for values in history.features.T]
    )
    if np.abs(correlations).max(initial=0) <= _MIN_TIME_CORRELATION:
        return None
    best = int(np.abs(correlations).argmax())
    return best, float(np.sign(correlations[best]))


def _normalized_ranks(values: np.ndarray) -> np.ndarray:
    """Return midranks, centred and of unit norm, or zeros if the values are all equal."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts + len(values)) / 2)[inverse]
    return ranks / (np.linalg.norm(ranks) or 1)
