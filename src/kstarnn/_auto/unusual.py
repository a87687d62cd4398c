"""Finding the cells of a query that are unlike any in training: first blanks and new levels.

`_uncertainty.unknown` says how such a query is answered. Everything here is derived from the
stored training features when it is first needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from kstarnn._auto.encoding.encoders import CategoryEncoder
from kstarnn._auto.families import dense
from kstarnn._auto.model import StackedModel
from kstarnn._auto.queries import EncodedRows
from kstarnn._auto.row_levels import ColumnLevels
from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.donors import ORDINARY_RATE, Donors, UnusualCells

# From this many training rows with a new level, the model has learned what to predict for one.
# Likewise, a level with this many rows from `partial_fit` is predicted from those rows.
_ROWS_TO_LEARN = 10


class UnusualCellFinder:
    """What a model's training rows had in each column.

    Without `imputes_levels`, a new level widens a row's interval and leaves its prediction alone.
    """

    def __init__(self, schema: FrameSchema, model: StackedModel, imputes_levels: bool) -> None:
        self._imputes_levels = imputes_levels
        self._model = model
        encoders = model.feature_map.encoding.encoders
        n_fitted_rows = model.n_fitted_rows
        self._complete_numbers: list[int] = []
        self._complete_labels: list[int] = []
        self._known_levels: dict[int, frozenset[str | None]] = {}
        self._n_singletons = np.zeros(len(encoders))
        self._new_level_rates: dict[int, float] = {}
        for column, (reader, encoder) in enumerate(zip(schema.readers, encoders, strict=True)):
            n_blanks = _count(reader.reference.missing_rate, n_fitted_rows)
            if not isinstance(encoder, CategoryEncoder):
                if not (n_blanks or encoder.indicates_missing):
                    self._complete_numbers.append(column)
                continue
            if not (n_blanks or None in encoder.levels):
                self._complete_labels.append(column)
            if reader.spec.levels:  # Identifiers and free text have none, and are always new.
                self._known_levels[column] = frozenset([*reader.spec.levels, *encoder.levels])
                self._n_singletons[column] = _count(reader.reference.unseen_rate, n_fitted_rows)

    def complete(self, columns: Sequence[Column], rows: EncodedRows) -> EncodedRows:
        """Return the rows with their unknown cells. If there are none, that is quick to tell."""
        blanks = self._blanks(columns)
        new_levels = self._new_levels(columns)
        if not (blanks or new_levels):
            return rows
        features = rows.features
        rates = np.zeros(len(columns))
        is_blank, is_new_level, is_predictable = np.zeros((3, len(features), len(columns)), bool)
        for column, mask in blanks.items():
            is_blank[:, column] = mask
        for column, mask in new_levels.items():
            is_new_level[:, column] = mask
            rates[column] = self._new_level_rate(column)
            is_learned = rates[column] * self._model.n_fitted_rows >= _ROWS_TO_LEARN
            is_kept = is_learned or not self._imputes_levels
            is_predictable[:, column] = mask & (is_kept | self._has_effect(column, features))
        cells = UnusualCells(is_blank, is_new_level, rates, is_predictable)
        unknown = self._donors.complete(features, cells)
        imputed = unknown.imputed(features)
        references = slice(self._model.feature_map.n_quantities, None)
        imputed[:, references] = features[:, references]  # A mean of references means nothing.
        return replace(rows, features=imputed, unknown=unknown)

    def _blanks(self, columns: Sequence[Column]) -> dict[int, np.ndarray]:
        masks = {column: columns[column].values < 0 for column in self._complete_labels}
        numbers = [columns[column].values for column in self._complete_numbers]
        if numbers and np.isnan(np.concatenate(numbers)).any():
            masks.update(zip(self._complete_numbers, map(np.isnan, numbers), strict=True))
        return {column: mask for column, mask in masks.items() if np.count_nonzero(mask)}

    def _new_levels(self, columns: Sequence[Column]) -> dict[int, np.ndarray]:
        masks = {}
        for column, known in self._known_levels.items():
            labels = columns[column].labels
            if not known.issuperset(labels) and self._new_level_rate(column) < ORDINARY_RATE:
                is_new = np.array([*(label not in known for label in labels), False])
                masks[column] = is_new[columns[column].values]
                masks[column] &= self._count_added_rows(column, columns[column]) < _ROWS_TO_LEARN
        return {column: mask for column, mask in masks.items() if mask.any()}

    def _count_added_rows(self, column: int, cells: Column) -> np.ndarray | int:
        """Return, for each cell with a new level, how many rows `partial_fit` gave that level."""
        model = self._model
        added = model.training.usable[model.training.usable >= model.n_fitted_rows]
        if not len(added):
            return 0
        if model.row_levels is None:
            # A model of format 1 or 2 cannot tell one new level from another.
            features = model.point_features[model.unique.of_row[added]]
            return int(
                np.count_nonzero(self._look_new(column, features[:, self._features_of(column)]))
            )
        levels = model.row_levels.of_column(column)
        asked = ColumnLevels.read(cells, model.feature_map.encoding.encoders[column])
        # The last count, which is zero, is that of a level that no row has.
        counts = np.bincount(levels.codes[added], minlength=len(levels.keys) + 1)
        return counts[levels.find(asked.keys)[asked.codes]]

    def _look_new(self, column: int, features: np.ndarray) -> np.ndarray:
        """Mark the rows whose `features`, which are one column's, are those of a new level."""
        if features.shape[1] == len(self._one_hot_features[column]) == 1:
            encoder = self._model.feature_map.encoding.encoders[column]
            if len(encoder.levels) == 2:  # They share one feature, and a new level lies between.
                return features[:, 0] == 0.5
        return np.count_nonzero(features, axis=1) == 0

    def _has_effect(self, column: int, features: np.ndarray) -> np.ndarray:
        """Mark the rows that have an effect. A new level has one only through its words."""
        feature_map = self._model.feature_map
        effects = self._features_of(column)
        effects = effects[effects >= feature_map.encoding.n_features]
        return np.count_nonzero(features[:, effects], axis=1) > 0

    def _new_level_rate(self, column: int) -> float:
        """Return the share of the fitted rows whose level was new when they were held out.

        Such a row is alone in its level, or has the cross-fitted features of a new level, or has
        a level that lies within one group.
        """
        if column in self._new_level_rates:
            return self._new_level_rates[column]
        model = self._model
        rows = model.training.usable[model.training.usable < model.n_fitted_rows]
        features = model.point_features[:, self._features_of(column)][model.unique.of_row[rows]]
        is_new = self._look_new(column, features)
        n_one_hot = len(self._one_hot_features[column])
        if (groups := model.training.groups) is not None:
            for is_member in features[:, :n_one_hot].T == 1:
                is_new |= is_member & (len(np.unique(groups[rows[is_member]])) == 1)
        rate = is_new.mean() if features.shape[1] else 0.0
        rate = float(max(rate, self._n_singletons[column] / model.n_fitted_rows))
        return self._new_level_rates.setdefault(column, rate)

    def _features_of(self, column: int) -> np.ndarray:
        """Return the positions of the features that encode a column."""
        feature_map = self._model.feature_map
        return np.flatnonzero(feature_map.column_of_feature[: feature_map.n_quantities] == column)

    @cached_property
    def _one_hot_features(self) -> list[np.ndarray]:
        encoding = self._model.feature_map.encoding
        return [
            start + np.arange(encoder.n_one_hot if isinstance(encoder, CategoryEncoder) else 0)
            for start, encoder in zip(encoding.starts, encoding.encoders, strict=False)
        ]

    @cached_property
    def _donors(self) -> Donors:
        """Donors ignore a constrained column, so that a mean over them is monotone in it too."""
        model = self._model
        column_of_feature = model.feature_map.column_of_feature
        return Donors(
            model.training,
            model.point_features,
            model.unique.of_row,
            column_of_feature,
            self._one_hot_features,
            column_of_feature[model.monotone_features].tolist(),
            n_quantities=model.feature_map.n_quantities,
        )


