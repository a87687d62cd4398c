"""A fitted estimator together with its table, which turns a file's rows into output columns."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

import kstarnn
from kstarnn._columns.cells import as_text
from kstarnn._columns.messages import TableError, quote
from kstarnn._columns.standardize import Standardizer
from kstarnn._estimators.fitted_state import FittedState, fitted_state
from kstarnn._model_file.decision import DecisionRule
from kstarnn._model_file.table import TableMemory, read_with_table, write_with_table
from kstarnn._model_file.typed_rows import TypedRows
from kstarnn._neighborhoods.source import Queries
from kstarnn._uncertainty.intervals import Intervals
from kstarnn._uncertainty.ranking import check_levels
from kstarnn._warnings import DataWarning
from kstarnn._workflow.decisions import rarer_of_two
from kstarnn._workflow.folds import StudyDesign
from kstarnn._workflow.held_out import held_out_answers
from kstarnn._workflow.options import LOG_LINK_LOSSES
from kstarnn._workflow.python_models import check_usable, has_several_outputs, schema_of
from kstarnn._workflow.queries import QueryRows
from kstarnn._workflow.scores import HeldOutAnswers, Scoring
from kstarnn._workflow.suspects import suspect_classes, suspect_targets
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.unusual import PlainCompleter

# A row is flagged as unfamiliar if its novelty score is above this. About one ordinary row in a
# hundred is therefore flagged too.
_NOVELTY_THRESHOLD = 0.99
# An unseen category makes a row unfamiliar only if the column's known categories average this many
# rows. In a column with rarer categories, new ones are to be expected.
_ROWS_PER_LEVEL = 10
# The most values (rows times classes or features) to predict in one call, which bounds the memory.
_CELLS_AT_ONCE = 1 << 22
# With more classes than this, only the positive class gets a column for its probability.
_MAX_PROBABILITY_COLUMNS = 20


@dataclass(frozen=True)
class Suspect:
    """A training row whose neighbors contradict its target. `id` is its name, if it has one."""

    line: int
    expected: Any
    cells: dict[str, str]
    id: str | None = None

    @property
    def name(self) -> str:
        return self.id or f"line {self.line}"


@dataclass(frozen=True, kw_only=True)
class TableModel(TableMemory):
    """A fitted estimator, with what is needed to apply it to the rows of a file."""

    estimator: Any

    @property
    def _state(self) -> FittedState:
        return fitted_state(self.estimator)

    @property
    def classes(self) -> pl.Series | None:
        labels = getattr(self.estimator, "classes_", None)
        return None if labels is None else pl.Series(labels.tolist())

    @property
    def labels(self) -> list[str]:
        """The classes as text. It is empty for a regressor."""
        return [] if (classes := self.classes) is None else as_text(classes).to_list()

    @property
    def loss(self) -> str | None:
        """The loss of a regressor. It is None for a classifier."""
        return None if self.labels else getattr(self.estimator, "loss", "squared_error")

    def assess(self, rows: QueryRows, confidences: list[float]) -> Any:
        """Return predictions, k, novelty, and an interval or a set for each confidence.

        With an exposure, predictions and intervals are in the target's units, and are not rates.
        """
        assessment = self._state.uncertainty.assess(
            self._queries(rows), confidences, self._sample_weights(rows)
        )
        if not self.schema.exposure:
            return assessment
        return assessment._replace(
            prediction=self.times_exposure(assessment.prediction, rows),
            regions=[self.times_exposure(bounds, rows) for bounds in assessment.regions],
        )

    def times_exposure(self, rates: NDArray[np.float64], rows: QueryRows) -> NDArray[np.float64]:
        """Turn the estimator's outputs, which have one row for each query, into target units."""
        exposures = rows.numbers(self.schema.exposure)
        if exposures is None:
            return rates
        exposures = exposures.reshape(-1, *[1] * (rates.ndim - 1))
        # Nothing is counted over no exposure, even if the rate has no finite bound.
        amounts = np.multiply(rates, exposures, out=np.zeros_like(rates), where=exposures > 0)
        # A bound that is a whole count must not miss it by the rounding of count / exposure.
        whole = amounts.round()
        return np.where(np.isclose(amounts, whole, rtol=1e-12, atol=0), whole, amounts)

    def _sample_weights(self, rows: QueryRows) -> NDArray[np.float64] | None:
        """Return each row's exposure or weight, on which its spread depends under a log link.

        A row without a positive one is given the median of the training rows.
        """
        weights = rows.numbers(self.schema.exposure or self.schema.weight)
        if weights is None or self.loss not in LOG_LINK_LOSSES:
            return None
        training = self._state.training
        median = np.median(training.sample_weights_of(training.usable))
        return np.where(np.isfinite(weights) & (weights > 0), weights, median)

    def parts(self, rows: QueryRows, values_per_row: int = 1) -> Iterator[QueryRows]:
        """Split the rows into parts whose inputs and outputs take a bounded amount of memory."""
        width = max(self.estimator.n_features_in_, self._state.training.width, values_per_row)
        size = max(1, _CELLS_AT_ONCE // width)
        return (rows.slice(start, size) for start in range(0, len(rows), size))

    def answers(
        self, rows: QueryRows, confidence: float, levels: Sequence[float] = ()
    ) -> pl.DataFrame:
        """Return each row's prediction and uncertainty, and a regressor's quantiles at `levels`."""
        return self.answers_and_probabilities(rows, confidence, levels)[0]

    def answers_and_probabilities(
        self, rows: QueryRows, confidence: float, levels: Sequence[float] = ()
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return `answers`, and a column named after each of `reported_classes`."""
        answers = [pl.DataFrame(schema=self._answer_types(levels))]
        reported = self.reported_classes
        positions = [self.labels.index(label) for label in reported]
        probabilities = [np.empty((0, len(reported)))]
        for part in self.parts(rows):
            assessment = self.assess(part, [confidence])
            answers.append(self._answers(part, assessment, levels))
            if reported:
                probabilities.append(assessment.probabilities[:, positions])
        by_class = dict(zip(reported, np.concatenate(probabilities).T, strict=True))
        return pl.concat(answers), pl.DataFrame(by_class)

    @property
    def reported_classes(self) -> list[str]:
        """The classes whose probabilities `predict` gives: all, unless there are too many."""
        labels = self.labels
        if len(labels) <= _MAX_PROBABILITY_COLUMNS:
            return labels
        return [label for label in labels if label == self.decision.positive]

    def _answer_types(self, levels: Sequence[float]) -> dict[str, Any]:
        kind: Any = pl.Float64
        ranges = ["lower", "upper", *(f"quantile_{level}" for level in levels)]
        uncertainty_types: dict[str, Any] = dict.fromkeys(ranges, pl.Float64)
        if (classes := self.classes) is not None:
            kind = classes.dtype
            uncertainty_types = {"probability": pl.Float64, "set": pl.String}
        return {
            "prediction": kind,
            "neighbors": pl.Int64,
            **uncertainty_types,
            "unfamiliar": pl.Boolean,
        }

    def _answers(self, rows: QueryRows, assessment: Any, levels: Sequence[float]) -> pl.DataFrame:
        region = assessment.regions[0]
        if (classes := self.classes) is None:
            prediction = assessment.prediction.ravel()
            uncertainty_columns = list(region.reshape(-1, 2).T)
            if levels:
                quantiles = cast(Intervals, self._state.uncertainty).quantiles(
                    self._queries(rows), check_levels(levels), self._sample_weights(rows)
                )
                quantiles = self.times_exposure(quantiles, rows)
                uncertainty_columns += list(quantiles.reshape(len(rows), -1).T)
        else:
            chosen = self.decision.choose(assessment.probabilities, self.labels)
            prediction = classes.gather(chosen)
            uncertainty_columns = [
                assessment.probabilities[np.arange(len(chosen)), chosen],
                sets_as_text(region, as_text(classes)),
            ]
        is_novel = assessment.novelty > _NOVELTY_THRESHOLD
        unfamiliar = is_novel | self._has_unseen_values(rows.values)
        columns = [prediction, assessment.k, *uncertainty_columns, unfamiliar]
        types = self._answer_types(levels)
        return pl.DataFrame(dict(zip(types, columns, strict=True)), schema=types)

    def _has_unseen_values(self, values: pl.DataFrame) -> NDArray[np.bool_]:
        """Flag rows with unexpected blanks or unseen categories.

        Novelty scores miss some: a new category where over 1% of the training rows were alone in
        theirs, and a row of blanks in columns that all had some.
        """
        conditions = [pl.all_horizontal(pl.col(self.feature_names).is_null())]
        conditions += [pl.col(name).is_null() for name in self.schema.complete]
        for column in self.schema.columns:
            if 0 < _ROWS_PER_LEVEL * len(column.levels) <= len(self._state.training):
                conditions.append(~pl.col(column.name).is_in(column.levels).fill_null(True))
        return values.select(pl.any_horizontal(conditions)).to_series().to_numpy()

    @property
    def feature_names(self) -> list[str]:
        return [column.name for column in self.schema.columns]

    def inputs(self, rows: QueryRows) -> Any:
        """Return the rows in the form that the estimator takes."""
        values = rows.values.select(self.feature_names)
        if self.standardizer:
            return self._completer.points(values)
        if self._state.schema is None:
            _refuse_blanks(values, rows.typed.lines)
        if hasattr(self.estimator, "feature_names_in_"):
            return values
        numeric = all(column.kind == "number" for column in self.schema.columns)
        return values.to_numpy() if numeric else np.array(values.rows(), dtype=object)

    def _queries(self, rows: QueryRows) -> Queries:
        """Return the rows in the form that the conformal predictor takes."""
        if self.standardizer:
            return self._completer.queries(rows.values.select(self.feature_names))
        return self._state.encode(self.inputs(rows))

    @cached_property
    def _completer(self) -> PlainCompleter:
        assert self.standardizer
        return PlainCompleter(fitted_state(self.estimator), self.standardizer, self.schema)

    def rows_behind(self, query: QueryRows) -> pl.DataFrame:
        """Return the training rows behind the prediction for one row, heaviest first."""
        neighbors = self.estimator.explain(self.inputs(query))
        names = "row", "weight", "distance", "target"
        return pl.DataFrame({name: neighbors[name].to_list() for name in names})

    def effects(self, query: QueryRows, output: int) -> tuple[float, dict[str, float]]:
        """Return the base value of one output, and each column's Shapley value for one row."""
        base_values, effects = self.shapley_values(query, np.array([output]))
        by_column = dict(zip(self.feature_names, effects[0].tolist(), strict=True))
        return float(base_values[0]), by_column

    def shapley_values(
        self, rows: QueryRows, outputs: NDArray[np.intp]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the base value, and each column's Shapley value, for one output of each row.

        With an exposure, they add up to the row's expected count.
        """
        owners = self.standardizer.owners if self.standardizer else None
        values, base = self._state.shapley_values(
            self.inputs(rows), len(self.feature_names), owners
        )
        each = np.arange(len(rows))
        return (
            self.times_exposure(base[each, outputs], rows),
            self.times_exposure(values[each, :, outputs], rows),
        )

    def row_id(self, row: int) -> str | None:
        """Return a training row's id, or its label in the index of the frame that it came from."""
        if self.typed_rows and self.schema.id:
            return self.typed_rows.row(row)[self.schema.id].strip() or None
        if (index := self._state.training.names) is None:
            return None
        label = index[row]
        return f"row {label}" if isinstance(label, Real) else str(label)

    def row_name(self, row: int) -> str:
        """Name a training row for a reader: by its id, or else by its line or its position."""
        place = f"line {self.typed_rows.lines[row]}" if self.typed_rows else f"row {row}"
        return self.row_id(row) or place

    def exposure_of(self, row: int) -> float | None:
        """Return a training row's exposure, if the model has exposures."""
        exposures = self._state.training.sample_weights if self.schema.exposure else None
        return None if exposures is None else float(exposures[row])

    def importance(self) -> dict[str, float]:
        """Return each column's importance, largest first. It is empty for a plain estimator."""
        importances = getattr(self.estimator, "feature_importances_", np.empty(0)).tolist()
        return dict(
            sorted(zip(self.feature_names, importances, strict=False), key=lambda pair: -pair[1])
        )

    def shown_names(self) -> list[str]:
        """Order the columns for a reader: those that name a row, then those that matter most."""
        if not (self.typed_rows and self.schema.target):
            return []
        used = self.ranking or list(self.importance()) or self.feature_names
        unused = set(self.typed_rows.names).difference(used, [self.schema.target.name])
        others = [name for name in self.typed_rows.names if name in unused]
        others.sort(key=lambda name: name != self.schema.id)
        return [*others[:1], *used, *others[1:]]

    def held_out_answers(self, design: StudyDesign) -> HeldOutAnswers:
        """Return held-out predictions of the training rows, in the target's units."""
        sample_weights = self._state.training.sample_weights
        scoring = Scoring(
            weights=sample_weights if self.schema.weight else None,
            exposures=sample_weights if self.schema.exposure else None,
            loss=self.loss,
            decision=self.decision,
            labels=self.labels,
        )
        return held_out_answers(self._state, design, scoring)

    def suspects(self, most: int) -> list[Suspect]:
        """Return the training rows whose neighbors contradict them most."""
        assert self.typed_rows
        if (classes := self.classes) is None:
            rows, rates = suspect_targets(self._state)
            expected = [
                float(rate) * (self.exposure_of(row) or 1.0)
                for row, rate in zip(rows[:most], rates, strict=False)
            ]
        else:
            rows, predicted = suspect_classes(self._state)
            expected = classes.gather(predicted[:most]).to_list()
        lines = self.typed_rows.lines
        return [
            Suspect(int(lines[row]), value, self.typed_rows.row(row), self.row_id(row))
            for row, value in zip(rows, expected, strict=False)
        ]


def fit_model(training: TrainingTable) -> TableModel:
    plain = training.preset == "plain"
    estimator = _estimator_for(training)
    features = training.features
    standardizer = Standardizer().fit(features) if plain else None
    X = standardizer.transform(features) if standardizer else features
    # The same warnings were given when the table was read, with line numbers from the file.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        estimator.fit(X, training.y, **training.fit_arguments())
    if standardizer:
        # A warning about a standardized feature should name the column that it came from.
        fitted_state(estimator).label_columns([features.columns[at] for at in standardizer.owners])
    typed_rows = TypedRows.from_batch(training.kept_cells)
    return TableModel(
        training.schema, typed_rows, standardizer, decision=training.decision, estimator=estimator
    )


def _estimator_for(training: TrainingTable) -> Any:
    kind = "Regressor" if training.task == "regression" else "Classifier"
    if training.preset == "plain":
        return getattr(kstarnn, f"KStarNeighbors{kind}")()
    options: dict[str, Any] = {"preset": training.preset}
    if training.loss not in (None, "squared_error"):
        options["loss"] = training.loss
    if training.monotonic:
        # A classifier constrains the probability of its second class, which may be the negative.
        positive = training.decision.positive
        direction = -1 if positive and str(np.unique(training.y)[0]) == positive else 1
        options["monotonic_cst"] = {
            name: direction * sign for name, sign in training.monotonic.items()
        }
    return getattr(kstarnn, f"AutoKStar{kind}")(**options)


def save_model(model: TableModel, path: Path) -> None:
    write_with_table(model.estimator, replace(model, ranking=(*model.importance(),)), path)


def load_model(path: Path) -> TableModel:
    estimator, memory = read_with_table(path)
    check_usable(estimator, path)
    return as_table_model(estimator, memory)


def as_table_model(estimator: Any, memory: TableMemory | None) -> TableModel:
    """Combine the parts of a model file. A model that was fitted in Python has no `memory`."""
    model = TableModel(**vars(memory or TableMemory(schema_of(estimator))), estimator=estimator)
    if has_several_outputs(estimator):
        return model
    if model.decision.positive is None and len(model.labels) == 2:
        # The model comes from Python or from an earlier release, so it names no positive class.
        training = fitted_state(estimator).training
        sizes = np.bincount(training.coding.compact(training.targets)[:, 0], minlength=2)
        return replace(model, decision=DecisionRule(rarer_of_two(model.labels, sizes)))
    return model


def sets_as_text(members: NDArray[np.bool_], names: pl.Series) -> pl.Series:
    rows, classes = np.nonzero(members)
    pairs = pl.DataFrame({"row": rows, "name": names.gather(classes)})
    return pairs.group_by("row", maintain_order=True).agg(pl.col("name").str.join("|"))["name"]


def _refuse_blanks(values: pl.DataFrame, lines: pl.Series) -> None:
    for column in values:
        if column.has_nulls():
            raise TableError(
                f"Line {lines.filter(column.is_null())[0]} has no number for {quote(column.name)}, "
                "and this model needs one. A model made by kstarnn fit accepts blanks."
            )
