"""All that a fitted AutoKStar has learned. `predictor.py` has the equation that uses it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kstarnn._auto.base_models.ensemble import Ensemble
from kstarnn._auto.clipping import Clipping
from kstarnn._auto.dataset import NO_FOLD
from kstarnn._auto.exact_match import ExactMatch
from kstarnn._auto.families import Outputs
from kstarnn._auto.features import FeatureMap
from kstarnn._auto.given_tables.store import NumberedRows
from kstarnn._auto.local.process import LocalProcess
from kstarnn._auto.queries import EncodedRows
from kstarnn._auto.row_levels import RowLevels
from kstarnn._auto.stacking import Coefficients
from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints, find_unique_points


class BaseScores(NamedTuple):
    """The base score of every training row, by the models of every fold."""

    values: np.ndarray  # (rows, folds, scores)
    first_final_fold: int  # The final model is the mean of this fold's and the later ones'.

    def of_fold(self, fold: int, rows: Any = slice(None)) -> np.ndarray:
        if fold == NO_FOLD:
            return self.values[rows, self.first_final_fold :].mean(axis=1, dtype=np.float64)
        return self.values[rows, fold % self.values.shape[1]].astype(np.float64)


class ValidationScores(NamedTuple):
    """The model's scores for the validation rows, each held out, as `fit` last computed them."""

    rows: np.ndarray
    values: np.ndarray  # (rows, scores)


@dataclass(frozen=True)
class StackedModel:
    """It never changes. `partial_fit` makes a new one."""

    feature_map: FeatureMap
    outputs: Outputs

    # The training rows. Those with equal features are pooled into one point.
    unique: UniquePoints
    point_features: np.ndarray
    fold_of_row: np.ndarray  # int8
    n_fitted_rows: int  # Later rows were added by `partial_fit`.

    # The first level of the stack, unless the table has too few rows or too many classes.
    ensemble: Ensemble | None
    base_scores: BaseScores | None

    # The second level.
    local: LocalProcess
    residual_process: LocalProcess | None
    coefficients: Coefficients
    added_coefficients: Coefficients | None  # Where the neighbors are added rows.

    exact_match: ExactMatch | None

    # For comparables alone. Files of formats 1 and 2 have neither.
    row_levels: RowLevels | None = field(default=None, kw_only=True)
    validation_scores: ValidationScores | None = field(default=None, kw_only=True)

    @property
    def training(self) -> TrainingSet:
        return self.unique.rows

    @property
    def monotone_features(self) -> np.ndarray:
        """The features that have a monotonic constraint. No kernel uses them."""
        return np.array(list(self.feature_map.encoding.directions), int)

    @cached_property
    def clipping(self) -> Clipping:
        return Clipping.of(self.training)

    def encode(
        self, schema: FrameSchema, columns: Sequence[Column], given: NumberedRows | None = None
    ) -> EncodedRows:
        features = self.feature_map(columns, given)
        keys = None
        if self.exact_match is not None:
            keys = self.exact_match.keys_of(schema, columns, features)
        return EncodedRows(features, keys, columns, given=given)


def pool_rows(
    features: np.ndarray, training: TrainingSet, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pool the `rows`, which have `features`. Return a row of each point, and each row's point.

    A point lies in one group and one period, so that it can be left out. It also has one class,
    so that each class's weights can be rescaled.
    """
    labels = [codes[rows] for codes in (training.groups, training.periods) if codes is not None]
    if not isinstance(training.targets, np.ndarray):
        labels.append(training.targets.indices.reshape(len(training), -1)[rows])
    return find_unique_points(np.column_stack([features, *labels]) if labels else features, None)
