"""Warnings about duplicate rows and outlying targets in a training table.

An estimator gives the same warnings by row position. The commands silence those and give these
instead, which name lines of the file that the user can look up.
"""

from collections.abc import Iterator

import numpy as np

from kstarnn._columns.messages import quote, some
from kstarnn._training_set.outliers import inlier_range
from kstarnn._workflow.folds import duplicate_groups
from kstarnn._workflow.training import TrainingTable


def data_warnings(training: TrainingTable) -> Iterator[str]:
    """Yield one warning if there are duplicate rows, and one if the target has outliers."""
    lines = training.typed.lines.filter(training.labeled).to_numpy()
    target = training.column(training.target.name)
    groups = None
    if not training.group:
        groups = (
            duplicate_groups(training.features, target) if training.time else training.design.groups
        )
    if groups is not None:
        _, first_rows, group_of_row = np.unique(groups, return_index=True, return_inverse=True)
        duplicate = np.argmax(first_rows[group_of_row] != np.arange(len(groups)))
        original = first_rows[group_of_row[duplicate]]
        yield (
            f"Line {lines[duplicate]} looks like a copy of line {lines[original]}, and there are "
            "more duplicate rows. Duplicates are held out together. Remove them if they are a "
            "mistake. If they are separate observations, number the rows and give that column as "
            "the group."
        )
    if training.task == "regression":
        values = target.to_numpy().astype(np.float64)
        if len(outliers := np.flatnonzero(values != values.clip(*inlier_range(values)))):
            examples = some((f"{values[row]:g} on line {lines[row]}" for row in outliers), 3)
            yield (
                f"The target {quote(target.name)} has outliers, far beyond all its other values: "
                f"{examples}. They dominate the RMSE, and shift the predictions for similar rows. "
                "Correct or remove them if they are mistakes."
            )
