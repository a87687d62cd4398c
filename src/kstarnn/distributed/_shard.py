"""One partition of the training rows, indexed, as it lives on a worker."""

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


class Outline(NamedTuple):
    """All that the client learns of a partition."""

    n_rows: int
    n_usable: int  # The rows that have a positive weight.
    coding: Coding
    width: int  # Of the targets.


@dataclass(frozen=True)
class Shard:
    """`coding` has only the classes of these rows."""

    indexed: IndexedRows
    coding: Coding
    outline: Outline
    row_hashes: RowHashes
    n_bytes: int

    def __sizeof__(self) -> int:
        """Tell the scheduler that queries are cheaper to move than this."""
        return self.n_bytes

    def find(
        self,
        points: Points,
        rule: Rule,
        limits: np.ndarray,
        own: np.ndarray,
        coding: Coding,
        labels: np.ndarray | None,
    ) -> Candidates | None:
        """Search within `limits`. Query i skips rows whose label, or position, is `own[i]`."""
        indexed, hidden = self.indexed, own >= 0
        # Pooled copies travel as one candidate, so pooling pays for any number of queries.
        pool = indexed.pool_around(own[hidden], None, len(indexed.rows)) if labels is None else None
        source, skip = indexed, own
        if pool is not None:
            source, skip = pool.indexed, np.where(hidden, pool.unique.of_row[own], -1)
        blocks: list[Block] = []
        weights = source.rows.weights
        source.index.search(
            as_kind(points, source.index.take(own[:0])),
            rule,
            blocks.append,
            weights=weights,
            labels=labels,
            skip=skip if hidden.any() else None,
            limits=limits,
        )
        sizes = None if pool is None else pool.unique.sizes
        found = pack(concatenate(blocks), source.rows.targets, weights, sizes)
        return found and found._replace(targets=self.widen(found.targets, coding))

    def label_twins(self, records: np.ndarray, coding: Coding) -> tuple[np.ndarray, np.ndarray]:
        """Return labels for the rows and for `records`, which are equal where they are twins."""
        targets = coding.compact(self.widen(self.indexed.rows.targets, coding))
        own = record_keys(self.row_hashes.keys, targets)
        labels = np.unique(np.concatenate([own, records]), return_inverse=True)[1]
        return labels[: len(own)], labels[len(own) :]

    def widen(self, targets: Targets, coding: Coding) -> Targets:
        """Move targets to their columns among all the partitions' classes."""
        if not isinstance(coding, ClassCoding) or not isinstance(self.coding, ClassCoding):
            return targets
        assert not isinstance(targets, np.ndarray)
        triples = zip(coding.starts, coding.classes, self.coding.classes, strict=False)
        columns = np.concatenate([at + np.searchsorted(every, own) for at, every, own in triples])
        parts = (targets.data, columns.astype(np.int32)[targets.indices], targets.indptr)
        return sparse.csr_array(parts, shape=(targets.shape[0], coding.starts[-1]))


def build_shard(
    X: Any, y: Any, sample_weight: Any = None, *, model: Any, metric: Metric, number: int
) -> Shard | None:
    """Check and index a partition. An empty one gives None."""
    if count_rows(X) or count_rows(y):
        try:
            return _build(X, y, sample_weight, copy.copy(model), metric)
        except ValueError as error:
            raise ValueError(f"In partition {number}: {error}") from error
    return None


def outline_of(shard: Shard | None) -> Outline | None:
    return None if shard is None else shard.outline


def _build(X: Any, y: Any, sample_weight: Any, model: Any, metric: Metric) -> Shard:
    points = check_points(model, X, reset=True)
    count, coding = points.shape[0], model._coding_type.of(y)
    targets = coding.encode(y)
    if targets.shape[0] != count:
        raise ValueError(
            f"X has {count} rows and y has {targets.shape[0]}. Give them the same partitions."
        )
    weights = check_row_weights(sample_weight, count, allow_all_zero=True)
    metric.check(points)
    rows, is_sparse = TrainingSet(coding, targets, weights), sparse.issparse(points)
    outline = Outline(count, len(rows.usable), coding, targets.shape[1])
    values = points.data if is_sparse else points
    n_bytes = values.nbytes * (3 if is_sparse else 1.5) + 8 * targets.size
    indexed = IndexedRows.build(points, rows, metric, model.algorithm)
    return Shard(indexed, coding, outline, RowHashes.of(points), int(n_bytes))
