"""A local Gaussian process: kriging on each query's nearest points, under a learned kernel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kstarnn._auto.dataset import NO_FOLD
from kstarnn._auto.local.index import KernelIndex
from kstarnn._auto.local.leave_out import LeaveOut
from kstarnn._auto.local.merging import merge
from kstarnn._weights.blocks import Block


class Neighbors(NamedTuple):
    """The nearest unique points of a batch of queries."""

    block: Block  # With weights that sum to 1 for each query.
    metric: KernelIndex  # It measures the distance to any other point.
    queries: np.ndarray  # Their points in `metric`.


@dataclass(frozen=True)
class LocalProcess:
    """Kernels are cross-fitted: a held-out row gets one that was trained without its fold."""

    kernels: Sequence[KernelIndex]  # For new rows. `fit` gives one; formats 1 and 2 average four.
    fold_kernels: Sequence[KernelIndex]  # Fold f has number f modulo their count.
    n_neighbors: int

    def kernels_of(self, fold: int) -> Sequence[KernelIndex]:
        if fold == NO_FOLD or not self.fold_kernels:
            return self.kernels
        return [self.fold_kernels[fold % len(self.fold_kernels)]]

    def neighbors(self, features: np.ndarray, fold: int, leave_out: LeaveOut) -> Neighbors:
        each = []
        for index in self.kernels_of(fold):
            queries = index.kernel.warp.transform(features)
            block = index.nearest(queries, self.n_neighbors, leave_out)
            weights = index.kriging_weights(queries, block, leave_out.unique)
            each.append(Neighbors(block._replace(weights=weights), index, queries))
        n_points = len(leave_out.unique.total_weights)
        return each[0]._replace(block=merge([one.block for one in each], n_points))

    def grown(self, features: np.ndarray, n_jobs: int | None) -> "LocalProcess":
        """Return the same kernels over `features`, whose first rows are the present points."""
        kernels = [index.grown(features, n_jobs) for index in self.kernels]
        if self.fold_kernels is self.kernels:
            return replace(self, kernels=kernels, fold_kernels=kernels)
        fold_kernels = [index.grown(features, n_jobs) for index in self.fold_kernels]
        return replace(self, kernels=kernels, fold_kernels=fold_kernels)
