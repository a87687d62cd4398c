"""The fitted GAM.

    score(x) = intercept + sum of f_j(x_j) over numeric features + sum of the effects,

where each f_j is a linear spline, and a column's effect is the coefficient of its level plus
those of its words.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._auto.base_models.gam.text import Words
from kstarnn._auto.encoding.fitting import count_levels
from kstarnn._auto.splines import count_pieces, find_piece
from kstarnn._columns.column import Column
from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._runtime.fallbacks import with_fallback


@dataclass(frozen=True)
class Levels:
    """A term of the GAM: the values that recur in a column. None is a missing cell."""

    labels: list[str | None]

    @classmethod
    def learn(cls, column: Column, most: int) -> "Levels":
        """Keep up to `most` of the commonest."""
        return cls([level for level, count in count_levels(column).items() if count > 1][:most])

    def __len__(self) -> int:
        return len(self.labels)

    def matrix(self, column: Column) -> sparse.csr_array:
        """Return the one-hot encoding."""
        levels = self._levels_of(column)
        rows = np.flatnonzero(levels >= 0)
        shape = (len(levels), len(self))
        return sparse.csr_array((np.ones(len(rows)), (rows, levels[rows])), shape)

    def apply(self, column: Column, table: np.ndarray) -> np.ndarray:
        """Return `matrix(column) @ table`."""
        levels = self._levels_of(column)
        return table.take(levels, axis=0) * (levels >= 0)[:, None]

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def _levels_of(self, column: Column) -> np.ndarray:
        return column.positions(self._positions, self._positions.get(None, -1))


Term = Levels | Words


class ColumnEffect(NamedTuple):
    """What one column of categories or text adds to the scores."""

    column: int
    terms: Sequence[Term]
    tables: Sequence[np.ndarray]  # For each term, coefficients of shape (levels or words, scores).

    @property
    def n_features(self) -> int:
        return self.tables[0].shape[1]

    @property
    def reads_words(self) -> bool:
        return any(isinstance(term, Words) for term in self.terms)

    def __call__(self, columns: Sequence[Column]) -> np.ndarray:
        pairs = zip(self.terms, self.tables, strict=True)
        return np.sum([term.apply(columns[self.column], table) for term, table in pairs], axis=0)


class Gam(NamedTuple):
    """A `Scorer`. It reads the effects from the features, where they have been computed once."""

    intercept: np.ndarray  # (scores,)
    features: np.ndarray  # int64: the feature of each spline.
    knots: np.ndarray  # (splines, knots), ascending. The last repeats as padding.
    heights: np.ndarray  # (splines, knots, scores). A spline is flat beyond its last knots.
    effect_starts: np.ndarray  # int64: the first feature of each effect.

    def scores(self, features: np.ndarray) -> np.ndarray:
        scores = np.tile(self.intercept, (len(features), 1))
        numeric, knots, heights = map(read_only, (self.features, self.knots, self.heights))
        _add_spline_scores(
            read_only(features), numeric, knots, count_pieces(knots), heights, scores
        )
        for start in self.effect_starts.tolist():
            scores += features[:, start : start + len(self.intercept)]
        return scores


@kernel
def _add_splines(
    values: np.ndarray,
    features: np.ndarray,
    knots: np.ndarray,
    n_pieces: np.ndarray,
    heights: np.ndarray,
    scores: np.ndarray,
) -> None:
    for row in range(len(values)):
        for spline in range(len(features)):
            piece, fraction = find_piece(
                knots[spline], n_pieces[spline], values[row, features[spline]]
            )
            for score in range(scores.shape[1]):
                low = heights[spline, piece, score]
                high = heights[spline, piece + 1, score]
                scores[row, score] += low + fraction * (high - low)


def _add_splines_in_numpy(
    values: np.ndarray,
    features: np.ndarray,
    knots: np.ndarray,
    n_pieces: np.ndarray,
    heights: np.ndarray,
    scores: np.ndarray,
) -> None:
    for feature, padded_knots, knot_heights in zip(features, knots, heights, strict=True):
        distinct = np.unique(padded_knots)
        clipped = values[:, feature].clip(distinct[0], distinct[-1])
        pieces = np.searchsorted(distinct[1:-1], clipped, side="right")
        fractions = (clipped - distinct[pieces]) / np.diff(distinct)[pieces]
        rises = np.diff(knot_heights, axis=0)
        scores += knot_heights[pieces] + fractions[:, None] * rises[pieces]


_add_spline_scores = with_fallback(
    _add_splines,
    _add_splines_in_numpy,
    lambda values, features, *_: 50 * len(features) * (len(values) + 500),
)
