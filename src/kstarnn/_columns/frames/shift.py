"""Detect a shift in a column's distribution between training and a batch of queries.

The aim is to catch mistakes that affect a whole column, such as a change of unit or of spelling.
Individual outliers are left to `novelty`. A value is unusual if it is missing, far outside the
training range, an unseen label, or far smaller than most training values.

Suppose that a value is unusual with probability p under the training distribution, and that a
fraction q > p of a batch of n values is unusual. The Chernoff bound on the chance of that is

    exp(-n KL(q, p)),  where KL(q, p) = q log(q / p) + (1 - q) log((1 - q) / (1 - p)).

A shift is reported if this bound is very small and q is above both 1/2 and 2p.
"""

import math
from typing import NamedTuple

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.kinds import DATE, NUMBER
from kstarnn._columns.labels import are_identifiers

# A shift is never reported on the evidence of fewer unusual values than this.
FEWEST_ROWS = 5
# A batch is tested on at most this many values, so that the cost does not grow with its size.
_SAMPLE_SIZE = 256
# The test is skipped if a first sample of at most this many values has nothing unusual.
_SMALL_SAMPLE_SIZE = 12
# How far outside the training range a value may lie, as a fraction of that range. Dates get a wider
# margin, since queries are normally later than the training rows.
_MARGIN = 0.25
_DATE_MARGIN = 2.0
_SECONDS_PER_YEAR = 366 * 86_400.0
_MAX_FLOAT = float(np.finfo(np.float64).max)
# The bound on the chance that a test reports a shift in a batch from the training distribution.
_SIGNIFICANCE_LEVEL = 1e-4
# A value counts as unusually small only below this quantile of the non-zero training magnitudes.
_SMALL_QUANTILE = 0.02


