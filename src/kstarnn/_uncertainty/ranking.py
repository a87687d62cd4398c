"""The conformal quantile of weighted nonconformity scores.

If n calibration scores and the score of a new row are exchangeable, then

    P(new score <= q) >= confidence,    q = the ceil(confidence * (n + 1))-th smallest score.

With weights, q is the smallest score whose cumulative weight reaches confidence * (total + 1),
where the 1 is the weight of the new row.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

# A product such as 0.95 * 20 must count as 19, even where floating point gives a little more.
_ROUNDING = 1 - 1e-12


@dataclass(frozen=True)
class Ranking:
    """Sorted scores, with weights in units of the weight that a new row would have."""

    scores: np.ndarray
    cumulative: np.ndarray  # The total weight of the scores up to and including each.

    @classmethod
    def of(cls, scores: np.ndarray, weights: np.ndarray) -> Self:
        order = np.argsort(scores, kind="stable")
        return cls(scores[order], np.cumsum(weights[order]))

    @property
    def total(self) -> float:
        return float(self.cumulative[-1]) if len(self.scores) else 0.0

    def quantile(self, confidence: float) -> float:
        """Return the conformal quantile, which is infinite if there are too few scores."""
        rank = np.searchsorted(self.cumulative, confidence * (self.total + 1) * _ROUNDING)
        return float(self.scores[rank]) if rank < len(self.scores) else math.inf

    def fraction_below(self, values: np.ndarray) -> np.ndarray:
        """Return the fraction of the total weight whose score is less than each value."""
        fractions = np.concatenate([[0.0], self.cumulative / self.total])
        return fractions[np.searchsorted(self.scores, values)]


def check_confidence(confidence: object) -> float:
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise ValueError(
            f"confidence must be a number between 0 and 1, such as 0.9; got {confidence!r}."
        )
    # Going through the decimal text makes a float32 0.95 mean 0.95, and not 0.949999988.
    return float(str(confidence)) if isinstance(confidence, np.floating) else float(confidence)


def check_levels(quantiles: ArrayLike) -> np.ndarray:
    levels = np.atleast_1d(quantiles)
    is_list = levels.dtype.kind == "f" and levels.ndim == 1 and len(levels)
    if not (is_list and ((levels > 0) & (levels < 1)).all()):
        raise ValueError(
            "quantiles must be a list of numbers between 0 and 1, such as [0.1, 0.5, 0.9]; "
            f"got {quantiles!r}."
        )
    return levels.astype(np.float64)


def rows_needed(confidence: float) -> int:
    """Return the smallest number of scores whose conformal quantile is finite."""
    level = confidence * _ROUNDING
    return math.ceil(level / (1 - level))


def effective_weights(
    weights: np.ndarray, groups: np.ndarray | None, *, as_counts: bool
) -> np.ndarray:
    """Rescale positive sample weights so that their total is the effective number of rows.

    That number is Kish's effective sample size, (sum w)^2 / sum w^2, so only the proportions of
    the weights matter. A group, given by codes from 0, counts as one row of its mean weight,
    since its rows are not independent. The exception is `as_counts` without groups: whole-number
    weights are then frequencies, and are returned as they are.
    """
    if groups is None and as_counts and (weights == np.round(weights)).all():
        return weights
    if not len(weights):
        return weights
    row_weights = weights / weights.max()
    group_weights = row_weights
    if groups is not None:
        row_weights = row_weights / np.bincount(groups)[groups]
        group_weights = np.bincount(groups, row_weights)
    return row_weights * (group_weights.sum() / (group_weights @ group_weights))
