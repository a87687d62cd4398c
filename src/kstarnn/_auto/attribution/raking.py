"""Raking: each class's weights are rescaled to add up to its probability.

    new w_i = w_i * p(class of i) / (sum of w_j over the rows of that class).

One pass is exact for one output. Several outputs disturb one another, less with each pass, which
is iterative proportional fitting.
"""

import numpy as np

from kstarnn._auto.class_points import ClassPoints
from kstarnn._auto.local.leave_out import LeaveOut
from kstarnn._weights.blocks import Block

LEAST_WEIGHT = 1e-4
"""Kriging may give a row no positive weight, though it is the only one of its class."""

_PASSES = 12


def missing_classes(blocks: list[Block], classes: ClassPoints, leave_out: LeaveOut) -> Block:
    """Return one point for each class that a query has in none of `blocks`, with no distances."""
    first = blocks[0]
    absent = np.tile(classes.representatives[0] >= 0, len(first.queries))
    for block in blocks:
        absent[_cells(block, classes)] = False
    queries, columns = np.divmod(np.flatnonzero(absent), classes.representatives.shape[1])
    points = classes.visible_representatives(queries, columns, leave_out)
    indptr = np.searchsorted(queries[points >= 0], np.arange(len(first.indptr)))
    weights = np.full(indptr[-1], LEAST_WEIGHT)
    points = points[points >= 0].astype(np.int32)
    return Block(first.queries, indptr, points, np.zeros(len(points)), weights, first.radius)


def rake(block: Block, classes: ClassPoints, probabilities: np.ndarray) -> np.ndarray:
    """Rescale the block's positive weights. `probabilities` is (queries, target columns)."""
    outputs = _cells(block, classes).T
    weights = block.weights
    totals = np.maximum(probabilities, 1e-30).ravel()
    for _ in range(_PASSES if len(outputs) > 1 else 1):
        for cells in outputs:
            weights = weights * (totals[cells] / np.bincount(cells, weights)[cells])
    return weights / np.repeat(block.sums(weights), block.counts)


def _cells(block: Block, classes: ClassPoints) -> np.ndarray:
    """Return each entry's positions in a flat array of shape (queries, target columns)."""
    firsts = np.arange(len(block.queries)) * classes.representatives.shape[1]
    return classes.columns.take(block.rows, axis=0) + np.repeat(firsts, block.counts)[:, None]
