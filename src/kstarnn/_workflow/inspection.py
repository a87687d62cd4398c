"""Say what a model file holds, and how a table compares with the model's training rows."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from sklearn.base import is_classifier

from kstarnn._columns.kinds import CATEGORY, NUMBER, ColumnSpec
from kstarnn._columns.messages import TableError, quote
from kstarnn._drift.table import drift_table
from kstarnn._estimators.fitted_state import PlainFittedState, fitted_state
from kstarnn._imputation import drift as imputer_drift
from kstarnn._imputation.estimator import KStarImputer
from kstarnn._model_file.archive import read_description
from kstarnn._model_file.table import Schema, read_with_table
from kstarnn._runtime.progress import listener
from kstarnn._workflow.batch_scores import BatchScores
from kstarnn._workflow.drift import RowSample, as_records, drift_of, importances
from kstarnn._workflow.folds import StudyDesign
from kstarnn._workflow.model import TableModel, as_table_model
from kstarnn._workflow.python_models import check_usable, has_several_outputs
from kstarnn._workflow.queries import QueryRows, open_queries
from kstarnn._workflow.scores import scores
from kstarnn._workflow.source import TableSource

# A larger table is tested for drift on a sample, which bounds the memory. All its rows are scored.
_MOST_ROWS_TESTED = 20_000
_DESCRIBED = 0.5  # A rough share of the time that passes before the table is read.


def inspect_file(path: Path, source: TableSource | None, target: str | None) -> dict[str, Any]:
    """Return what `kstarnn inspect --json` prints. `target` names the table's true values."""
    estimator, memory = read_with_table(path)
    description = read_description(path)
    report = {
        "model": str(path),
        "estimator": type(estimator).__name__,
        "written_by": str(description.get("written_by", "")) or None,
        "format": description["version"],
        "parameters": estimator.get_params(deep=False),
    }
    if isinstance(estimator, KStarImputer):
        if target is not None:
            raise ValueError(f"The model in {path} fills gaps, so it has no target to score.")
        return report | _inspect_imputer(estimator, source)
    if source:
        check_usable(estimator, path)
    model = as_table_model(estimator, memory)
    report |= _describe_predictor(model)
    listener()("Comparing the table", _DESCRIBED)
    return report | {"table": source and _compare_table(model, source, target)}


def _describe_predictor(model: TableModel) -> dict[str, Any]:
    estimator = model.estimator
    state = fitted_state(estimator)
    schema = model.schema
    is_single = not has_several_outputs(estimator)
    # The columns of a matrix of distances are the training rows.
    columns = [] if getattr(estimator, "metric", None) == "precomputed" else schema.columns
    shares = importances(model).tolist() if columns else []
    tuned = {}
    if isinstance(state, PlainFittedState):
        tuned = {state.parameter_name: state.parameter_value}
    return {
        "task": "classification" if is_classifier(estimator) else "regression",
        "target": schema.target and schema.target.name,
        "several_targets": not is_single,
        "classes": model.labels if is_single else [],
        "rows": len(state.training),
        "columns": [
            {"name": column.name, "kind": column.kind, "importance": share}
            for column, share in zip(columns, shares, strict=True)
        ],
        "fitted_parameters": tuned,
        "group": schema.group,
        "time": schema.time,
        "id": schema.id,
        "weight": schema.weight and schema.weight.name,
        "exposure": schema.exposure and schema.exposure.name,
        **asdict(model.decision),
        **_held_out_scores(model if is_single and state.training.can_hold_out else None),
    }


def _held_out_scores(model: TableModel | None) -> dict[str, Any]:
    """Return the scores that `kstarnn fit` prints, under the same keys."""
    if model is None:
        return {"scored_rows": 0, "held_out_error": None, "error_ignoring_all_columns": None}
    held_out = model.held_out_answers(StudyDesign(len(fitted_state(model.estimator).training)))
    return {
        "scored_rows": len(held_out.actual),
        "held_out_error": scores(held_out.actual, held_out.outputs, held_out.scoring),
        "error_ignoring_all_columns": scores(held_out.actual, held_out.constant, held_out.scoring),
    }


def _compare_table(model: TableModel, source: TableSource, name: str | None) -> dict[str, Any]:
    target = _target_column(model, name)
    sample = RowSample(_MOST_ROWS_TESTED)
    batch_scores = BatchScores(model)
    with open_queries(source, model.schema, if_present=target) as batches:
        for rows in batches:
            sample.add(rows)
            if target and target.name in rows.sources:
                batch_scores.add(rows, target.name)
            elif name is not None:
                raise TableError(f"There is no column {quote(name)}, which --target names.")
        tested = _sampled_rows(sample)
    for note in batch_scores.notes():
        source.note(note)
    return _table_report(source, sample, drift_of(model, tested)) | batch_scores.summary()


def _target_column(model: TableModel, name: str | None) -> ColumnSpec | None:
    """Return how to read the true values. A model from Python has no name for them."""
    target = model.schema.target
    if name is None:
        return target
    if name in model.feature_names:
        raise ValueError(f"--target cannot be {quote(name)}, which the model predicts from.")
    if target:
        return replace(target, name=name)
    if model.classes is None or model.classes.dtype.is_numeric():
        return ColumnSpec(name, NUMBER)
    return ColumnSpec(name, CATEGORY, levels=tuple(model.labels))


def _inspect_imputer(imputer: KStarImputer, source: TableSource | None) -> dict[str, Any]:
    layout = [f"column_{position + 1}" for position in range(imputer.n_features_in_)]
    layout = list(map(str, getattr(imputer, "feature_names_in_", layout)))
    learned = imputer_drift.learned_columns(imputer)
    report = {
        "task": "imputation",
        "rows": imputer_drift.count_rows(imputer),
        "columns": [
            {
                "name": name,
                "kind": learned[at].kind if at in learned else "empty",
                "importance": None,
            }
            for at, name in enumerate(layout)
        ],
        "table": None,
    }
    if source is None:
        return report
    if not learned:
        raise ValueError("The imputer was fitted on blanks alone, so there is nothing to compare.")
    columns = [replace(spec, name=layout[position]) for position, spec in learned.items()]
    schema = Schema(columns, None, layout, hasattr(imputer, "feature_names_in_"))
    sample = RowSample(_MOST_ROWS_TESTED)
    with open_queries(source, schema) as batches:
        for rows in batches:
            sample.add(rows)
        values: pl.DataFrame = _sampled_rows(sample).values
    findings = imputer_drift.compare_columns(imputer, values)
    drift = as_records(drift_table(values.columns, findings, np.full(values.width, np.nan)))
    return report | {"table": _table_report(source, sample, drift)}


def _sampled_rows(sample: RowSample) -> QueryRows:
    if sample.rows is None or not sample.n_rows:
        raise TableError("The table has a header but no rows.")
    return sample.rows


def _table_report(
    source: TableSource, sample: RowSample, drift: list[dict[str, Any]]
) -> dict[str, Any]:
    unscored = {"scored_rows": 0, "error": None, "coverage": None}
    return {"name": source.name, "rows": sample.n_rows, "drift": drift, **unscored}
