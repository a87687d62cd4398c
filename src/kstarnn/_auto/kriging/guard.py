"""Reining in negative weights, so that a prediction stays a possible value."""

import numpy as np

from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block

# How far past the training targets a prediction may go, as a share of their range.
OVERSHOOT = 0.25
# A class keeps this much of its positive weight, so that one with support is never impossible.
_KEPT = 0.01
_ROUNDING = 1e-12


def guard(
    block: Block, convex: np.ndarray, unique: UniquePoints, limits: np.ndarray | None = None
) -> np.ndarray:
    """Return safe weights for a block of bold ones. `convex` has positive weights to fall back on.

    `limits` has the least and the most that each numeric target can be, if more is known of that.
    """
    targets = unique.mean_targets
    if isinstance(targets, np.ndarray):
        return _within_range(block, convex, targets, unique.target_range, limits)
    weights = block.weights.copy()
    cells = tuple(map(read_only, (targets.indptr, targets.indices, targets.data)))
    _keep_classes_positive(
        block.indptr, block.rows, weights, cells, np.empty((2, targets.shape[1]))
    )
    return weights


def _within_range(
    block: Block,
    convex: np.ndarray,
    targets: np.ndarray,
    seen: np.ndarray,
    limits: np.ndarray | None,
) -> np.ndarray:
    """Shrink toward `convex`, just far enough. A target of one sign keeps that sign."""
    least, greatest = seen
    margin = OVERSHOOT * (greatest - least)
    low = np.where(least >= 0, np.maximum(least - margin, 0), least - margin)
    high = np.where(greatest <= 0, np.minimum(greatest + margin, 0), greatest + margin)
    if limits is not None:
        low, high = np.maximum(low, limits[0]), np.minimum(high, limits[1])
    bold, safe = block.average(targets), block._replace(weights=convex).average(targets)
    outside = ((bold < low) | (bold > high)) & (bold != safe) & (margin > 0)
    if not outside.any():
        return block.weights
    room = (bold.clip(low, high) - safe) * (1 - 1e-6)  # Rounding must not cross the limit.
    trust = np.divide(room, bold - safe, out=np.ones_like(bold), where=outside)
    trust = np.repeat(trust.min(axis=1).clip(0, 1), block.counts)
    return trust * block.weights + (1 - trust) * convex


@kernel
def _keep_classes_positive(
    indptr: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    cells: tuple[np.ndarray, ...],
    totals: np.ndarray,
) -> None:
    """Shrink the negative weights of each class that they would otherwise outweigh.

    Shrinking all the weights together would let one stray class undo the kriging of the rest.
    """
    starts, classes, shares = cells
    for query in range(len(indptr) - 1):
        entries = range(indptr[query], indptr[query + 1])
        for at in entries:
            for cell in range(starts[rows[at]], starts[rows[at] + 1]):
                totals[0, classes[cell]] = totals[1, classes[cell]] = 0.0
        for at in entries:
            for cell in range(starts[rows[at]], starts[rows[at] + 1]):
                totals[int(weights[at] < 0), classes[cell]] += abs(weights[at] * shares[cell])
        total = 0.0
        for at in entries:
            factor = 1.0
            for cell in range(starts[rows[at]], starts[rows[at] + 1]):
                if weights[at] < 0 and shares[cell] > _ROUNDING:
                    own = classes[cell]
                    factor = min(factor, (1 - _KEPT) * totals[0, own] / totals[1, own])
            weights[at] *= factor
            total += weights[at]
        for at in entries:
            weights[at] /= total
