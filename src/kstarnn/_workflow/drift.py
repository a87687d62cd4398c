"""Test a file's rows for drift from a model's training rows."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from kstarnn._columns.kinds import DATE, NUMBER, TIME_OF_DAY
from kstarnn._columns.messages import quote
from kstarnn._columns.standardize import Standardizer
from kstarnn._drift.points import reference_rows
from kstarnn._drift.table import SIGNIFICANCE_LEVEL, adjusted_p_values, drift_table
from kstarnn._drift.two_sample import Finding, compare_labels, compare_quantities
from kstarnn._estimators.fitted_state import PlainFittedState, fitted_state
from kstarnn._warnings import QueryWarning
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows

# `predict` warns unasked, so only of a large batch, and of a large change in a column that matters.
# Lower limits would warn of harmless changes too, and of more small batches that are one segment.
_FEWEST_ROWS_FOR_WARNING = 500
_LEAST_SIZE_FOR_WARNING = 0.1
_LEAST_IMPORTANCE_FOR_WARNING = 0.05
# The tests take a few milliseconds for each column, which would delay a prediction of more.
_MOST_COLUMNS_FOR_WARNING = 200
_COLUMNS_IN_WARNING = 3

# `Standardizer` counts microseconds in a date, and nanoseconds in a time of day.
_TICKS_PER_SECOND = {DATE: 1e6, TIME_OF_DAY: 1e9}


class RowSample:
    """A uniform random sample of rows that arrive in batches, since a file may be sorted.

    Each row draws a random key, and the rows with the smallest keys are kept.
    """

    def __init__(self, size: int) -> None:
        self.n_rows = 0
        self.rows: QueryRows | None = None
        self._size = size
        self._keys = np.empty(0)
        self._rng = np.random.default_rng(0)

    def add(self, rows: QueryRows) -> None:
        self.n_rows += len(rows)
        keys = np.append(self._keys, self._rng.random(len(rows)))
        kept = np.sort(np.argsort(keys)[: self._size])
        parts = [rows] if self.rows is None else [self.rows, rows]
        values = pl.concat([part.values for part in parts], how="vertical_relaxed")
        lines = pl.concat([part.typed.lines for part in parts])
        # The cells as typed are left out, since no test reads them.
        typed = replace(rows.typed, lines=lines.gather(kept), cells=rows.typed.cells.clear())
        self.rows = replace(rows, typed=typed, values=values[kept])
        self._keys = keys[kept]


def drift_of(model: TableModel, rows: QueryRows) -> list[dict[str, Any]]:
    """Return the lines of `Model.drift`, for the table's columns."""
    return as_records(drift_table(model.feature_names, _findings(model, rows), importances(model)))


def as_records(table: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    lines = zip(*(values.tolist() for values in table.values()), strict=True)
    return [dict(zip(table, line, strict=True)) for line in lines]


def importances(model: TableModel) -> np.ndarray:
    """Return the importance of each of the table's columns."""
    of_inputs = fitted_state(model.estimator).importances()
    if not model.standardizer:
        return of_inputs
    return np.bincount(model.standardizer.owners, of_inputs, len(model.feature_names))


def drift_warnings(model: TableModel, sample: RowSample) -> list[str]:
    """Warn of drift that is likely to harm the predictions.

    Dates are left out, since new rows are normally later than the training rows.
    """
    is_small = sample.n_rows < _FEWEST_ROWS_FOR_WARNING
    if sample.rows is None or is_small or len(model.feature_names) > _MOST_COLUMNS_FOR_WARNING:
        return []
    findings = _findings(model, sample.rows)
    dates = {column.name for column in model.schema.columns if column.kind == DATE}
    # Importances take many predictions, so they wait until something has drifted.
    drifted = np.flatnonzero(adjusted_p_values(findings) < SIGNIFICANCE_LEVEL)
    if all(model.feature_names[column] in dates for column in drifted):
        return []
    harmful = [
        f"{quote(line['column'])} ({line['change']})"
        for line in as_records(drift_table(model.feature_names, findings, importances(model)))
        if line["drifted"] and line["column"] not in dates
        if line["size"] >= _LEAST_SIZE_FOR_WARNING
        if line["importance"] >= _LEAST_IMPORTANCE_FOR_WARNING
    ]
    if not harmful:
        return []
    return [
        "These rows differ from the training rows in columns that matter: "
        f"{'; '.join(harmful[:_COLUMNS_IN_WARNING])}. Predictions and their ranges may be less "
        "reliable. To compare every column, run kstarnn inspect MODEL TABLE."
    ]


def _findings(model: TableModel, rows: QueryRows) -> list[list[Finding]]:
    state = fitted_state(model.estimator)
    if model.standardizer:
        return _standardized_findings(model, model.standardizer, rows)
    values = rows.values.select(model.feature_names)
    if state.schema is None:  # A plain estimator cannot predict blanks, but they can be counted.
        inputs = values if hasattr(model.estimator, "feature_names_in_") else values.to_numpy()
    else:
        inputs = model.inputs(rows)
    # The findings say all that the warnings of a prediction would.
    with warnings.catch_warnings(action="ignore", category=QueryWarning):
        return state.compare(inputs)


def _standardized_findings(
    model: TableModel, standardizer: Standardizer, rows: QueryRows
) -> list[list[Finding]]:
    """Compare the table's columns, which are read back from the points of a `--plain` model."""
    state = fitted_state(model.estimator)
    assert isinstance(state, PlainFittedState)
    points = state.indexed.index.take(reference_rows(state.training))
    owners = standardizer.owners
    encoded = standardizer.ordinal(rows.values)
    findings = []
    for position, column in enumerate(model.schema.columns):
        stored = standardizer.columns_[position]
        features = points[:, owners == position]
        batch = encoded[:, position]
        may_be_blank = column.name not in model.schema.complete
        if "levels" in stored:
            has_rare = len(column.levels) != len(stored["levels"])
            cells = rows.values[column.name].cast(pl.String)
            findings.append(_compare_one_hot(features, cells, stored["levels"], has_rare))
            continue
        # A blank was stored as the mean, which is 0. So a batch's 0 must count as a blank too.
        sides = [
            np.where(may_be_blank & (side == 0), np.nan, side) for side in (features[:, 0], batch)
        ]
        training, batch = (_original_units(side, stored, column.kind) for side in sides)
        kind = column.kind if column.kind in _TICKS_PER_SECOND else NUMBER
        findings.append(compare_quantities(training, batch, kind))
    return findings


def _original_units(standardized: np.ndarray, stored: dict[str, Any], kind: str) -> np.ndarray:
    values = standardized * stored["scale"] + stored["mean"]
    values[standardized == -stored["mean"] / stored["scale"]] = 0  # Zero must be exact.
    return values / _TICKS_PER_SECOND.get(kind, 1)


def _compare_one_hot(
    one_hot: np.ndarray, cells: pl.Series, levels: list[str], has_rare: bool
) -> list[Finding]:
    """With `has_rare`, some labels have no feature, and cannot be told from blanks."""
    labels: list[str | None] = [*levels]
    if has_rare:
        other = len(levels)
        labels.append(None)
    else:
        other = -1
        labels += sorted(set(cells.drop_nulls()).difference(levels))
    position_of = {label: position for position, label in enumerate(labels)}
    batch = np.array([position_of.get(cell, other) for cell in cells], np.intp)
    training = np.full(len(one_hot), other)
    rows, positions = np.nonzero(one_hot)
    training[rows] = positions
    return compare_labels(training, batch, labels)
