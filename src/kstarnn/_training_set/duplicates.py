"""Decide whether identical rows are duplicates or separate observations.

A *record* is a distinct pair (X, y), and a *repeat* is a row whose record has occurred before. A
repeat that was made by a join or by resampling is a *duplicate*. It carries no new information, and
leaks its target if it stays in the training set while its original is held out. But where the
columns take few values, separate observations also repeat, and they are real evidence. No single
row shows which kind it is, so the decision is made for the whole table, by comparing

    repeat share = 1 - (number of records) / (number of rows)

with the share that independent observations would give.

Three parts of the package deal with equal rows, and each answers a different question.

- Holding duplicates out together (this module) prevents leakage. It compares X and y, and
  the rows of one original then act as a group in every hold-out. They keep their weight in
  predictions.

- Pooling equal points (`unique_points`) saves work. It compares coordinates alone, and replaces the
  rows at one point by their total weight and mean target, whether they are duplicates or not. It
  keeps apart whatever must be held out separately.

- AutoKStar's exact-match lookup is a part of the model. It compares a query's X with the training
  rows, and predicts from the targets of those that match. It is the only one of the three that
  looks at queries. Holding duplicates out together stops it from being validated on a row's own
  duplicates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kstarnn._training_set.row_hashes import RowHashes, hash_rows

# Fewer repeats than this share, or this number, hardly change a held-out error.
_MIN_REPEAT_SHARE = 0.02
_MIN_REPEATS = 5
_MIN_POINTS = 20  # Fewer distinct points show no pattern.
_TARGET_BITS = np.uint64(24)  # The low bits of a record's key, which hash y. The rest hash X.
_MOSTLY_CHANCE = 0.75  # Repeats are separate observations if chance explains this share of them.
_EXCEPTIONS = 0.05  # The share of cases that may break a pattern of duplication.
_MAX_TIMES_REPEATED = 10  # A table is not suspected of being stacked more often than this.
# If two unrelated targets are equal this often, they are classes or grades.
_DISCRETE_AGREEMENT = 0.1


@dataclass(frozen=True)
class _Records:
    """The distinct (X, y) pairs."""

    keys: np.ndarray  # Sorted, so that the records of one point are adjacent.
    counts: np.ndarray  # The number of rows of each record.

    @property
    def repeat_share(self) -> float:
        """The share of rows whose record has occurred before."""
        return float(1 - len(self.keys) / self.counts.sum())

    @property
    def target_keys(self) -> np.ndarray:
        """The hash of each record's target."""
        return (self.keys & np.uint64(2**_TARGET_BITS - 1)).astype(np.uint32)

    @cached_property
    def by_point(self) -> tuple[np.ndarray, np.ndarray]:
        """Each point's numbers of rows and of records."""
        points = self.keys >> _TARGET_BITS
        starts = np.flatnonzero(np.concatenate([[True], points[1:] != points[:-1]]))
        bounds = np.append(starts, len(points))
        return np.diff(np.append(0, self.counts.cumsum())[bounds]), np.diff(bounds)


def find_duplicates(
    row_hashes: RowHashes, targets: np.ndarray, usable: np.ndarray
) -> np.ndarray | None:
    """Return an int32 code that each row shares with its duplicates, or None if there are none.

    `targets` has one column for each output. Only the rows at the positions `usable` count as
    evidence.
    """
    keys = record_keys(row_hashes.keys, targets)
    ordered = np.sort(keys if len(usable) == len(keys) else keys[usable])
    is_first = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    n_repeats = len(ordered) - np.count_nonzero(is_first)
    if n_repeats < max(_MIN_REPEATS, _MIN_REPEAT_SHARE * len(ordered)):
        return None
    records = _Records(ordered[is_first], np.diff(np.flatnonzero(is_first), append=len(ordered)))
    if (sizes := _rows_per_original(records, row_hashes)) is None:
        return None
    if (sizes < records.counts).any():
        # Some record has several originals. Its rows are assigned to them in order.
        ranks = np.arange(len(ordered)) - np.flatnonzero(is_first).repeat(records.counts)
        originals = ranks // sizes.repeat(records.counts)
        keys[usable[np.argsort(keys[usable], kind="stable")]] += originals.astype(np.uint64)
    return np.unique(keys, return_inverse=True)[1].astype(np.int32)


