"""Telling copies of a row from real repeats.

A *twin* is a row that equals an earlier one in X and in y: they are rows of one *record*. If it was
copied, by a join or by resampling, it says nothing new, and must go out with its original. If it
was observed, as coarse columns make likely, it is evidence. No single twin shows which, so the
table is judged whole.
"""

from typing import NamedTuple

import numpy as np

from kstarnn._training_set.row_hashes import RowHashes, hash_rows

# Fewer twins than this change no held-out error that matters, and fewer points show no pattern.
_LEAST_SHARE, _FEWEST_TWINS, _FEWEST_POINTS = 0.02, 5, 20
_TARGET_BITS = np.uint64(24)  # Of a record's key. The higher bits are its point's.
_MOSTLY_CHANCE = 0.75  # Twins are real if chance explains this share of them.
_EXCEPTIONS = 0.05  # The share of cases that may break a pattern of copying.
_MOST_TIMES = 10  # That a whole table is thought to be repeated.
_COARSE = 0.1  # Targets that agree this often are classes or grades.


class _Records(NamedTuple):
    """The distinct (X, y) pairs."""

    keys: np.ndarray  # Sorted, so that those of one point are together.
    counts: np.ndarray  # Their numbers of rows.

    @property
    def twins(self) -> float:
        """The share of rows that are twins."""
        return float(1 - len(self.keys) / self.counts.sum())

    @property
    def targets(self) -> np.ndarray:
        """A code for each record's target."""
        return np.unique(self.keys << (64 - _TARGET_BITS), return_inverse=True)[1]

    def by_point(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's numbers of rows and of records."""
        points = self.keys >> _TARGET_BITS
        starts = np.flatnonzero(np.concatenate([[True], points[1:] != points[:-1]]))
        return np.add.reduceat(self.counts, starts), np.diff(starts, append=len(points))


def find_duplicates(
    prints: RowHashes, targets: np.ndarray, usable: np.ndarray
) -> np.ndarray | None:
    """Return an int32 code for each row, which its copies share, or None if there are none.

    `targets` has one column for each output.
    """
    keys = record_keys(prints.keys, targets)
    ordered = np.sort(keys if len(usable) == len(keys) else keys[usable])
    firsts = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    if len(ordered) - np.count_nonzero(firsts) < max(_FEWEST_TWINS, _LEAST_SHARE * len(ordered)):
        return None
    records = _Records(ordered[firsts], np.diff(np.flatnonzero(firsts), append=len(ordered)))
    if (sizes := _rows_per_original(records, prints)) is None:
        return None
    # A record may have several originals, and its rows are dealt out among them in order.
    ranks = np.arange(len(ordered)) - np.flatnonzero(firsts).repeat(records.counts)
    originals = np.zeros(len(keys), np.uint64)
    originals[usable[np.argsort(keys[usable], kind="stable")]] = ranks // sizes.repeat(
        records.counts
    )
    return np.unique(keys + originals, return_inverse=True)[1].astype(np.int32)


def record_keys(point_keys: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return a key for each row that only its twins share."""
    target_keys = hash_rows(targets.astype(np.float64, copy=False))
    return point_keys >> _TARGET_BITS << _TARGET_BITS | target_keys >> (64 - _TARGET_BITS)


def _rows_per_original(records: _Records, prints: RowHashes) -> np.ndarray | None:
    """Say for each record how many of its rows stem from one observation."""
    if len(records.by_point()[0]) < _FEWEST_POINTS:
        return None
    times = _times_repeated(records)
    if _are_copies(_Records(records.keys, -(-records.counts // times)), prints):
        return records.counts
    if times > 1:
        return np.full(len(records.keys), times)
    oversampled = _oversampled(records)
    return np.where(oversampled, records.counts, 1) if oversampled.any() else None


def _are_copies(records: _Records, prints: RowHashes) -> bool:
    """Are there far more twins than observation would give?"""
    (rows, n_targets), total, twins = records.by_point(), records.counts.sum(), records.twins
    repeated, disputed = np.count_nonzero(rows > 1), np.count_nonzero(n_targets > 1)
    shares = np.bincount(records.targets) / len(records.keys)
    agreement = float(shares @ shares)  # Of two unrelated targets.
    by_chance = prints.by_chance(total)
    if disputed <= max(1, _EXCEPTIONS * repeated) + by_chance * len(rows):
        # A point with two targets was seen twice, and others were too, whose targets agreed.
        explained = [by_chance, disputed * agreement / max(1 - agreement, 0.1) / total]
        if agreement > _COARSE and repeated:
            explained.append(twins * prints.crowding * total / rows[rows > 1].sum())
        if max(explained) < _MOSTLY_CHANCE * twins:
            return True
    # Points do repeat with other targets. But these may be too varied to agree so often, unless
    # each point has a few of its own, such as the prices of one product, which recur many times.
    agreeing = len(records.keys) / len(rows) * agreement
    return bool(disputed > _EXCEPTIONS * repeated and max(0.1, 5 * agreeing) < twins < 0.8)


def _times_repeated(records: _Records) -> int:
    """Find a number that divides nearly every count, as none does where rows were observed."""
    if np.ptp(records.by_point()[0]) == 0:  # An experiment may be planned so.
        return 1
    counts = records.counts[:: 1 + len(records.counts) // 1000]
    fits = (
        times for times in range(_MOST_TIMES, 1, -1) if (counts % times > 0).mean() < _EXCEPTIONS
    )
    return next(fits, 1)


def _oversampled(records: _Records) -> np.ndarray:
    """Mark the records of classes that have few lone rows, where the most varied has many."""
    classes = records.targets
    sizes, lone = np.bincount(classes), np.bincount(classes, records.counts == 1)
    usual = (lone / sizes)[sizes.argmax()]
    if usual < 1 / 3 or sizes.max() < _COARSE * len(classes):
        return np.zeros(len(classes), bool)
    # The three are room for luck, which a small class needs.
    return (lone + 3 < sizes * usual / 2.5)[classes]
