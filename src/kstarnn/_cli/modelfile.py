"""A model file as the commands use it: an estimator, with what is known of its table."""

from pathlib import Path
from typing import Any

import numpy as np

from kstarnn._cli.evidence import Evidence
from kstarnn._cli.model import TableModel
from kstarnn._cli.training import Schema
from kstarnn._model_file import read_model, write_model
from kstarnn._tables.kinds import Column
from kstarnn._tables.standardize import Standardizer

_KINDS = {"number": "number", "time": "date", "text": "category"}


def save_model(model: TableModel, path: Path) -> None:
    schema, evidence = model.schema, model.evidence
    assert schema.target
    assert evidence
    table = {
        "columns": [column.to_json() for column in schema.columns],
        "target": schema.target.to_json(),
        "layout": schema.layout,
        "has_header": schema.has_header,
        "complete": list(schema.complete),
        "ranking": list(model.importance()),
        "shown": evidence.names,
    }
    extras = {"standardizer": model.standardizer.columns_} if model.standardizer else {}
    write_model(model.estimator, path, {"table": table, **extras}, evidence.arrays())


def load_model(path: Path) -> TableModel:
    estimator, extras, arrays = read_model(path)
    _check_usable(estimator, path)
    if "table" not in extras:
        return TableModel(estimator, _schema_of(estimator))
    try:
        return _from_stored(estimator, extras, arrays)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged: its description of the table does not fit. Fit the model again."
        ) from error


def _from_stored(estimator: Any, extras: dict[str, Any], arrays: dict[str, Any]) -> TableModel:
    table = extras["table"]
    columns = [Column.from_json(column) for column in table["columns"]]
    target, layout = Column.from_json(table["target"]), [*table["layout"]]
    schema = Schema(columns, target, layout, bool(table["has_header"]), (*table["complete"],))
    evidence = Evidence.from_stored(table["shown"], arrays, len(estimator._rows))
    standardizer = None
    if "standardizer" in extras:
        standardizer = Standardizer.from_columns(extras["standardizer"])
    names = [column.name for column in columns]
    if not (
        all(isinstance(name, str) for name in schema.layout)
        and {*schema.complete, *table["ranking"]} <= set(names)
        and {*names, target.name} <= set(evidence.names) <= set(schema.layout)
        and names == list((standardizer or estimator).feature_names_in_)
        and (standardizer is None or standardizer.width == estimator.n_features_in_)
    ):
        raise ValueError("the columns do not fit together")
    return TableModel(estimator, schema, evidence, standardizer, (*table["ranking"],))


def _check_usable(estimator: Any, path: Path) -> None:
    if getattr(estimator, "metric", None) == "precomputed":
        problem = "takes distances, not a table"
    elif np.size(estimator._coding.decode(np.ones((1, estimator._rows.targets.shape[1])))) > 1:
        problem = "predicts several columns, and the commands predict one"
    else:
        return
    raise ValueError(f"The model in {path} {problem}. Use it from Python, with kstarnn.load.")


def _schema_of(estimator: Any) -> Schema:
    """Describe the columns of a model that was fitted in Python."""
    names = [f"column_{at + 1}" for at in range(estimator.n_features_in_)]
    names = list(map(str, getattr(estimator, "feature_names_in_", names)))
    kinds: list[tuple[str, list[str | None]]] = [("number", [])] * len(names)
    if hasattr(estimator, "_column_kinds"):
        kinds = estimator._column_kinds()
    columns = [
        Column(name, _KINDS[kind], levels=tuple(level for level in levels if level is not None))
        for name, (kind, levels) in zip(names, kinds, strict=True)
    ]
    return Schema(columns, None, names, hasattr(estimator, "feature_names_in_"))
