"""Answering as formats 1 and 2 did.

A model of format 2 has the same stacking equation as a new one. But its stored intervals and
novelty were fitted to the distances and spreads under its own weights, so those are derived here.
"""

from functools import cached_property

import numpy as np

from kstarnn._auto.attribution.raking import LEAST_WEIGHT, missing_classes, rake
from kstarnn._auto.clipping import LEAST_PROBABILITY
from kstarnn._auto.legacy.model import LegacyModel
from kstarnn._auto.legacy.shrinkage import shrink
from kstarnn._auto.local.index import KernelIndex, kstar_weights
from kstarnn._auto.local.merging import merge
from kstarnn._auto.local.process import Neighbors
from kstarnn._auto.predictor import Predictor, Search
from kstarnn._auto.queries import Batch
from kstarnn._weights.blocks import Block

_SCORE_NEIGHBORS = 8
# Parts of the weight before it is calibrated, where the first local process has 1.
_RESIDUAL_PART = 0.5
_SCORE_PART = 0.125
_CALIBRATION_REACH = 4.0  # In standard deviations of the neighbors' targets.


class Format1Predictor(Predictor):
    """The prediction is the weighted sum of the neighbors' targets."""

    model: LegacyModel

    def predict(self, batch: Batch, search: Search | None = None) -> np.ndarray:
        return (search or self.search(batch)).local.block.average(self.unique.mean_targets)

    def search(self, batch: Batch) -> Search:
        each = [self._mixed(index, batch) for index in self.model.local.kernels_of(batch.fold)]
        block = merge([one.block for one in each], len(self.unique.total_weights))
        return Search(each[0]._replace(block=block), None)

    def _mixed(self, index: KernelIndex, batch: Batch) -> Neighbors:
        model = self.model
        queries = index.kernel.warp.transform(batch.rows.features)
        block = index.nearest(queries, model.local.n_neighbors, batch.leave_out)
        weights = positive = kstar_weights(block, self.unique, model.ratio)
        if model.kstar_share < 1:
            kriged = index.kriging_weights(queries, block, self.unique, model.ratio)
            if not model.coefficients:
                kriged = shrink(block._replace(weights=kriged), positive, self.unique)
            weights = model.kstar_share * positive + (1 - model.kstar_share) * kriged
        return Neighbors(block._replace(weights=weights), index, queries)


class Format2Predictor(Format1Predictor):
    """The prediction is the estimate, which format 2 could lose in turning it into weights."""

    def predict(self, batch: Batch, search: Search | None = None) -> np.ndarray:
        return Predictor.predict(self, batch, search)

    def estimate(self, batch: Batch, search: Search | None) -> np.ndarray:
        """Rows that format 2 added override the estimate by the square of their share."""
        model = self.model
        if len(model.training) == model.n_fitted_rows:
            return super().estimate(batch, search)
        search = search or self.search(batch)
        estimates = super().estimate(batch, search)
        local = search.local.block.average(self._winsorized_targets)
        shares = self.added_share(search) ** 2
        if self.class_points is not None:
            local = local.clip(0, 1)
            shares = np.where(np.isin(np.arange(local.shape[1]), model.outputs.columns), shares, 1)
        return estimates + shares * (local - estimates)

    def search(self, batch: Batch) -> Search:
        if not self.model.local.kernels:  # The fast preset had no local process.
            return Search(self._of_like_score(batch), None)
        process = self.model.residual_process
        residual = None
        if process is not None:
            residual = process.neighbors(batch.rows.features, batch.fold, batch.leave_out)
        return Search(super().search(batch).local, residual)

    def neighborhood(self, batch: Batch, search: Search) -> Block:
        local = search.local
        n_points = len(self.unique.total_weights)

        def measured(block: Block) -> Block:
            return local.metric.with_distances(local.queries, block, self.unique)

        parts = [(local.block, 1.0)]
        if search.residual is not None:
            parts.append((measured(search.residual.block), _RESIDUAL_PART))
        if self.model.score_index is not None and self.model.local.kernels:
            parts.append((measured(self._of_like_score(batch).block), _SCORE_PART))
        factor = len(parts) / sum(part for _, part in parts)  # Merging takes the mean.
        blocks = [block._replace(weights=block.weights * part * factor) for block, part in parts]
        estimates = self.matched(batch, self.estimate(batch, search))
        if (classes := self.class_points) is None:
            return self._calibrated(merge(blocks, n_points), estimates)
        blocks = [one._replace(weights=np.maximum(one.weights, LEAST_WEIGHT)) for one in blocks]
        if (missing := missing_classes(blocks, classes, batch.leave_out)).rows.size:
            blocks.append(measured(missing))
        block = merge(blocks, n_points)
        probabilities = np.maximum(estimates, LEAST_PROBABILITY)
        return block._replace(weights=rake(block, classes, probabilities))

    def _of_like_score(self, batch: Batch) -> Neighbors:
        """Return the points whose base scores are nearest, each weighted as its rows are."""
        index = self.model.score_index
        assert index is not None
        queries = index.kernel.warp.transform(self.base_scores(batch))
        block = index.nearest(queries, _SCORE_NEIGHBORS, batch.leave_out)
        weights = self.unique.total_weights[block.rows]
        weights = weights / np.repeat(block.sums(weights), block.counts)
        return Neighbors(block._replace(weights=weights), index, queries)

    def _calibrated(self, block: Block, estimates: np.ndarray) -> Block:
        """Linear calibration that follows a far estimate less and less, and is then shrunk."""

        def total(entries: np.ndarray) -> np.ndarray:
            return np.add.reduceat(entries, block.indptr[:-1])

        def repeat(of_queries: np.ndarray) -> np.ndarray:
            return np.repeat(of_queries, block.counts, axis=0)

        outputs = self.model.outputs
        values = outputs.response(self.unique.mean_targets[block.rows])
        shares = np.abs(block.weights) / repeat(total(np.abs(block.weights)))
        gaps = outputs.response(estimates) - total(block.weights[:, None] * values)
        deviations = values - repeat(total(shares[:, None] * values))
        weighted = shares[:, None] * deviations
        covariances = total(weighted[:, :, None] * deviations[:, None, :])
        covariances += 1e-12 * np.eye(values.shape[1])
        multipliers = np.linalg.solve(covariances, gaps[:, :, None])[:, :, 0]
        distances = (multipliers * gaps).sum(axis=1, keepdims=True)
        multipliers /= np.maximum(distances / _CALIBRATION_REACH**2, 1)
        changes = np.einsum("ij,ij->i", weighted, repeat(multipliers))
        block = block._replace(weights=block.weights + changes - shares * repeat(total(changes)))
        limits = np.array([self.model.clipping.low, self.model.clipping.high])
        return block._replace(weights=shrink(block, shares, self.unique, limits))

    @cached_property
    def _winsorized_targets(self) -> np.ndarray:
        return self.unique.means(self.model.training.winsorized.targets)