class ReferenceDistribution(NamedTuple):
    """A summary of a column's training distribution, with which to test batches of queries.

    `low` and `high` bound the expected values. With the defaults, no shift is ever reported. Model
    files store the fields by position, so their order must not change.
    """

    low: float = -_MAX_FLOAT
    high: float = _MAX_FLOAT
    # The estimated probabilities that a new value is outside the range or the known labels, and
    # that it is missing.
    unseen_rate: float = 1.0
    missing_rate: float = 1.0
    # Few non-zero training values were smaller than this in magnitude, and most were far larger.
    small_threshold: float = 0.0

    @property
    def is_unbounded(self) -> bool:
        return (self.low, self.high) == (-_MAX_FLOAT, _MAX_FLOAT)

    @classmethod
    def of_labels(cls, counts: np.ndarray) -> "ReferenceDistribution":
        """Summarize a categorical column from `Column.counts`.

        The probability of an unseen label is the Good-Turing estimate, which is the fraction of
        rows whose label occurs once. Both rates have add-one smoothing.
        """
        smoothed_total = int(counts.sum()) + 2
        n_singletons = int(np.count_nonzero(counts[:-1] == 1))
        return cls(
            unseen_rate=(n_singletons + 1) / smoothed_total,
            missing_rate=(int(counts[-1]) + 1) / smoothed_total,
        )

    @classmethod
    def of_quantities(cls, column: Column) -> "ReferenceDistribution":
        """Summarize a column of numbers, dates or times.

        A new value is outside the range of n exchangeable values with probability at most 2/(n+1).
        """
        present = column.values[~np.isnan(column.values)]
        missing_rate = (len(column.values) - len(present) + 1) / (len(column.values) + 2)
        if not len(present) or (column.kind == NUMBER and _are_serial_numbers(present)):
            return cls(missing_rate=missing_rate)
        small_threshold = _small_threshold(present) if column.kind == NUMBER else 0.0
        return cls(
            *_expected_range(present, column.kind),
            2 / (len(present) + 1),
            missing_rate,
            small_threshold,
        )

    def widened(self, column: Column) -> "ReferenceDistribution":
        """Return the summary, extended to cover the values of more training rows."""
        if not len(present := column.values[~np.isnan(column.values)]):
            return self
        low, high = _expected_range(present, column.kind)
        small_threshold = self.small_threshold
        if self._has_shrunk(present):
            small_threshold = min(_small_threshold(present), small_threshold)
        return self._replace(
            low=min(low, self.low), high=max(high, self.high), small_threshold=small_threshold
        )

    def describe_shift(self, column: Column, known: np.ndarray | None) -> str | None:
        """Describe how the column has shifted since training, or return None if it has not.

        The text completes the sentence "Most values of column x are ...". `known` says which of the
        column's labels occurred in training, and is None for a column of quantities.
        """
        if known is None and self._passes_quick_check(column.values):
            return None
        values = column.values[:: 1 + len(column.values) // _SAMPLE_SIZE]
        if known is None:
            is_missing = np.isnan(values)
            is_unseen = (values < self.low) | (values > self.high)
            problem = "far outside the range seen in training. Check its unit and its scale"
        else:
            is_missing = values < 0
            is_unseen = ~np.append(known, True)[values]
            problem = "labels that training never saw. Check how they are spelled"
        n_missing = int(np.count_nonzero(is_missing))
        if _is_significant_majority(n_missing, len(values), self.missing_rate):
            return "missing, as few were in training. Check how it was filled"
        n_unseen = int(np.count_nonzero(is_unseen))
        if _is_significant_majority(n_unseen, len(values) - n_missing, self.unseen_rate):
            return problem
        if self._has_shrunk(values):
            return "far smaller than was usual in training. Check its unit and its scale"
        return None

    def _passes_quick_check(self, values: np.ndarray) -> bool:
        return all(
            self.low <= value <= self.high and not 0 < abs(value) < self.small_threshold
            for value in small_sample(values)
        )

    def _has_shrunk(self, values: np.ndarray) -> bool:
        """Return whether most values are far smaller than in training, though perhaps in range.

        This catches fractions given in place of percentages. A constant column is not reported,
        since it is probably deliberate, as in a partial dependence plot.
        """
        is_small = np.abs(values) < self.small_threshold
        if 2 * np.count_nonzero(is_small) <= len(values):
            return False
        small_nonzero = values[is_small & (values != 0)]
        return (
            _is_significant_majority(len(small_nonzero), len(values), 2 * _SMALL_QUANTILE)
            and np.ptp(small_nonzero) > 0
        )


def small_sample(values: np.ndarray) -> list[float]:
    """Return a few evenly spaced values as a list.

    Checking them in plain Python is faster than calling NumPy, which matters in a wide table.
    """
    return values[:: 1 + len(values) // _SMALL_SAMPLE_SIZE].tolist()


def _are_serial_numbers(values: np.ndarray) -> bool:
    """Detect serial numbers, for which new rows are expected to be out of range."""
    if not values.max() <= values.min() + 10 * len(values) or (values[:100] % 1).any():
        return False
    return are_identifiers(len(np.unique(values)), len(values))


def _small_threshold(values: np.ndarray) -> float:
    sizes = np.sort(np.abs(values[:: 1 + len(values) // (4 * _SAMPLE_SIZE)]))
    if not len(sizes := sizes[sizes > 0]):
        return 0.0
    return float(min(sizes[int(_SMALL_QUANTILE * len(sizes))], sizes[len(sizes) // 2] / 10))


def _expected_range(values: np.ndarray, kind: str) -> tuple[float, float]:
    """Return the range of the training values, extended by a margin on each side."""
    minimum = float(values.min())
    maximum = float(values.max())
    span = maximum - minimum
    if kind == DATE:
        margin = max(_DATE_MARGIN * span, _SECONDS_PER_YEAR)
        return minimum - margin, maximum + margin
    # Whole numbers get a margin of at least 1, so that the next year or week is in range. For
    # positive values the lower bound is normally at least half the minimum, so that a thousandth of
    # the smallest price is out of range.
    margin = max(_MARGIN * span, 0.0 if (values[:100] % 1).any() else 1.0)
    low = max(
        minimum - margin, minimum / 2 if minimum > margin / 1e6 and minimum != 1 else -_MAX_FLOAT
    )
    return low, min(maximum + margin, _MAX_FLOAT)


def _is_significant_majority(n_unusual: int, n_values: int, expected_rate: float) -> bool:
    """Apply the test in the module's docstring, with q = n_unusual / n_values."""
    if n_unusual < FEWEST_ROWS or (rate := n_unusual / n_values) <= max(0.5, 2 * expected_rate):
        return False
    exponent = n_unusual * math.log(rate / expected_rate)  # n KL(q, p)
    if n_unusual < n_values:
        exponent += (n_values - n_unusual) * math.log((1 - rate) / (1 - expected_rate))
    return exponent > -math.log(_SIGNIFICANCE_LEVEL)
