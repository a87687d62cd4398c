"""A model of format 1 or 2 as a `NeighborSource`."""

from dataclasses import fields, replace

import numpy as np

from kstarnn._auto.growth import add_rows
from kstarnn._auto.legacy.model import LegacyModel
from kstarnn._auto.legacy.predictor import Format1Predictor, Format2Predictor
from kstarnn._auto.local.fitting import index_kernel, standardizing_warp
from kstarnn._auto.local.parameters import untrained_kernel
from kstarnn._auto.local.process import LocalProcess
from kstarnn._auto.model import StackedModel
from kstarnn._auto.predictor import Predictor
from kstarnn._auto.queries import EncodedRows
from kstarnn._auto.source import AutoSource
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block


class LegacySource(AutoSource):
    model: LegacyModel
    _imputes_levels = False  # For a new level, only the interval of these models was wrong.
    forecast_scale_ignores_features = False

    def objective(self, block: Block) -> np.ndarray:
        return self.model.ratio * block.radius

    def grown(self, rows: EncodedRows, training: TrainingSet) -> AutoSource:
        """Adding rows discards the stored intervals, so a stacked model becomes a current one."""
        legacy = self.model
        if not legacy.coefficients:
            larger = add_rows(legacy, rows, training, self.n_jobs)
            # These models give added rows to the folds' kernels in turn.
            added = np.arange(len(legacy.training), len(training)) % len(legacy.local.kernels)
            folds = np.append(legacy.fold_of_row, added).astype(np.int8)
            return LegacySource(replace(larger, fold_of_row=folds), self.n_jobs)
        model = StackedModel(
            **{one.name: getattr(legacy, one.name) for one in fields(StackedModel)}
        )
        if not model.local.kernels:
            warp = standardizing_warp(model.feature_map, model.unique, model.point_features)
            index = index_kernel(untrained_kernel(warp), model.unique, model.point_features)
            model = replace(model, local=LocalProcess([index], [], model.local.n_neighbors))
        return AutoSource(model, self.n_jobs).grown(rows, training)

    def predictor_among(self, unique: UniquePoints) -> Predictor:
        kind = Format2Predictor if self.model.coefficients else Format1Predictor
        return kind(self.model, unique)
