"""Held-out scores in order, and the conformal quantile of them."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

# 0.95 * 20 must count as 19, though it rounds to a little more.
_ROUNDING = 1 - 1e-12


@dataclass(frozen=True)
class Ranking:
    """Sorted scores. Masses are counted in units of the mass that a new row would have."""

    scores: np.ndarray
    cumulative: np.ndarray  # The mass of the scores up to and including each.

    @classmethod
    def of(cls, scores: np.ndarray, masses: np.ndarray) -> Self:
        order = np.argsort(scores, kind="stable")
        return cls(scores[order], np.cumsum(masses[order]))

    @property
    def total(self) -> float:
        return float(self.cumulative[-1]) if len(self.scores) else 0.0

    def quantile(self, confidence: float) -> float:
        """Return a bound that a new score stays within, at least so often.

        With unit masses it is the ceil(confidence * (n + 1))-th least of n scores. The new
        row is taken to score infinity, so that is the answer when there are too few.
        """
        at = np.searchsorted(self.cumulative, confidence * (self.total + 1) * _ROUNDING)
        return float(self.scores[at]) if at < len(self.scores) else math.inf

    def share_below(self, values: np.ndarray) -> np.ndarray:
        """Return the share of the mass whose score is less than each value."""
        shares = np.concatenate([[0.0], self.cumulative / self.total])
        return shares[np.searchsorted(self.scores, values)]


def check_confidence(confidence: object) -> float:
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise ValueError(
            f"confidence must be a number between 0 and 1, such as 0.9; got {confidence!r}."
        )
    # By its shortest spelling, so that float32's 0.95 is 0.95.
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
    """Return the fewest scores whose quantile is finite."""
    level = confidence * _ROUNDING
    return math.ceil(level / (1 - level))


def row_masses(weights: np.ndarray, groups: np.ndarray | None, *, counts: bool) -> np.ndarray:
    """Turn positive row weights into masses for a `Ranking`.

    With `counts`, whole numbers stand for so many rows. Otherwise only the proportions
    matter, and the masses add up to the effective number of rows. A group, given by codes
    from 0, counts as one row of its mean weight, since its rows are not independent.
    """
    if groups is None and counts and (weights == np.round(weights)).all():
        return weights
    if not len(weights):
        return weights
    masses = units = weights / weights.max()
    if groups is not None:
        masses = masses / np.bincount(groups)[groups]
        units = np.bincount(groups, masses)
    return masses * (units.sum() / (units @ units))
