"""Look for copies and wild targets across all partitions, as one machine would."""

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

_REVIEWED = 1 << 20  # Of more rows than this, about so many go to one worker.
_BUCKETS = 1 << 24


class Review(NamedTuple):
    has_copies: bool
    inlier_limits: np.ndarray | None


class _Part(NamedTuple):
    positions: np.ndarray
    keys: np.ndarray
    targets: Targets
    coincidence: float
    crowding: float


def review(shards: Shards, n_usable: int) -> Review:
    """Warn, on the client, of what the workers find."""
    graph, how = Graph(), {"share": _REVIEWED / n_usable, "coding": shards.coding}
    pairs = zip(shards.shards, shards.starts, strict=True)
    parts = [graph.add(_part, graph.use(shard), start=start, **how) for shard, start in pairs]
    found, messages = graph.delayed([graph.add(_judge, parts, coding=shards.coding)])[0].compute()
    for message in messages:
        warn(message, DataWarning)
    return found


def _part(shard: Shard, *, start: int, share: float, coding: Coding) -> _Part:
    """Sample by fingerprint, which takes all the copies of a row or none."""
    keys, rows = shard.row_hashes.keys, shard.indexed.rows.usable
    rows = rows[keys[rows] // (2**64 // _BUCKETS) < share * _BUCKETS]
    targets = shard.widen(shard.indexed.rows.targets[rows], coding)
    return _Part(start + rows, keys[rows], targets, *shard.row_hashes[1:])


def _judge(parts: list[_Part], *, coding: Coding) -> tuple[Review, list[str]]:
    positions, keys, targets, chances, crowding = zip(*parts, strict=True)
    if not sum(map(len, keys)):
        return Review(False, None), []
    prints = RowHashes(np.concatenate(keys), max(chances), max(crowding))
    rows = TrainingSet(coding, stack(list(targets)), row_hashes=prints)
    messages = list(diagnose(rows, np.concatenate(positions)))
    return Review(_records_are_copies(rows, prints), rows.inlier_limits), messages


def _records_are_copies(rows: TrainingSet, prints: RowHashes) -> bool:
    """Workers hide all of a row's twins or none. All is worse where many are real repeats."""
    if rows.duplicates is None:
        return False
    records = np.unique(record_keys(prints.keys, rows.coding.compact(rows.targets)))
    return bool(rows.duplicates.max() < 2 * len(records))
