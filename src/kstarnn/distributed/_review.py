"""Check for duplicate rows and outlying targets across all partitions, as a local fit does."""

from typing import NamedTuple

import numpy as np

from kstarnn._search.growing import stack
from kstarnn._training_set.coding import Coding
from kstarnn._training_set.diagnostics import diagnose
from kstarnn._training_set.duplicates import record_keys
from kstarnn._training_set.row_hashes import RowHashes
from kstarnn._training_set.rows import TrainingSet
from kstarnn._warnings import DataWarning, warn
from kstarnn._weights.blocks import Targets
from kstarnn.distributed._graph import Graph
from kstarnn.distributed._search import Shards
from kstarnn.distributed._shard import Shard

# The checks run on one worker, so a larger training set is sampled down to about this many rows.
_MAX_ROWS_CHECKED = 1 << 20
_HASH_BUCKETS = 1 << 24


class Review(NamedTuple):
    has_duplicates: bool
    inlier_limits: np.ndarray | None


class _ShardSample(NamedTuple):
    positions: np.ndarray
    keys: np.ndarray
    targets: Targets
    coincidence: float
    crowding: float


def review(shards: Shards, n_usable: int) -> Review:
    """Run the checks on the workers, and issue their warnings on the client."""
    graph = Graph()
    options = {"fraction": _MAX_ROWS_CHECKED / n_usable, "coding": shards.coding}
    pairs = zip(shards.shards, shards.starts, strict=True)
    parts = [
        graph.add(_sample_shard, graph.use(shard), start=start, **options) for shard, start in pairs
    ]
    result, messages = graph.delayed([graph.add(_check_sample, parts, coding=shards.coding)])[
        0
    ].compute()
    for message in messages:
        warn(message, DataWarning)
    return result


def _sample_shard(shard: Shard, *, start: int, fraction: float, coding: Coding) -> _ShardSample:
    """Sample a shard's rows by their hashes, so that duplicates are kept or dropped together."""
    keys, rows = shard.row_hashes.keys, shard.indexed.rows.usable
    rows = rows[keys[rows] // (2**64 // _HASH_BUCKETS) < fraction * _HASH_BUCKETS]
    targets = shard.widen(shard.indexed.rows.targets[rows], coding)
    return _ShardSample(start + rows, keys[rows], targets, *shard.row_hashes[1:])


def _check_sample(parts: list[_ShardSample], *, coding: Coding) -> tuple[Review, list[str]]:
    positions, keys, targets, coincidence, crowding = zip(*parts, strict=True)
    if not sum(map(len, keys)):
        return Review(False, None), []
    row_hashes = RowHashes(np.concatenate(keys), max(coincidence), max(crowding))
    rows = TrainingSet(coding, stack(list(targets)), row_hashes=row_hashes)
    messages = list(diagnose(rows, np.concatenate(positions)))
    return Review(_has_accidental_duplicates(rows, row_hashes), rows.inlier_limits), messages


def _has_accidental_duplicates(rows: TrainingSet, row_hashes: RowHashes) -> bool:
    """Return whether identical rows look like accidental duplicates of one observation.

    In tuning, the workers leave out either all the rows that are identical to a query or none of
    them. Leaving them all out is the worse choice if many are separate observations that coincide.
    """
    if rows.duplicates is None:
        return False
    records = np.unique(record_keys(row_hashes.keys, rows.coding.compact(rows.targets)))
    return bool(rows.duplicates.max() < 2 * len(records))
