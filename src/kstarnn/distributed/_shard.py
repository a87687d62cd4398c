"""A shard: one partition of the training rows with its search index, held on a worker."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._estimators.inputs import check_points
from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._search.contract import Points
from kstarnn._search.growing import as_kind
from kstarnn._search.metrics import Metric
from kstarnn._training_set.coding import ClassCoding, Coding
from kstarnn._training_set.duplicates import record_keys
from kstarnn._training_set.row_hashes import RowHashes
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Block, Targets, concatenate
from kstarnn._weights.checks import check_row_weights
from kstarnn._weights.rules import Rule
from kstarnn.distributed._candidates import Candidates, pack
from kstarnn.distributed._graph import count_rows


class ShardSummary(NamedTuple):
    """The summary of a partition that is sent to the client. The rows stay on the worker."""

    n_rows: int
    n_usable: int  # The rows that have a positive weight.
    coding: Coding
    width: int  # The number of target columns: one for each output or class.


@dataclass(frozen=True)
class Shard:
    """An indexed partition. Its `coding` has only the classes that occur in this partition."""

    indexed: IndexedRows
    coding: Coding
    summary: ShardSummary
    row_hashes: RowHashes
    n_bytes: int

    def __sizeof__(self) -> int:
        """Report the size to Dask, so that it moves queries to the shard and not the reverse."""
        return self.n_bytes

    def find(
        self,
        points: Points,
        rule: Rule,
        limits: np.ndarray,
        excluded: np.ndarray,
        coding: Coding,
        labels: np.ndarray | None,
    ) -> Candidates | None:
        """Return each query's candidates within its radius in `limits`.

        Query i leaves out the rows whose label is `excluded[i]`, or without `labels`, the row at
        that position. A value of -1 leaves out nothing.
        """
        indexed = self.indexed
        has_exclusion = excluded >= 0
        # Duplicate points are merged and sent as one candidate. That saves network traffic, so it
        # is worthwhile however few queries there are.
        pool = (
            indexed.pool_around(excluded[has_exclusion], None, len(indexed.rows))
            if labels is None
            else None
        )
        source, skip = indexed, excluded
        if pool is not None:
            source, skip = pool.indexed, np.where(has_exclusion, pool.unique.of_row[excluded], -1)
        blocks: list[Block] = []
        weights = source.rows.weights
        source.index.search(
            as_kind(points, source.index.take(excluded[:0])),
            rule,
            blocks.append,
            weights=weights,
            labels=labels,
            skip=skip if has_exclusion.any() else None,
            limits=limits,
        )
        sizes = None if pool is None else pool.unique.sizes
        candidates = pack(concatenate(blocks), source.rows.targets, weights, sizes)
        return candidates and candidates._replace(targets=self.widen(candidates.targets, coding))

    def label_duplicates(
        self, records: np.ndarray, coding: Coding
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return integer labels for the shard's rows and for `records`, equal for duplicates."""
        targets = coding.compact(self.widen(self.indexed.rows.targets, coding))
        shard_records = record_keys(self.row_hashes.keys, targets)
        labels = np.unique(np.concatenate([shard_records, records]), return_inverse=True)[1]
        return labels[: len(shard_records)], labels[len(shard_records) :]

    def widen(self, targets: Targets, coding: Coding) -> Targets:
        """Re-encode one-hot targets from this shard's classes to the classes of all shards."""
        if not isinstance(coding, ClassCoding) or not isinstance(self.coding, ClassCoding):
            return targets
        assert not isinstance(targets, np.ndarray)
        triples = zip(coding.starts, coding.classes, self.coding.classes, strict=False)
        columns = np.concatenate(
            [
                start + np.searchsorted(all_classes, shard_classes)
                for start, all_classes, shard_classes in triples
            ]
        )
        parts = (targets.data, columns.astype(np.int32)[targets.indices], targets.indptr)
        return sparse.csr_array(parts, shape=(targets.shape[0], coding.starts[-1]))


def build_shard(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    model: Any,
    coding_type: Any,
    metric: Metric,
    number: int,
) -> Shard | None:
    """Check and index a partition. An empty one gives None."""
    if count_rows(X) or count_rows(y):
        try:
            return _build(X, y, sample_weight, copy.copy(model), coding_type, metric)
        except ValueError as error:
            raise ValueError(f"In partition {number}: {error}") from error
    return None


def summary_of(shard: Shard | None) -> ShardSummary | None:
    return None if shard is None else shard.summary


def _build(
    X: Any, y: Any, sample_weight: Any, model: Any, coding_type: Any, metric: Metric
) -> Shard:
    points = check_points(model, X, reset=True)
    count = points.shape[0]
    coding = coding_type.of(y)
    targets = coding.encode(y)
    if targets.shape[0] != count:
        raise ValueError(
            f"X has {count} rows and y has {targets.shape[0]}. Give them the same partitions."
        )
    weights = check_row_weights(sample_weight, count, allow_all_zero=True)
    metric.check(points)
    rows = TrainingSet(coding, targets, weights)
    is_sparse = sparse.issparse(points)
    summary = ShardSummary(count, len(rows.usable), coding, targets.shape[1])
    values = points.data if is_sparse else points
    n_bytes = values.nbytes * (3 if is_sparse else 1.5) + 8 * targets.size
    indexed = IndexedRows.build(points, rows, metric, model.algorithm)
    return Shard(indexed, coding, summary, RowHashes.of(points), int(n_bytes))
