"""Let the commands use a model that was fitted and saved in Python."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.parsing.units import typical_size
from kstarnn._estimators.fitted_state import FittedState, PlainFittedState, fitted_state
from kstarnn._model_file.table import Schema


def check_usable(estimator: Any, path: Path) -> None:
    """Refuse a model that does not predict one column from a table."""
    if not hasattr(estimator, "predict"):
        problem = "fills gaps, and predicts no target"
    elif getattr(estimator, "metric", None) == "precomputed":
        problem = "takes distances, not a table"
    elif has_several_outputs(estimator):
        problem = "predicts several columns, and the commands predict one"
    else:
        return
    raise ValueError(f"The model in {path} {problem}. Use it from Python, with kstarnn.load.")


def has_several_outputs(estimator: Any) -> bool:
    training = fitted_state(estimator).training
    one_prediction = training.coding.decode(np.ones((1, training.width)))
    return np.size(one_prediction) > 1


def schema_of(estimator: Any) -> Schema:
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
