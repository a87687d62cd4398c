"""The classes of a classifier's unique points, and a point to represent each class."""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.local.leave_out import LeaveOut
from kstarnn._training_set.unique_points import UniquePoints


class ClassPoints(NamedTuple):
    """The rows of one point share their classes."""

    columns: np.ndarray  # (points, outputs): the target column of each class.
    # (2, target columns): the earliest point of each class, and in case that one is left out,
    # the latest one from another group. -1 where there is none.
    representatives: np.ndarray

    @classmethod
    def of(cls, unique: UniquePoints) -> "ClassPoints":
        training = unique.rows
        assert not isinstance(training.targets, np.ndarray)
        of_rows = training.targets.indices.reshape(len(training), -1)
        columns = np.empty((unique.count, of_rows.shape[1]), np.intp)
        columns[unique.of_row] = of_rows

        rows = training.usable
        if training.periods is not None:
            rows = rows[np.argsort(training.periods[rows], kind="stable")]
        points = np.repeat(unique.of_row[rows], of_rows.shape[1])
        classes = of_rows[rows].ravel()
        representatives = np.full((2, training.width), -1)
        representatives[0, classes[::-1]] = points[::-1]
        groups = np.arange(unique.count) if unique.labels is None else unique.labels
        elsewhere = groups[points] != groups[representatives[0, classes]]
        representatives[1, classes[elsewhere]] = points[elsewhere]
        return cls(np.vstack([columns, of_rows[unique.held_out]]), representatives)

    def visible_representatives(
        self, queries: np.ndarray, classes: np.ndarray, leave_out: LeaveOut
    ) -> np.ndarray:
        """Return a point of each of `classes` that the query beside it may use, or -1."""
        first = self.representatives[0, classes]
        second = self.representatives[1, classes]
        points = np.where(leave_out.allows(queries, first), first, second)
        return np.where(leave_out.allows(queries, points), points, -1)

    def visible_classes(self, leave_out: LeaveOut) -> np.ndarray:
        """Say for each held-out row which classes have a row that it may use."""
        rows = leave_out.rows
        shape = (len(rows), self.representatives.shape[1])
        queries, classes = np.indices(shape).reshape(2, -1)
        visible = (self.visible_representatives(queries, classes, leave_out) >= 0).reshape(shape)
        if leave_out.unique.labels is None and leave_out.positions is not None:
            # Other rows of its own point remain.
            copies = leave_out.unique.count + leave_out.positions
            remain = leave_out.unique.sizes[copies] > 0
            if leave_out.visible is not None:
                remain &= leave_out.visible[leave_out.points] > 0
            visible[np.flatnonzero(remain)[:, None], self.columns[copies[remain]]] = True
        return visible
