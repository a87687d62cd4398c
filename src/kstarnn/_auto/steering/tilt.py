"""Moving a regressor's weights as little as will make them give an estimate.

It is the calibration of survey weights (Deville and Sarndal, 1992): weight w changes by |w| times
a linear function of its row's targets, and the changes sum to zero.
"""

import numpy as np

from kstarnn._weights.blocks import Block

# How far the weights follow an estimate, in standard deviations of the neighbours' targets. It
# also bounds the sum of the changes' sizes. An estimate further off is followed less and less.
REACH = 4.0
_LEAST_VARIANCE = 1e-12  # Below it, standardized targets differ by rounding.


def tilt(block: Block, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the new weights. `values` has each entry's targets, and `wanted` each query's."""
    starts, counts = block.indptr[:-1], block.counts

    def totals(entries: np.ndarray) -> np.ndarray:
        return np.add.reduceat(entries, starts)

    def spread(of_queries: np.ndarray) -> np.ndarray:
        return np.repeat(of_queries, counts, axis=0)

    shares = np.abs(block.weights)
    shares /= spread(totals(shares))
    gaps = wanted - totals(block.weights[:, None] * values)
    deviations = values - spread(totals(shares[:, None] * values))
    pulls = shares[:, None] * deviations
    covariances = totals(pulls[:, :, None] * deviations[:, None, :])
    covariances += _LEAST_VARIANCE * np.eye(values.shape[1])
    if values.shape[1] == 1:
        slopes = gaps / covariances[:, 0]
    else:
        slopes = np.linalg.solve(covariances, gaps[:, :, None])[:, :, 0]
    slopes /= np.maximum((slopes * gaps).sum(axis=1, keepdims=True) / REACH**2, 1)
    changes = np.einsum("ij,ij->i", pulls, spread(slopes))
    return block.weights + changes - shares * spread(totals(changes))
