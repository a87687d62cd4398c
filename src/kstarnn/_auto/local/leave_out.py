"""Which training points a query may use: all of them, or all but its own."""

from typing import NamedTuple

import numpy as np

from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block


class LeaveOut(NamedTuple):
    """The leave-out mask of a batch of queries.

    A held-out training row may not use itself, its duplicates or its group, nor, with times, the
    rows of its own period and later ones. If other rows share its point, it meets them as a
    *leave-out point*: that point without it, which `UniquePoints` numbers after the real ones.
    """

    unique: UniquePoints
    positions: np.ndarray | None  # Of the queries, in `unique.held_out`. None for new rows.
    visible: np.ndarray | None  # For each point, zero if it is hidden from all the queries.

    @classmethod
    def nothing(cls, unique: UniquePoints) -> "LeaveOut":
        return cls(unique, None, unique.search_weights)

    @property
    def rows(self) -> np.ndarray:
        """The training rows that are the queries."""
        return self.unique.held_out[self.positions]

    @property
    def points(self) -> np.ndarray:
        """The unique point of each of those rows."""
        return self.unique.of_row[self.rows]

    def take(self, queries: np.ndarray) -> "LeaveOut":
        return self if self.positions is None else self._replace(positions=self.positions[queries])

    def skipped_labels(self) -> np.ndarray | None:
        """Return the label that each query's search passes over: its group, or its own point."""
        if self.positions is None:
            return None
        if self.unique.labels is not None:
            return self.unique.labels[self.points]
        has_other_rows = self.unique.sizes[self.unique.count + self.positions] > 0
        return np.where(has_other_rows, -1, self.points)

    def without_own_rows(self, block: Block) -> Block:
        """Where a query has found its own point, name that point's leave-out point instead."""
        if self.positions is None:
            return block
        queries = block.owners
        leave_out_points = self.unique.count + self.positions
        points = np.where(block.rows == self.points[queries], leave_out_points[queries], block.rows)
        return block._replace(rows=points.astype(np.int32))

    def allows(self, queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether each of `queries` may use every row of the point beside it in `points`."""
        allowed = np.ones(len(points), bool) if self.visible is None else self.visible[points] > 0
        if self.positions is None:
            return allowed
        labels = self.unique.labels
        if labels is None:
            return allowed & (self.points[queries] != points)
        return allowed & (labels[self.points[queries]] != labels[points])


def real_points(unique: UniquePoints, points: np.ndarray) -> np.ndarray:
    """Replace each leave-out point among `points` by the whole point that it is a part of."""
    if not len(unique.held_out):
        return points
    leave_out_points = (points - unique.count).clip(0)
    originals = np.where(
        points < unique.count, points, unique.of_row[unique.held_out[leave_out_points]]
    )
    return originals.astype(np.int32)
