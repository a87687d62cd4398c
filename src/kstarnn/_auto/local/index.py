"""The training points under one kernel: a query's nearest points, and their kriging weights."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from kstarnn._auto.local.covariance import Kernel
from kstarnn._auto.local.leave_out import LeaveOut, real_points
from kstarnn._auto.local.ordering import in_order
from kstarnn._auto.local.solve import krige
from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._runtime.fallbacks import with_fallback
from kstarnn._search.appending import append
from kstarnn._search.choose import build_index
from kstarnn._search.contract import Index
from kstarnn._search.exhaustive import nearest_without_index
from kstarnn._search.growing import grow_index
from kstarnn._search.metrics import Metric
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import nearest_rule
from kstarnn._weights.weighting import KStar

MOST_KRIGED = 256
"""No search cuts a tie, so a query can have more neighbors than this. They get k*-NN weights."""

_RATIO_IN_TIES = 2.0


class KernelIndex:
    """A kernel, and the features of the unique training points. It is indexed on first use."""

    def __init__(self, kernel: Kernel, features: np.ndarray) -> None:
        self.kernel = kernel
        self._features = features

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the search index, whose layout suits one kind of CPU."""
        return KernelIndex, (self.kernel, self._features)

    @cached_property
    def points(self) -> np.ndarray:
        return self.kernel.warp.transform(self._features)

    @cached_property
    def _index(self) -> Index:
        return build_index(self.points, n_jobs=1)

    def grown(self, features: np.ndarray, n_jobs: int | None) -> "KernelIndex":
        """Return an index of `features`, whose first rows are this one's. This one is kept."""
        grown = KernelIndex(self.kernel, features)
        if "_index" in vars(self):
            added = self.kernel.warp.transform(features[len(self._features) :])
            grown.points = append(self.points, added)
            grown._index = grow_index(self._index, added, Metric(), "auto", n_jobs)
        return grown

    def nearest(self, queries: np.ndarray, count: int, leave_out: LeaveOut) -> Block:
        """Find the `count` nearest points to each of the points `queries`, and any that tie."""
        mask = {
            "weights": leave_out.visible,
            "labels": leave_out.unique.labels,
            "skip": leave_out.skipped_labels(),
        }
        blocks: list[Block] = []
        if (block := nearest_without_index(self.points, queries, count, **mask)) is not None:
            blocks.append(block)
        else:
            self._index.search(queries, nearest_rule(count), blocks.append, n_jobs=1, **mask)
        return leave_out.without_own_rows(in_order(blocks, self.kernel.distance_unit))

    def kriging_weights(
        self,
        queries: np.ndarray,
        block: Block,
        unique: UniquePoints,
        ratio: float = _RATIO_IN_TIES,
    ) -> np.ndarray:
        """Return a weight for each entry of a block from `nearest`."""
        if block.counts.max() > MOST_KRIGED:
            weights = kstar_weights(block, unique, ratio)
            kriged = np.repeat(block.counts <= MOST_KRIGED, block.counts)
            weights[kriged] = self.kriging_weights(queries, block.where(kriged), unique)
            return weights
        covariance = self.kernel.covariance
        noise = covariance.noise_variances(unique.total_weights.take(block.rows))
        located = block._replace(rows=real_points(unique, block.rows))
        return krige(located, queries, self.points, covariance, noise)

    def with_distances(self, queries: np.ndarray, block: Block, unique: UniquePoints) -> Block:
        """Give the entries of any block their distances from the points `queries`."""
        distances = np.empty(len(block.rows))
        queries, points, indptr = map(read_only, (queries, self.points, block.indptr))
        _write_distances(
            queries, points, indptr, read_only(real_points(unique, block.rows)), distances
        )
        return block._replace(distances=distances / self.kernel.distance_unit)


def kstar_weights(block: Block, unique: UniquePoints, ratio: float) -> np.ndarray:
    """Return each entry's k*-NN weight, which is zero for many."""
    count = len(block.rows)
    numbered = block._replace(rows=np.arange(count, dtype=np.int32))
    weighed = KStar(ratio).weigh(numbered, unique.total_weights[block.rows])
    return np.bincount(weighed.rows, weighed.weights, count)


@kernel
def _measure(
    queries: np.ndarray, points: np.ndarray, indptr: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    width = points.shape[1]
    for query in range(len(queries)):
        for at in range(indptr[query], indptr[query + 1]):
            first = query * width
            second = rows[at] * width
            squares = lanes.splat(0.0)
            for axis in range(0, width, lanes.WIDTH):
                gap = lanes.load_until(queries, first + axis, first + width, 0.0)
                gap = gap - lanes.load_until(points, second + axis, second + width, 0.0)
                squares = lanes.multiply_add(gap, gap, squares)
            out[at] = np.sqrt(lanes.total(squares))


def _measure_in_numpy(
    queries: np.ndarray, points: np.ndarray, indptr: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    for query, (start, stop) in zip(queries, pairwise(indptr), strict=True):
        out[start:stop] = np.linalg.norm(points[rows[start:stop]] - query, axis=1)


_write_distances = with_fallback(
    _measure, _measure_in_numpy, lambda queries, *_: 50_000 * len(queries)
)
