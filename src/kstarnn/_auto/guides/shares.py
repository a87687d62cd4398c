"""Stacking: how much each of a few scores counts, judged on rows that none of them has seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from kstarnn._auto.guides.link import Link, NumberLink

LARGEST_SHARE = 10.0
# How far a share may stray from its prior for half a unit of log-likelihood. Narrower suits
# small noisy tables, and wider lets clean ones reach sure probabilities.
_PRIOR_WIDTH = 0.4
_MOST_DOUBT = 10.0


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
    total, width = weights.sum(), _PRIOR_WIDTH
    if isinstance(link, NumberLink):  # A few large errors tell less than their likelihood claims.
        squares = np.square(start @ flat - outcomes.ravel()) + 1e-100
        width /= np.sqrt(np.clip(squares.var() / squares.mean() ** 2 / 2, 1, _MOST_DOUBT))

    def objective(shares: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slope = link.loss((shares @ flat).reshape(outcomes.shape), outcomes, weights)
        stray = (shares - start) / width
        return (loss + stray @ stray / 2) / total, (flat @ slope.ravel() + stray / width) / total

    bounds = [(0, LARGEST_SHARE)] * len(start)
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-9)
    return Stack(best.x, float(best.fun))
