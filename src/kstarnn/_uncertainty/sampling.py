"""Which training rows to hold out, when there are too many to hold out them all."""

import numpy as np

SAMPLE = 4096
"""So many scores fix a coverage of 90% to within half a point. More would delay the first call."""

_FEWEST = 1024
_MOST_CELLS = 1 << 22  # With very many classes, fewer rows keep their probabilities small.
_PER_CLASS = 256


def draw_rows(rows: np.ndarray, n_columns: int) -> np.ndarray:
    """Return `rows`, or a seeded sample of them, in order."""
    size = min(SAMPLE, max(_FEWEST, _MOST_CELLS // n_columns))
    if len(rows) <= size:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))


def fill_out_classes(rows: np.ndarray, drawn: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return more of `rows`, from the classes that `drawn` has too few of to calibrate.

    With several outputs, rows added for one are no fair sample of the classes of another. So
    there are then none.
    """
    if len(drawn) == len(rows) or classes.shape[1] > 1:
        return rows[:0]
    codes, n_classes = classes[:, 0], classes.max() + 1
    wanted = min(_PER_CLASS, 8 * SAMPLE // n_classes) - np.bincount(codes[drawn], None, n_classes)
    spare = np.setdiff1d(rows[wanted[codes[rows]] > 0], drawn, assume_unique=True)
    spare = np.random.default_rng(0).permutation(spare)
    spare = spare[np.argsort(codes[spare], kind="stable")]
    places = np.arange(len(spare)) - np.searchsorted(codes[spare], codes[spare])
    return np.sort(spare[places < wanted[codes[spare]]])
