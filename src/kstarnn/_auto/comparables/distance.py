"""The distance between two rows, as a person would judge likeness.

It is a city-block distance, so that every column in which two rows differ counts:

    d(a, b) = sum over columns j of s_j * d_j(a, b).

For numbers d_j is the absolute difference. For categories it is 0 if they are equal, and 1
otherwise. Both are the one expression min(|a_k - b_k|, cap_k) over some *axes* k, since a category
can be placed at a whole number, with a cap of 1.
"""

from dataclasses import dataclass

import numpy as np

from kstarnn._auto.comparables.cells import Cells, TrainingCells
from kstarnn._auto.encoding.encoders import NumberEncoder
from kstarnn._auto.features import is_free_text
from kstarnn._auto.importances import column_importances
from kstarnn._auto.source import AutoSource

_SAMPLE_SIZE = 2048


@dataclass(frozen=True)
class Distance:
    """Its axes are some features, followed by the level codes of some columns."""

    features: np.ndarray
    level_columns: np.ndarray
    scales: np.ndarray
    caps: np.ndarray

    def points(self, cells: Cells) -> np.ndarray:
        """Return the rows' coordinates, as (rows, axes)."""
        axes = [cells.features[:, self.features], cells.codes[:, self.level_columns]]
        return np.hstack(axes) * self.scales


def learn_distance(source: AutoSource, training: TrainingCells) -> Distance:
    feature_map = source.model.feature_map
    encoding = feature_map.encoding
    n_columns = len(encoding.encoders)
    features = [
        encoding.starts[column] + offset
        for column, encoder in enumerate(encoding.encoders)
        if isinstance(encoder, NumberEncoder)
        for offset in range((encoder.unit > 0) + 2 * len(encoder.cycles))
    ]
    start = encoding.n_features
    for effect in feature_map.effects:
        if is_free_text(effect, encoding):
            features += range(start, start + effect.n_features)
        start += effect.n_features
    level_columns = [at for at, levels in enumerate(training.levels.columns) if levels] or [0]
    axes = np.array(features, np.intp), np.array(level_columns, np.intp)
    column_of_axis = np.append(feature_map.column_of_feature[axes[0]], axes[1])
    caps = np.append(np.full(len(features), np.inf), np.ones(len(level_columns)))
    unscaled = Distance(*axes, np.ones(len(caps)), caps)

    usable = source.model.training.usable
    rows = np.random.default_rng(0).choice(usable, (2, _SAMPLE_SIZE))
    left, right = (unscaled.points(training.take(half)) for half in rows)
    gaps = np.minimum(np.abs(left - right), caps)
    spreads = np.sqrt(np.square(gaps).mean(axis=0))
    scales = column_importances(source, n_columns)[column_of_axis] ** 0.25
    scales /= np.where(spreads > 0, spreads, 1.0)
    scales /= (gaps @ scales).mean() or 1.0
    return Distance(*axes, scales, np.where(np.isinf(caps), caps, scales))
