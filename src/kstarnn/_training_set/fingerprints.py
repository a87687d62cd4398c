"""One number for each row of X, by which equal rows are known again in any later batch."""

from typing import NamedTuple

import numpy as np

from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._search.appending import append
from kstarnn._search.contract import Points

_SAMPLE = 256  # Its pairs show a chance of one in 10,000.
_NEVER = 1e-15


class Fingerprints(NamedTuple):
    """Model files hold these, so the hash must never change."""

    keys: np.ndarray  # uint64, for each row.
    coincidence: float  # The chance that two unrelated rows are equal, as columns are coarse.

    @classmethod
    def of(cls, points: Points) -> "Fingerprints":
        keys = hash_rows(points)
        return cls(keys, _coincidence(points, keys))

    def grown(self, points: Points) -> "Fingerprints":
        keys = hash_rows(points)
        tells_more = len(self.keys) < min(len(keys), _SAMPLE)
        coincidence = _coincidence(points, keys) if tells_more else self.coincidence
        return Fingerprints(append(self.keys, keys), coincidence)


def hash_rows(points: Points) -> np.ndarray:
    """Hash each row. Its type and its layout, dense or sparse, make no difference."""
    keys = np.empty(points.shape[0], np.uint64)
    if isinstance(points, np.ndarray):
        _hash_dense(read_only(points), keys)
    else:
        starts, columns, values = map(read_only, (points.indptr, points.indices, points.data))
        _hash_sparse(starts, columns, values, keys)
    return keys


def _coincidence(points: Points, keys: np.ndarray) -> float:
    """Take the columns as independent, and judge each by a sample of distinct rows."""
    rows = np.random.default_rng(0).choice(len(keys), min(len(keys), _SAMPLE), replace=False)
    sample = points[rows[np.unique(keys[rows], return_index=True)[1]]]
    if not isinstance(sample, np.ndarray):
        fullest = np.argsort(-np.bincount(sample.indices), kind="stable")[:_SAMPLE]
        sample = sample[:, fullest].toarray()
    chance, pairs = 1.0, max(len(sample) * (len(sample) - 1), 1)
    for column in sample.T:
        counts = np.unique(column, return_counts=True)[1]
        chance *= float(counts @ (counts - 1)) / pairs
        if chance < _NEVER:
            return 0.0
    return chance


@step
def _hash_cell(value: float, column: int) -> np.uint64:
    """A zero gives zero, so that it may be left out. All NaNs are alike."""
    bits = np.float64(value + 0.0 if value == value else np.inf).view(np.uint64)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(2 * column + 0x5851F42D4C957F2D)
    return bits ^ (bits << np.uint64(17)) ^ (bits >> np.uint64(31))


@kernel
def _hash_dense(points: np.ndarray, keys: np.ndarray) -> None:
    for row in range(len(keys)):
        total = np.uint64(0)
        for column in range(points.shape[1]):
            total += _hash_cell(points[row, column], column)
        keys[row] = total


@kernel
def _hash_sparse(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, keys: np.ndarray
) -> None:
    for row in range(len(keys)):
        total = np.uint64(0)
        for at in range(starts[row], starts[row + 1]):
            total += _hash_cell(values[at], columns[at])
        keys[row] = total
