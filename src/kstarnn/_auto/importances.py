"""Permutation importance: how much each column moves the predictions.

    importance of column j = mean of (F(x) - F(x with column j from another row))^2,

scaled to sum to 1. The kernel's own length scales would mislead, since a strong linear trend
needs no near neighbors. The exact-match lookup plays no part.
"""

import numpy as np

from kstarnn._auto.dataset import relative_weights
from kstarnn._auto.source import AutoSource

# Each column costs a prediction of every sampled row, so a wide table gets fewer rows.
_PREDICTIONS = 16_384
_SAMPLE_SIZES = (16, 512)


def column_importances(source: AutoSource, n_columns: int) -> np.ndarray:
    model = source.model
    targets = model.training.targets
    weights = relative_weights(model.training)
    size = int(np.clip(_PREDICTIONS // n_columns, *_SAMPLE_SIZES))
    rows = np.random.default_rng(0).choice(len(weights), (2, size), p=weights / weights.sum())
    probes, donors = model.point_features[model.unique.of_row[rows]]

    # Several numeric outputs count alike, whatever their units.
    scales = np.ones(model.training.width)
    for family in model.outputs.families:
        if family.has_dispersion:
            scales[family.columns] = np.ptp(family.predict(np.array([[0.0], [1.0]])))

    column_of_feature = model.feature_map.column_of_feature
    before = source.find(probes).predict(targets)
    changes = np.zeros(n_columns)
    for column in np.unique(column_of_feature):
        after = source.find(np.where(column_of_feature == column, donors, probes)).predict(targets)
        changes[column] = np.square((after - before) / scales.clip(1e-300)).sum()
    return changes / changes.sum() if changes.any() else np.full(n_columns, 1 / n_columns)
