"""The GAM as a linear model: its design matrix, and what its coefficients mean.

A numeric feature gets a linear term, which few rows can estimate, and a hat function at each knot
for what the line leaves. A level or a word gets one column. Each of these four kinds of
coefficient has its own ridge penalty.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from kstarnn._auto.base_models.gam.model import ColumnEffect, Gam, Levels, Term
from kstarnn._auto.base_models.gam.text import Words
from kstarnn._auto.splines import choose_knots
from kstarnn._columns.column import Column

LINEAR, HAT, LEVEL, WORD = range(4)

# The linear term goes on past the training values for this share of their range, and then stops.
EXTRAPOLATION = 0.15
# With more numeric features than this, as in an embedding, each gets a linear term alone.
_MOST_SPLINES = 100
# Among fewer distinct values, each one's own coefficient tells all that its words could.
_FEWEST_TEXTS = 32
_MOST_COEFFICIENTS = 2_000_000  # Of one term, over all scores.
_MOST_LEVELS = 100_000


def learn_terms(column: Column, n_scores: int) -> list[Term]:
    """Return the terms for a column of categories or text."""
    most = min(_MOST_LEVELS, _MOST_COEFFICIENTS // n_scores)
    terms: list[Term] = [Levels.learn(column, most)]
    if np.count_nonzero(column.counts()) >= _FEWEST_TEXTS:
        terms.append(Words.learn(column, most))
    return [term for term in terms if len(term)]


class _SplineBasis:
    """The columns of one numeric feature."""

    def __init__(self, feature: int, values: np.ndarray, with_hats: bool, direction: int) -> None:
        knots = choose_knots(np.sort(values))
        self.feature = feature
        self.direction = direction
        self.low = knots[0]
        self.range = knots[-1] - knots[0]
        self.is_binary = len(knots) <= 2
        self.has_hats = with_hats and not self.is_binary
        self.knots = knots if self.has_hats else knots[[0, -1]]
        self.kinds = [LEVEL if self.is_binary else LINEAR] + [HAT] * len(knots) * self.has_hats
        # A binary feature is not standardized, so that its column stays sparse.
        fractions = (values - self.low) / self.range
        self.center = 0.0 if self.is_binary else float(fractions.mean())
        self.scale = 1.0 if self.is_binary else float(fractions.std())

    def matrix(self, values: np.ndarray) -> sparse.csc_array:
        line = sparse.csc_array(self._line(values)[:, None])
        if not self.has_hats:
            return line
        positions = np.interp(values, self.knots, np.arange(len(self.knots)))
        pieces = positions.astype(int).clip(0, len(self.knots) - 2)
        cells = np.tile(np.arange(len(values)), 2), np.concatenate([pieces, pieces + 1])
        heights = np.concatenate([pieces + 1 - positions, positions - pieces])
        return sparse.hstack([line, sparse.csc_array((heights, cells))], format="csc")

    def spline(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots and their heights."""
        ends = self.low + self.range * np.array([-EXTRAPOLATION, 1 + EXTRAPOLATION])
        knots = self.knots if self.is_binary else np.union1d(self.knots, ends)
        heights = self._line(knots)[:, None] * coefficients[0]
        if self.has_hats:
            nearest = np.searchsorted(self.knots, knots).clip(0, len(self.knots) - 1)
            heights += coefficients[1:][nearest]
        if self.direction:  # `project` has done the work, and this removes its rounding errors.
            heights = self.direction * np.maximum.accumulate(self.direction * heights)
        return knots, heights

    def project(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the coefficients of the nearest monotone spline, by isotonic regression."""
        slope = self.direction * np.maximum(self.direction * coefficients[:1], 0)
        if not self.has_hats:
            return slope
        line = self._line(self.knots)[:, None]
        heights = (line * coefficients[0] + coefficients[1:])[:, 0]
        monotone = isotonic_regression(heights, increasing=self.direction > 0).x
        return np.vstack([slope, monotone[:, None] - line * slope])

    def _line(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.low) / self.range - self.center) / self.scale


class Design:
    """The design matrix of some rows, given their features and their columns.

    The features `numeric` get splines, and `terms` has the terms of each column with an effect.
    `directions` has the features whose splines must be monotone.
    """

    def __init__(
        self,
        features: np.ndarray,
        numeric: np.ndarray,
        columns: Sequence[Column],
        terms: Mapping[int, Sequence[Term]],
        directions: Mapping[int, int],
    ) -> None:
        varying = [feature for feature in numeric.tolist() if np.ptp(features[:, feature]) > 0]
        n_continuous = sum(len(np.unique(features[:64, feature])) > 2 for feature in varying)
        with_hats = n_continuous <= _MOST_SPLINES
        self._bases = [
            _SplineBasis(one, features[:, one], with_hats, directions.get(one, 0))
            for one in varying
        ]
        self._terms = terms
        self._n_features = features.shape[1]

        kinds = [basis.kinds for basis in self._bases]
        blocks = [basis.matrix(features[:, basis.feature]) for basis in self._bases]
        for column, column_terms in terms.items():
            for term in column_terms:
                kinds.append([WORD if isinstance(term, Words) else LEVEL] * len(term))
                blocks.append(term.matrix(columns[column]).tocsc())
        self._block_ends = np.cumsum([len(block) for block in kinds], dtype=int)
        self.kinds = np.array([kind for block in kinds for kind in block], int)
        empty = sparse.csc_array((len(features), 0))
        self.matrix = sparse.hstack([empty, *blocks], format="csc").tocsr()

    def monotone_part(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which coefficients are constrained, and those made monotone, with 0 elsewhere."""
        is_constrained = np.zeros(len(self.kinds), bool)
        projected = np.zeros_like(coefficients)
        for basis, end in zip(self._bases, self._block_ends, strict=False):
            if basis.direction:
                block = slice(end - len(basis.kinds), end)
                is_constrained[block] = True
                projected[block] = basis.project(coefficients[block])
        return is_constrained, projected

    def model(self, coefficients: np.ndarray) -> tuple[Gam, list[ColumnEffect]]:
        """Return the GAM whose scores are `matrix @ coefficients[:-1] + coefficients[-1]`."""
        n_scores = coefficients.shape[1]
        blocks = iter(np.split(coefficients, self._block_ends))
        splines = [basis.spline(next(blocks)) for basis in self._bases]
        effects = [
            ColumnEffect(column, terms, [next(blocks).copy() for _ in terms])
            for column, terms in self._terms.items()
        ]
        size = max((len(knots) for knots, _ in splines), default=2)
        knots = np.empty((len(splines), size))
        heights = np.empty((len(splines), size, n_scores))
        for number, (spline_knots, spline_heights) in enumerate(splines):
            padded = np.arange(size).clip(0, len(spline_knots) - 1)
            knots[number] = spline_knots[padded]
            heights[number] = spline_heights[padded]
        features = np.array([basis.feature for basis in self._bases], np.int64)
        effect_starts = self._n_features + n_scores * np.arange(len(effects))
        return Gam(coefficients[-1].copy(), features, knots, heights, effect_starts), effects
