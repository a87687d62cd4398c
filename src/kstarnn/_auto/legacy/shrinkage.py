"""Shrinking negative kriging weights, so that their weighted sum stays a possible value."""

import numpy as np

from kstarnn._auto.clipping import EXTRAPOLATION
from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block

# A class keeps this much of its positive weight, so that one with support is never impossible.
_KEPT = 0.01
_ROUNDING = 1e-12


def shrink(
    block: Block, positive: np.ndarray, unique: UniquePoints, limits: np.ndarray | None = None
) -> np.ndarray:
    """Return safe weights for the block. `positive` has weights to shrink toward.

    `limits` has the least and the most that each numeric target can be, if more is known of that.
    """
    targets = unique.mean_targets
    if not isinstance(targets, np.ndarray):
        weights = block.weights.copy()
        cells = tuple(map(read_only, (targets.indptr, targets.indices, targets.data)))
        totals = np.empty((2, targets.shape[1]))
        _keep_classes_positive(block.indptr, block.rows, weights, cells, totals)
        return weights

    least, greatest = unique.target_range
    margin = EXTRAPOLATION * (greatest - least)
    low = np.where(least >= 0, np.maximum(least - margin, 0), least - margin)
    high = np.where(greatest <= 0, np.minimum(greatest + margin, 0), greatest + margin)
    if limits is not None:
        low = np.maximum(low, limits[0])
        high = np.minimum(high, limits[1])
    kriged = block.average(targets)
    safe = block._replace(weights=positive).average(targets)
    outside = ((kriged < low) | (kriged > high)) & (kriged != safe) & (margin > 0)
    if not outside.any():
        return block.weights
    room = (kriged.clip(low, high) - safe) * (1 - 1e-6)  # Rounding must not cross the limit.
    kept = np.divide(room, kriged - safe, out=np.ones_like(kriged), where=outside)
    kept = np.repeat(kept.min(axis=1).clip(0, 1), block.counts)
    return kept * block.weights + (1 - kept) * positive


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
                    column = classes[cell]
                    factor = min(factor, (1 - _KEPT) * totals[0, column] / totals[1, column])
            weights[at] *= factor
            total += weights[at]
        for at in entries:
            weights[at] /= total
