"""Warnings about a training set: duplicates, outliers, constant times and missing labels."""

from collections.abc import Iterator

import numpy as np

from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet

_MOST_NAMED = 3  # The outliers that a message lists.
_MISSING_AS_TEXT = ("", "nan", "<NA>", "NaT")
# The checks read every row. So a batch is checked for duplicates only if it is this share of the
# rows, and for outliers only if it lies far outside a sample of this many old targets.
_LARGE_BATCH = 0.1
_SAMPLE = 256


def diagnose(training: TrainingSet, positions: np.ndarray | None = None) -> Iterator[str]:
    """Yield the text of a warning for each thing that looks wrong.

    `positions` gives the number by which a message names each row, if that is not its position in
    `training`.
    """
    if (duplicates := training.duplicates) is not None:
        rows = training.usable
        yield _duplicates_message(duplicates[rows], rows if positions is None else positions[rows])
    yield from _outlier_warnings(training, 0, positions)
    if training.times is not None and training.periods is None and len(training.usable) > 1:
        yield "times is the same for every row, so hold-outs cannot look forward. Check it."
    if isinstance(training.coding, ClassCoding):
        texts = (classes for classes in training.coding.classes if classes.dtype.kind in "OUT")
        if missing := [text for classes in texts for text in _MISSING_AS_TEXT if text in classes]:
            yield (
                f"y has the class {missing[0]!r}, which is how a missing value looks as text. Drop "
                "those rows if they have no label."
            )


def diagnose_batch(old: TrainingSet, new: TrainingSet) -> Iterator[str]:
    """Yield the warnings that a new batch causes, without a full pass for a small batch."""
    is_large = len(new) - len(old) >= _LARGE_BATCH * len(new)
    if is_large and new.duplicates is not None and old.duplicates is None:
        yield _duplicates_message(new.duplicates[new.usable], new.usable)
    if isinstance(new.targets, np.ndarray):
        sample = old.targets[:: 1 + len(old) // _SAMPLE]
        added = new.targets[len(old) :]
        # Dividing by 4 keeps the widened range from overflowing.
        low, high = sample.min(axis=0) / 4, sample.max(axis=0) / 4
        if ((added / 4 > 2 * high - low) | (added / 4 < 2 * low - high)).any():
            yield from _outlier_warnings(new, len(old))


def _outlier_warnings(
    training: TrainingSet, start: int, positions: np.ndarray | None = None
) -> Iterator[str]:
    """Yield a warning if any row from position `start` on has an outlying target."""
    if (winsorized := training.winsorized) is not training:
        rows = training.usable[training.usable >= start]
        if (is_outlier := winsorized.targets[rows] != training.targets[rows]).any():
            row_numbers = rows if positions is None else positions[rows]
            yield _outliers_message(
                training.targets[rows][is_outlier], row_numbers[is_outlier.nonzero()[0]]
            )


def _duplicates_message(codes: np.ndarray, rows: np.ndarray) -> str:
    positions = np.arange(len(codes))
    firsts = np.full(codes.max() + 1, len(codes))
    np.minimum.at(firsts, codes, positions)
    repeats = np.flatnonzero(firsts[codes] != positions)
    repeat_row = rows[repeats[0]]
    original_row = rows[firsts[codes[repeats[0]]]]
    return (
        f"{len(repeats):,} of {len(codes):,} training rows look like copies of others, such as row "
        f"{repeat_row} of row {original_row}, counted from 0. Copies are "
        "held out together, so that errors are those of new rows. Drop them if they are a mistake, "
        "or use sample_weight or class_weight in place of resampling. If they are separate "
        "observations, give each row its own group."
    )


def _outliers_message(values: np.ndarray, rows: np.ndarray) -> str:
    named = [f"{y:g} at row {row}" for y, row in zip(values[:_MOST_NAMED], rows, strict=False)]
    more = f" and {len(rows) - len(named):,} more" if len(rows) > len(named) else ""
    return (
        f"y is far beyond all its other values: {', '.join(named)}{more}, counted from 0. The "
        "model learns as if it were not, but predictions nearby still use it. Correct or drop it "
        "if it is a mistake."
    )
