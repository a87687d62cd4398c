"""Queries, and the batches in which they are answered."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kstarnn._auto.dataset import NO_FOLD
from kstarnn._auto.given_tables.store import NumberedRows
from kstarnn._auto.local.leave_out import LeaveOut
from kstarnn._columns.column import Column
from kstarnn._runtime.threads import thread_count
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._uncertainty.unknown import UnknownCells

_SMALLEST_BATCH = 32  # Fewer queries do not repay a thread.
# In a larger batch, a query more often finds the last one's neighbors in the cache. But a batch's
# memory grows with the number of classes or outputs, so a model with many gets smaller batches.
_LARGEST_BATCH = 4096
_LARGEST_BATCH_OF_MANY_COLUMNS = 1024
_MANY_COLUMNS = 8


@dataclass(frozen=True)
class EncodedRows:
    """New rows, as the model takes them."""

    features: np.ndarray
    keys: np.ndarray | None = None  # For the exact-match lookup. Without them it is skipped.
    columns: Sequence[Column] = ()  # For `partial_fit`. A selection of the rows drops them.
    unknown: UnknownCells | None = None  # Only if some row has a first blank or a new level.
    given: NumberedRows | None = None  # It keeps alive the cells that the features refer to.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.features.shape

    def __getitem__(self, rows: Any) -> "EncodedRows":
        keys = None if self.keys is None else self.keys[rows]
        unknown = None if self.unknown is None else self.unknown[rows]
        given = None if self.given is None else self.given[rows]
        return EncodedRows(self.features[rows], keys, unknown=unknown, given=given)


class Batch(NamedTuple):
    """Queries that share a fold and a leave-out mask."""

    positions: np.ndarray  # Among all the queries of the call.
    rows: EncodedRows
    fold: int  # Whose models answer them. New rows have `NO_FOLD`, and get the final models.
    leave_out: LeaveOut


def new_batches(rows: EncodedRows, unique: UniquePoints, n_jobs: int | None) -> list[Batch]:
    leave_out = LeaveOut.nothing(unique)
    return [
        Batch(positions, rows[positions[0] : positions[-1] + 1], NO_FOLD, leave_out)
        for positions in _divide(np.arange(rows.shape[0]), unique, n_jobs)
    ]


def held_out_batches(
    unique: UniquePoints, point_features: np.ndarray, fold_of_row: np.ndarray, n_jobs: int | None
) -> list[Batch]:
    """Divide the training rows `unique.held_out` by fold and by period."""
    training = unique.rows
    folds = fold_of_row[unique.held_out]
    periods = np.zeros_like(folds)
    if training.periods is not None:
        periods = training.periods[unique.held_out]
    batches = []
    for period in np.unique(periods).tolist():
        visible = unique.search_weights
        if training.periods is not None:
            visible = np.bincount(unique.of_row, training.visible(period) > 0)
        for fold in np.unique(folds).tolist():
            together = np.flatnonzero((folds == fold) & (periods == period))
            for positions in _divide(together, unique, n_jobs):
                leave_out = LeaveOut(unique, positions, visible)
                rows = EncodedRows(point_features[leave_out.points])
                batches.append(Batch(positions, rows, fold, leave_out))
    return batches


def _divide(
    positions: np.ndarray, unique: UniquePoints, n_jobs: int | None
) -> Iterator[np.ndarray]:
    """Cut `positions` into batches of one size, with as many for each thread."""
    has_many = unique.rows.width > _MANY_COLUMNS
    largest = _LARGEST_BATCH_OF_MANY_COLUMNS if has_many else _LARGEST_BATCH
    threads = thread_count(n_jobs)
    count = threads * max(math.ceil(len(positions) / (largest * threads)), 1)
    size = max(math.ceil(len(positions) / count), _SMALLEST_BATCH)
    return (positions[start : start + size] for start in range(0, len(positions), size))
