"""What a column's values were in training, to tell when most of a batch is unlike them."""

import math
from typing import NamedTuple

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.kinds import DATE, NUMBER
from kstarnn._columns.labels import are_identifiers

# A few odd rows are for `novelty` to find. A batch is judged by a sample, at a fixed cost.
FEWEST_ROWS, _SAMPLE, _GLANCED = 5, 256, 12
# How far past the training range a value may lie, as a share of that range. Dates go on.
_MARGIN, _DATE_MARGIN, _YEAR = 0.25, 2.0, 366 * 86_400.0
_LARGEST = float(np.finfo(np.float64).max)
# A batch that is like training draws a warning less often than this.
_CHANCE = 1e-4
_TINY_SHARE = 0.02


class Usual(NamedTuple):
    """The defaults find nothing unusual."""

    low: float = -_LARGEST
    high: float = _LARGEST
    # The chances that a new row's value is outside the range or the levels, and that it is blank.
    new_share: float = 1.0
    blank_share: float = 1.0
    tiny: float = 0.0  # Few values but 0 were smaller in size, and most were far larger.

    @property
    def is_unbounded(self) -> bool:
        return (self.low, self.high) == (-_LARGEST, _LARGEST)

    @classmethod
    def of_labels(cls, counts: np.ndarray) -> "Usual":
        """The share of labels seen once is the chance of a new one (Good and Turing)."""
        rows = int(counts.sum()) + 2
        singles = int(np.count_nonzero(counts[:-1] == 1))
        return cls(new_share=(singles + 1) / rows, blank_share=(int(counts[-1]) + 1) / rows)

    @classmethod
    def of_quantities(cls, column: Column) -> "Usual":
        present = column.values[~np.isnan(column.values)]
        blank_share = (len(column.values) - len(present) + 1) / (len(column.values) + 2)
        if not len(present) or (column.kind == NUMBER and _count_rows(present)):
            return cls(blank_share=blank_share)
        tiny = _tiny(present) if column.kind == NUMBER else 0.0
        return cls(*_range(present, column.kind), 2 / (len(present) + 1), blank_share, tiny)

    def widened(self, column: Column) -> "Usual":
        """Take in the values of more training rows."""
        if not len(present := column.values[~np.isnan(column.values)]):
            return self
        low, high = _range(present, column.kind)
        tiny = min(_tiny(present), self.tiny) if self._has_shrunk(present) else self.tiny
        return self._replace(low=min(low, self.low), high=max(high, self.high), tiny=tiny)

    def complaint(self, column: Column, known: np.ndarray | None) -> str | None:
        """Say how most values are unlike training. `known` marks the labels that it had."""
        if known is None and self._looks_usual(column.values):
            return None
        values = column.values[:: 1 + len(column.values) // _SAMPLE]
        if known is None:
            blank, new = np.isnan(values), (values < self.low) | (values > self.high)
            problem = "far outside the range seen in training. Check its unit and its scale"
        else:
            blank, new = values < 0, ~np.append(known, True)[values]
            problem = "labels that training never saw. Check how they are spelled"
        blanks = int(np.count_nonzero(blank))
        if _is_most(blanks, len(values), self.blank_share):
            return "missing, as few were in training. Check how it was filled"
        if _is_most(int(np.count_nonzero(new)), len(values) - blanks, self.new_share):
            return problem
        if self._has_shrunk(values):
            return "far smaller than was usual in training. Check its unit and its scale"
        return None

    def _looks_usual(self, values: np.ndarray) -> bool:
        low, high, tiny = self.low, self.high, self.tiny
        return all(low <= x <= high and not 0 < abs(x) < tiny for x in glance(values))

    def _has_shrunk(self, values: np.ndarray) -> bool:
        """Fractions lie within the range of percentages. One small value throughout is a probe."""
        small = np.abs(values) < self.tiny
        if 2 * np.count_nonzero(small) <= len(values):
            return False
        found = values[small & (values != 0)]
        return _is_most(len(found), len(values), 2 * _TINY_SHARE) and np.ptp(found) > 0


def glance(values: np.ndarray) -> list[float]:
    """Return a few values. Judging these costs less than NumPy's calls, and spares a wide table."""
    return values[:: 1 + len(values) // _GLANCED].tolist()


def _count_rows(values: np.ndarray) -> bool:
    """Spot serial numbers, of which a new row always has a new one."""
    if not values.max() <= values.min() + 10 * len(values) or (values[:100] % 1).any():
        return False
    return are_identifiers(len(np.unique(values)), len(values))


def _tiny(values: np.ndarray) -> float:
    sizes = np.sort(np.abs(values[:: 1 + len(values) // (4 * _SAMPLE)]))
    if not len(sizes := sizes[sizes > 0]):
        return 0.0
    return float(min(sizes[int(_TINY_SHARE * len(sizes))], sizes[len(sizes) // 2] / 10))


def _range(values: np.ndarray, kind: str) -> tuple[float, float]:
    least, most = float(values.min()), float(values.max())
    span = most - least
    if kind == DATE:
        margin = max(_DATE_MARGIN * span, _YEAR)
        return least - margin, most + margin
    # The next year or week is no surprise, but a thousandth of the smallest price is.
    margin = max(_MARGIN * span, 0.0 if (values[:100] % 1).any() else 1.0)
    low = max(least - margin, least / 2 if least > margin / 1e6 and least != 1 else -_LARGEST)
    return low, min(most + margin, _LARGEST)


def _is_most(found: int, among: int, chance: float) -> bool:
    """Is it most, and twice the usual share, and too many for luck by Chernoff's bound?"""
    if found < FEWEST_ROWS or (share := found / among) <= max(0.5, 2 * chance):
        return False
    rest = (among - found) * math.log((1 - share) / (1 - chance)) if found < among else 0.0
    return found * math.log(share / chance) + rest > -math.log(_CHANCE)
