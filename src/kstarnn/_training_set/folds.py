"""Assigning rows to cross-validation folds, and to periods of time. Nothing here is compiled."""

import numpy as np


def assign_folds(
    groups: np.ndarray, n_folds: int, rng: np.random.Generator, classes: np.ndarray | None = None
) -> np.ndarray:
    """Return each row's fold, with every group kept whole.

    `groups` numbers the groups from 0. Groups are shuffled, ordered by class and then by falling
    size, and given to the folds in turn. That stratifies the folds and evens out their sizes.
    """
    sizes = np.bincount(groups)
    order = rng.permutation(len(sizes))
    strata = np.zeros(len(sizes))
    if classes is not None:
        strata = np.round(np.bincount(groups, classes) / sizes)
    order = order[np.lexsort((-sizes[order], strata[order]))]
    return (np.argsort(order) % n_folds)[groups]


def cut_periods(
    times: np.ndarray, n_periods: int, usable: np.ndarray | None = None, *, rebalance: bool = False
) -> np.ndarray:
    """Return each row's period, numbered from 0 in order of time.

    The periods hold about equally many of the `usable` rows, which are all rows by default, and
    equal times always share a period. The cuts fall at the quantiles 1 / n_periods, 2 / n_periods
    and so on, so a time that many rows share can absorb several cuts and leave fewer periods.
    A loaded model recomputes its periods by that rule, which therefore must never change.

    With `rebalance`, the rows that remain after each cut are divided afresh. That gives exactly
    `n_periods` periods if there are as many distinct times, as a requested number of folds needs.
    """
    distinct, counts = np.unique(times if usable is None else times[usable], return_counts=True)
    if len(distinct) <= n_periods:
        starts = np.arange(1, len(distinct))
    elif rebalance:
        starts = _rebalanced_starts(counts, n_periods)
    else:
        ranks = counts.sum() * np.arange(1, n_periods) // n_periods
        starts = np.unique(np.searchsorted(np.cumsum(counts), ranks, "right").clip(1))
    return np.searchsorted(distinct[starts], times, "right")


def _rebalanced_starts(counts: np.ndarray, n_periods: int) -> np.ndarray:
    """Return the distinct time at which each period after the first starts, given their counts."""
    rows_before = np.cumsum(counts) - counts
    starts = [0]
    for periods_left in range(n_periods, 1, -1):
        rows_used = rows_before[starts[-1]]
        ideal_size = (counts.sum() - rows_used) / periods_left
        nearest = np.abs(rows_before - rows_used - ideal_size).argmin()
        # This period, and each one after it, needs at least one distinct time.
        starts.append(int(np.clip(nearest, starts[-1] + 1, len(counts) - periods_left + 1)))
    return np.array(starts[1:], dtype=np.intp)
