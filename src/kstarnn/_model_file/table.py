"""What a model file from `kstarnn fit` stores about the training table."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.standardize import Standardizer
from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._model_file import read_model, write_model
from kstarnn._model_file.decision import DecisionRule
from kstarnn._model_file.typed_rows import TypedRows


@dataclass(frozen=True)
class Schema:
    """The columns of the training table. `target` is None if the model was fitted in Python."""

    columns: list[ColumnSpec]
    target: ColumnSpec | None
    # The file's columns in order, to match a file without a header by position.
    layout: list[str]
    has_header: bool
    # The columns that had no blank in training.
    complete: tuple[str, ...] = ()
    # The columns that gave the groups and the times for validation, if there were any.
    group: str | None = None
    time: str | None = None
    # The column that names the rows.
    id: str | None = None
    weight: ColumnSpec | None = None
    # With an exposure, the estimator predicts a rate: the target per unit of this column.
    exposure: ColumnSpec | None = None


@dataclass(frozen=True)
class TableMemory:
    """The table information that is saved with an estimator.

    `typed_rows` is None if the model was fitted in Python. Only a model from `kstarnn fit --plain`
    has a `standardizer`.
    """

    schema: Schema
    typed_rows: TypedRows | None = None
    standardizer: Standardizer | None = None
    # The columns in order of importance. It is stored because computing it takes many predictions.
    ranking: tuple[str, ...] = ()
    decision: DecisionRule = field(default_factory=DecisionRule)


def write_with_table(estimator: Any, memory: TableMemory, path: Path) -> None:
    schema, typed_rows = memory.schema, memory.typed_rows
    assert schema.target
    assert typed_rows
    table = {
        "columns": [column.to_json() for column in schema.columns],
        "target": schema.target.to_json(),
        "layout": schema.layout,
        "has_header": schema.has_header,
        "complete": list(schema.complete),
        "ranking": list(memory.ranking),
        "shown": typed_rows.names,
        "group": schema.group,
        "time": schema.time,
        "id": schema.id,
        "weight": schema.weight and schema.weight.to_json(),
        "exposure": schema.exposure and schema.exposure.to_json(),
        "decision": asdict(memory.decision),
    }
    extras = {"standardizer": memory.standardizer.columns_} if memory.standardizer else {}
    write_model(estimator, path, {"table": table, **extras}, typed_rows.arrays())


def read_with_table(path: Path) -> tuple[Any, TableMemory | None]:
    estimator, extras, arrays = read_model(path)
    try:
        return estimator, _from_stored(estimator, extras, arrays) if "table" in extras else None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged: its description of the table does not fit. Fit the model again."
        ) from error


def _restore_spec(stored: Any) -> ColumnSpec:
    """Restore a column. Format 1 has no `legacy` field, because it applies to every column."""
    return ColumnSpec.from_json({"legacy": True, **stored})


def _from_stored(estimator: Any, extras: dict[str, Any], arrays: dict[str, Any]) -> TableMemory:
    table = extras["table"]
    columns = [_restore_spec(column) for column in table["columns"]]
    target, layout = _restore_spec(table["target"]), [*table["layout"]]
    has_header, complete = bool(table["has_header"]), (*table["complete"],)
    group, time = table.get("group"), table.get("time")
    weight, exposure = (
        _restore_spec(table[role]) if table.get(role) else None for role in ("weight", "exposure")
    )
    schema = Schema(
        columns,
        target,
        layout,
        has_header,
        complete,
        group,
        time,
        table.get("id"),
        weight,
        exposure,
    )
    decision = DecisionRule(**table.get("decision", {}))
    labels = as_text(pl.Series(getattr(estimator, "classes_", np.empty(0)).tolist()))
    n_rows = len(fitted_state(estimator).training)
    typed_rows = TypedRows.from_stored(table["shown"], arrays, n_rows)
    standardizer = None
    if "standardizer" in extras:
        standardizer = Standardizer.from_columns(extras["standardizer"])
    names = [column.name for column in columns]
    if not (
        all(isinstance(name, str) for name in schema.layout)
        and {group, time} <= {None, *schema.layout}
        and {column.name for column in (weight, exposure) if column} <= set(schema.layout)
        and schema.id in (None, *typed_rows.names)
        and decision.positive in (None, *labels)
        and {*schema.complete, *table["ranking"]} <= set(names)
        and {*names, target.name} <= set(typed_rows.names) <= set(schema.layout)
        and names == list((standardizer or estimator).feature_names_in_)
        and (standardizer is None or standardizer.width == estimator.n_features_in_)
    ):
        raise ValueError("the columns do not fit together")
    return TableMemory(schema, typed_rows, standardizer, (*table["ranking"],), decision)
