"""Check whether a row holds the sums, means or medians of the rows above it."""

from typing import NamedTuple

import numpy as np
import polars as pl

from kstarnn._columns.kinds import NUMBER, ColumnSpec
from kstarnn._columns.parsing.numbers import read_numbers


class SummaryCriteria(NamedTuple):
    """What a row must satisfy to be accepted as a summary of other rows.

    `statistic` is "sum", "mean" or "median", and `is_labeled` says whether the row has a label such
    as "Total". The row must match the statistic in at least `min_columns` columns, each computed
    from at least `min_rows` values.
    """

    statistic: str
    is_labeled: bool
    min_rows: int
    min_columns: int


class RunningSums:
    """The numeric columns of some records, with their cumulative sums.

    The decimal mark is not known yet, so each cell is parsed both with a decimal point and with a
    decimal comma. The values have the shape (rows, 2, columns), and a check passes if it passes
    under either mark. The sums are accumulated on demand, so check rows from top to bottom.
    """

    def __init__(self, records: pl.DataFrame, columns: list[int]) -> None:
        self._values = np.empty((len(records), 2, len(columns)))
        for index, column in enumerate(columns):
            cells = records["cells"].list.get(column, null_on_oob=True)
            parsed = read_numbers(cells, ColumnSpec("", NUMBER))
            both = parsed.select(pl.coalesce("point", "comma"), pl.coalesce("comma", "point"))
            self._values[:, :, index] = both.to_numpy()
        # Entry i holds the sums and the counts of the non-missing values in the rows before row i.
        # The entries are valid up to `_n_accumulated`.
        self._cumulative = np.zeros((len(records) + 1, 2, *self._values.shape[1:]))
        self._n_accumulated = 0

    def exclude(self, row: int) -> None:
        """Leave a row out of later sums, so that a subtotal is not counted twice."""
        self._values[row] = np.nan

    def is_blank(self, row: int) -> bool:
        return bool(np.isnan(self._values[row]).all())

    def _sums_and_counts(self, row: int, starts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the sums and counts of the values from each start up to, but excluding, `row`."""
        new_values = self._values[self._n_accumulated : row]
        increments = np.stack([np.nan_to_num(new_values), ~np.isnan(new_values)], axis=1).cumsum(
            axis=0
        )
        self._cumulative[self._n_accumulated + 1 : row + 1] = (
            self._cumulative[self._n_accumulated] + increments
        )
        self._n_accumulated = row
        sums, counts = (self._cumulative[row] - self._cumulative[starts]).swapaxes(0, 1)
        return sums, counts

    def is_summary(self, row: int, starts: list[int], criteria: SummaryCriteria) -> bool:
        """Return whether the row summarizes the rows between one of the `starts` and itself."""
        row_values = self._values[row]
        sums, counts = self._sums_and_counts(row, starts)
        statistics = [sums, sums / counts.clip(1)] if criteria.is_labeled else [sums]
        if criteria.statistic == "median" and row:
            statistics = [
                np.ma.median(np.ma.masked_invalid(self._values[:row]), axis=0).filled(np.nan)
            ]
        matches = [
            _are_close(row_values, statistic) & (counts >= criteria.min_rows) & (row_values != 0)
            for statistic in statistics
        ]
        # Only half of a labeled row's numbers need to match, since the others may be ratios. A row
        # of sums may also hold a few means.
        n_required = (np.abs(row_values) > 0).sum(axis=-1) / (2 if criteria.is_labeled else 1)
        has_enough = np.any(matches, axis=0).sum(axis=-1) >= np.maximum(
            n_required, criteria.min_columns
        )
        return bool((has_enough & (matches[0].any(axis=-1) | (criteria.statistic == "mean"))).any())

    def first_row_is_total(self) -> bool:
        """Return whether the first row is the sum of the rest, as in many official statistics."""
        first_row = self._values[0]
        other_rows = self._values[1:]
        n_matches = (_are_close(first_row, np.nansum(other_rows, axis=0)) & (first_row != 0)).sum(
            axis=-1
        )
        return len(other_rows) > 2 and bool(
            (2 * n_matches >= (np.abs(first_row) > 0).sum(axis=-1).clip(1)).any()
        )

    def is_as_large_as_sum(self, row: int) -> bool:
        """Return whether some value in the row is at least 90% of the sum of those above it."""
        sums, counts = self._sums_and_counts(row, [0])
        return bool(((self._values[row] >= 0.9 * sums) & (sums > 0) & (counts > 2)).any())


def _are_close(shown: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Compare a printed summary with its exact value, allowing for rounding.

    The tolerance is half a unit in the last printed digit, or 0.1% if that is larger, since the
    summary may have been computed before the data were rounded.
    """
    last_digit = np.select(
        [
            np.abs(shown * 10**decimals - np.round(shown * 10**decimals)) < 1e-6
            for decimals in (0, 1)
        ],
        [1, 0.1],
        0.01,
    )
    return np.abs(shown - exact) <= np.maximum(0.501 * last_digit, 1e-3 * np.abs(shown))
