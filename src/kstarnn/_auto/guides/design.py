"""The additive guide as a linear model: its design matrix, and what its coefficients mean."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kstarnn._auto.guides.additive import Additive, Curves, Effect, Levels, Term
from kstarnn._auto.guides.words import Words
from kstarnn._auto.metric.warp import knots_of
from kstarnn._columns.column import Column

# The kinds of coefficient. Each kind gets its own penalty.
SLOPE, BEND, LEVEL, WORD = range(4)

# A straight trend goes on past the training values for this share of their range, and then stops.
REACH = 0.15
# More numbers than this, as in an embedding, get a slope and no bends.
_MOST_BENT = 100
# Among fewer distinct values, each one's own effect tells all that its words could.
_FEWEST_TEXTS = 32
_MOST_COEFFICIENTS, _MOST_ENTRIES = 2_000_000, 100_000  # Of a term: in all, and for each score.


def learn_terms(column: Column, width: int) -> list[Term]:
    """Return what there is to learn from in a column of labels, for `width` scores."""
    most = min(_MOST_ENTRIES, _MOST_COEFFICIENTS // width)
    terms: list[Term] = [Levels.learn(column, most)]
    if np.count_nonzero(column.counts()) >= _FEWEST_TEXTS:
        terms.append(Words.learn(column, most))
    return [term for term in terms if len(term)]


class _Curve:
    """A slope, which few rows can tell, and a bump at each knot for what the slope leaves."""

    def __init__(self, feature: int, values: np.ndarray, bends: bool) -> None:
        self.feature, knots = feature, knots_of(np.sort(values))
        self.low, self.range = knots[0], knots[-1] - knots[0]
        self.is_flag = len(knots) <= 2
        self.knots = knots if bends and not self.is_flag else knots[[0, -1]]
        bumps = len(knots) if len(self.knots) > 2 else 0
        self.kinds = [LEVEL if self.is_flag else SLOPE] + [BEND] * bumps
        along = (values - self.low) / self.range
        # A flag keeps its zeros, and so its column stays sparse.
        self.center = 0.0 if self.is_flag else float(along.mean())
        self.spread = 1.0 if self.is_flag else float(along.std())

    def matrix(self, values: np.ndarray) -> sparse.csc_array:
        line = sparse.csc_array(self._line(values)[:, None])
        if len(self.kinds) == 1:
            return line
        places = np.interp(values, self.knots, np.arange(len(self.knots)))
        pieces, rows = places.astype(int).clip(0, len(self.knots) - 2), np.arange(len(values))
        cells = np.tile(rows, 2), np.concatenate([pieces, pieces + 1])
        bumps = sparse.csc_array((np.concatenate([pieces + 1 - places, places - pieces]), cells))
        return sparse.hstack([line, bumps], format="csc")

    def shape(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots and their heights."""
        beyond = self.low + self.range * np.array([-REACH, 1 + REACH])
        knots = self.knots if self.is_flag else np.union1d(self.knots, beyond)
        heights = self._line(knots)[:, None] * coefficients[0]
        if len(self.kinds) > 1:
            nearest = np.searchsorted(self.knots, knots).clip(0, len(self.knots) - 1)
            heights += coefficients[1:][nearest]
        return knots, heights

    def _line(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.low) / self.range - self.center) / self.spread


class Design:
    """Made from some rows: their features, of which `numeric` get curves, and their columns."""

    def __init__(
        self,
        features: np.ndarray,
        numeric: np.ndarray,
        columns: Sequence[Column],
        terms: dict[int, list[Term]],
    ) -> None:
        varied = [at for at in numeric.tolist() if np.ptp(features[:, at]) > 0]
        bends = sum(len(np.unique(features[:64, at])) > 2 for at in varied) <= _MOST_BENT
        self._curves = [_Curve(at, features[:, at], bends) for at in varied]
        self._terms = terms
        kinds = [curve.kinds for curve in self._curves]
        parts = [curve.matrix(features[:, curve.feature]) for curve in self._curves]
        for column, own in terms.items():
            kinds += [[WORD if isinstance(term, Words) else LEVEL] * len(term) for term in own]
            parts += [term.matrix(columns[column]).tocsc() for term in own]
        self._ends = np.cumsum([len(part) for part in kinds], dtype=int)
        self.kinds = np.array([kind for part in kinds for kind in part], int)
        empty = sparse.csc_array((len(features), 0))
        self.matrix = sparse.hstack([empty, *parts], format="csc").tocsr()

    def model(self, coefficients: np.ndarray, offset: np.ndarray) -> Additive:
        """Return the guide whose scores are `matrix @ coefficients + offset`."""
        parts = iter(np.split(coefficients, self._ends[:-1]))
        shapes = [curve.shape(next(parts)) for curve in self._curves]
        size = max((len(knots) for knots, _ in shapes), default=2)
        knots, heights = np.empty((len(shapes), size)), np.empty((len(shapes), size, len(offset)))
        for at, (own_knots, own_heights) in enumerate(shapes):
            padded = np.arange(size).clip(0, len(own_knots) - 1)
            knots[at], heights[at] = own_knots[padded], own_heights[padded]
        features = np.array([curve.feature for curve in self._curves], np.int64)
        effects = [
            Effect(column, own, [next(parts).copy() for _ in own])
            for column, own in self._terms.items()
        ]
        return Additive(Curves(features, knots, heights, offset), effects)
