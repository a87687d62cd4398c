"""Codes: places for a column's values by their mean target, so that like ones lie together."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._auto.examples import Examples

# A level's mean target counts this many imaginary rows at the overall mean.
_PRIOR_ROWS = 10.0
_MOST_CODES = 3
_FOLDS = 10
# A code is kept when it predicts rows that it has not seen by this many standard errors.
_SIGNIFICANT = 2.5
# Most numeric columns need no code, so theirs must be surer, and explain this share of variance.
_SURE, _NOTICEABLE = 4.0, 0.01
_TREND_PIECES = 12


class Codes(NamedTuple):
    """One column for each code."""

    of_level: np.ndarray
    held_out: np.ndarray  # For each example, without the targets of its fold.

    @classmethod
    def none(cls, n_levels: int, n_examples: int) -> "Codes":
        return cls(np.empty((n_levels, 0)), np.empty((n_examples, 0)))


class Coder:
    """Fits codes. `found` always holds each example's position among the levels."""

    def __init__(self, examples: Examples, rng: np.random.Generator) -> None:
        self.examples, self.weights = examples, examples.weights
        self.folds = examples.split(_FOLDS, rng)

    @cached_property
    def scores(self) -> np.ndarray:
        return self.examples.main_directions(_MOST_CODES)

    def for_categories(self, found: np.ndarray, n_levels: int) -> Codes:
        return self._fit(found, n_levels, self.scores, _SIGNIFICANT, 0.0)

    def for_numbers(self, found: np.ndarray, n_levels: int) -> Codes:
        """Code what no smooth trend explains, as when the numbers are really postal codes."""
        masses = np.bincount(found, self.weights)
        means = self._totals(found, n_levels, self.scores) / masses[:, None].clip(1e-300)
        places = np.linspace(0, _TREND_PIECES, n_levels)
        basis = (1 - np.abs(places[:, None] - np.arange(_TREND_PIECES + 1))).clip(0)
        roots = np.sqrt(masses)[:, None]
        trend = basis @ np.linalg.lstsq(basis * roots, means * roots)[0]
        return self._fit(found, n_levels, self.scores - trend[found], _SURE, _NOTICEABLE)

    def _fit(
        self, found: np.ndarray, n_levels: int, scores: np.ndarray, errors: float, share: float
    ) -> Codes:
        cells, shape = found * _FOLDS + self.folds, (n_levels, _FOLDS)
        totals = self._totals(cells, n_levels * _FOLDS, scores).reshape(*shape, scores.shape[1])
        masses = np.bincount(cells, self.weights, n_levels * _FOLDS).reshape(*shape, 1)
        total, mass = totals.sum(axis=1), masses.sum(axis=1) + _PRIOR_ROWS
        held_out = ((total[:, None] - totals) / (mass[:, None] - masses))[found, self.folds]
        agreement = self.weights[:, None] * held_out * scores
        chance = errors * np.linalg.norm(agreement, axis=0)
        useful = agreement.sum(axis=0) > np.maximum(chance, share * self.weights @ self.scores**2)
        return Codes((total / mass)[:, useful], held_out[:, useful])

    def _totals(self, found: np.ndarray, count: int, scores: np.ndarray) -> np.ndarray:
        members = (found, np.arange(len(found)))
        return sparse.coo_array((self.weights, members), (count, len(found))) @ scores
