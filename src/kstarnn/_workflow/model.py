"""A fitted estimator together with its table, which turns a file's rows into output columns."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

import kstarnn
from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import TableError, quote
from kstarnn._columns.parsing.units import typical_size
from kstarnn._columns.standardize import Standardizer
from kstarnn._estimators.fitted_state import FittedState, PlainFittedState, fitted_state
from kstarnn._explanations.suspects import suspects
from kstarnn._model_file.table import Schema, TableMemory, read_with_table, write_with_table
from kstarnn._model_file.typed_rows import TypedRows
from kstarnn._warnings import DataWarning
from kstarnn._workflow.folds import StudyDesign
from kstarnn._workflow.queries import QueryRows
from kstarnn._workflow.scores import HeldOutAnswers
from kstarnn._workflow.training import TrainingTable

# A row is flagged as unfamiliar if its novelty score is above this. About one ordinary row in a
# hundred is therefore flagged too.
_NOVELTY_THRESHOLD = 0.99
# An unseen category makes a row unfamiliar only if the column's known categories average this many
# rows. In a column with rarer categories, new ones are to be expected.
_ROWS_PER_LEVEL = 10
# The most values (rows times classes or features) to predict in one call, which bounds the memory.
_CELLS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Suspect:
    """A training row whose neighbors contradict its target."""

    line: int
    expected: Any
    cells: dict[str, str]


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
        assessment = self._state.assess(
            self._inputs(rows), confidences, sample_weight=self._sample_weights(rows)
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
        if weights is None or self.loss not in ("poisson", "gamma"):
            return None
        training = self._state.training
        median = np.median(training.sample_weights_of(training.usable))
        return np.where(np.isfinite(weights) & (weights > 0), weights, median)

    def answers(
        self, rows: QueryRows, confidence: float, levels: Sequence[float] = ()
    ) -> pl.DataFrame:
        """Return the columns that `predict` adds, with a regressor's quantiles at `levels`."""
        if not len(rows):
            return pl.DataFrame(schema=self._answer_types(levels))
        width = max(self.estimator.n_features_in_, self._state.training.width)
        size = max(1, _CELLS_AT_ONCE // width)
        parts = (rows.slice(start, size) for start in range(0, len(rows), size))
        return pl.concat(self._answers(part, confidence, levels) for part in parts)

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

    def _answers(self, rows: QueryRows, confidence: float, levels: Sequence[float]) -> pl.DataFrame:
        assessment = self.assess(rows, [confidence])
        region = assessment.regions[0]
        if (classes := self.classes) is None:
            prediction = assessment.prediction.ravel()
            uncertainty_columns = list(region.reshape(-1, 2).T)
            if levels:
                quantiles = self.estimator.predict_quantiles(
                    self._inputs(rows), levels, sample_weight=self._sample_weights(rows)
                )
                quantiles = self.times_exposure(quantiles, rows)
                uncertainty_columns += list(quantiles.reshape(len(rows), -1).T)
        else:
            chosen = self.decision.choose(assessment.probabilities, self.labels)
            prediction = classes.gather(chosen)
            uncertainty_columns = [
                assessment.probabilities[np.arange(len(chosen)), chosen],
                _sets_as_text(region, as_text(classes)),
            ]
        is_novel = assessment.novelty > _NOVELTY_THRESHOLD
        unfamiliar = is_novel | self._has_unseen_values(rows.values)
        columns = [prediction, assessment.k, *uncertainty_columns, unfamiliar]
        types = self._answer_types(levels)
        return pl.DataFrame(dict(zip(types, columns, strict=True)), schema=types)

    def _has_unseen_values(self, values: pl.DataFrame) -> NDArray[np.bool_]:
        """Flag rows with unexpected blanks or unseen categories.

        Encoding replaces these with typical values, so their novelty scores would look ordinary.
        """
        conditions = [pl.all_horizontal(pl.col(self._names).is_null())]
        conditions += [pl.col(name).is_null() for name in self.schema.complete]
        for column in self.schema.columns:
            if 0 < _ROWS_PER_LEVEL * len(column.levels) <= len(self._state.training):
                conditions.append(~pl.col(column.name).is_in(column.levels).fill_null(True))
        return values.select(pl.any_horizontal(conditions)).to_series().to_numpy()

    @property
    def _names(self) -> list[str]:
        return [column.name for column in self.schema.columns]

    def _inputs(self, rows: QueryRows) -> Any:
        values = rows.values.select(self._names)
        if self.standardizer:
            return self.standardizer.transform(values)
        if self._state.schema is None:
            _refuse_blanks(values, rows.typed.lines)
        if hasattr(self.estimator, "feature_names_in_"):
            return values
        numeric = all(column.kind == "number" for column in self.schema.columns)
        return values.to_numpy() if numeric else np.array(values.rows(), dtype=object)

    def rows_behind(self, query: QueryRows) -> pl.DataFrame:
        """Return the training rows behind the prediction for one row, heaviest first."""
        neighbors = self.estimator.explain(self._inputs(query))
        names = "row", "weight", "distance", "target"
        return pl.DataFrame({name: neighbors[name].to_list() for name in names})

    def effects(self, query: QueryRows, output: int) -> tuple[float, dict[str, float]]:
        """Return the base value of one output, and each column's Shapley value for one row."""
        names = self._names
        owners = self.standardizer.owners if self.standardizer else None
        values, base = self._state.shapley_values(self._inputs(query), len(names), owners)
        return float(base[0, output]), dict(zip(names, values[0, :, output].tolist(), strict=True))

    def importance(self) -> dict[str, float]:
        """Return each column's importance, largest first. It is empty for a plain estimator."""
        importances = getattr(self.estimator, "feature_importances_", np.empty(0)).tolist()
        return dict(sorted(zip(self._names, importances, strict=False), key=lambda pair: -pair[1]))

    def shown_names(self) -> list[str]:
        """Order the columns for a reader: those that name a row, then those that matter most."""
        if not (self.typed_rows and self.schema.target):
            return []
        used = self.ranking or list(self.importance()) or self._names
        unused = set(self.typed_rows.names).difference(used, [self.schema.target.name])
        others = [name for name in self.typed_rows.names if name in unused]
        others.sort(key=lambda name: name != self.schema.id)
        return [*others[:1], *used, *others[1:]]

    def held_out_answers(self, design: StudyDesign) -> HeldOutAnswers:
        held_out = self._state.uncertainty.held_out()
        rows, outputs = held_out.rows, held_out.sums
        training = self._state.training
        targets, coding = training.targets, training.coding
        constant = np.tile(targets.mean(axis=0), (len(rows), 1))
        if (periods := training.periods) is not None:
            # Like the model, the baseline may use only earlier periods.
            for period in np.unique(periods[rows]):
                constant[periods[rows] == period] = targets[periods < max(period, 1)].mean(axis=0)
        if self.classes is None:
            actual, outputs, constant = targets[rows, 0], outputs[:, 0], constant[:, 0]
        else:
            actual, outputs = coding.compact(targets)[rows, 0], coding.probabilities(outputs)[0]
        return HeldOutAnswers(actual, outputs, constant, design.take(rows))

    def suspects(self, most: int) -> list[Suspect]:
        """Return the training rows whose neighbors contradict them most."""
        assert self.typed_rows
        ranked = suspects(self._state.uncertainty)
        rows = zip(
            *(ranked[n].ravel().tolist() for n in ("row", "target", "prediction")), strict=True
        )
        wrong = itertools.islice(
            ((row, predicted) for row, y, predicted in rows if predicted != y), most
        )
        lines = self.typed_rows.lines
        return [
            Suspect(int(lines[row]), predicted, self.typed_rows.row(row))
            for row, predicted in wrong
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
    _check_usable(estimator, path)
    return TableModel(**vars(memory or TableMemory(_schema_of(estimator))), estimator=estimator)


def _check_usable(estimator: Any, path: Path) -> None:
    if not hasattr(estimator, "predict"):
        problem = "fills gaps, and predicts no target"
    elif getattr(estimator, "metric", None) == "precomputed":
        problem = "takes distances, not a table"
    elif _has_several_outputs(estimator):
        problem = "predicts several columns, and the commands predict one"
    else:
        return
    raise ValueError(f"The model in {path} {problem}. Use it from Python, with kstarnn.load.")


def _has_several_outputs(estimator: Any) -> bool:
    training = fitted_state(estimator).training
    one_prediction = training.coding.decode(np.ones((1, training.width)))
    return np.size(one_prediction) > 1


def _schema_of(estimator: Any) -> Schema:
    """Describe the columns of a model that was fitted in Python."""
    names = [f"column_{at + 1}" for at in range(estimator.n_features_in_)]
    names = list(map(str, getattr(estimator, "feature_names_in_", names)))
    columns = [ColumnSpec(name, "number") for name in names]
    state: FittedState = fitted_state(estimator)
    if state.schema is not None:
        specs = zip(state.schema.specs, names, strict=True)
        columns = [replace(spec, name=name) for spec, name in specs]
    elif isinstance(state, PlainFittedState) and isinstance(
        points := state.indexed.points, np.ndarray
    ):
        # A column's typical magnitude decides whether a query's "15%" is read as 15 or as 0.15.
        sizes = (typical_size(pl.Series(values)) for values in points[:: 1 + len(points) // 999].T)
        columns = [replace(c, typical=size) for c, size in zip(columns, sizes, strict=True)]
    return Schema(columns, None, names, hasattr(estimator, "feature_names_in_"))


def _sets_as_text(members: NDArray[np.bool_], names: pl.Series) -> pl.Series:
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
