"""How much each column should count in the likeness of two rows.

    relevance of column j = ((1 - a) * importance_j + a * association_j) ^ p.

The permutation importance says what the model uses. Alone, it depends on the seed, and slights a
column such as a district, whose effect the model can also read from others. The association is the
column's share of the squared correlation ratios: the part of the target's variance that each column
explains by itself. That depends on the data alone.
"""

import numpy as np
from scipy import sparse

from kstarnn._auto.comparables.cells import Cells
from kstarnn._auto.families import dense
from kstarnn._auto.importances import column_importances
from kstarnn._auto.row_levels import has_value_feature
from kstarnn._auto.source import AutoSource

_ASSOCIATION_SHARE = 0.5  # a. More is steadier, and lets columns that repeat one another dominate.
_POWER = 0.75  # p. A higher one matches the leading columns closely, and neglects the others.
_LEAST_SHARE = 1e-6  # So that a useless column still decides between otherwise equal rows.
# Added to the sum of the squared correlation ratios, so that noise alone counts for little.
_WEAK_ASSOCIATION = 0.05
_N_BINS = 16  # Of a numeric column, by quantile.


def column_relevance(source: AutoSource, rows: np.ndarray, cells: Cells) -> np.ndarray:
    """`rows` is a sample of the training rows, and `cells` are theirs."""
    model = source.model
    encoding = model.feature_map.encoding
    targets = model.outputs.response(model.training.winsorized.targets[rows])
    explained = np.zeros(len(encoding.encoders))
    for column, encoder in enumerate(encoding.encoders):
        levels = cells.codes[:, column].astype(np.int64)
        if has_value_feature(encoder):
            values = cells.features[:, encoding.starts[column]]
            edges = np.quantile(values, np.arange(1, _N_BINS) / _N_BINS)
            levels = levels * _N_BINS + np.searchsorted(edges, values)
        explained[column] = _squared_correlation_ratio(levels, targets)
    shares = _ASSOCIATION_SHARE * explained / (explained.sum() + _WEAK_ASSOCIATION)
    shares += (1 - _ASSOCIATION_SHARE) * column_importances(source, len(shares))
    return (shares + _LEAST_SHARE) ** _POWER


def _squared_correlation_ratio(levels: np.ndarray, targets: np.ndarray | sparse.csr_array) -> float:
    """Return the covariance of a row's target with the mean of the other rows of its level.

    It is a share of the variance. Leaving the row out gives a column of identifiers 0, and not 1.
    """
    levels, counts = np.unique(levels, return_inverse=True, return_counts=True)[1:]
    members = sparse.csr_array((np.ones(len(levels)), (levels, np.arange(len(levels)))))
    center = dense(targets.sum(axis=0)) / len(levels)
    sums = members @ targets
    # For each level, the sum of the centered targets' squares, and the square of their sum.
    offsets = counts * (center @ center) - 2 * (sums @ center)
    sums_of_squares = members @ (targets**2).sum(axis=1) + offsets
    squares_of_sums = (sums**2).sum(axis=1) + counts * offsets
    covariance = ((squares_of_sums - sums_of_squares) / np.maximum(counts - 1, 1)).sum()
    variance = sums_of_squares.sum()
    return max(covariance / variance, 0.0) if variance > 1e-9 * len(levels) else 0.0