def record_keys(point_keys: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return a hash of each row's X and y. Its high bits depend on X alone."""
    target_keys = hash_rows(targets.astype(np.float64, copy=False))
    return point_keys >> _TARGET_BITS << _TARGET_BITS | target_keys >> (64 - _TARGET_BITS)


def _rows_per_original(records: _Records, row_hashes: RowHashes) -> np.ndarray | None:
    """Return, for each record, how many of its rows stem from one observation.

    Three patterns are tried in turn: all repeats are duplicates, the whole table was stacked
    several times, or some classes were oversampled. None means that the repeats are separate
    observations.
    """
    if len(records.by_point[0]) < _MIN_POINTS:
        return None
    times = _times_repeated(records)
    unstacked = _Records(records.keys, -(-records.counts // times)) if times > 1 else records
    if _repeats_are_duplicates(unstacked, row_hashes):
        return records.counts
    if times > 1:
        return np.full(len(records.keys), times)
    oversampled = _oversampled(records)
    return np.where(oversampled, records.counts, 1) if oversampled.any() else None


def _repeats_are_duplicates(records: _Records, row_hashes: RowHashes) -> bool:
    """Return whether there are far more repeats than independent observations would give.

    The main evidence is the *conflicting* points, which occur with several targets. Duplication
    cannot make one, while separate observations of a point often do.
    """
    rows_per_point, n_targets = records.by_point
    n_rows = records.counts.sum()
    repeat_share = records.repeat_share
    n_repeated = np.count_nonzero(rows_per_point > 1)
    n_conflicting = np.count_nonzero(n_targets > 1)
    shares = np.unique(records.target_keys, return_counts=True)[1] / len(records.keys)
    agreement = float(np.sum(shares**2))  # The chance that two unrelated targets are equal.
    by_chance = row_hashes.by_chance(n_rows)
    if n_conflicting <= max(1, _EXCEPTIONS * n_repeated) + by_chance * len(rows_per_point):
        # Few points conflict. For each that does, about agreement / (1 - agreement) other points
        # were also observed twice, and happened to have equal targets.
        explained = [by_chance, n_conflicting * agreement / max(1 - agreement, 0.1) / n_rows]
        if agreement > _DISCRETE_AGREEMENT and n_repeated:
            rows_at_repeated = rows_per_point[rows_per_point > 1].sum()
            explained.append(repeat_share * row_hashes.crowding * n_rows / rows_at_repeated)
        if max(explained) < _MOSTLY_CHANCE * repeat_share:
            return True
    # Where many points conflict, the targets may still be too varied to agree as often as they do.
    # A very high repeat share is exempt: each point may have a few targets that recur many times,
    # such as the prices of one product.
    expected_agreeing = len(records.keys) / len(rows_per_point) * agreement
    return bool(
        n_conflicting > _EXCEPTIONS * n_repeated
        and max(0.1, 5 * expected_agreeing) < repeat_share < 0.8
    )


def _times_repeated(records: _Records) -> int:
    """Return how many times the whole table seems to have been stacked on itself.

    That is the largest number that divides nearly every record's count. For independent
    observations it is 1.
    """
    if np.ptp(records.by_point[0]) == 0:  # A designed experiment has equal replicates.
        return 1
    counts = records.counts[:: 1 + len(records.counts) // 1000]
    divisors = (
        times
        for times in range(_MAX_TIMES_REPEATED, 1, -1)
        if (counts % times > 0).mean() < _EXCEPTIONS
    )
    return next(divisors, 1)


def _oversampled(records: _Records) -> np.ndarray:
    """Mark the records of classes that seem to have been oversampled.

    Such a class has a far lower share of singletons (records that occur once) than the class with
    the most records.
    """
    classes = np.unique(records.target_keys, return_inverse=True)[1]
    sizes = np.bincount(classes)
    singletons = np.bincount(classes, records.counts == 1)
    usual_share = (singletons / sizes)[sizes.argmax()]
    if usual_share < 1 / 3 or sizes.max() < _DISCRETE_AGREEMENT * len(classes):
        return np.zeros(len(classes), bool)
    # Adding 3 keeps a small class from being marked through sampling noise alone.
    return (singletons + 3 < sizes * usual_share / 2.5)[classes]
