"""Telling copies of a row from real repeats.

A *twin* is a row that equals an earlier one in X and in y. If it was copied, by a join or by
resampling, it says nothing new, and must go out with its original. If it was observed, as coarse
columns make likely, it is evidence. No single twin shows which, so the table is judged whole.
"""

import math

import numpy as np

from kstarnn._training_set.fingerprints import Fingerprints, hash_rows

# Fewer twins than this change no held-out error that matters, and fewer points show no pattern.
_LEAST_SHARE, _FEWEST_TWINS, _FEWEST_POINTS = 0.02, 5, 20
_TARGET_BITS = np.uint64(24)  # Of a record's key. The higher bits are its point's.


def find_copies(prints: Fingerprints, targets: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """Return an int32 code for each row, which its copies share, or None if there are none.

    `targets` has one column for each output.
    """
    keys = record_keys(prints.keys, targets)
    ordered = np.sort(keys if len(usable) == len(keys) else keys[usable])
    firsts = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    if len(ordered) - np.count_nonzero(firsts) < max(_FEWEST_TWINS, _LEAST_SHARE * len(ordered)):
        return None
    counts = np.diff(np.flatnonzero(firsts), append=len(ordered))
    if not _are_copies(ordered[firsts], counts, prints.coincidence):
        return None
    return np.unique(keys, return_inverse=True)[1].astype(np.int32)


def record_keys(point_keys: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return a key for each row that only its twins share."""
    target_keys = hash_rows(targets.astype(np.float64, copy=False))
    return point_keys >> _TARGET_BITS << _TARGET_BITS | target_keys >> (64 - _TARGET_BITS)


def _are_copies(records: np.ndarray, counts: np.ndarray, coincidence: float) -> bool:
    """Judge the sorted keys of the distinct (X, y) records, given the rows of each."""
    points, starts, n_targets = np.unique(
        records >> _TARGET_BITS, return_index=True, return_counts=True
    )
    if len(points) < _FEWEST_POINTS:
        return False
    twins = 1 - len(records) / counts.sum()
    # The share of rows that would repeat a point by chance, if their numbers were Poisson's.
    rate = coincidence * counts.sum()
    by_chance = 1 + math.expm1(-rate) / rate if rate else 0.0
    repeated = np.count_nonzero(np.add.reduceat(counts, starts) > 1)
    disputed = np.count_nonzero(n_targets > 1)
    if disputed <= 0.05 * repeated + by_chance * len(points) and by_chance < 0.6 * twins:
        return True  # Points repeat more than their columns explain, and never disagree.
    # Points do repeat with other targets. But these may be too varied to agree so often, unless
    # each point has a few of its own, such as the prices of one product, which recur many times.
    each = np.unique(records << (64 - _TARGET_BITS), return_counts=True)[1] / len(records)
    agreement = len(records) / len(points) * float(each @ each)
    return bool(disputed > 0.05 * repeated and max(0.1, 5 * agreement) < twins < 0.8)
