"""One number for each row of X, by which equal rows are known again in any later batch."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import LABELED
from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._search.appending import append
from kstarnn._search.contract import Points

_SAMPLE = 256  # Its pairs show a chance of one in 10,000.
_SCREENED = 4096
_NEVER = 1e-15
_MOST_VARIED = 32  # Columns in which to look for rows that differ there alone.


class RowHashes(NamedTuple):
    """Model files hold these, so the hash must never change."""

    keys: np.ndarray  # uint64, for each row.
    coincidence: float  # The chance that two unrelated rows are equal, as columns are coarse.
    crowding: float = 0.0  # The share of rows that would have a twin, to judge by near twins.

    @classmethod
    def of(cls, points: Points) -> "RowHashes":
        keys = hash_rows(points)
        chances = _agreements(points, keys)
        coincidence = float(chances.prod())
        prints = cls(keys, coincidence)
        if not (0 < coincidence * len(keys) < 1 and isinstance(points, np.ndarray)):
            return prints
        # Near twins take long to find, and matter only if chance leaves twins to explain.
        if _repeats(keys) / len(keys) < 0.01 + 1.25 * prints.by_chance(len(keys)):
            return prints
        return cls(keys, coincidence, _crowding(points, keys, chances))

    def by_chance(self, count: int) -> float:
        """The share of so many rows that would repeat a point, if their numbers were Poisson's."""
        rate = self.coincidence * count
        return 1 + math.expm1(-rate) / rate if rate else 0.0

    @property
    def may_repeat(self) -> bool:
        """A quick look. Taking rows by key shows pairs, and by position a few much-copied rows."""
        if (step := len(self.keys) // _SCREENED) < 2:
            return _repeats(self.keys) > 0
        by_key = self.keys[self.keys < np.uint64(2**64 // step)]
        rows = np.random.default_rng(0).choice(len(self.keys), _SCREENED, False, shuffle=False)
        return _repeats(by_key) + _repeats(self.keys[rows]) > 0

    def grown(self, points: Points) -> "RowHashes":
        keys = hash_rows(points)
        tells_more = len(self.keys) < min(len(keys), _SAMPLE)
        return (self.of(points) if tells_more else self)._replace(keys=append(self.keys, keys))


def table_points(schema: FrameSchema, columns: Sequence[Column]) -> np.ndarray:
    """Return numbers that are equal where the cells are, in any batch.

    Identifiers are left out, since a copy is often given a new one.
    """
    pairs = zip(schema.readers, columns, strict=True)
    kept = [column for reader, column in pairs if not reader.identifies] or columns
    return np.column_stack([_as_numbers(column) for column in kept])


def _as_numbers(column: Column) -> np.ndarray:
    if column.kind not in LABELED:
        return column.values
    sums = [zlib.crc32(label.encode(errors="replace")) for label in column.labels]
    return np.array([*sums, np.nan])[column.values]


def hash_rows(points: Points) -> np.ndarray:
    """Hash each row. Its type and its layout, dense or sparse, make no difference."""
    keys = np.empty(points.shape[0], np.uint64)
    if isinstance(points, np.ndarray):
        _hash_dense(read_only(points), keys)
    else:
        starts, columns, values = map(read_only, (points.indptr, points.indices, points.data))
        _hash_sparse(starts, columns, values, keys)
    return keys


def _repeats(keys: np.ndarray) -> int:
    ordered = np.sort(keys)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _agreements(points: Points, keys: np.ndarray) -> np.ndarray:
    """Return each column's chance to be equal in two distinct rows, or a lone 0 if no row can."""
    rows = np.random.default_rng(0).choice(len(keys), min(len(keys), _SAMPLE), replace=False)
    sample = points[rows[np.unique(keys[rows], return_index=True)[1]]]
    if not isinstance(sample, np.ndarray):
        fullest = np.argsort(-np.bincount(sample.indices), kind="stable")[:_SAMPLE]
        sample = sample[:, fullest].toarray()
    chances, pairs = np.ones(sample.shape[1]), max(len(sample) * (len(sample) - 1), 1)
    for at, column in enumerate(sample.T):
        counts = np.unique(column, return_counts=True)[1]
        chances[at] = counts @ (counts - 1) / pairs
        if chances.prod() < _NEVER:
            return np.zeros(1)
    return chances


def _crowding(points: np.ndarray, keys: np.ndarray, chances: np.ndarray) -> float:
    """Columns that go together, as a survey's answers do, repeat more than their chances say.

    But a row that differs from another in one coarse column might as well have agreed there.
    """
    keys, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    odds = np.minimum(chances, 1 - chances) / np.maximum(chances, 1 - chances)
    expected = np.zeros(len(keys))
    for column in np.argsort(-odds, kind="stable")[:_MOST_VARIED]:
        rest = keys.copy()
        _forget(read_only(points[firsts, column].astype(np.float64)), int(column), rest)
        _, kinds, sizes = np.unique(rest, return_inverse=True, return_counts=True)
        np.maximum(expected, (sizes[kinds] - 1) * odds[column], out=expected)
    return float(-np.expm1(-expected) @ counts / counts.sum())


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


@kernel
def _forget(values: np.ndarray, column: int, keys: np.ndarray) -> None:
    """Take one column's cells out of the rows' keys."""
    for row in range(len(keys)):
        keys[row] -= _hash_cell(values[row], column)
