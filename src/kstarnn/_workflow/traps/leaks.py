"""Find a column that gives the target away."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.stats import rankdata

from kstarnn._columns.kinds import DATE
from kstarnn._workflow.folds import Fold, Positions, StudyDesign, dense
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.traps.probe import FOLDS, Probe, level_means, some_rows
from kstarnn._workflow.traps.trap import Trap

# "Almost perfectly" leaves this share of the variance unexplained: of amounts, and of classes.
_LEFT_OF_AMOUNTS, _LEFT_OF_CLASSES = 0.02, 0.06
# A column that never goes against the target's order may have lost more, to rounding.
_LEFT_BY_ROUNDING, _FEWEST_ROUNDED_VALUES = 0.1, 6
# A few huge amounts must not be all of the variance, so this share is clipped at each end.
_TAIL = 0.01
# On an easy table the other columns do nearly as well: within this factor of the error.
_EASY = 2.0
_FEWEST_FINE_VALUES = 30
# Levels with fewer rows could be put in order of any target.
_ROWS_PER_LEVEL = 5
_WINDOW = 3
_MOST_REPORTED = 3


def find_leaks(
    training: TrainingTable, design: StudyDesign, cleared: Collection[str]
) -> list[Trap]:
    """Check each column but the `cleared` ones, with rows held out as `design` says."""
    rows = some_rows(design.size)
    probe, design = Probe.of(training, rows), design.take(rows)
    folds = list(design.folds(FOLDS, probe.classes))
    if not folds or not np.ptp(probe.targets, axis=0).any():
        return []
    dates = {column.name for column in training.columns if column.kind == DATE}
    columns, alone = probe.numbers | probe.categories, {}
    for name in (name for name in columns if name not in cleared):
        # A target may follow the date for good reason. Only a blank date can give it away.
        codes = columns[name].clip(max=1) if name in dates else columns[name]
        ordered = name in probe.numbers and name not in dates
        if (outputs := _near_perfect_outputs(probe, codes, ordered, folds)) is not None:
            alone[name] = float(np.nanmean(probe.errors(outputs)))
    if not alone or len(alone) == len(columns):
        return []
    rest = float(np.nanmean(probe.without(alone).held_out_errors(folds, design.units())))
    floor = 0.02 * probe.constant_error()
    return [
        Trap("leak", name, probe.metric, (alone[name], rest))
        for name in sorted(alone, key=alone.__getitem__)[:_MOST_REPORTED]
        if rest > max(_EASY * alone[name], floor)
    ]


def _near_perfect_outputs(
    probe: Probe, codes: Positions, ordered: bool, folds: list[Fold]
) -> NDArray[Any] | None:
    """Predict the targets from one column, or return None if it cannot do so almost perfectly."""
    targets = probe.targets
    if probe.classes is not None:
        outputs = _look_up(codes, targets, ordered, folds)
        left = np.nanmean(probe.errors(outputs)) / probe.constant_error()
        return outputs if left < _LEFT_OF_CLASSES else None
    if not ordered:
        if _ROWS_PER_LEVEL * codes.max() > len(codes):
            return None
        codes = 1 + dense(level_means(codes, targets, codes, prior=1e-9)[:, 0])
    filled, outputs = codes > 0, np.full(targets.shape, np.nan)
    if filled.mean() < 0.5 or not _is_monotone(codes[filled], _without_tails(targets)[filled, 0]):
        return None
    outputs[filled, 0] = _monotone_fit(codes[filled], targets[filled, 0])
    return outputs


def _without_tails(amounts: NDArray[Any]) -> NDArray[Any]:
    clipped = amounts.clip(*np.quantile(amounts, [_TAIL, 1 - _TAIL]))
    clipped = clipped if np.ptp(clipped) else amounts
    return clipped / np.abs(clipped).max()


def _is_monotone(x: Positions, y: NDArray[Any]) -> bool:
    """Is `y` almost a monotone function of `x`, or `x` a rounded one of `y`?"""
    fitted = _monotone_fit(x, y)
    if not np.ptp(fitted):
        return False
    x = x if fitted[x.argmax()] > fitted[x.argmin()] else -x
    values = len(np.unique(x))
    if values >= _FEWEST_ROUNDED_VALUES and (np.diff(x[np.lexsort((x, y))]) >= 0).all():
        return 1 - np.corrcoef(rankdata(x), rankdata(y))[0, 1] ** 2 < _LEFT_BY_ROUNDING
    # Rounding alone would have kept the order, so a coarse column that does not is a mere cause.
    if values < min(_FEWEST_FINE_VALUES, len(np.unique(y)) / 2):
        return False
    # Each step of the fit has used up a row.
    spare = len(y) - len(np.unique(fitted))
    return np.square(fitted - y).sum() < _LEFT_OF_AMOUNTS * spare * y.var()


def _monotone_fit(x: Positions, y: NDArray[Any]) -> NDArray[np.float64]:
    x = dense(x)
    sizes = np.bincount(x)
    means, rising = np.bincount(x, y) / sizes, bool((x - x.mean()) @ y >= 0)
    return isotonic_regression(means, weights=sizes, increasing=rising).x[x]


def _look_up(
    codes: Positions, targets: NDArray[Any], ordered: bool, folds: list[Fold]
) -> NDArray[Any]:
    """Predict each row from training rows of the same value, or else of the nearest values."""
    outputs = np.full(targets.shape, np.nan)
    for train, test in folds:
        if not ordered:
            outputs[test] = level_means(codes[train], targets[train], codes[test], prior=1e-9)
            continue
        train = train[np.argsort(codes[train], kind="stable")]
        sums = np.vstack([np.zeros(targets.shape[1]), targets[train].cumsum(axis=0)])
        start, stop = (np.searchsorted(codes[train], codes[test], s) for s in ("left", "right"))
        more = np.maximum(0, _WINDOW - (stop - start)) // 2
        start, stop = np.maximum(start - more, 0), np.minimum(stop + more, len(train))
        outputs[test] = (sums[stop] - sums[start]) / (stop - start)[:, None]
    return outputs
