"""What the estimator would say of a table's rows, said once, and by their lines."""

from collections.abc import Iterator

import numpy as np

from kstarnn._columns.messages import quote, some
from kstarnn._training_set.outliers import inlier_range
from kstarnn._workflow.folds import as_copies
from kstarnn._workflow.training import TrainingTable


def table_doubts(training: TrainingTable) -> Iterator[str]:
    """Yield a note on copied rows, and one on wild targets, if there are any."""
    lines = training.typed.lines.filter(training.labeled).to_numpy()
    target, copies = training.column(training.target.name), None
    if not training.group:
        copies = as_copies(training.features, target) if training.time else training.design.groups
    if copies is not None:
        _, firsts, originals = np.unique(copies, return_index=True, return_inverse=True)
        twin = np.argmax(firsts[originals] != np.arange(len(copies)))
        yield (
            f"Line {lines[twin]} looks like a copy of line {lines[firsts[originals[twin]]]}, and "
            "so do others. Copies are held out together. Remove them if they are a mistake. If "
            "they are separate observations, number the rows and give that column as the group."
        )
    if training.task == "regression":
        values = target.to_numpy().astype(np.float64)
        if len(wild := np.flatnonzero(values != values.clip(*inlier_range(values)))):
            named = some((f"{values[row]:g} on line {lines[row]}" for row in wild), 3)
            yield (
                f"The target {quote(target.name)} is far beyond all its other values: {named}. "
                "That swamps the RMSE, and moves the predictions of like rows. Correct or remove "
                "it if it is a mistake."
            )
