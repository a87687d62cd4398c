"""What the user should hear of a training set."""

from collections.abc import Iterator

import numpy as np

from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet

_MOST_NAMED = 3
_GAPS_AS_TEXT = ("", "nan", "<NA>", "NaT")
# A batch is checked in full only if it is this share of the rows, or far out among a sample.
_LARGE_BATCH, _SAMPLE = 0.1, 256


def diagnose(training: TrainingSet, positions: np.ndarray | None = None) -> Iterator[str]:
    """Yield a warning's text for each thing that looks wrong. Rows go by their `positions`."""
    if (copies := training.duplicates) is not None:
        rows = training.usable
        yield _copies(copies[rows], rows if positions is None else positions[rows])
    yield from _wild_targets(training, 0, positions)
    if training.times is not None and training.periods is None and len(training.usable) > 1:
        yield "times is the same for every row, so hold-outs cannot look forward. Check it."
    if isinstance(training.coding, ClassCoding):
        words = (classes for classes in training.coding.classes if classes.dtype.kind in "OUT")
        if gaps := [gap for classes in words for gap in _GAPS_AS_TEXT if gap in classes]:
            yield (
                f"y has the class {gaps[0]!r}, which is how a missing value looks as text. Drop "
                "those rows if they have no label."
            )


def diagnose_batch(old: TrainingSet, new: TrainingSet) -> Iterator[str]:
    """Yield what a batch has added to `doubts`, at a cost that a small batch can bear."""
    is_large = len(new) - len(old) >= _LARGE_BATCH * len(new)
    if is_large and new.duplicates is not None and old.duplicates is None:
        yield _copies(new.duplicates[new.usable], new.usable)
    if isinstance(new.targets, np.ndarray):
        sample, added = old.targets[:: 1 + len(old) // _SAMPLE], new.targets[len(old) :]
        low, high = sample.min(axis=0) / 4, sample.max(axis=0) / 4  # Quarters cannot overflow.
        if ((added / 4 > 2 * high - low) | (added / 4 < 2 * low - high)).any():
            yield from _wild_targets(new, len(old))


def _wild_targets(
    training: TrainingSet, start: int, positions: np.ndarray | None = None
) -> Iterator[str]:
    if (winsorized := training.winsorized) is not training:
        rows = training.usable[training.usable >= start]
        if (wild := winsorized.targets[rows] != training.targets[rows]).any():
            places = rows if positions is None else positions[rows]
            yield _wild(training.targets[rows][wild], places[wild.nonzero()[0]])


def _copies(codes: np.ndarray, rows: np.ndarray) -> str:
    _, firsts, inverse = np.unique(codes, return_index=True, return_inverse=True)
    twins = np.flatnonzero(firsts[inverse] != np.arange(len(codes)))
    return (
        f"{len(twins):,} of {len(codes):,} training rows look like copies of others, such as row "
        f"{rows[twins[0]]} of row {rows[firsts[inverse[twins[0]]]]}, counted from 0. Copies are "
        "held out together, so that errors are those of new rows. Drop them if they are a mistake, "
        "or use sample_weight or class_weight in place of resampling. If they are separate "
        "observations, give each row its own group."
    )


def _wild(values: np.ndarray, rows: np.ndarray) -> str:
    named = [f"{y:g} at row {row}" for y, row in zip(values[:_MOST_NAMED], rows, strict=False)]
    more = f" and {len(rows) - len(named):,} more" if len(rows) > len(named) else ""
    return (
        f"y is far beyond all its other values: {', '.join(named)}{more}, counted from 0. The "
        "model learns as if it were not, but predictions nearby still use it. Correct or drop it "
        "if it is a mistake."
    )
