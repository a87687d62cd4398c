"""The additive guide: a curve for each number, and an effect for each level and word."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._auto.guides.words import Words
from kstarnn._columns.column import Column
from kstarnn._runtime.compiled import kernel, read_only


@dataclass(frozen=True)
class Levels:
    """A term of the additive guide: the values that recur in a column. None is a missing cell."""

    labels: list[str | None]

    @classmethod
    def learn(cls, column: Column, most: int) -> "Levels":
        """Keep up to `most` of the commonest."""
        pairs = zip([*column.labels, None], column.counts().tolist(), strict=True)
        counts = {label: rows for label, rows in pairs if rows > 1}
        return cls(sorted(counts, key=lambda label: (-counts[label], label is None, label))[:most])

    def __len__(self) -> int:
        return len(self.labels)

    def matrix(self, column: Column) -> sparse.csr_array:
        found = self._positions(column)
        rows = np.flatnonzero(found >= 0)
        return sparse.csr_array((np.ones(len(rows)), (rows, found[rows])), (len(found), len(self)))

    def apply(self, column: Column, table: np.ndarray) -> np.ndarray:
        """Return `matrix(column) @ table`."""
        found = self._positions(column)
        return table.take(found, axis=0) * (found >= 0)[:, None]

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {label: at for at, label in enumerate(self.labels)}

    def _positions(self, column: Column) -> np.ndarray:
        return column.positions(self._places, self._places.get(None, -1))


Term = Levels | Words


class Effect(NamedTuple):
    """What one column of labels adds to the scores."""

    column: int
    terms: Sequence[Term]
    tables: Sequence[np.ndarray]  # For each term: (its levels or words, scores).

    def __call__(self, columns: Sequence[Column]) -> np.ndarray:
        pairs = zip(self.terms, self.tables, strict=True)
        return np.sum([term.apply(columns[self.column], table) for term, table in pairs], axis=0)


class Curves(NamedTuple):
    """A piecewise-linear function of each of some features, flat beyond its last knots."""

    features: np.ndarray  # int64 positions
    knots: np.ndarray  # (curves, knots), not decreasing; the last repeats as padding
    heights: np.ndarray  # (curves, knots, scores)
    offset: np.ndarray  # (scores,)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        out = np.tile(self.offset, (len(features), 1))
        places, knots, heights = map(read_only, self[:3])
        _add_curves(read_only(features), places, knots, heights, out)
        return out


class Additive(NamedTuple):
    """Effects become the last features of a row. So a score is a function of features alone."""

    curves: Curves
    effects: Sequence[Effect]

    @property
    def owners(self) -> np.ndarray:
        """The column of each feature that `extend` appends."""
        columns = np.array([effect.column for effect in self.effects], int)
        return np.repeat(columns, len(self.curves.offset))

    def extend(self, features: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
        """Append each column's effect to the encoded features."""
        if not self.effects:
            return features
        return np.hstack([features, *(effect(columns) for effect in self.effects)])

    def scores(self, extended: np.ndarray) -> np.ndarray:
        scores, width = self.curves(extended), len(self.curves.offset)
        for start in range(extended.shape[1] - width * len(self.effects), extended.shape[1], width):
            scores += extended[:, start : start + width]
        return scores


@kernel
def _add_curves(
    values: np.ndarray,
    features: np.ndarray,
    knots: np.ndarray,
    heights: np.ndarray,
    out: np.ndarray,
) -> None:
    for curve in range(len(features)):
        last = 1
        while last + 1 < knots.shape[1] and knots[curve, last + 1] > knots[curve, last]:
            last += 1
        for row in range(len(values)):
            value = min(max(values[row, features[curve]], knots[curve, 0]), knots[curve, last])
            piece = 0
            for knot in range(1, last):
                piece += knots[curve, knot] <= value
            along = (value - knots[curve, piece]) / (knots[curve, piece + 1] - knots[curve, piece])
            for score in range(out.shape[1]):
                low, high = heights[curve, piece, score], heights[curve, piece + 1, score]
                out[row, score] += low + along * (high - low)
