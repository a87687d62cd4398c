"""Warnings about a training table's target and its duplicate rows.

An estimator warns of duplicates and outliers by row position. The commands silence those and give
these instead, which name lines of the file that the user can look up.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kstarnn._columns.messages import quote, some
from kstarnn._training_set.outliers import inlier_range
from kstarnn._workflow.folds import duplicate_groups
from kstarnn._workflow.training import TrainingTable


def data_warnings(training: TrainingTable, has_loss_option: bool) -> Iterator[str]:
    """Yield a warning each for counts that were taken for classes, duplicates, and outliers."""
    target = training.response
    if training.task == "classification" and training.suggested_loss:
        remedy = "--loss poisson" if has_loss_option else "--task regression"
        yield (
            f"The target {quote(target.name)} looks like counts, but so few different values are "
            "taken for classes, and each row is then given its most probable count. To predict the "
            f"expected count, add {remedy}. If they are classes, add --task classification."
        )
    groups = None
    if not training.group:
        groups = (
            duplicate_groups(training.features, target) if training.time else training.design.groups
        )
    if groups is not None:
        _, first_rows, group_of_row = np.unique(groups, return_index=True, return_inverse=True)
        duplicate = np.argmax(first_rows[group_of_row] != np.arange(len(groups)))
        original = int(first_rows[group_of_row[duplicate]])
        copy = training.place(int(duplicate))
        yield (
            f"{copy[0].upper()}{copy[1:]} looks like a copy of {training.place(original)}, and "
            "there are more duplicate rows. Duplicates are held out together. Remove them if they "
            "are a mistake. If they are separate observations, number the rows and give that "
            "column as the group."
        )
    if training.task == "regression":
        values = training.column(target.name).to_numpy().astype(np.float64)
        # A large count over a large exposure is ordinary, and so is a high rate over a small one.
        is_outlier = _is_outlier(values) & _is_outlier(target.to_numpy().astype(np.float64))
        if training.weights is not None:
            is_outlier &= training.weights > 0
        if len(outliers := np.flatnonzero(is_outlier)):
            examples = some(
                (f"{values[row]:g} on {training.place(int(row))}" for row in outliers), 3
            )
            yield (
                f"The target {quote(target.name)} has outliers, far beyond all its other values: "
                f"{examples}. They dominate the RMSE, and shift the predictions for similar rows. "
                "Correct or remove them if they are mistakes."
            )


def _is_outlier(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return values != values.clip(*inlier_range(values))
