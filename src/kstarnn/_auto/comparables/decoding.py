"""Recovering the training rows' values from a model, for one that was saved without its table.

A number is its feature times its unit. A label is found by comparing its key with the keys of the
labels that the encoder kept, so a label that was too rare to keep cannot be recovered.
"""

from typing import Any

import numpy as np

from kstarnn._auto.comparables.cells import TrainingCells
from kstarnn._auto.encoding.encoders import CategoryEncoder
from kstarnn._auto.model import StackedModel
from kstarnn._auto.row_levels import FORGOTTEN, MISSING, ColumnLevels, has_value_feature
from kstarnn._columns.column import Column
from kstarnn._columns.kinds import CATEGORY

UNKNOWN = "?"


class Decoder:
    def __init__(self, model: StackedModel) -> None:
        self._model = model
        self._encoding = model.feature_map.encoding
        self._levels = TrainingCells(model).levels
        self._labels: dict[int, dict[int, str]] = {}

    def values(self, column: int, rows: np.ndarray) -> list[Any]:
        """Return a float or a label for each row, None if it is missing, or else `UNKNOWN`."""
        encoder = self._encoding.encoders[column]
        levels = self._levels.of_column(column)
        keys = levels.keys[levels.codes[rows]]
        values: list[Any]
        if isinstance(encoder, CategoryEncoder):
            labels = self._labels_by_key(column, encoder)
            values = [labels.get(key, UNKNOWN) for key in keys.tolist()]
        elif has_value_feature(encoder):
            points = self._model.unique.of_row[rows]
            features = self._model.point_features[points, self._encoding.starts[column]]
            values = (features * encoder.unit).tolist()
        else:
            values = keys.view(np.float64).tolist()
        special = {MISSING: None, FORGOTTEN: UNKNOWN}
        return [special.get(key, value) for key, value in zip(keys.tolist(), values, strict=True)]

    def _labels_by_key(self, column: int, encoder: CategoryEncoder) -> dict[int, str]:
        if column not in self._labels:
            labels = [label for label in encoder.levels if label is not None]
            levels = ColumnLevels.read(Column(CATEGORY, np.arange(len(labels)), labels), encoder)
            keys = levels.keys[levels.codes].tolist()
            self._labels[column] = dict(zip(keys, labels, strict=True))
        return self._labels[column]