def draw_blanks(
    rows: EncodedRows,
    training: TrainingSet,
    predict: Callable[[np.ndarray], np.ndarray],
    held_out_errors: Callable[[], np.ndarray],
) -> np.ndarray:
    """Return the features of the last rows of `training`, with their first blanks drawn at random.

    A completion is drawn in proportion to its weight times the likelihood of the row's target.
    The row's error is then that of an ordinary row, so it misleads neither its neighbors nor the
    calibration. A new level keeps its own features, by which later rows of that level find it.
    """
    features = rows.features.copy()
    if rows.unknown is None:
        return features
    unknown = replace(rows.unknown, is_unknown=rows.unknown.is_blank)
    targets = training.targets[len(training) - len(features) :]
    is_regression = isinstance(targets, np.ndarray)
    if is_regression and unknown.is_unknown.any():
        deviations = np.abs(held_out_errors()).mean(axis=0) * np.sqrt(np.pi / 2)
    rng = np.random.default_rng(len(training))
    for chunk, completed in unknown.completions(rows.features, training.width):
        predictions = unknown.by_query(predict(completed))
        observed = dense(targets[chunk])[:, None]
        if is_regression:
            errors = np.abs(predictions - observed)
            log_likelihoods = (
                -np.square(errors / np.maximum(deviations, 1e-100 * errors + 1e-300)) / 2
            )
        else:
            log_likelihoods = observed * np.log(predictions.clip(1e-300))
        # The largest log probability plus Gumbel noise is a draw from those probabilities.
        keys = (
            log_likelihoods.sum(axis=2)
            + np.log(unknown.weights)
            + rng.gumbel(size=predictions.shape[:2])
        )
        features[chunk] = unknown.by_query(completed)[np.arange(len(chunk)), keys.argmax(axis=1)]
    return features


def _count(smoothed_rate: float, n_rows: int) -> int:
    """Undo the add-one smoothing of a rate in the schema. A rate of 1 was not measured."""
    return 0 if smoothed_rate == 1 else max(round(smoothed_rate * (n_rows + 2)) - 1, 0)
