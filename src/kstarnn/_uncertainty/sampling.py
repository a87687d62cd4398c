"""Choosing which training rows to hold out, when holding out all of them would be slow."""

import numpy as np

# This many scores fix a coverage of 90% to within half a point. More would delay the first call.
_SAMPLE_SIZE = 4096
# With very many classes the sample shrinks, so that its matrix of probabilities has at most this
# many cells, but it never falls below the minimum.
_MAX_CELLS = 1 << 22
_MIN_SAMPLE_SIZE = 1024
# The rows that each class should have for class-conditional calibration, and a cap on their total.
_ROWS_PER_CLASS = 256
_MAX_ROWS_FOR_CLASSES = 8 * _SAMPLE_SIZE


def draw_rows(rows: np.ndarray, n_columns: int) -> np.ndarray:
    """Return `rows` if they are few, and otherwise a seeded random sample of them, in order."""
    size = min(_SAMPLE_SIZE, max(_MIN_SAMPLE_SIZE, _MAX_CELLS // n_columns))
    if len(rows) <= size:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))


def draw_rare_class_rows(rows: np.ndarray, sample: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return more of `rows`, from the classes of which `sample` has too few to calibrate.

    With several outputs none are returned, since rows that were added for one output would be a
    biased sample of the classes of another.
    """
    if len(sample) == len(rows) or classes.shape[1] > 1:
        return rows[:0]
    codes = classes[:, 0]
    n_classes = classes.max() + 1
    quota = min(_ROWS_PER_CLASS, _MAX_ROWS_FOR_CLASSES // n_classes)
    shortfalls = quota - np.bincount(codes[sample], minlength=n_classes)
    candidates = np.setdiff1d(rows[shortfalls[codes[rows]] > 0], sample, assume_unique=True)
    # Sort by class, in random order within each class, and take the first rows of each.
    candidates = np.random.default_rng(0).permutation(candidates)
    candidates = candidates[np.argsort(codes[candidates], kind="stable")]
    sorted_codes = codes[candidates]
    rank_in_class = np.arange(len(candidates)) - np.searchsorted(sorted_codes, sorted_codes)
    return np.sort(candidates[rank_in_class < shortfalls[sorted_codes]])
