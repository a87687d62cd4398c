"""AutoKStar's permutation importances.

The kernel's own length scales would mislead, since a strong linear trend needs no near neighbors.
The exact-match lookup plays no part.
"""

import numpy as np

from kstarnn._auto.dataset import relative_weights
from kstarnn._auto.source import AutoSource
from kstarnn._explanations.importances import permutation_importances


def column_importances(source: AutoSource, n_columns: int) -> np.ndarray:
    model = source.model
    scales = np.ones(model.training.width)
    for family in model.outputs.families:
        if family.has_dispersion:
            scales[family.columns] = np.ptp(family.predict(np.array([[0.0], [1.0]])))
    return permutation_importances(
        source.simplified(),
        model.training.targets,
        relative_weights(model.training),
        lambda rows: model.point_features[model.unique.of_row[rows]],
        model.feature_map.column_of_feature,
        n_columns,
        scales,
    )
