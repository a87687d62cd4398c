"""From a query's neighborhood and its prediction to weights that reproduce the prediction.

A classifier's weights are raked, with a row added for each class that no neighbor has. A
regressor's are calibrated, with the nearest row added that lies beyond the prediction if no
neighbor does. Several outputs can need more rows than that, and then get more neighbors.
"""

from dataclasses import dataclass

import numpy as np

from kstarnn._auto.attribution.calibration import calibrate
from kstarnn._auto.attribution.raking import LEAST_WEIGHT, missing_classes, rake
from kstarnn._auto.class_points import ClassPoints
from kstarnn._auto.families import dense
from kstarnn._auto.local.leave_out import LeaveOut
from kstarnn._auto.local.merging import merge
from kstarnn._auto.local.process import Neighbors
from kstarnn._weights.blocks import Block, concatenate

_TOLERANCE = 1e-12  # As a share of the size of the targets.
# Weights whose sizes add up to more than this are a sign that the neighbors hardly vary.
_LARGEST_TOTAL_SIZE = 30.0
_WIDENING = 4
# The weight of an added row until it is calibrated. A weight of 0 would drop the row.
_PLACEHOLDER = 1e-100


def reproduce(
    neighborhood: Block,
    predictions: np.ndarray,
    neighbors: Neighbors,
    leave_out: LeaveOut,
    classes: ClassPoints | None,
) -> Block:
    """Return the neighborhood with weights that give `predictions`. `classes` is a classifier's."""
    problem = _Problem(predictions, neighbors, leave_out)
    block = neighborhood
    if problem.is_met(block).all():
        return block
    if classes is not None:
        block = block._replace(weights=np.maximum(block.weights, LEAST_WEIGHT))
        block = problem.join(block, missing_classes([block], classes, leave_out))
        block = block._replace(weights=rake(block, classes, predictions))
    else:
        for rows_beyond in problem.rows_beyond(block):
            block = problem.join(block, rows_beyond)
    return problem.calibrate(block, block.counts.max())


@dataclass(frozen=True)
class _Problem:
    """Some queries and their predictions. Blocks number these queries from 0."""

    predictions: np.ndarray
    neighbors: Neighbors
    leave_out: LeaveOut

    def take(self, queries: np.ndarray) -> "_Problem":
        neighbors = self.neighbors._replace(queries=self.neighbors.queries[queries])
        return _Problem(self.predictions[queries], neighbors, self.leave_out.take(queries))

    def is_met(self, block: Block) -> np.ndarray:
        """Whether each query's weights give its prediction."""
        targets = self.leave_out.unique.mean_targets
        gaps = np.abs(block.average(targets) - self.predictions)
        if not isinstance(targets, np.ndarray):
            return (gaps <= _TOLERANCE).all(axis=1)
        sizes = np.maximum.reduceat(np.abs(targets[block.rows]), block.indptr[:-1])
        return (gaps <= _TOLERANCE * sizes).all(axis=1)

    def join(self, block: Block, extra: Block) -> Block:
        """Add the entries of `extra` to the block, and measure their distances."""
        unique = self.leave_out.unique
        extra = self.neighbors.metric.with_distances(self.neighbors.queries, extra, unique)
        doubled = [one._replace(weights=2 * one.weights) for one in (block, extra)]
        return merge(doubled, len(unique.total_weights))

    def rows_beyond(self, block: Block) -> list[Block]:
        """Find, where all neighbors lie to one side of a prediction, a near row on the other.

        One search serves many queries. It looks among the points with the most extreme targets,
        as many as the largest power of 2 that all lie beyond the prediction.
        """
        unique = self.leave_out.unique
        visible = self.leave_out.visible
        points = np.arange(unique.count) if visible is None else np.flatnonzero(visible)
        blocks = []
        for output, sign in np.ndindex(self.predictions.shape[1], 2):
            targets = unique.mean_targets[:, output] * (1, -1)[sign]
            predictions = self.predictions[:, output] * (1, -1)[sign]
            largest = np.maximum.reduceat(targets[block.rows], block.indptr[:-1])
            queries = np.flatnonzero(predictions - largest > _TOLERANCE * np.abs(largest))
            if not len(queries):
                continue
            descending = points[np.argsort(-targets[points], kind="stable")]
            n_beyond = np.searchsorted(-targets[descending], -predictions[queries], "right")
            powers = np.log2(n_beyond.clip(1)).astype(int)
            for power in np.unique(powers).tolist():
                mask = np.zeros(unique.count)
                mask[descending[: 2**power]] = 1
                blocks.append(self._nearest(queries[powers == power], 1, mask, block))
        return blocks

    def calibrate(self, block: Block, n_neighbors: int) -> Block:
        """Calibrate the queries that need it. Those that fail try again with more neighbors."""
        unique = self.leave_out.unique
        is_met = self.is_met(block)
        if is_met.all():
            return block
        targets = dense(unique.mean_targets[block.rows])
        unit = np.abs(targets).max(axis=0).clip(1e-300)  # So that no square overflows.
        sizes = np.abs(block.weights)
        # A row that was added for its target has next to no weight, but must be free to get some.
        mean_sizes = np.repeat(block.sums(sizes) / block.counts, block.counts)
        sizes = np.where(sizes < 2 * _PLACEHOLDER, mean_sizes, sizes)
        weights = calibrate(block, sizes, targets / unit, self.predictions / unit)
        weights = np.where(np.repeat(is_met, block.counts), block.weights, weights)
        calibrated = block._replace(weights=weights)

        is_sound = calibrated.sums(np.abs(weights)) <= _LARGEST_TOTAL_SIZE
        solved = is_met | (self.is_met(calibrated) & is_sound)
        if solved.all() or n_neighbors >= unique.count:
            return calibrated
        failed = np.flatnonzero(~solved)
        rest = self.take(failed)
        start = block.select(failed)._replace(queries=np.arange(len(failed)))
        n_neighbors = _WIDENING * max(n_neighbors, 8)
        wider = rest.join(start, rest._nearest(start.queries, n_neighbors, None, start))
        retried = rest.calibrate(wider, n_neighbors)._replace(queries=failed)
        return concatenate([calibrated.select(np.flatnonzero(solved)), retried])

    def _nearest(
        self, queries: np.ndarray, count: int, mask: np.ndarray | None, like: Block
    ) -> Block:
        """Search for some of the queries, among the points under `mask`."""
        leave_out = self.leave_out.take(queries)
        leave_out = leave_out if mask is None else leave_out._replace(visible=mask)
        nearest = self.neighbors.metric.nearest(self.neighbors.queries[queries], count, leave_out)
        counts = np.zeros(len(like.queries), np.int64)
        counts[queries] = nearest.counts
        weights = np.full(len(nearest.rows), _PLACEHOLDER)
        indptr = np.append(0, np.cumsum(counts))
        return Block(like.queries, indptr, nearest.rows, nearest.distances, weights, like.radius)
