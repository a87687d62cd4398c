"""What the user should hear of a training set."""

from collections.abc import Iterator

import numpy as np

from kstarnn._training_set.rows import TrainingSet

_MOST_NAMED = 3


def doubts(training: TrainingSet, positions: np.ndarray | None = None) -> Iterator[str]:
    """Yield a warning's text for each thing that looks wrong. Rows go by their `positions`."""
    usable = training.usable
    places = usable if positions is None else positions[usable]
    if training.copies is not None:
        yield _copies(training.copies[usable], places)
    if (tamed := training.tamed) is not training:
        targets = training.targets[usable]
        wild = tamed.targets[usable] != targets
        yield _wild(targets[wild], places[wild.nonzero()[0]])
    if training.times is not None and training.periods is None and len(usable) > 1:
        yield "times is the same for every row, so hold-outs cannot look forward. Check it."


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
