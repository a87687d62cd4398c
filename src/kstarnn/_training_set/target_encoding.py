"""Target encoding: a level of a category is replaced by the mean target of its rows.

With w the row weights, m the overall mean target and s the smoothing, level l is encoded as

    t(l) = sum of w_i (y_i - m) over the rows of l / (sum of w_i over the rows of l + s),

its deviation from the overall mean, shrunk as if the level had s more rows at that mean. A row
that is encoded with its own target would make any identifier look like a perfect predictor, so
training rows are cross-fitted: each is encoded from the rows of the other folds.

Nothing here is compiled.
"""

import numpy as np


def encode_levels(
    levels: np.ndarray, n_levels: int, targets: np.ndarray, weights: np.ndarray, smoothing: float
) -> np.ndarray:
    """Return the encoding of each level: an array of shape (levels, target columns).

    `levels` has each row's level, from 0. A level with no rows is encoded as 0.
    """
    encoding = np.zeros((n_levels, targets.shape[1]))
    if not weights.any():
        return encoding
    deviations = targets - np.average(targets, axis=0, weights=weights)
    for column, values in enumerate(deviations.T):
        encoding[:, column] = np.bincount(levels, weights * values, n_levels)
    return encoding / (np.bincount(levels, weights, n_levels) + smoothing)[:, None]


def cross_fit(
    levels: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    smoothing: float,
    folds: np.ndarray,
    *,
    ordered: bool = False,
) -> np.ndarray:
    """Return each row's encoding, computed without the targets of its own fold.

    If the folds are `ordered` in time, a row is encoded from earlier folds alone.
    """
    n_levels = int(levels.max()) + 1
    encoded = np.zeros(targets.shape)
    for fold in np.unique(folds):
        visible = folds < fold if ordered else folds != fold
        encoding = encode_levels(levels, n_levels, targets, weights * visible, smoothing)
        encoded[folds == fold] = encoding[levels[folds == fold]]
    return encoded
