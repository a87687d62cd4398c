"""Permutation importance: how much each column moves the predictions.

    importance of column j = mean of (F(x) - F(x with column j from another row))^2,

scaled to sum to 1.
"""

from collections.abc import Callable

import numpy as np

from kstarnn._neighborhoods.source import NeighborSource
from kstarnn._weights.blocks import Targets

# Each column costs a prediction of every sampled row, so a wide table gets fewer rows.
_PREDICTIONS = 16_384
_SAMPLE_SIZES = (16, 512)

MOST_COLUMNS = _PREDICTIONS // _SAMPLE_SIZES[0]
"""Beyond this, the number of predictions grows with the number of columns."""


def permutation_importances(
    source: NeighborSource,
    targets: Targets,
    weights: np.ndarray,
    features_of: Callable[[np.ndarray], np.ndarray],
    column_of_feature: np.ndarray,
    n_columns: int,
    scales: np.ndarray,
) -> np.ndarray:
    """Permute among training rows that are drawn by their `weights`.

    `features_of` gives the features of some rows. The change in each output is divided by its entry
    in `scales`, so that several outputs count alike, whatever their units.
    """
    size = int(np.clip(_PREDICTIONS // n_columns, *_SAMPLE_SIZES))
    rows = np.random.default_rng(0).choice(len(weights), (2, size), p=weights / weights.sum())
    probes, donors = map(features_of, rows)
    before = source.find(probes).predict(targets)
    changes = np.zeros(n_columns)
    for column in np.unique(column_of_feature):
        after = source.find(np.where(column_of_feature == column, donors, probes)).predict(targets)
        changes[column] = np.square((after - before) / scales.clip(1e-300)).sum()
    return changes / changes.sum() if changes.any() else np.full(n_columns, 1 / n_columns)
