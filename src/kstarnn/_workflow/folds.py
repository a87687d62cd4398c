"""Cross-validation folds for a table, which respect its groups and its order in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._training_set.folds import assign_folds, cut_periods

Positions = NDArray[np.intp]
Fold = tuple[Positions, Positions]
"""The rows to train on, and the rows to test."""

# Rows that are close in time have correlated errors, so standard errors treat this many periods as
# the independent observations. More periods give a test more power, but are less independent.
_PERIODS = 20


@dataclass(frozen=True)
class StudyDesign:
    """How the rows were collected: their number, and any group and time of each, as numbers."""

    size: int
    groups: NDArray[Any] | None = None
    times: NDArray[Any] | None = None

    def take(self, rows: Positions) -> "StudyDesign":
        """Return the design of a subset of the rows."""
        groups, times = (None if part is None else part[rows] for part in (self.groups, self.times))
        return StudyDesign(len(rows), groups, times)

    def fit_arguments(self) -> dict[str, NDArray[Any]]:
        """Return the `groups` and `times` to pass to an estimator's `fit`.

        Either is omitted if it is constant, since nothing could then be held out by it.
        """
        parts = {"groups": self.groups, "times": self.times}
        return {name: part for name, part in parts.items() if part is not None and np.ptp(part)}

    def units(self) -> Positions:
        """Return each row's independent unit: its group, else its period, else the row itself."""
        if self.groups is not None:
            return dense_codes(self.groups)
        if self.times is not None:
            return cut_periods(self.times, _PERIODS, rebalance=True)
        return np.arange(self.size)

    def folds(self, n_folds: int, classes: Positions | None = None) -> Iterator[Fold]:
        """Yield up to `n_folds` folds, none of which has a group on both sides.

        Without times, the folds are shuffled and stratified by `classes`. With times, they form an
        expanding window: each tests one period and trains on the periods before it.
        """
        groups = np.arange(self.size) if self.groups is None else dense_codes(self.groups)
        strata = classes if self.times is None else None
        fold_of_row = assign_folds(groups, n_folds, np.random.default_rng(0), strata)
        periods = None
        if self.times is not None:
            periods = cut_periods(self.times, n_folds + 1, rebalance=True)
        for fold in range(n_folds):
            test = fold_of_row == fold
            train = ~test
            if periods is not None:
                # A group that also has earlier rows is tested only in the fold that it was assigned
                # to, and that fold does not train on those earlier rows.
                past = periods <= fold
                test = (periods == fold + 1) & (test | ~np.isin(groups, groups[past]))
                train = past & ~np.isin(groups, groups[test])
            if train.sum() > 1 and test.any():
                yield np.flatnonzero(train), np.flatnonzero(test)


def dense_codes(values: NDArray[Any]) -> Positions:
    """Replace each value by its rank among the distinct values, counted from 0."""
    return np.unique(values, return_inverse=True)[1]


def as_codes(values: pl.Series) -> Positions:
    """Replace each value by its rank among the distinct values, from 1. A blank becomes 0."""
    return values.rank("dense").fill_null(0).to_numpy().astype(np.intp)


def as_groups(values: pl.Series) -> Positions:
    """Return a group number for each value, from 0. Each blank is a group of its own."""
    codes = as_codes(values)
    return dense_codes(np.where(codes > 0, codes, codes.max() + 1 + np.arange(len(codes))))


def code_matrix(table: pl.DataFrame) -> NDArray[np.float64]:
    """Return a matrix whose rows are equal exactly where the table's are, for `row_hashes`."""
    return np.column_stack([as_codes(values) for values in table]).astype(np.float64)


def duplicate_groups(features: pl.DataFrame, target: pl.Series) -> Positions | None:
    """Return a group number that duplicate rows share, or None if there are no duplicates.

    The estimators' own rule decides, so rows that are equal by chance are not duplicates.
    """
    table = features.hstack([target])
    # Most tables have no two equal rows. Polars can show that without the cost of loading Numba.
    if not table.hash_rows().is_duplicated().any():
        return None
    from kstarnn._training_set.duplicates import find_duplicates
    from kstarnn._training_set.row_hashes import RowHashes

    codes = code_matrix(table)
    groups = find_duplicates(RowHashes.of(codes[:, :-1]), codes[:, -1:], np.arange(len(codes)))
    return None if groups is None else groups.astype(np.intp)


def as_times(values: pl.Series) -> NDArray[np.float64]:
    """Return dates as seconds since 1970, and anything else as the number that it is stored as."""
    numbers = values.dt.epoch("us") / 1e6 if values.dtype == pl.Datetime else values.to_physical()
    return numbers.cast(pl.Float64).to_numpy()
