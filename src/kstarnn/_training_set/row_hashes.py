"""Hash each row of X to 64 bits, so that equal rows can be recognised in any later batch.

    hash(row) = sum over columns j of h(row[j], j)    (mod 2^64),    with h(0, j) = 0.

Zeros add nothing, so dense and sparse rows hash alike, and subtracting one term gives the hash of a
row without that column. Model files store the hashes, so h must never change.

The module also estimates how often independent rows would be equal by chance, which `duplicates`
compares with how often they are.
"""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import LABELED
from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._runtime.fallbacks import with_fallback
from kstarnn._search.appending import append
from kstarnn._search.contract import Points

_SAMPLE = 256  # This many rows have enough pairs to measure a chance of one in 10,000.
_SCREENED = 4096  # The rows in each sample of `may_repeat`. More detect rarer repeats, more slowly.
_NEGLIGIBLE = 1e-15  # A chance of equal rows below this counts as zero.
_COLUMNS_AT_ONCE = 32  # In most wide tables, the first few make that chance negligible.
_NEAR_MATCH_COLUMNS = 32  # Near matches are sought in so many. Each costs a sort of the rows.


class RowHashes(NamedTuple):
    """The hash of each training row, and two estimates of how often rows are equal by chance."""

    keys: np.ndarray  # uint64, for each row.
    coincidence: float  # The chance that two rows are equal, if the columns are independent.
    crowding: float = 0.0  # The share of rows that would equal another, judged by near matches.

    @classmethod
    def of(cls, points: Points) -> "RowHashes":
        """Hash `points`, and estimate how often they would be equal by chance."""
        keys = hash_rows(points)
        chances = _column_match_probabilities(points, keys)
        coincidence = float(chances.prod())
        hashes = cls(keys, coincidence)
        if not (0 < coincidence * len(keys) < 1 and isinstance(points, np.ndarray)):
            return hashes
        # Near matches are slow to find, and matter only if there are more repeats than independent
        # columns explain.
        if _count_repeats(keys) / len(keys) < 0.01 + 1.25 * hashes.by_chance(len(keys)):
            return hashes
        return cls(keys, coincidence, _crowding(points, keys, chances))

    def by_chance(self, count: int) -> float:
        """Return the share of `count` independent rows that would repeat an earlier point.

        If the number of rows at each point is Poisson with mean r = coincidence * count, that share
        is 1 - (1 - exp(-r)) / r.
        """
        rate = self.coincidence * count
        return 1 + math.expm1(-rate) / rate if rate else 0.0

    @property
    def may_repeat(self) -> bool:
        """Whether a quick screen finds any equal rows.

        A large table is sampled twice. A sample by hash keeps equal rows together, so it detects
        many rows that each occur twice. A sample by position detects a few rows that occur many
        times.
        """
        if (stride := len(self.keys) // _SCREENED) < 2:
            return _count_repeats(self.keys) > 0
        by_key = self.keys[self.keys < np.uint64(2**64 // stride)]
        rows = np.random.default_rng(0).choice(len(self.keys), _SCREENED, False, shuffle=False)
        return _count_repeats(by_key) + _count_repeats(self.keys[rows]) > 0

    def grown(self, points: Points) -> "RowHashes":
        """Append the hashes of a batch. The estimates are renewed if it is a better sample."""
        keys = hash_rows(points)
        is_better_sample = len(self.keys) < min(len(keys), _SAMPLE)
        return (self.of(points) if is_better_sample else self)._replace(
            keys=append(self.keys, keys)
        )


def table_points(schema: FrameSchema, columns: Sequence[Column]) -> np.ndarray:
    """Return a matrix of numbers that are equal wherever the table's cells are, in any batch.

    Identifier columns are left out, since a duplicate is often given a new identifier.
    """
    pairs = zip(schema.readers, columns, strict=True)
    kept = [column for reader, column in pairs if not reader.identifies] or columns
    return whole_rows(kept)


def whole_rows(columns: Sequence[Column]) -> np.ndarray:
    """Like `table_points`, but with every column."""
    return np.column_stack([_as_numbers(column) for column in columns])


def _as_numbers(column: Column) -> np.ndarray:
    if column.kind not in LABELED:
        return column.values
    checksums = [zlib.crc32(label.encode(errors="replace")) for label in column.labels]
    return np.array([*checksums, np.nan])[column.values]


def hash_rows(points: Points) -> np.ndarray:
    """Hash each row. The result depends on neither the dtype nor the layout, dense or sparse."""
    keys = np.empty(points.shape[0], np.uint64)
    if isinstance(points, np.ndarray):
        _write_dense_hashes(read_only(points), keys)
    else:
        starts, columns, values = map(read_only, (points.indptr, points.indices, points.data))
        _hash_sparse(starts, columns, values, keys)
    return keys


def match_probability(values: np.ndarray) -> np.ndarray:
    """Return the chance that two values along the last axis, drawn without replacement, match."""
    ordered = np.sort(values, axis=-1)
    count = ordered.shape[-1]
    later, earlier = ordered[..., 1:], ordered[..., :-1]
    is_new = (later != earlier) & (earlier == earlier)  # NaNs sort last, and count as equal.
    positions = np.arange(1, count)
    # A value makes a matching pair with each one since the first of its equals.
    n_pairs = positions - np.maximum.accumulate(positions * is_new, axis=-1)
    return 2 * n_pairs.sum(axis=-1) / max(count * (count - 1), 1)


def _count_repeats(keys: np.ndarray) -> int:
    """Count the keys that equal an earlier one."""
    ordered = np.sort(keys)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _column_match_probabilities(points: Points, keys: np.ndarray) -> np.ndarray:
    """Return, for each column, the chance that two distinct rows are equal in it.

    If the product of the chances is negligible, return a single zero instead.
    """
    rows = np.random.default_rng(0).choice(len(keys), min(len(keys), _SAMPLE), replace=False)
    sample = points[rows[np.unique(keys[rows], return_index=True)[1]]]
    if not isinstance(sample, np.ndarray):
        fullest = np.argsort(-np.bincount(sample.indices), kind="stable")[:_SAMPLE]
        sample = sample[:, fullest].toarray()
    chances = np.ones(sample.shape[1])
    for start in range(0, len(chances), _COLUMNS_AT_ONCE):
        columns = slice(start, start + _COLUMNS_AT_ONCE)
        chances[columns] = match_probability(sample[:, columns].T)
        if chances.prod() < _NEGLIGIBLE:
            return np.zeros(1)
    return chances


def _crowding(points: np.ndarray, keys: np.ndarray, chances: np.ndarray) -> float:
    """Estimate the share of rows that would equal another by chance, if columns are dependent.

    Correlated columns, such as the answers to a survey, make rows equal more often than the product
    of the columns' chances says. The evidence is the near matches: rows that differ in just one
    column. If that column takes few values, they could as well have been equal in it. With m the
    number of equal rows that a row's near matches imply, the row has one with probability 1 -
    exp(-m).
    """
    keys, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    odds = np.minimum(chances, 1 - chances) / np.maximum(chances, 1 - chances)
    expected = np.zeros(len(keys))
    for column in np.argsort(-odds, kind="stable")[:_NEAR_MATCH_COLUMNS]:
        other_columns = keys.copy()
        _subtract_column(
            read_only(points[firsts, column].astype(np.float64)), int(column), other_columns
        )
        _, near_match_codes, sizes = np.unique(
            other_columns, return_inverse=True, return_counts=True
        )
        np.maximum(expected, (sizes[near_match_codes] - 1) * odds[column], out=expected)
    return float(np.average(-np.expm1(-expected), weights=counts))


@step
def _hash_cell(value: float, column: int) -> np.uint64:
    """Return h(value, column). Zero hashes to zero, and every NaN hashes as infinity does."""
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


def _hash_dense_in_numpy(points: np.ndarray, keys: np.ndarray) -> None:
    bits = np.where(np.isnan(points), np.inf, points.astype(np.float64) + 0.0).view(np.uint64)
    columns = np.arange(points.shape[1], dtype=np.uint64)
    bits = (bits ^ (bits >> 32)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 29)) * (2 * columns + np.uint64(0x5851F42D4C957F2D))
    keys[:] = (bits ^ (bits << 17) ^ (bits >> 31)).sum(axis=1)


# The work is overstated, which keeps NumPy's temporary arrays to some tens of megabytes.
_write_dense_hashes = with_fallback(
    _hash_dense, _hash_dense_in_numpy, lambda points, _: 3000 * points.size
)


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
def _subtract_column(values: np.ndarray, column: int, keys: np.ndarray) -> None:
    """Subtract one column's terms from the rows' hashes, in place."""
    for row in range(len(keys)):
        keys[row] -= _hash_cell(values[row], column)
