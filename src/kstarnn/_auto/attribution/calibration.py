"""Linear calibration: the least change to some weights that makes them give an estimate.

This is the calibration of survey weights (Deville and Särndal, 1992). With q_i the size of weight
i, d_i the deviation of row i's targets from their mean under q, and C their covariance under q,

    new w_i = w_i + q_i d_i' C^-1 (estimate - sum of w_j y_j).

The changes sum to zero, so the weights still sum to 1.
"""

import numpy as np

from kstarnn._weights.blocks import Block


def calibrate(
    block: Block, sizes: np.ndarray, targets: np.ndarray, estimates: np.ndarray
) -> np.ndarray:
    """Return the new weights. `sizes` and `targets` have a row for each entry of `block`.

    Where a query's targets do not vary in the direction of its estimate, that part is not met.
    """

    def total(entries: np.ndarray) -> np.ndarray:
        return np.add.reduceat(entries, block.indptr[:-1])

    def repeat(of_queries: np.ndarray) -> np.ndarray:
        return np.repeat(of_queries, block.counts, axis=0)

    shares = sizes / repeat(total(sizes))
    deviations = targets - repeat(total(shares[:, None] * targets))
    weighted = shares[:, None] * deviations
    covariances = np.stack([total(weighted * column[:, None]) for column in deviations.T], axis=1)
    inverses = np.linalg.pinv(covariances, 1e-13, hermitian=True)
    weights = block.weights
    for _ in range(2):  # The second pass removes the rounding error of the first.
        gaps = estimates - total(weights[:, None] * targets)
        multipliers = np.einsum("qij,qj->qi", inverses, gaps)
        weights = weights + np.einsum("ij,ij->i", weighted, repeat(multipliers))
        weights += shares * repeat(1 - total(weights))
    return weights
