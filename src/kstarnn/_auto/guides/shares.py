"""Stacking: how much each of a few scores counts, judged on rows that none of them has seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from kstarnn._auto.guides.link import Link

LARGEST_SHARE = 10.0
# How far a share may stray from its prior for half a unit of log-likelihood. Narrower suits
# small noisy tables, and wider lets clean ones reach sure probabilities.
_PRIOR_WIDTH = 0.4


class Stack(NamedTuple):
    """A share for each signal. They need not sum to 1, which sets a classifier's temperature."""

    shares: np.ndarray
    loss: float  # The negative log-likelihood of a row, on average.


def fit_shares(
    link: Link,
    signals: Sequence[np.ndarray],
    prior: Sequence[float],
    outcomes: np.ndarray,
    weights: np.ndarray,
) -> Stack:
    """Find the shares, none negative, with which the sum of `signals` best predicts `outcomes`."""
    flat, start = np.array([signal.ravel() for signal in signals]), np.array(prior)
    total = weights.sum()

    def objective(shares: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slope = link.loss((shares @ flat).reshape(outcomes.shape), outcomes, weights)
        stray = (shares - start) / _PRIOR_WIDTH
        return (loss + stray @ stray / 2) / total, (
            flat @ slope.ravel() + stray / _PRIOR_WIDTH
        ) / total

    bounds = [(0, LARGEST_SHARE)] * len(start)
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-9)
    return Stack(best.x, float(best.fun))
