"""Find target leakage: a column that is computed from the target, or recorded after it.

Such a column predicts the target almost perfectly by itself, while the other columns together do
much worse. "Almost perfectly" means that the unexplained share of the variance,

    sum of (y_i - f(x_i))^2 / sum of (y_i - mean(y))^2,

is small. For regression, f is an isotonic regression on the column. For classification, f is the
cross-validated class frequency among rows with the same or the nearest values.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.stats import rankdata

from kstarnn._columns.kinds import DATE
from kstarnn._training_set.target_encoding import encode_levels
from kstarnn._workflow.folds import Fold, Positions, StudyDesign, dense_codes
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.leakage.surrogate import N_FOLDS, SurrogateModel, sample_rows
from kstarnn._workflow.training import TrainingTable

# A column is suspect if it leaves less than this share of the variance unexplained. Higher values
# find noisier leaks, but also accuse columns that are merely strong.
_MAX_UNEXPLAINED_REGRESSION = 0.02
_MAX_UNEXPLAINED_CLASSIFICATION = 0.06
# A column that follows the target's order without exception may be the target after rounding. It is
# allowed to leave more unexplained, provided that it has enough distinct values.
_MAX_UNEXPLAINED_ROUNDED = 0.1
_MIN_ROUNDED_VALUES = 6
# This share of the targets is clipped at each end, so that a few outliers cannot make up all of the
# variance.
_WINSORIZED_SHARE = 0.01
# The other columns' error must be larger by this factor. Otherwise the table is simply easy.
_MIN_ERROR_RATIO = 2.0
# A column with fewer distinct values is treated as discrete.
_MIN_CONTINUOUS_VALUES = 30
# Levels with fewer rows than this could be sorted to fit any target.
_MIN_ROWS_PER_LEVEL = 5
# Class frequencies along a numeric column are taken over about this many rows, or more.
_MIN_NEIGHBORS = 3
_MAX_REPORTED = 3
# The target encoding is not shrunk. This only avoids dividing by 0 for a level with no rows.
_SMOOTHING = 1e-9


def find_target_leakage(
    training: TrainingTable, design: StudyDesign, exempt: Collection[str]
) -> list[Problem]:
    """Check every column that is not `exempt`, holding rows out as `design` requires."""
    rows = sample_rows(design.size)
    surrogate = SurrogateModel.of(training, rows)
    design = design.take(rows)
    folds = list(design.folds(N_FOLDS, surrogate.classes))
    if not folds or not np.ptp(surrogate.targets, axis=0).any():
        return []
    dates = {column.name for column in training.columns if column.kind == DATE}
    columns = surrogate.numbers | surrogate.categories
    error_alone = {}
    for name in (name for name in columns if name not in exempt):
        # A target may follow the date for good reason, so only the date's absence is checked.
        codes = columns[name].clip(max=1) if name in dates else columns[name]
        ordered = name in surrogate.numbers and name not in dates
        if (outputs := _near_perfect_outputs(surrogate, codes, ordered, folds)) is not None:
            error_alone[name] = float(np.nanmean(surrogate.errors(outputs)))
    if not error_alone or len(error_alone) == len(columns):
        return []
    error_of_others = float(
        np.nanmean(surrogate.without(error_alone).held_out_errors(folds, design.units()))
    )
    negligible_error = 0.02 * surrogate.constant_error()
    return [
        Problem("leak", name, surrogate.metric, (error_alone[name], error_of_others))
        for name in sorted(error_alone, key=error_alone.__getitem__)[:_MAX_REPORTED]
        if error_of_others > max(_MIN_ERROR_RATIO * error_alone[name], negligible_error)
    ]


def _near_perfect_outputs(
    surrogate: SurrogateModel, codes: Positions, ordered: bool, folds: list[Fold]
) -> NDArray[Any] | None:
    """Predict the targets from one column, or return None if it cannot do so almost perfectly."""
    targets = surrogate.targets
    if surrogate.classes is not None:
        outputs = _class_frequencies(codes, targets, ordered, folds)
        unexplained = np.nanmean(surrogate.errors(outputs)) / surrogate.constant_error()
        return outputs if unexplained < _MAX_UNEXPLAINED_CLASSIFICATION else None
    if not ordered:
        if _MIN_ROWS_PER_LEVEL * codes.max() > len(codes):
            return None
        # Order the levels by their mean target, so that they can be treated as numbers.
        encoding = encode_levels(codes, codes.max() + 1, targets, np.ones(len(codes)), _SMOOTHING)
        codes = 1 + dense_codes(encoding[codes, 0])
    filled = codes > 0
    outputs = np.full(targets.shape, np.nan)
    if filled.mean() < 0.5 or not _is_monotone(codes[filled], _winsorize(targets)[filled, 0]):
        return None
    outputs[filled, 0] = _isotonic_fit(codes[filled], targets[filled, 0])
    return outputs


def _winsorize(values: NDArray[Any]) -> NDArray[Any]:
    """Clip both tails, and rescale so that squares cannot overflow."""
    clipped = values.clip(*np.quantile(values, [_WINSORIZED_SHARE, 1 - _WINSORIZED_SHARE]))
    clipped = clipped if np.ptp(clipped) else values
    return clipped / np.abs(clipped).max()


def _is_monotone(x: Positions, y: NDArray[Any]) -> bool:
    """Return whether `y` is almost a monotone function of `x`, or `x` a rounded one of `y`."""
    fitted = _isotonic_fit(x, y)
    if not np.ptp(fitted):
        return False
    x = x if fitted[x.argmax()] > fitted[x.argmin()] else -x
    n_distinct = len(np.unique(x))
    if n_distinct >= _MIN_ROUNDED_VALUES and (np.diff(x[np.lexsort((x, y))]) >= 0).all():
        return 1 - np.corrcoef(rankdata(x), rankdata(y))[0, 1] ** 2 < _MAX_UNEXPLAINED_ROUNDED
    # Rounding would have kept the order. A discrete column that breaks it is an ordinary predictor.
    if n_distinct < min(_MIN_CONTINUOUS_VALUES, len(np.unique(y)) / 2):
        return False
    # Each step of an isotonic fit uses one degree of freedom.
    degrees_of_freedom = len(y) - len(np.unique(fitted))
    return np.square(fitted - y).sum() < _MAX_UNEXPLAINED_REGRESSION * degrees_of_freedom * y.var()


def _isotonic_fit(x: Positions, y: NDArray[Any]) -> NDArray[np.float64]:
    """Return the fitted values of an isotonic regression, in the direction of the correlation."""
    x = dense_codes(x)
    sizes = np.bincount(x)
    means = np.bincount(x, y) / sizes
    rising = bool((x - x.mean()) @ y >= 0)
    return isotonic_regression(means, weights=sizes, increasing=rising).x[x]


def _class_frequencies(
    codes: Positions, targets: NDArray[Any], ordered: bool, folds: list[Fold]
) -> NDArray[Any]:
    """Predict each row from training rows of the same value, or of the nearest if `ordered`."""
    outputs = np.full(targets.shape, np.nan)
    for train, test in folds:
        if not ordered:
            weights = np.ones(len(train))
            encoding = encode_levels(
                codes[train], codes.max() + 1, targets[train], weights, _SMOOTHING
            )
            outputs[test] = targets[train].mean(axis=0) + encoding[codes[test]]
            continue
        train = train[np.argsort(codes[train], kind="stable")]
        sums = np.vstack([np.zeros(targets.shape[1]), targets[train].cumsum(axis=0)])
        start, stop = (np.searchsorted(codes[train], codes[test], s) for s in ("left", "right"))
        padding = np.maximum(0, _MIN_NEIGHBORS - (stop - start)) // 2
        start = np.maximum(start - padding, 0)
        stop = np.minimum(stop + padding, len(train))
        outputs[test] = (sums[stop] - sums[start]) / (stop - start)[:, None]
    return outputs
