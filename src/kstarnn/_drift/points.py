"""Drift in a matrix of numbers, dense or sparse, which the plain estimators search as given."""

from collections.abc import Iterator

import numpy as np

from kstarnn._drift.two_sample import Finding, compare_quantities, sample_rows
from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._search.contract import Points
from kstarnn._training_set.rows import TrainingSet


def reference_rows(training: TrainingSet) -> np.ndarray:
    """Return the training rows that a batch is compared with. They count alike."""
    weights = training.sample_weights_of(np.arange(len(training)))
    return sample_rows(np.flatnonzero(weights))


def compare_points(indexed: IndexedRows, batch: Points) -> list[list[Finding]]:
    """Return the findings for each column."""
    training = indexed.index.take(reference_rows(indexed.rows))
    batch = batch[sample_rows(np.arange(batch.shape[0]))]
    return list(map(compare_quantities, _columns(training), _columns(batch)))


def _columns(points: Points) -> Iterator[np.ndarray]:
    if isinstance(points, np.ndarray):
        yield from points.T
        return
    by_column = points.tocsc()
    by_column.sum_duplicates()
    for stored in np.split(by_column.data, by_column.indptr[1:-1]):
        yield np.pad(stored, (0, points.shape[0] - len(stored)))  # The order does not matter.
