"""Deal rows into folds that respect their groups and their order in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Positions = NDArray[np.intp]
Fold = tuple[Positions, Positions]
"""The rows to train on, and the rows to test."""

# Neighbors in time err together, so a standard error counts so many periods, and not rows.
_PERIODS = 20


@dataclass(frozen=True)
class StudyDesign:
    """How the rows were collected: each row's group and time, as numbers, if it has them."""

    size: int
    groups: NDArray[Any] | None = None
    times: NDArray[Any] | None = None

    def take(self, rows: Positions) -> "StudyDesign":
        groups, times = (None if part is None else part[rows] for part in (self.groups, self.times))
        return StudyDesign(len(rows), groups, times)

    def fit_arguments(self) -> dict[str, NDArray[Any]]:
        """Return an estimator's `groups` and `times`. One value of either holds nothing out."""
        parts = {"groups": self.groups, "times": self.times}
        return {name: part for name, part in parts.items() if part is not None and np.ptp(part)}

    def units(self) -> Positions:
        """Number the rows from 0, so that rows with different numbers err independently."""
        if self.groups is not None:
            return dense(self.groups)
        return np.arange(self.size) if self.times is None else periods_of(self.times, _PERIODS)

    def folds(self, count: int, classes: Positions | None = None) -> Iterator[Fold]:
        """Yield up to `count` folds. Without times, each gets its share of each of `classes`."""
        groups = np.arange(self.size) if self.groups is None else dense(self.groups)
        dealt = _deal(groups, count, classes if self.times is None else None)
        periods = None if self.times is None else periods_of(self.times, count + 1)
        for fold in range(count):
            test = dealt == fold
            train = ~test
            if periods is not None:
                # A group that goes on from the past is tested in one fold, which forgets its past.
                past = periods <= fold
                test = (periods == fold + 1) & (test | ~np.isin(groups, groups[past]))
                train = past & ~np.isin(groups, groups[test])
            if train.sum() > 1 and test.any():
                yield np.flatnonzero(train), np.flatnonzero(test)


def dense(values: NDArray[Any]) -> Positions:
    """Number the distinct values from 0, in order."""
    return np.unique(values, return_inverse=True)[1]


def as_codes(values: pl.Series) -> Positions:
    """Number a column's values from 1, in order. A blank is 0."""
    return values.rank("dense").fill_null(0).to_numpy().astype(np.intp)


def as_groups(values: pl.Series) -> Positions:
    """Number a column's values. Each blank is a group of its own."""
    codes = as_codes(values)
    return dense(np.where(codes > 0, codes, codes.max() + 1 + np.arange(len(codes))))


def as_copies(features: pl.DataFrame, target: pl.Series) -> Positions | None:
    """Number the rows so that copies share a number. Repeats by chance are no copies."""
    rows = features.hstack([target])
    if not rows.hash_rows().is_duplicated().any():
        return None
    from kstarnn._training_set.duplicates import find_duplicates  # These load Numba.
    from kstarnn._training_set.row_hashes import RowHashes

    codes = np.column_stack([as_codes(values) for values in rows]).astype(np.float64)
    copies = find_duplicates(RowHashes.of(codes[:, :-1]), codes[:, -1:], np.arange(len(codes)))
    return None if copies is None else copies.astype(np.intp)


def as_times(values: pl.Series) -> NDArray[np.float64]:
    """Return dates as seconds since 1970, and anything else as the number that it is stored as."""
    numbers = values.dt.epoch("us") / 1e6 if values.dtype == pl.Datetime else values.to_physical()
    return numbers.cast(pl.Float64).to_numpy()


def _deal(groups: Positions, count: int, classes: Positions | None) -> Positions:
    """Return each row's fold. Groups go round the folds class by class, the largest first."""
    sizes = np.bincount(groups)
    order = np.random.default_rng(0).permutation(len(sizes))
    strata = np.zeros(len(sizes))
    if classes is not None:
        strata = np.round(np.bincount(groups, classes) / sizes)
    order = order[np.lexsort((-sizes[order], strata[order]))]
    return (np.argsort(order) % count)[groups]


def periods_of(times: NDArray[Any], count: int) -> Positions:
    """Cut time into periods of about equally many rows. Equal times stay together."""
    _, steps, sizes = np.unique(times, return_inverse=True, return_counts=True)
    count, before, cuts = min(count, len(sizes)), np.cumsum(sizes) - sizes, [0]
    for left in range(count, 1, -1):
        start = before[cuts[-1]]
        nearest = np.abs(before - start - (len(times) - start) / left).argmin()
        cuts.append(int(np.clip(nearest, cuts[-1] + 1, len(sizes) - left + 1)))
    return np.searchsorted(cuts, steps, side="right") - 1
